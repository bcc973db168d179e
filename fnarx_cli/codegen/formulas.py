"""Formulas over the samples of a program's rows, in the few forms that every target language can express."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

from fnarx_cli.arrays import Vector

# if_less(a, b, x, y) is x where a < b, and y elsewhere: also where a or b is NaN. A target may evaluate both x and y.
# fma(a, b, c) is a * b + c, which a target may round once.
Function: TypeAlias = Literal["+", "-", "*", "/", "fma", "if_less", "abs", "sqrt", "pow", "sin", "exp", "log"]
Operand: TypeAlias = "Formula | float"


class Formula:
    """Arithmetic on formulas gives formulas. One that is used twice in an instruction is computed once."""

    @property
    def parts(self) -> tuple["Formula", ...]:
        return ()

    def __add__(self, other: Operand) -> "Formula":
        return call("+", self, other)

    def __sub__(self, other: Operand) -> "Formula":
        return call("-", self, other)

    def __rsub__(self, other: float) -> "Formula":
        return call("-", other, self)

    def __mul__(self, other: Operand) -> "Formula":
        return call("*", self, other)

    def __rmul__(self, other: float) -> "Formula":
        return call("*", other, self)

    def __truediv__(self, other: Operand) -> "Formula":
        return call("/", self, other)

    def __rtruediv__(self, other: float) -> "Formula":
        return call("/", other, self)

    def __abs__(self) -> "Formula":
        return call("abs", self)


@dataclass(frozen=True, eq=False)
class Number(Formula):
    value: float


@dataclass(frozen=True, eq=False)
class Sample(Formula):
    """A row's sample ``lag`` steps ago."""

    row: int
    lag: int = 0

    def earlier(self, steps: int = 1) -> "Sample":
        return Sample(self.row, self.lag + steps)


@dataclass(frozen=True, eq=False)
class Span(Formula):
    """The sum or the largest of ``samples`` consecutive samples of a row, or their sum with weights, newest first."""

    kind: Literal["sum", "largest", "dot"]
    newest: Sample
    samples: int
    weights: Vector | None = None


@dataclass(frozen=True, eq=False)
class Call(Formula):
    function: Function
    arguments: tuple[Formula, ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        return self.arguments


@dataclass(frozen=True, eq=False)
class Polynomial(Formula):
    """A constant plus terms, each a coefficient times its factors. A target may add them in any order."""

    constant: float
    terms: tuple[tuple[float, tuple[Formula, ...]], ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        return tuple(factor for _, factors in self.terms for factor in factors)


@dataclass(frozen=True)
class Assignment:
    """Sets the present sample of a row."""

    row: int
    value: Formula


def call(function: Function, *arguments: Operand) -> Formula:
    return Call(function, tuple(map(formula, arguments)))


def formula(value: Operand) -> Formula:
    return value if isinstance(value, Formula) else Number(float(value))


def if_less(a: Operand, b: Operand, x: Operand, y: Operand) -> Formula:
    return call("if_less", a, b, x, y)


def fma(a: Operand, b: Operand, c: Operand) -> Formula:
    return call("fma", a, b, c)


def most(x: Formula, y: Operand) -> Formula:
    """The larger; NaN if ``x`` is."""
    return if_less(x, y, y, x)


def least(x: Formula, y: Operand) -> Formula:
    return if_less(y, x, y, x)


def clip(x: Formula, low: float, high: float) -> Formula:
    """Clipping that lets NaN through."""
    return if_less(x, low, low, least(x, high) if high < math.inf else x)


def parts_of(assignments: Iterable[Assignment]) -> Iterator[Formula]:
    """The assigned formulas and all within them, each once."""
    pending, seen = [assignment.value for assignment in assignments], set()
    while pending:
        if (part := pending.pop()) not in seen:
            seen.add(part)
            pending += part.parts
            yield part


def samples_read(assignments: Iterable[Assignment]) -> Iterator[Sample]:
    """Every sample that the assignments read; of a span, the oldest."""
    for part in parts_of(assignments):
        if isinstance(part, Sample):
            yield part
        elif isinstance(part, Span):
            yield part.newest.earlier(part.samples - 1)
