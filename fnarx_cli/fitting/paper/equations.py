"""From terms and coefficients to an equation, with the limit at which it has diverged and its guard."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Indices, Matrix
from fnarx_cli.fitting.paper.regression import Regression
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.model.model import Equation, Guard

_DIVERGED = 1e3  # a forecast this many times the training range has diverged
_OUTPUT_GUARD = 4  # the guard on an output is this much wider than that on the features: it is the last resort


def make_equation(
    regression: Regression, output: str, terms: Indices, coefficients: ArrayLike, constant: float
) -> Equation:
    equation = Equation(output, regression.features.windows, terms, np.asarray(coefficients), float(constant), np.inf)
    integrates = len(regression.outputs) == 1 and equation.integrates
    return bounded(equation, regression.training, regression.extents, regression.config.guard, integrates)


def bounded(equation: Equation, training: Training, extents: Matrix, margin: float, integrates: bool) -> Equation:
    """The equation with its limit, and a guard that is idle within ``margin`` times the features' extents.

    With its products bounded, an equation whose linear part is stable stays bounded. The bound on the output catches
    the others, but would break an integrator, which has no range to stay in.
    """
    low, high = training.range(equation.output)
    limit = (max(-low, high) + _DIVERGED * (high - low)) * (_DIVERGED**2 if integrates else 1)
    if not margin:
        return replace(equation, limit=limit)
    reach = np.inf if integrates else _OUTPUT_GUARD * margin * (high - low) / 2
    features = extents[:, :1] + margin * extents[:, 1:] * [-1.0, 1.0]
    guard = Guard(features, ((low + high) / 2 - reach, (low + high) / 2 + reach))
    return replace(equation, guard=guard, limit=limit if integrates else max(limit, 2 * max(map(abs, guard.output))))
