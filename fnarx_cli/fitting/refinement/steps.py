"""The selected polynomial, and what each step of refinement makes of it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fnarx_cli.errors import InputError
from fnarx_cli.fitting.paper.basis import Basis, stacked
from fnarx_cli.fitting.paper.equations import make_equation
from fnarx_cli.fitting.paper.lars import Problem, forward
from fnarx_cli.fitting.paper.regression import Regression
from fnarx_cli.fitting.paper.selection import Selection
from fnarx_cli.fitting.refinement.problem import refined
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Equation


def refinement_steps(selection: Selection) -> Iterator[tuple[Equation, ...]]:
    """The winner's equations, and then those after each step of refinement."""
    regression, equations = selection.regression, selection.candidates[selection.winner].equations
    yield equations
    if iterations := regression.config.refine.iterations:
        scorer = Scorer.of(regression.training, regression.stretches, regression.outputs, regression.config)
        steps = refined([_with_reserve(selection, equation) for equation in equations], scorer, regression.threads)
        for step in itertools.islice(steps, iterations):
            yield tuple(make_equation(regression, e.output, e.terms, e.coefficients, e.constant) for e in step)


def reserve_basis(regression: Regression) -> Basis:
    """The terms that refinement may add."""
    refine, features = regression.config.refine, regression.features
    return Basis(refine.degree or 1, refine.interaction, 1.0, len(features), features.nonlinear)


def _with_reserve(selection: Selection, equation: Equation) -> Equation:
    """The equation with the most promising of those terms, each with a coefficient of zero."""
    regression, basis = selection.regression, reserve_basis(selection.regression)
    refine = regression.config.refine
    if refine.degree is None:
        return equation
    if basis.size > regression.config.basis.max_terms:
        raise InputError(
            f"refine.degree: its basis has {basis.size} terms, more than basis.max_terms.\n"
            "Lower refine.degree, refine.interaction or features.nonlinear."
        )
    if basis.size <= refine.pool:
        reserve = basis.terms(basis.patterns)[0]
    else:
        gram, in_basis, targets = selection.correlations.of(basis)
        target = targets[regression.outputs.index(equation.output)]
        usable = gram.usable & np.isin(np.arange(len(gram.terms)), in_basis)
        path = forward(Problem(gram.column, usable, target.covariances, target.variance), refine.pool)
        reserve = gram.terms[path.order]
    terms = stacked([equation.terms, reserve])
    terms = terms[np.sort(np.unique(terms, axis=0, return_index=True)[1])]
    coefficients = np.pad(equation.coefficients, (0, len(terms) - len(equation.terms)))
    return replace(equation, terms=terms, coefficients=coefficients)
