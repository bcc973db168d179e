"""Rest: the outputs that are in equilibrium with inputs held at their first values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Matrix, Vector
from fnarx_cli.model.model import Model
from fnarx_cli.model.run import Run

ITERATIONS = 40
PROBE = 1e-6  # of an output's range, for the finite differences
TOLERANCE = 1e-7  # likewise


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


def equilibrium(model: Model, run: Run, inputs: Matrix) -> tuple[Matrix, Flags]:
    """The outputs at rest, (outputs, traces), and whether rest was found for each trace.

    Newton's method starts where the training traces did. An output stays there if it integrates, since it could
    rest anywhere or nowhere, and all do in a trace for which the method fails.
    """
    search = RestSearch.of(model)
    usual, scales, free = (
        search.usual[:, None].repeat(inputs.shape[1], axis=1),
        search.scales[:, None],
        search.free[:, None],
    )
    identity = np.eye(len(usual))

    def drift(outputs: Matrix) -> Matrix:
        run.hold(inputs, outputs)
        change = (run.forecast(inputs[:, :, None])[: len(outputs), :, 0] - outputs) / scales
        return np.where(free, change, 0.0)

    def newton_step(inverse: Floats, residual: Matrix) -> Matrix:
        return np.asarray(-np.einsum("tij,jt->it", inverse, residual) * free)

    outputs, found, residual = usual, np.zeros(inputs.shape[1], dtype=bool), drift(usual)
    for _ in range(ITERATIONS):
        slopes = np.array([drift(outputs + PROBE * scales * probe[:, None]) - residual for probe in identity]) / PROBE
        sound = np.isfinite(slopes).all(axis=(0, 1))
        inverse = np.linalg.pinv(np.where(sound, slopes, 0.0).T)  # (traces, outputs, outputs)
        step = newton_step(inverse, np.where(sound, residual, 0.0))
        # A step goes no further than the range plus the way already gone, so as not to leap to a distant root.
        reach = 1.0 + np.abs((outputs - usual) / scales).max(axis=0)
        outputs = np.where(
            found, outputs, outputs + scales * step * (reach / np.maximum(np.abs(step).max(axis=0), reach))
        )
        residual = drift(outputs)
        rest = newton_step(inverse, residual)
        close = sound & ~found & (np.maximum(np.abs(rest), np.abs(residual)).max(axis=0) < TOLERANCE * reach)
        outputs, found = np.where(close, outputs + scales * rest, outputs), found | close
        if (found | ~sound).all():
            break
    return np.where(found, outputs, usual), found
