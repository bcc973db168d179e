"""A model as it is trained: rows that are functions of weighted links, on channels scaled to a spread of one."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.features.learned import Function, Role
from fnarx_cli.model.model import chain_order

ONE = ""  # the source that is always 1


class Link(NamedTuple):
    source: str
    lag: int
    weight: float = 0.0
    shrink: float | None = 0.0  # how strongly training holds the weight to its first value; None fixes it
    first: float = 0.0


def fixed(source: str, lag: int, weight: float = 1.0) -> Link:
    return Link(source, lag, weight, None, weight)


def learned(source: str, lag: int, weight: float = 0.0, shrink: float = 1.0) -> Link:
    return Link(source, lag, float(weight), shrink, float(weight))


class Row(NamedTuple):
    """See ``LearnedChannel``. A spring's three links carry its numbers, in the form that ``spring_numbers`` takes."""

    name: str
    role: Role | Literal["output"]
    function: Function | Literal["output"]
    links: tuple[Link, ...]


def spring_numbers(weights: Vector) -> Vector:
    """The yield displacement, softness and pinching, (..., 3). Any weights give a sound spring."""
    yields, softness, pinching = np.exp(np.clip(weights, -20, 20)).T
    return np.array([yields, softness / (1 + softness), pinching - 1]).T


@dataclass(frozen=True)
class Network:
    rows: tuple[Row, ...]  # each after those that it needs at the same step

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        named = {row.name: row for row in rows}
        needs = {name: [link.source for link in row.links if link.lag == 0] for name, row in named.items()}
        return cls(tuple(named[name] for name in chain_order(needs) if name in named))

    @cached_property
    def links(self) -> list[Link]:
        return [link for row in self.rows for link in row.links]

    @property
    def size(self) -> int:
        """The weights that training sets."""
        return sum(link.shrink is not None for link in self.links)

    @property
    def weights(self) -> Vector:
        return np.array([link.weight for link in self.links])

    def with_weights(self, weights: Vector) -> Self:
        given = iter(weights.tolist())
        rows = (row._replace(links=tuple(link._replace(weight=next(given)) for link in row.links)) for row in self.rows)
        return replace(self, rows=tuple(rows))

    def extended(self, rows: Iterable[Row], links: dict[str, list[Link]]) -> Self:
        """With more rows, and more links into the rows that are named."""
        return self.of(row._replace(links=(*row.links, *links.get(row.name, ()))) for row in (*self.rows, *rows))

    def with_role(self, *roles: str) -> list[Row]:
        return [row for row in self.rows if row.role in roles]

    def as_text(self) -> str:
        return json.dumps(self.rows)

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(tuple(Row(*row[:3], tuple(Link(*link) for link in row[3])) for row in json.loads(text)))  # type: ignore[call-arg]
