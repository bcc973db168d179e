"""A model's answer when one channel is moved slowly and the others rest, as in a laboratory's quasi-static test."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.features.derived import Signal
from fnarx_cli.model.model import Equation, Model
from fnarx_cli.model.plan import compile_members
from fnarx_cli.model.run import Run
from fnarx_cli.report.factors import term_factors
from fnarx_cli.report.motion import part_of, stories, typical_parameters

_PUSH = 1000  # steps
_TURNS = np.linspace(0, 5, 2001)
CYCLES = _TURNS / _TURNS[-1] * np.sin(2 * np.pi * _TURNS)  # they grow evenly, since a jerk would show as a spike

_ELASTIC_SIZE = 1e-3  # of the training range
_IN_PHASE = 0.99  # a correlation


def slow_response(model: Model, name: str, path: Vector) -> tuple[Vector, Vector]:
    """The channel along ``path``, which is 1 at the training range's further end, and the first member's answer.

    To an input, that is the first output. To an output, it is the restoring force: what its equation would take back
    in a step, or that of a story's own springs, scaled to a largest value of 1.
    """
    rest = {key: 0.0 if low <= 0 <= high else (low + high) / 2 for key, (low, high) in model.ranges.items()}
    rest |= typical_parameters(model)
    reach = np.abs(np.subtract(model.ranges[name], rest[name])).max()
    moved, steps = rest[name] + reach * np.pad(path, (model.memory, 0)), model.memory + np.arange(len(path))
    springs = [part.name for key in ("displacement", "plastic") if (part := part_of(model, name, key))]
    of_story = springs if name in stories(model) else []
    run = Run(compile_members(model.members[:1], of_story))
    inputs, outputs = (
        np.reshape([moved if key == name else np.full_like(moved, rest[key]) for key in keys], (-1, 1, len(moved)))
        for keys in (run.plan.inputs, run.plan.outputs)
    )
    run.hold(inputs[:, :, 0], outputs[:, :, 0])
    if name not in model.outputs:
        return moved[steps], run.forecast(inputs)[0, 0, steps]
    if of_story:
        force = np.subtract(*run.observe(inputs, outputs, of_story)[:, 0, steps])
    else:
        equation = model.equations[model.outputs.index(name)]
        signals = [window.signal for window in equation.used_windows]
        values = dict(zip(signals, run.observe(inputs, outputs, signals)[:, 0], strict=True))
        force = moved[steps] - _one_step(equation, values, steps)
    return moved[steps], (force - force[0]) / (np.abs(force - force[0]).max() or 1)


def shows_force(model: Model, output: str) -> bool:
    """Whether what the equation takes back is a spring's force, which follows small cycles.

    An equation with more lags than the system needs may as well hold the force's rate of change, and forecast no worse.
    """
    moved, force = slow_response(model, output, _ELASTIC_SIZE * CYCLES)
    return bool(force.std() and np.corrcoef(moved, force)[0, 1] > _IN_PHASE)


def yield_point(model: Model, output: str) -> float | None:
    """How far an output is pushed before its stiffness has halved; None if it does not, or if that cannot be told."""
    jerk = model.memory + 2  # steps for which the start of the push, or a spring's yielding, shakes the force
    if 4 * jerk > _PUSH or not shows_force(model, output):
        return None
    moved, force = slow_response(model, output, np.linspace(0, 1, _PUSH))
    stiffness = np.median(sliding_window_view(np.diff(force)[jerk:], 2 * jerk + 1), axis=1)
    if not stiffness[0] > 0 or not (soft := stiffness < stiffness[0] / 2).any():
        return None
    return float(moved[2 * jerk + soft.argmax() - 1] - moved[0])  # the force follows a step behind


def _one_step(equation: Equation, values: Mapping[Signal, Vector], steps: Indices) -> Vector:
    unused = np.zeros(steps[-1] + 1)
    factors = term_factors(equation, lambda signal: values.get(signal, unused), steps)
    return np.asarray(equation.constant + equation.coefficients @ factors[equation.terms].prod(axis=1))
