"""What fitting costs, worked out from sizes alone, so that a search ends at the same point on any machine.

The unit is about a second of one core that multiplies matrices at 45 GFLOP/s.
"""

from collections.abc import Sequence

import numpy as np

from fnarx_cli.features.derived import sources
from fnarx_cli.model.model import Equation
from fnarx_cli.search.selection import Selection


def of_selection(selection: Selection) -> float:
    regression, config = selection.regression, selection.regression.config
    samples, outputs = int(regression.stretches.lengths.sum()), len(regression.outputs)
    rows = min(samples, config.lars.max_samples or samples)
    weights = sum(window.bank.weights.size for window in regression.features.windows)
    sizes = [(basis.size, config.lars.max_iterations * outputs) for basis in regression.bases]
    if config.refine.iterations and config.refine.degree:
        sizes.append((regression.reserve_basis.size, config.refine.pool * outputs))
    products = sum(size * min(size + 200, 3 * columns) for size, columns in sizes)
    terms = sum(outputs * candidate.size + 100 + weights**0.5 for candidate in selection.candidates)
    return 0.02 + 0.002 * len(selection.candidates) + rows * (weights + products) * 9e-11 + samples * terms * 1.5e-10


def of_step(selection: Selection, equations: Sequence[Equation]) -> float:
    """One step of refinement."""
    regression, refine = selection.regression, selection.regression.config.refine
    reserve = min(refine.pool, regression.reserve_basis.size) if refine.degree else 0
    coefficients = sum(max(len(equation.terms), reserve) + 16 for equation in equations)
    looped = [w for w in regression.features.windows if not set(regression.outputs).isdisjoint(sources(w.signal))]
    edges = len(equations) * sum(window.bank.samples for window in looped)
    samples = float(np.sum(regression.stretches.lengths))
    curvature = min(samples, 300 * coefficients) * len(equations) * coefficients**2
    return 0.007 + samples * (coefficients * (edges + 120) * 1e-10 + 3e-7) + curvature * 4e-11
