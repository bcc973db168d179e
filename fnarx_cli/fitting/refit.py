"""Fitting the coefficients of chosen terms again, on other stretches of the design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.paper.gram import Gram
from fnarx_cli.fitting.paper.lars import Problem, forward
from fnarx_cli.fitting.paper.regression import Regression
from fnarx_cli.fitting.paper.windows import Features
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.model.model import Equation


def least_squares(
    training: Training,
    equations: Sequence[Equation],
    stretches: Stretches,
    config: Config,
    ridge: float,
    threads: Threads,
) -> tuple[Equation, ...]:
    """The equations of one group of outputs, with the same terms and the coefficients that these stretches give."""
    outputs = tuple(equation.output for equation in equations)
    regression = Regression.of(training, outputs, Features(equations[0].windows, ()), stretches, config, threads)
    return tuple(_solved(regression, equation, ridge) for equation in equations)


def _solved(regression: Regression, equation: Equation, ridge: float) -> Equation:
    values, count = regression.values(equation.output), len(equation.terms)
    if not count:
        return replace(equation, constant=float(values.mean()))
    gram = Gram(regression.rows, equation.terms, True, regression.threads)
    target, fitted = gram.target(values), np.zeros(1 + count)
    path = forward(Problem(gram.column, gram.usable, target.covariances, target.variance, ridge), count)
    fitted[[0, *(1 + path.order)]] = gram.unscaled(path.order, path.coefficients(len(path.order)), target)
    return replace(equation, constant=float(fitted[0]), coefficients=fitted[1:])
