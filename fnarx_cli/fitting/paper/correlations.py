"""The bases of the grid, and the correlation matrices of their terms."""

import numpy as np

from fnarx_cli.arrays import Indices
from fnarx_cli.config.method import choices
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError
from fnarx_cli.fitting.paper.basis import Basis, Pattern, distinct_bases
from fnarx_cli.fitting.paper.gram import Gram, Target
from fnarx_cli.fitting.paper.regression import Regression
from fnarx_cli.fitting.paper.windows import Features
from fnarx_cli.fitting.training.memory import require_memory

_WHOLE_GRAM = 5_000  # the most terms whose correlation matrix is ever formed


def grid_bases(features: Features, config: Config) -> tuple[list[Basis], list[Basis]]:
    """The distinct bases of the grid that are fitted, and those that are too large."""
    grid = config.basis
    bases = distinct_bases(
        choices(grid.degree), choices(grid.interaction), choices(grid.q_norm), len(features), features.nonlinear
    )
    most = min(grid.max_terms, _WHOLE_GRAM) if "least_squares" in choices(config.regression.solver) else grid.max_terms
    if bases[0].size > most:
        raise InputError(
            f"basis: the smallest basis has {bases[0].size} terms, and at most {most} are allowed.\n"
            "Lower basis.degree or the number of features, or raise basis.max_terms (least squares stops at 5000)."
        )
    return [basis for basis in bases if basis.size <= most], [basis for basis in bases if basis.size > most]


class Correlations:
    """The small bases share one whole matrix. Only one matrix is kept at a time, to spare memory."""

    def __init__(self, regression: Regression, bases: list[Basis]) -> None:
        self.regression, self.bases, config = regression, bases, regression.config
        # A column costs a few passes over the rows, and the whole matrix half a pass for each term.
        columns = config.lars.max_iterations * len(regression.outputs)
        plain = "least_squares" in choices(config.regression.solver)
        self._small = [basis for basis in bases if plain or basis.size <= min(3 * columns, _WHOLE_GRAM)]
        self._kept: dict[frozenset[Pattern], tuple[Gram, dict[Pattern, Indices], list[Target]]] = {}
        whole, largest = max((basis.size for basis in self._small), default=0), bases[-1].size
        numbers = (2 + regression.threads.jobs) * whole**2 + largest * (min(largest, 2 * columns) + 50)
        require_memory({"basis.max_terms or lars.max_iterations": 8 * numbers})

    def of(self, basis: Basis) -> tuple[Gram, Indices, list[Target]]:
        """A matrix that holds the basis, the positions of its terms in that matrix, and each output's target."""
        regression, shared = self.regression, basis in self._small
        whole = shared or (basis not in self.bases and basis.size <= 3 * regression.config.refine.pool)
        patterns = frozenset().union(*(small.patterns for small in self._small)) if shared else basis.patterns
        if patterns not in self._kept:
            terms, positions = basis.terms(patterns)
            self._kept.clear()
            gram = Gram(regression.rows, terms, whole, regression.threads)
            self._kept[patterns] = gram, positions, [gram.target(regression.values(y)) for y in regression.outputs]
        gram, positions, targets = self._kept[patterns]
        return gram, np.sort(np.concatenate([positions[pattern] for pattern in basis.patterns])), targets
