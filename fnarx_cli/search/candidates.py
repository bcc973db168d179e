"""The candidates for a group of outputs: models along the solver's path, for each basis and ridge."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.config.method import choices
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Threads
from fnarx_cli.features.basis import Basis, Pattern, distinct_bases, stacked
from fnarx_cli.model.model import Equation, Guard
from fnarx_cli.regression.gram import Gram, Rows, Target
from fnarx_cli.regression.paths import Problem, forward, lars
from fnarx_cli.search.channels import Features
from fnarx_cli.search.checkpoint import Arrays, Checkpoint
from fnarx_cli.search.resources import require_memory
from fnarx_cli.search.training import Stretches, Training

_NO_CHECKPOINT = Checkpoint()
_WHOLE_GRAM = 5_000  # the most terms whose correlation matrix is ever formed
_DIVERGED = 1e3  # a forecast this many times the training range has diverged
_OUTPUT_GUARD = 4  # the guard on an output is this much wider than that on the features: it is the last resort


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


class Regression:
    """The one-step regression of a group of outputs on their features, over some stretches."""

    def __init__(
        self,
        training: Training,
        outputs: tuple[str, ...],
        features: Features,
        stretches: Stretches,
        config: Config,
        threads: Threads,
    ) -> None:
        self.training, self.outputs, self.features = training, outputs, features
        self.config, self.threads = config, threads
        self.bases = grid_bases(features, config)[0]
        self.stretches = training.after(stretches, features.reach)  # each trace's first window is given
        if not len(self.stretches):
            raise InputError("features.memory leaves no sample to fit once a part is held out. Lower it.")
        self._positions = _sample_rows(self.stretches, config.lars.max_samples, config.seed)
        # A column costs a few passes over the rows, and the whole matrix half a pass for each term.
        columns = config.lars.max_iterations * len(outputs)
        plain = "least_squares" in choices(config.regression.solver)
        self._whole = [basis for basis in self.bases if plain or basis.size <= min(3 * columns, _WHOLE_GRAM)]
        self._grams: dict[frozenset[Pattern], tuple[Gram, dict[Pattern, Indices], list[Target]]] = {}
        self._check_memory(columns)

    def candidates(self, basis: Basis, checkpoint: Checkpoint = _NO_CHECKPOINT) -> Iterator[Candidate]:
        regression = self.config.regression
        for solver, ridge in itertools.product(choices(regression.solver), choices(regression.ridge)):
            found = checkpoint.remember((basis, solver, ridge), partial(self._paths, basis, solver, ridge))
            for row, size in enumerate(found["sizes"]):
                equations = []
                for k, output in enumerate(self.outputs):
                    terms, (constant, *coefficients) = found[f"terms{k}"][:size], found[f"coefficients{k}"][row]
                    equations.append(self.equation(output, terms, coefficients[: len(terms)], constant))
                yield Candidate(basis, solver, ridge, tuple(equations))

    def _paths(self, basis: Basis, solver: str, ridge: float) -> Arrays:
        """The sizes to try; and for each output its ordered terms, and for each size its constant and coefficients."""
        gram, positions, targets = self._gram(basis)
        own = np.sort(np.concatenate([positions[pattern] for pattern in basis.patterns]))
        limits, plain = self.config.lars, solver == "least_squares"
        problem = partial(Problem, lambda term: gram.column(int(own[term]))[own], gram.usable[own], ridge=ridge)
        solve = partial(lars if solver == "lars" else forward, max_terms=len(own) if plain else limits.max_iterations)
        paths = [solve(problem(target.covariances[own], target.variance)) for target in targets]
        end = max(len(path.order) for path in paths)
        steps = [] if plain else range(limits.evaluate_every, end, limits.evaluate_every)
        found = {"sizes": np.array([*(step for step in steps if step >= limits.min_terms), end])}
        for k, (path, target) in enumerate(zip(paths, targets, strict=True)):
            chosen = own[path.order]
            found[f"terms{k}"] = gram.terms[chosen]
            found[f"coefficients{k}"] = np.array(
                [gram.unscaled(chosen, path.coefficients(size), target) for size in found["sizes"]]
            )
        return found

    @cached_property
    def reserve_basis(self) -> Basis:
        refine = self.config.refine
        return Basis(refine.degree or 1, refine.interaction, 1.0, len(self.features), self.features.nonlinear)

    def with_reserve(self, equation: Equation) -> Equation:
        """The equation with the terms that refinement may add, each with a coefficient of zero."""
        refine, basis = self.config.refine, self.reserve_basis
        if refine.degree is None:
            return equation
        if basis.size > self.config.basis.max_terms:
            raise InputError(
                f"refine.degree: its basis has {basis.size} terms, more than basis.max_terms.\n"
                "Lower refine.degree, refine.interaction or features.nonlinear."
            )
        if basis.size <= refine.pool:
            reserve = basis.terms(basis.patterns)[0]
        else:
            gram, positions, targets = self._gram(basis)
            target = targets[self.outputs.index(equation.output)]
            own = np.concatenate([positions[pattern] for pattern in basis.patterns])
            usable = gram.usable & np.isin(np.arange(len(gram.terms)), own)
            path = forward(Problem(gram.column, usable, target.covariances, target.variance), refine.pool)
            reserve = gram.terms[path.order]
        terms = stacked([equation.terms, reserve])
        terms = terms[np.sort(np.unique(terms, axis=0, return_index=True)[1])]
        return replace(
            equation, terms=terms, coefficients=np.pad(equation.coefficients, (0, len(terms) - len(equation.terms)))
        )

    def coefficients(self, output: str, terms: Indices, ridge: float) -> Vector:
        """The constant and the coefficients of just these terms."""
        values = self.training.values(output)[self._positions]
        if not len(terms):
            return np.array([values.mean()])
        gram = Gram(self._rows, terms, True, self.threads)
        target = gram.target(values)
        path = forward(Problem(gram.column, gram.usable, target.covariances, target.variance, ridge), len(terms))
        fitted = np.zeros(1 + len(terms))
        fitted[[0, *(1 + path.order)]] = gram.unscaled(path.order, path.coefficients(len(path.order)), target)
        return fitted

    def equation(self, output: str, terms: Indices, coefficients: ArrayLike, constant: float) -> Equation:
        """An equation of these features, with its limit and its guard."""
        low, high = self.training.range(output)
        limit = max(-low, high) + _DIVERGED * (high - low)
        equation = Equation(output, self.features.windows, terms, np.asarray(coefficients), float(constant), limit)
        return guarded(equation, self.training, self._extents, self.config.guard, len(self.outputs) > 1)

    def _gram(self, basis: Basis) -> tuple[Gram, dict[Pattern, Indices], list[Target]]:
        """The small bases share one whole matrix. Only one other is kept, to spare memory."""
        shared = basis in self._whole
        whole = shared or (basis not in self.bases and basis.size <= 3 * self.config.refine.pool)
        patterns = frozenset().union(*(small.patterns for small in self._whole)) if shared else basis.patterns
        if patterns not in self._grams:
            terms, positions = basis.terms(patterns)
            self._grams.clear()
            gram = Gram(self._rows, terms, whole, self.threads)
            targets = [gram.target(self.training.values(output)[self._positions]) for output in self.outputs]
            self._grams[patterns] = gram, positions, targets
        return self._grams[patterns]

    @cached_property
    def _rows(self) -> Rows:
        def window_features(index: int) -> Matrix:
            window = self.features.windows[index]
            return window.bank.apply(self.training.values(window.signal), self._positions - window.delay)

        traces = np.searchsorted(self.training.edges, self._positions, side="right") - 1
        blocks = list(self.threads.map(window_features, range(len(self.features.windows))))
        return Rows(blocks, trace_weights(self.training, self.outputs, self.config)[traces])

    @cached_property
    def _extents(self) -> Matrix:
        return self._rows.extents()

    def _check_memory(self, columns: int) -> None:
        whole = max((basis.size for basis in self._whole), default=0)
        needs = {
            "lars.max_samples, or the number of features": 16 * len(self._positions) * (len(self.features) + 3),
            "basis.max_terms or lars.max_iterations": 8 * (2 + self.threads.jobs) * whole**2
            + 8 * self.bases[-1].size * (min(self.bases[-1].size, 2 * columns) + 50),
        }
        require_memory(needs)


def guarded(equation: Equation, training: Training, extents: Matrix, margin: float, coupled: bool) -> Equation:
    """The equation with a guard that is idle within ``margin`` times the extents, (features, [centre, radius]).

    With its products bounded, an equation whose linear part is stable stays bounded. The bound on the output catches
    the others, but would break an integrator, which has no range to stay in.
    """
    free = not coupled and equation.integrates
    if free:
        equation = replace(equation, limit=equation.limit * _DIVERGED**2)
    if not margin:
        return equation
    low, high = training.range(equation.output)
    reach = np.inf if free else _OUTPUT_GUARD * margin * (high - low) / 2
    features = extents[:, :1] + margin * extents[:, 1:] * [-1.0, 1.0]
    guard = Guard(features, ((low + high) / 2 - reach, (low + high) / 2 + reach))
    return replace(
        equation, guard=guard, limit=equation.limit if free else max(equation.limit, 2 * max(map(abs, guard.output)))
    )


def trace_weights(training: Training, outputs: tuple[str, ...], config: Config) -> Vector:
    if config.regression.weights != "variance":
        return training.listed_weights(config.regression.weights)
    variances = np.array([training.variances(output, config.selection.gamma) for output in outputs])
    return np.asarray(1 / (variances / variances.mean(axis=1, keepdims=True)).mean(axis=0))


def _sample_rows(stretches: Stretches, most: int | None, seed: int) -> Indices:
    ends = np.cumsum(stretches.lengths)
    count = int(ends[-1])
    # One row is drawn from each of so many equal runs: neighbours say much the same, so an even spread says most.
    edges = np.arange(count + 1) if most is None or count <= most else np.arange(most + 1) * count // most
    rows = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
    return np.asarray(rows + (stretches.stops - ends)[np.searchsorted(ends, rows, side="right")])
