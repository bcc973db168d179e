"""The paper's first case: a linear eight-story shear building under turbulent wind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from fnarx_cli.arrays import Floats, Matrix, Vector
from fnarx_cli.systems.wind_field import NOMINAL_SPEED, draw_basic_speed, draw_gusts, mean_speeds

Drag: TypeAlias = Literal["linearised", "quadratic"]
Speeds: TypeAlias = Literal["gusts", "absolute"]

STORIES = 8
STORY_HEIGHT = 32.3 / STORIES  # m
WIDTH = 36.6  # m
FLOOR_MASS = 9.66e6 / STORIES  # kg
STORY_STIFFNESS = 1.09e9  # N/m
DAMPING_RATIO = 0.02  # of every mode
AIR_DENSITY = 1.225  # kg/m^3
DRAG_COEFFICIENT = 1.3
HEIGHTS = STORY_HEIGHT * np.arange(1.0, STORIES + 1)  # m

_INPUTS = tuple(f"wind{floor + 1}" for floor in range(STORIES))


@dataclass(frozen=True)
class WindBuilding:
    """With ``speeds="gusts"``, wind and displacement are both measured from their values under the mean wind."""

    dt: float
    steps: int
    drag: Drag
    speeds: Speeds

    inputs = _INPUTS
    outputs = ("top",)
    block_samples = 100_000

    @property
    def units(self) -> dict[str, str]:
        return dict.fromkeys((*self.inputs, "basic_speed"), "m/s") | {"top": "m"}

    def parameters(self, generators: Iterable[Generator]) -> dict[str, Vector]:
        return {"basic_speed": np.array([draw_basic_speed(generator) for generator in generators])}

    def run(self, generators: Sequence[Generator], inputs_only: bool) -> dict[str, Matrix]:
        winds = np.empty((STORIES, len(generators), self.steps))
        tops = np.empty((len(generators), self.steps))
        for trace, generator in enumerate(generators):
            basic_speed = draw_basic_speed(generator)
            means = mean_speeds(basic_speed, HEIGHTS)[:, None]
            gusts = draw_gusts(generator, basic_speed, HEIGHTS, self.dt, self.steps)
            winds[:, trace] = gusts if self.speeds == "gusts" else means + gusts
            if not inputs_only:
                tops[trace] = self._top(winds[:, trace], basic_speed)
        return dict(zip(self.inputs, winds, strict=True)) | ({} if inputs_only else {"top": tops})

    @property
    def needed_parameters(self) -> tuple[str, ...]:
        return ("basic_speed",) if (self.drag, self.speeds) == ("quadratic", "gusts") else ()

    def respond(self, inputs: Floats, parameters: Mapping[str, Vector]) -> Floats:
        # Under linearised drag, the response to gusts is the same at any basic speed.
        basic_speeds = parameters.get("basic_speed", np.full(inputs.shape[1], NOMINAL_SPEED))
        return np.array([[self._top(*trace) for trace in zip(inputs.swapaxes(0, 1), basic_speeds, strict=True)]])

    def _top(self, winds: Matrix, basic_speed: float) -> Vector:
        if self.speeds == "absolute":
            return top_displacement(drag_forces(winds, self.drag), self.dt)
        means = mean_speeds(basic_speed, HEIGHTS)[:, None]
        return top_displacement(drag_forces(means + winds, self.drag) - drag_forces(means, self.drag), self.dt)


def drag_forces(speeds: Matrix, drag: Drag) -> Matrix:
    """The force on each floor in N, from absolute speeds ``(floors, steps)``."""
    scale = AIR_DENSITY * DRAG_COEFFICIENT * WIDTH * STORY_HEIGHT / 2
    if drag == "quadratic":
        return np.asarray(scale * speeds * np.abs(speeds))
    # The tangent at the nominal profile, not at the trace's own: all traces then share one linear system.
    nominal = mean_speeds(NOMINAL_SPEED, HEIGHTS)[:, None]
    return 2 * scale * nominal * (speeds - nominal / 2)


def top_displacement(forces: Matrix, dt: float) -> Vector:
    """The response in m to ``(floors, steps)`` forces, from equilibrium with the first of them.

    Exact for forces that vary linearly between samples.
    """
    from scipy.signal import lfilter

    frequencies, shapes = _modes()
    static = (shapes * shapes[-1] / frequencies**2).T @ forces  # (modes, steps): each mode's share, without inertia
    top = np.full(forces.shape[1], static[:, 0].sum())
    for share, (numerator, denominator) in zip(static, _modal_filters(dt), strict=True):
        top += lfilter(numerator, denominator, share - share[0])
    return top


def _modes() -> tuple[Vector, Matrix]:
    """Circular frequencies and ``(floors, modes)`` shapes of unit modal mass, in closed form for a uniform chain."""
    floors = np.arange(1, STORIES + 1)
    angles = (2 * floors - 1) * np.pi / (2 * STORIES + 1)
    shapes = np.sin(np.outer(floors, angles))
    shapes /= np.sqrt(FLOOR_MASS * (shapes**2).sum(axis=0))
    return 2 * np.sqrt(STORY_STIFFNESS / FLOOR_MASS) * np.sin(angles / 2), shapes


@lru_cache(maxsize=8)
def _modal_filters(dt: float) -> list[tuple[Vector, Vector]]:
    """Each mode's oscillator at unit static gain, under a first-order hold."""
    from scipy.signal import cont2discrete

    filters = []
    for frequency in _modes()[0]:
        oscillator = np.array([1.0]), np.array([1.0, 2 * DAMPING_RATIO, 1.0])  # time in radians of the mode
        numerator, denominator, _ = cont2discrete(oscillator, float(frequency * dt), method="foh")
        filters.append((np.ravel(numerator), np.ravel(denominator)))
    return filters
