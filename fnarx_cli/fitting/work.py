"""What fitting costs, worked out from sizes alone, so that a search ends at the same point on any machine.

The unit is about a second of one core that multiplies matrices at 45 GFLOP/s. The constants are such seconds.
To measure one again, time ``select`` or one step of ``refined`` on one thread at two values of the count that it
multiplies, and take the slope. They only share out a search's time, so an error of a factor of two does little harm.
"""

from collections.abc import Sequence

import numpy as np

from fnarx_cli.features.derived import sources
from fnarx_cli.fitting.paper.selection import Selection
from fnarx_cli.fitting.refinement.steps import reserve_basis
from fnarx_cli.model.model import Equation, Member

_SELECTION = 0.02  # Python's share of a selection
_CANDIDATE = 0.002  # making a candidate's equations and its plan
_ROW_PRODUCT = 9e-11  # a multiplication in the features or correlations of one row
_FORECAST_TERM = 1.5e-10  # a term at one sample of a forecast
_STEP = 0.007  # Python's share of a step of refinement
_SENSITIVITY = 1e-10  # a coefficient's derivative, carried along one edge for one sample
_SAMPLE = 3e-7  # the forecasts that a step makes, for one sample
_CURVATURE_PRODUCT = 4e-11  # a multiplication in J'J


def of_selection(selection: Selection) -> float:
    regression, config = selection.regression, selection.regression.config
    samples, outputs = int(regression.stretches.lengths.sum()), len(regression.outputs)
    rows = min(samples, config.lars.max_samples or samples)
    weights = sum(window.bank.weights.size for window in regression.features.windows)
    sizes = [(basis.size, config.lars.max_iterations * outputs) for basis in selection.correlations.bases]
    if config.refine.iterations and config.refine.degree:
        sizes.append((reserve_basis(regression).size, config.refine.pool * outputs))
    products = sum(size * min(size + 200, 3 * columns) for size, columns in sizes)
    terms = sum(outputs * candidate.size + 100 + weights**0.5 for candidate in selection.candidates)
    overhead = _SELECTION + _CANDIDATE * len(selection.candidates)
    return overhead + rows * (weights + products) * _ROW_PRODUCT + samples * terms * _FORECAST_TERM


def of_step(selection: Selection, equations: Sequence[Equation]) -> float:
    """One step of refinement."""
    regression, refine = selection.regression, selection.regression.config.refine
    reserve = min(refine.pool, reserve_basis(regression).size) if refine.degree else 0
    coefficients = sum(max(len(equation.terms), reserve) + 16 for equation in equations)
    looped = [w for w in regression.features.windows if not set(regression.outputs).isdisjoint(sources(w.signal))]
    edges = len(equations) * sum(window.bank.samples for window in looped)
    samples = float(np.sum(regression.stretches.lengths))
    curvature = min(samples, 300 * coefficients) * len(equations) * coefficients**2
    return _STEP + samples * (coefficients * (edges + 120) * _SENSITIVITY + _SAMPLE) + curvature * _CURVATURE_PRODUCT


def of_assessment(members: Sequence[Member], held_out: int) -> float:
    """Forecasting the held-out samples with each fold's model, and putting it under stress."""
    terms = sum(len(equation.terms) + 100 for equation in members[0].equations) + 20 * len(members[0].learned)
    return len(members) * (_SELECTION + _CANDIDATE * terms / 100) + 8 * held_out * (
        terms * _FORECAST_TERM + _SAMPLE / 8
    )
