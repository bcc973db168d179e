"""The values that an equation's terms are products of."""

from collections.abc import Callable

import numpy as np

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.features.derived import Signal
from fnarx_cli.model.model import Equation


def term_factors(equation: Equation, values: Callable[[Signal], Vector], steps: Indices) -> Matrix:
    """``(features + 1, steps)``, indexed by ``equation.terms``. A last row of ones serves their padding of -1."""
    features = [window.bank.apply(values(window.signal), steps - window.delay) for window in equation.windows]
    return np.concatenate([*features, np.ones((1, len(steps)))])
