"""Fitting the coefficients of chosen terms again, on other stretches of the design."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.model.model import Equation
from fnarx_cli.search.candidates import Regression
from fnarx_cli.search.channels import Features
from fnarx_cli.search.refinement import refined
from fnarx_cli.search.scoring import Scorer
from fnarx_cli.search.training import Stretches, Training

_STEPS = 3


def refit(
    training: Training,
    equations: Sequence[Equation],
    stretches: Stretches,
    config: Config,
    ridge: float,
    threads: Threads,
) -> tuple[Equation, ...]:
    """The equations of one group of outputs, with the same terms and the coefficients that these stretches give."""
    outputs = tuple(equation.output for equation in equations)
    if config.refine.iterations:  # least squares would undo the refinement, so it goes on from where it ended
        scorer = Scorer.of(training, training.after(stretches, 1), outputs, config)
        return [tuple(equations), *itertools.islice(refined(equations, scorer, threads), _STEPS)][-1]
    regression = Regression(training, outputs, Features(equations[0].windows, ()), stretches, config, threads)
    fitted = (regression.coefficients(equation.output, equation.terms, ridge) for equation in equations)
    return tuple(
        replace(equation, constant=float(own[0]), coefficients=own[1:])
        for equation, own in zip(equations, fitted, strict=True)
    )
