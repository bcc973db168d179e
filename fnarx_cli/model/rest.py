"""Rest: the outputs that are in equilibrium with inputs held at their first values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices, Matrix, Vector
from fnarx_cli.model.model import Model
from fnarx_cli.model.run import Run

ITERATIONS = 40
PROBE = 1e-6  # of an output's range, for the finite differences
TOLERANCE = 1e-7  # likewise
_SHARED_STEPS, _SHARED_TOLERANCE = 2, 1e-11


@dataclass(frozen=True, eq=False)
class RestSearch:
    """How each output enters the search for rest. Exported models repeat that search."""

    usual: Vector  # where the training traces started
    scales: Vector
    free: Flags  # whether it moves

    @classmethod
    def of(cls, model: Model) -> Self:
        usual = np.array([model.first_values[name] for name in model.outputs])
        scales = np.array([high - low for low, high in map(model.ranges.__getitem__, model.outputs)])
        return cls(usual, scales, np.array([not equation.integrates for equation in model.equations]))


def shared_inverse(search: RestSearch, run: Run, inputs: Vector) -> Matrix:
    """What Newton's first step multiplies by under these inputs, (outputs, outputs); zeros if that is not finite."""
    probes = search.usual[:, None] + PROBE * search.scales[:, None] * np.eye(len(search.usual), len(search.usual) + 1)
    drifts = _drift(search, run, inputs[:, None].repeat(probes.shape[1], axis=1), probes)
    slopes = (drifts[:, :-1] - drifts[:, -1:]) / PROBE
    return _pseudo_inverses(slopes[None])[0] if np.isfinite(slopes).all() else np.zeros_like(slopes)


def equilibrium_near(search: RestSearch, run: Run, inputs: Matrix, inverse: Matrix) -> tuple[Matrix, Flags]:
    """Like ``equilibrium``, but a trace needs no slopes of its own where a few steps by ``shared_inverse`` settle."""
    outputs = search.usual[:, None].repeat(inputs.shape[1], axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_SHARED_STEPS + 1):
            residual = _drift(search, run, inputs, outputs)
            step = -(inverse[:, :, None] * residual).sum(axis=1) * search.free[:, None]  # alike in any batch
            outputs = outputs + search.scales[:, None] * step
        found = np.asarray(np.maximum(np.abs(step), np.abs(residual)).max(axis=0) < _SHARED_TOLERANCE)
    if len(others := np.flatnonzero(~found)):
        outputs[:, others], found[others] = equilibrium(search, run, inputs[:, others])
    return outputs, found


def equilibrium(search: RestSearch, run: Run, inputs: Matrix) -> tuple[Matrix, Flags]:
    """The outputs at rest, (outputs, traces), and whether rest was found for each trace.

    Newton's method starts where the training traces did. An output stays there if it integrates, since it could
    rest anywhere or nowhere, and all do in a trace for which the method fails. An ensemble rests where its first
    member does: the median has kinks, over which the method can go back and forth for ever.
    """
    usual, scales, free = search.usual[:, None], search.scales[:, None], search.free[:, None]
    result, found = usual.repeat(inputs.shape[1], axis=1), np.zeros(inputs.shape[1], dtype=bool)

    def drift(outputs: Matrix) -> Matrix:
        return _drift(search, run, inputs, outputs)

    def newton_step(inverse: Floats, residual: Matrix) -> Matrix:
        return np.asarray(-np.einsum("tij,jt->it", inverse, residual) * free)

    traces: Indices = np.arange(len(found))  # those that are still searching
    outputs, residual = result.copy(), drift(result)
    for _ in range(ITERATIONS):
        probes = (outputs + PROBE * scales * probe[:, None] for probe in np.eye(len(usual)))
        slopes = np.array([drift(probe) - residual for probe in probes]) / PROBE
        sound = np.isfinite(slopes).all(axis=(0, 1))
        inverse = _pseudo_inverses(np.where(sound, slopes, 0.0).T)  # (traces, outputs, outputs)
        step = newton_step(inverse, np.where(sound, residual, 0.0))
        # A step goes no further than the range plus the way already gone, so as not to leap to a distant root.
        reach = 1.0 + np.abs((outputs - usual) / scales).max(axis=0)
        outputs = outputs + scales * step * (reach / np.maximum(np.abs(step).max(axis=0), reach))
        residual = drift(outputs)
        rest = newton_step(inverse, residual)
        close = sound & (np.maximum(np.abs(rest), np.abs(residual)).max(axis=0) < TOLERANCE * reach)
        result[:, traces[close]], found[traces[close]] = (outputs + scales * rest)[:, close], True
        if not (searching := sound & ~close).any():
            break
        traces = traces[searching]
        inputs, outputs, residual = inputs[:, searching], outputs[:, searching], residual[:, searching]
    return result, found


def _drift(search: RestSearch, run: Run, inputs: Matrix, outputs: Matrix) -> Matrix:
    """How far each output moves in a step from these held values, in parts of its range."""
    moved = run.after_hold(inputs, outputs, run.plan.first_member) - outputs
    return np.where(search.free[:, None], moved / search.scales[:, None], 0.0)


def _pseudo_inverses(matrices: Floats) -> Floats:
    """Where a matrix is far from singular, its plain inverse is the same at a fraction of the cost."""
    sizes = np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    regular = np.abs(np.linalg.det(matrices / np.where(sizes > 0, sizes, 1.0))) > 1e-12
    if regular.all():
        return np.asarray(np.linalg.inv(matrices), dtype=float)
    inverses = np.empty_like(matrices)
    inverses[regular], inverses[~regular] = np.linalg.inv(matrices[regular]), np.linalg.pinv(matrices[~regular])
    return inverses
