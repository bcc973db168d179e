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


def truth_of(output: str) -> str:
    """The source that is an output's true value, which only training can read."""
    return f"\0{output}"


class Link(NamedTuple):
    """A term of a row's sum: ``weight * source(t - lag)``."""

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
    """A signal of a network. ``LearnedChannel`` gives the functions; an output is a sum within its bounds."""

    name: str
    role: Role | Literal["output"]
    function: Function | Literal["output"]
    links: tuple[Link, ...]


def number(name: str, function: Function, *links: Link) -> Row:
    """A row that keeps its value through a trace. It reads only ``ONE``, parameters and other numbers, at lag 0."""
    return Row(name, "number", function, links)


@dataclass(frozen=True)
class Network:
    """A model in training. At each step t, each row r becomes f_r(sum of weight * source(t - lag) over its links).

    A source is an input, a parameter, a row or ``ONE``. A row that reads itself is a hidden state: it begins at zero,
    and settles while the first outputs are given. An output that no row reads is read off, and not fed back. A
    ``number`` is how rows share a value, how a parameter scales one, and how one is kept within a range.
    """

    rows: tuple[Row, ...]  # the numbers first, and each row after those that it needs at the same step

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        named = {row.name: row for row in rows}
        needs = {name: [link.source for link in row.links if link.lag == 0] for name, row in named.items()}
        ordered = (named[name] for name in chain_order(needs) if name in named)
        return cls(tuple(sorted(ordered, key=lambda row: row.role != "number")))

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

    def pulled(self, share: float) -> Self:
        """The network whose past outputs move this share of the way to the truth after each step.

        Its errors die out, so training finds its way from a poor start. ``with_weights_of`` is the way back.
        """
        outputs, blends, rows = {row.name for row in self.with_role("output")}, {}, []
        for row in self.rows:
            links, is_after_step = list(row.links), any(link.source in outputs and not link.lag for link in row.links)
            for k, (source, lag, *_) in enumerate(links):
                if source in outputs:
                    kept, name = (1 - share) ** (lag + is_after_step), f"{truth_of(source)}{lag + is_after_step}\0"
                    blends[name] = Row(
                        name, "state", "sum", (fixed(source, 0, kept), fixed(truth_of(source), 0, 1 - kept))
                    )
                    links[k] = links[k]._replace(source=name)
            rows.append(row._replace(links=tuple(links)))
        return self.of([*rows, *blends.values()])

    def with_weights_of(self, other: Self) -> Self:
        """With the weights that the rows of the same names have in ``other``."""
        links = {row.name: row.links for row in other.rows}
        return self.with_weights(np.array([link.weight for row in self.rows for link in links[row.name]]))

    def with_role(self, *roles: str) -> list[Row]:
        return [row for row in self.rows if row.role in roles]

    def as_text(self) -> str:
        return json.dumps(self.rows)

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(tuple(Row(*row[:3], tuple(Link(*link) for link in row[3])) for row in json.loads(text)))  # type: ignore[call-arg]
