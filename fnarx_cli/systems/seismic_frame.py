"""A stand-in for the paper's second case: a three-story shear frame with Bouc-Wen stories, under earthquakes."""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fnarx_cli.arrays import Floats, Matrix, Vector
from fnarx_cli.systems.ground_motion import draw_ground_motion

STORIES = 3
FIRST_PERIOD = 0.95  # s
DAMPING_RATIO = 0.02  # Rayleigh, of the first and the third mode
YIELD_DRIFT = 0.03  # m
HARDENING = 0.1  # stiffness after yield over that before
LONGEST_STEP = 0.005  # s; a longer time step is divided

# A uniform chain of n masses has the circular frequencies 2 sqrt(k / m) sin((2 j - 1) pi / (4 n + 2)).
_FIRST = 2 * math.pi / FIRST_PERIOD
_STIFFNESS = (_FIRST / (2 * math.sin(math.pi / 14))) ** 2  # of a story, over the mass of a floor
_THIRD = 2 * math.sqrt(_STIFFNESS) * math.sin(5 * math.pi / 14)
_STIFFNESS_DAMPING = 2 * DAMPING_RATIO / (_FIRST + _THIRD)
_MASS_DAMPING = _STIFFNESS_DAMPING * _FIRST * _THIRD

# The time loop is many small array operations: two at once spend their time trading the interpreter lock.
_ONE_LOOP_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class SeismicFrame:
    dt: float
    steps: int

    inputs = ("acc",)
    outputs = ("drift1", "drift2", "drift3")
    needed_parameters = ()
    block_samples = 3_000_000  # the time loop costs little more for 500 traces than for one

    @property
    def units(self) -> dict[str, str]:
        return {"acc": "m/s^2"} | dict.fromkeys(self.outputs, "m")

    def parameters(self, generators: Iterable[Generator]) -> dict[str, Vector]:
        """None: the response depends on the acceleration alone, so a model of it also takes recorded motions."""
        return {}

    def run(self, generators: Sequence[Generator], inputs_only: bool) -> dict[str, Matrix]:
        accelerations = np.empty((len(generators), self.steps))
        for trace, generator in enumerate(generators):
            accelerations[trace] = draw_ground_motion(generator, self.dt, self.steps)
        if inputs_only:
            return {"acc": accelerations}
        return {"acc": accelerations} | dict(zip(self.outputs, self.respond(accelerations[None], {}), strict=True))

    def respond(self, inputs: Floats, parameters: Mapping[str, Vector]) -> Floats:
        with _ONE_LOOP_AT_A_TIME:
            return story_drifts(inputs[0], self.dt)


def story_drifts(accelerations: Matrix, dt: float) -> Floats:
    """Drifts in m, ``(stories, traces, steps)``, of an unloaded frame under ``(traces, steps)`` accelerations.

    Classical Runge-Kutta on all traces at once, with the acceleration linear between samples.
    """
    traces, steps = accelerations.shape
    substeps = math.ceil(dt / LONGEST_STEP - 1e-9)
    span = dt / substeps
    grounds = np.ascontiguousarray(accelerations.T)
    state = np.zeros((3, STORIES, traces))
    drifts = np.zeros((STORIES, traces, steps))
    for step in range(1, steps):
        ground = grounds[step - 1]
        half_change = (grounds[step] - ground) / (2 * substeps)
        for _ in range(substeps):
            first = _rates(state, ground)
            ground = ground + half_change
            second = _rates(state + span / 2 * first, ground)
            third = _rates(state + span / 2 * second, ground)
            ground = ground + half_change
            state += span / 6 * (first + 2 * (second + third) + _rates(state + span * third, ground))
        drifts[:, :, step] = state[0]
    return drifts


def _rates(state: Floats, ground: Vector) -> Floats:
    """Time derivatives of the drifts, their velocities and their elastic parts, ``(3, stories, traces)``.

    No matrix product is used, since its rounding could depend on the number of traces.
    """
    drift, velocity, elastic = state
    rates = np.empty_like(state)
    rates[0] = velocity

    shears = _STIFFNESS * (HARDENING * drift + (1 - HARDENING) * elastic + _STIFFNESS_DAMPING * velocity)
    floors = -shears  # absolute accelerations, but for the damping in proportion to mass
    floors[:-1] += shears[1:]
    rates[1] = floors - _MASS_DAMPING * velocity
    rates[1, 0] -= ground
    rates[1, 1:] -= floors[:-1]

    # Bouc-Wen with exponent 4 and beta = gamma: the story softens while it is loaded, and unloads elastically.
    softening = np.square(np.square(elastic / YIELD_DRIFT))
    rates[2] = velocity * (1 - softening * (elastic * velocity > 0))
    return rates
