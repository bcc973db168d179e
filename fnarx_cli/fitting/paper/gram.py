"""Correlations between monomials of features, without the regression matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.moments import BLOCK, add_moments
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.executor import Threads

# Rows are summed in parts of a fixed size and order: rounding can change which term comes next, so it must not
# depend on the number of threads.
_PART = 72  # blocks
_PRODUCT = 12  # blocks, in one matrix product
SPARE_FEATURES = LANES - 1  # they let the kernel's last tile overhang
_CONSTANT = 1e-12  # a term whose variance is less than this share of its mean square is taken for a constant


class Rows:
    """The weighted rows of a regression, laid out for the kernel."""

    def __init__(self, features: list[Matrix], weights: Vector) -> None:
        """``features`` holds blocks of (features, rows), which are numbered in turn."""
        self.count = len(weights)
        self.weights = self.blocked(weights / weights.sum())
        # The last spare feature is all ones, so that index -1 is no factor.
        self.features = aligned_zeros(len(self.weights), sum(map(len, features)) + SPARE_FEATURES, BLOCK)
        for index, values in enumerate(row for block in features for row in block):
            self.features[:, index] = self.blocked(values)
        self.features[:, -1] = 1.0

    def blocked(self, values: Vector) -> Matrix:
        blocks = aligned_zeros(-(-self.count // BLOCK), BLOCK)
        blocks.ravel()[: self.count] = values
        return blocks

    def extents(self) -> Matrix:
        """Each feature's mean and its largest distance from it, (features, 2)."""
        extents = np.empty((self.features.shape[1] - SPARE_FEATURES, 2))
        for index, extent in enumerate(extents):
            values = self.features[:, index].ravel()[: self.count]
            extent[:] = (mean := values.mean()), max(values.max() - mean, mean - values.min())
        return extents

    def parts(self) -> list[slice]:
        return [slice(first, first + _PART) for first in range(0, len(self.weights), _PART)]


@dataclass(frozen=True)
class Target:
    """What is regressed, as far as least squares needs to know it."""

    mean: float
    variance: float
    covariances: Vector  # with the standardised terms


class Gram:
    """The correlation matrix of the terms: whole, by matrix products, or a column at a time, as it is asked for.

    It stands in for the regression matrix (Eq. 37), which is never formed.
    """

    def __init__(self, rows: Rows, terms: Indices, whole: bool, threads: Threads) -> None:
        self.rows, self.terms, self._threads = rows, terms, threads
        self._columns: dict[int, Vector] = {}
        self.means = self._sums(rows.weights)
        squares = self._sums(rows.weights, np.square)
        variances = squares - self.means**2
        self.usable = variances > _CONSTANT * squares
        self.scales = np.sqrt(np.where(self.usable, variances, np.inf))
        if whole:
            self._columns = dict(enumerate(self._whole()))

    def column(self, term: int) -> Vector:
        if term not in self._columns:
            values = self.rows.features[:, self.terms[term]].prod(axis=1)
            self._columns[term] = self._covariances((values - self.means[term]) / self.scales[term])
        return self._columns[term]

    def target(self, values: Vector) -> Target:
        blocks = self.rows.blocked(values)
        mean = float((self.rows.weights * blocks).sum())
        blocks -= mean
        return Target(mean, float((self.rows.weights * blocks**2).sum()), self._covariances(blocks))

    def unscaled(self, terms: Indices, coefficients: Vector, target: Target) -> Vector:
        """The constant and the coefficients of these terms, from those of the first few standardised ones."""
        unscaled = np.pad(coefficients, (0, len(terms) - len(coefficients))) / self.scales[terms]
        return np.concatenate([[target.mean - unscaled @ self.means[terms]], unscaled])

    def _covariances(self, centred: Matrix) -> Vector:
        weights = self.rows.weights * centred
        return np.asarray((self._sums(weights) - self.means * weights.sum()) / self.scales)

    def _sums(self, weights: Matrix, transform: Callable[[Floats], Floats] = np.asarray) -> Vector:
        stems, spans, places = self._tiles

        def part_sums(part: slice) -> Vector:
            sums, work = aligned_zeros(len(stems), self.rows.features.shape[1], LANES), aligned_zeros(BLOCK, LANES)
            add_moments(transform(self.rows.features[part]), weights[part], stems, spans, work, sums)
            return sums.take(places)

        return sum(self._threads.map(part_sums, self.rows.parts()), np.zeros(len(self.terms)))

    @cached_property
    def _tiles(self) -> tuple[Indices, Indices, Indices]:
        """The terms' stems, in groups that need much the same last factors; those factors; and each term's place.

        Few stems should serve many terms. So a term's last factor is one with its lowest power, which leaves stems such
        as a square; and of those, the one on the side of its middle factor where more features lie.
        """
        width, degree = self.rows.features.shape[1], self.terms.shape[1]
        downward = 2 * self.terms[:, degree // 2] > self.terms.max()
        terms = np.where(downward[:, None], self.terms[:, ::-1], self.terms)
        powers = np.where(terms < 0, np.inf, (terms[:, :, None] == terms[:, None]).sum(axis=2))
        terms = np.take_along_axis(terms, np.argsort(-powers, axis=1, kind="stable"), axis=1)
        stems, stem_of = np.unique(np.sort(terms[:, :-1]) % width, axis=0, return_inverse=True)
        stem_of, last = stem_of.ravel(), terms[:, -1]
        low, high = np.full(len(stems), width), np.zeros(len(stems), dtype=np.int64)
        np.minimum.at(low, stem_of, last)
        np.maximum.at(high, stem_of, last + 1)
        order = np.lexsort((low, high))
        groups = np.pad(order, (0, -len(order) % LANES), mode="edge").reshape(-1, LANES)
        spans = np.column_stack([low[groups].min(axis=1), high[groups].max(axis=1)])
        group, lane = np.divmod(np.argsort(order)[stem_of], LANES)
        return np.ascontiguousarray(stems[groups].swapaxes(1, 2)), spans, (group * width + last) * LANES + lane

    def _whole(self) -> Matrix:
        def part_products(part: slice) -> Matrix:
            products = np.zeros((len(self.terms), len(self.terms)))
            features, roots = self.rows.features[part], np.sqrt(self.rows.weights[part])
            for first in range(0, len(roots), _PRODUCT):
                block = np.concatenate(list(features[first : first + _PRODUCT]), axis=1)
                values = block[self.terms[:, -1]]
                for factors in self.terms.T[:-1]:
                    start = int(np.argmax(factors >= 0))  # simplest terms first, so the ones before need nothing
                    values[start:] *= block[factors[start:]]
                values -= self.means[:, None]
                values *= roots[first : first + _PRODUCT].ravel()
                products += values @ values.T
            return products

        products = np.zeros((len(self.terms), len(self.terms)))
        parts = self.rows.parts()
        for first in range(0, len(parts), self._threads.jobs):  # a few at a time, since each is a whole matrix
            for addend in self._threads.map(part_products, parts[first : first + self._threads.jobs]):
                products += addend
        products /= self.scales
        products /= self.scales[:, None]
        return products
