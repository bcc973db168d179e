"""Solvers that take terms one at a time: least-angle regression and forward selection.

They see standardised terms only through columns of their correlation matrix. Each gives the order of the terms;
the coefficients of any first few are then those of least squares, which makes LARS the paper's hybrid LARS.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector

_COLLINEAR = 1e-12  # the least share of a term's variance that the active terms must leave unexplained
_EXACT = 1e-15  # a residual with less than this share of the target's variance is rounding


@dataclass(frozen=True)
class Problem:
    column: Callable[[int], Vector]  # of the terms' correlation matrix
    usable: Flags  # False for constant terms
    covariances: Vector  # of the terms with the target
    variance: float  # of the target
    ridge: float = 0.0


@dataclass(frozen=True)
class Path:
    order: Indices
    factor: Matrix  # the upper Cholesky factor of the ordered terms' correlation matrix
    projections: Vector  # of the target on the orthogonalised terms

    def coefficients(self, size: int) -> Vector:
        """Least squares on the first terms (Eq. 9, 10, 11 and 41)."""
        return np.asarray(solve_triangular(self.factor[:size, :size], self.projections[:size], check_finite=False))


class _GrowingCholesky:
    """The active terms' Cholesky factor, carried on across all terms, so that each knows how much of it is new."""

    def __init__(self, problem: Problem, capacity: int) -> None:
        self.problem = problem
        self.order: list[int] = []
        self.rows = np.empty((min(capacity, len(problem.usable)), len(problem.usable)))
        self.projections = np.empty(len(self.rows))
        self.unexplained = np.where(problem.usable, 1.0 + problem.ridge, 0.0)
        self.covariances = problem.covariances.copy()  # with the residual of least squares
        self.residual = problem.variance

    @property
    def free(self) -> Flags:
        return self.unexplained > _COLLINEAR

    @property
    def finished(self) -> bool:
        exact = self.residual <= _EXACT * self.problem.variance * (1 + len(self.order))
        return len(self.order) == len(self.rows) or exact or not self.free.any()

    def add(self, term: int) -> Vector:
        """Make a term active, and return the factor's new row."""
        size = len(self.order)
        pivot = np.sqrt(self.unexplained[term])
        row = (self.problem.column(term) - self.rows[:size, term] @ self.rows[:size]) / pivot
        row[term] = pivot
        self.rows[size], self.projections[size] = row, self.covariances[term] / pivot
        self.order.append(term)
        self.unexplained -= row**2
        self.unexplained[term] = 0.0
        self.covariances -= self.projections[size] * row
        self.residual -= self.projections[size] ** 2
        return np.asarray(row)

    def path(self) -> Path:
        size = len(self.order)
        order = np.array(self.order, dtype=np.int64)
        return Path(order, np.triu(self.rows[:size, order]), self.projections[:size])


def lars(problem: Problem, max_terms: int) -> Path:
    """Least-angle regression (the paper's appendix; Efron and others, 2004), with no lasso drops (Eq. 12)."""
    active = _GrowingCholesky(problem, max_terms)
    correlations = problem.covariances.copy()  # with the residual of LARS
    slopes = np.zeros_like(correlations)  # how fast each falls, while the active ones fall at a rate of 1
    term = int(np.argmax(np.where(active.free, np.abs(correlations), -1.0)))
    level, sign = abs(correlations[term]), np.copysign(1.0, correlations[term])
    while not active.finished:
        row = active.add(term)
        slopes += (sign - slopes[term]) / row[term] * row
        # The step after which each free term's correlation meets the active ones', from below or from above.
        signs = np.array([[1.0], [-1.0]])
        gaps, closing = np.maximum(level - signs * correlations, 0.0), 1.0 - signs * slopes
        steps = np.divide(gaps, closing, out=np.full_like(gaps, np.inf), where=active.free & (closing > 0))
        side, term = divmod(int(np.argmin(steps)), len(slopes))
        if np.isinf(steps[side, term]):
            break
        step, sign = min(steps[side, term], level), signs[side, 0]
        correlations -= step * slopes
        level -= step
    return active.path()


def forward(problem: Problem, max_terms: int) -> Path:
    """Orthogonal forward selection: each step takes the term that lowers the residual most."""
    active = _GrowingCholesky(problem, max_terms)
    while not active.finished:
        gains = active.covariances**2 / np.maximum(active.unexplained, _COLLINEAR)
        active.add(int(np.argmax(np.where(active.free, gains, -1.0))))
    return active.path()
