"""The candidates for a group of outputs: models along the solver's path, for each basis and ridge."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fnarx_cli.config.method import choices
from fnarx_cli.fitting.paper.basis import Basis
from fnarx_cli.fitting.paper.correlations import Correlations
from fnarx_cli.fitting.paper.equations import make_equation
from fnarx_cli.fitting.paper.lars import Problem, forward, lars
from fnarx_cli.fitting.training.checkpoint import Arrays, Checkpoint
from fnarx_cli.model.model import Equation


@dataclass(frozen=True)
class Candidate:
    basis: Basis
    solver: str
    ridge: float
    equations: tuple[Equation, ...]

    @property
    def size(self) -> int:
        return max(len(equation.terms) for equation in self.equations)

    @property
    def path(self) -> tuple[Basis, str, float]:
        return self.basis, self.solver, self.ridge

    @property
    def identity(self) -> object:
        """Equal for the same terms and ridge, by whatever path they were reached."""
        terms = ([tuple(f for f in term if f >= 0) for term in equation.terms.tolist()] for equation in self.equations)
        return self.ridge, *map(frozenset, terms)


def candidates_of(correlations: Correlations, basis: Basis, checkpoint: Checkpoint) -> Iterator[Candidate]:
    """Every k-th model along the path of each solver and ridge."""
    regression = correlations.regression
    settings = regression.config.regression
    for solver, ridge in itertools.product(choices(settings.solver), choices(settings.ridge)):
        found = checkpoint.remember((basis, solver, ridge), partial(_paths, correlations, basis, solver, ridge))
        for row, size in enumerate(found["sizes"]):
            equations = []
            for k, output in enumerate(regression.outputs):
                terms, (constant, *coefficients) = found[f"terms{k}"][:size], found[f"coefficients{k}"][row]
                equations.append(make_equation(regression, output, terms, coefficients[: len(terms)], constant))
            yield Candidate(basis, solver, ridge, tuple(equations))


def _paths(correlations: Correlations, basis: Basis, solver: str, ridge: float) -> Arrays:
    """The sizes to try; and for each output its ordered terms, and for each size its constant and coefficients."""
    gram, in_basis, targets = correlations.of(basis)
    limits, plain = correlations.regression.config.lars, solver == "least_squares"
    problem = partial(Problem, lambda k: gram.column(int(in_basis[k]))[in_basis], gram.usable[in_basis], ridge=ridge)
    solve = partial(lars if solver == "lars" else forward, max_terms=basis.size if plain else limits.max_iterations)
    paths = [solve(problem(target.covariances[in_basis], target.variance)) for target in targets]
    end = max(len(path.order) for path in paths)
    steps = [] if plain else range(limits.evaluate_every, end, limits.evaluate_every)
    found = {"sizes": np.array([*(step for step in steps if step >= limits.min_terms), end])}
    for k, (path, target) in enumerate(zip(paths, targets, strict=True)):
        chosen = in_basis[path.order]
        found[f"terms{k}"] = gram.terms[chosen]
        found[f"coefficients{k}"] = np.array(
            [gram.unscaled(chosen, path.coefficients(size), target) for size in found["sizes"]]
        )
    return found
