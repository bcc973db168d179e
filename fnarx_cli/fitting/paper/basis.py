"""The polynomial basis, cut by degree, interaction and q-norm.

A term is a row of feature indices in rising order, padded in front with -1: with degree 3, ``[-1, 4, 4]`` is the
square of feature 4. The constant is not a term.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fnarx_cli.arrays import Indices

Pattern: TypeAlias = tuple[int, ...]  # the exponents of a term, largest first


@dataclass(frozen=True)
class Basis:
    degree: int
    interaction: int
    q_norm: float
    features: int
    nonlinear: tuple[int, ...]  # the features that may enter powers and products

    @cached_property
    def patterns(self) -> frozenset[Pattern]:
        """The exponents that the cuts allow (Eq. 36). Grid points with equal patterns give the same basis."""
        return frozenset(
            pattern
            for pattern in _patterns(self.degree, self.degree)
            if len(pattern) <= self.interaction
            and sum(exponent**self.q_norm for exponent in pattern) <= self.degree**self.q_norm * (1 + 1e-9)
            and self.count(pattern)
        )

    def count(self, pattern: Pattern) -> int:
        repeats = math.prod(math.factorial(times) for times in Counter(pattern).values())
        return math.perm(len(self._pool(pattern)), len(pattern)) // repeats

    @cached_property
    def size(self) -> int:
        return sum(map(self.count, self.patterns))

    def __str__(self) -> str:
        return f"degree {self.degree}, interaction {self.interaction}, q-norm {self.q_norm:g}"

    def described(self) -> dict[str, float]:
        return {"degree": self.degree, "interaction": self.interaction, "q_norm": self.q_norm, "basis_terms": self.size}

    def terms(self, patterns: Iterable[Pattern]) -> tuple[Indices, dict[Pattern, Indices]]:
        """The monomials of these patterns (Eq. 34), simplest first, and each pattern's positions among them."""
        ordered = sorted(patterns, key=lambda pattern: (sum(pattern), len(pattern), pattern))
        width = sum(ordered[-1])
        blocks, positions, first = [], {}, 0
        for pattern in ordered:
            chosen = np.array(list(itertools.combinations(self._pool(pattern), len(pattern))), dtype=np.int64)
            for exponents in _arrangements(pattern):
                factors = np.repeat(chosen, exponents, axis=1)
                blocks.append(np.pad(factors, ((0, 0), (width - sum(pattern), 0)), constant_values=-1))
            positions[pattern] = np.arange(first, first := first + self.count(pattern))
        return np.concatenate(blocks), positions

    def _pool(self, pattern: Pattern) -> range | tuple[int, ...]:
        return range(self.features) if pattern == (1,) else self.nonlinear


def distinct_bases(
    degrees: Iterable[int],
    interactions: Iterable[int],
    q_norms: Iterable[float],
    features: int,
    nonlinear: Iterable[int],
) -> list[Basis]:
    """The grid's bases, smallest first. Of the grid points that give the same one, the first is kept."""
    bases: dict[frozenset[Pattern], Basis] = {}
    nonlinear = tuple(nonlinear)
    for point in itertools.product(sorted(degrees), sorted(interactions), sorted(q_norms, reverse=True)):
        basis = Basis(*point, features, nonlinear)
        bases.setdefault(basis.patterns, basis)
    return sorted(bases.values(), key=lambda basis: basis.size)


def stacked(blocks: Sequence[Indices]) -> Indices:
    """The terms of all the blocks, padded to the same degree."""
    degree = max(block.shape[1] for block in blocks)
    return np.concatenate(
        [np.pad(block, ((0, 0), (degree - block.shape[1], 0)), constant_values=-1) for block in blocks]
    )


def _patterns(degree: int, largest: int) -> Iterator[Pattern]:
    for first in range(1, min(degree, largest) + 1):
        yield (first,)
        yield from ((first, *rest) for rest in _patterns(degree - first, first))


def _arrangements(pattern: Pattern) -> Iterator[Pattern]:
    """The distinct orders of the exponents."""
    if not pattern:
        yield ()
    for exponent in sorted(set(pattern)):
        at = pattern.index(exponent)
        yield from ((exponent, *rest) for rest in _arrangements(pattern[:at] + pattern[at + 1 :]))
