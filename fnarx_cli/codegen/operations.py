"""What each operation computes, described once for all generated code. The interpreter is its twin."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.codegen.formulas import (
    Assignment,
    Formula,
    Operand,
    Polynomial,
    Sample,
    Span,
    call,
    clip,
    fma,
    formula,
    if_less,
    least,
    most,
)
from fnarx_cli.compiled.opcodes import COUNT, FIRST, INDICES, NUMBERS, OP, SAMPLES, SECOND, TARGET, Op
from fnarx_cli.compiled.spring import TINY
from fnarx_cli.compiled.steel import LEAST, MARGIN


@dataclass(frozen=True, eq=False)
class Instruction:
    """A line of a program, with its addresses read as samples of rows."""

    op: Op
    target: Sample
    x: Sample
    y: Sample
    samples: int
    count: int
    numbers: Vector  # the pool, from this instruction's first number on
    indices: Indices  # likewise
    stride: int

    @property
    def a(self) -> float:
        return float(self.numbers[0])

    def assignments(self) -> list[Assignment]:
        """What it does at a step."""
        return self._assigned(STEP[self.op](self))

    def first_assignments(self) -> list[Assignment]:
        """What it does at a trace's first sample, before which its operands were held at theirs."""
        return self._assigned(FIRST_STEP.get(self.op, STEP[self.op])(self))

    def _assigned(self, result: "_Result") -> list[Assignment]:
        return result if isinstance(result, list) else [Assignment(self.target.row, formula(result))]


def decode(code: Indices, numbers: Vector, indices: Indices, stride: int) -> list[Instruction]:
    """The instructions in a table of a program with these pools."""
    return [
        Instruction(
            Op(line[OP]),
            _sample(line[TARGET], stride),
            _sample(line[FIRST], stride),
            _sample(line[SECOND], stride),
            line[SAMPLES],
            line[COUNT],
            numbers[line[NUMBERS] :],
            indices[line[INDICES] :],
            stride,
        )
        for line in code.tolist()
    ]


def _sample(address: int, stride: int) -> Sample:
    return Sample(-(-address // stride), -address % stride)


def _linear(i: Instruction) -> Formula:
    a, b, c = i.numbers[:3].tolist()
    return Polynomial(c, ((b, (i.y,)), (a, (i.x,))) if b else ((a, (i.x,)),))


def _power(i: Instruction) -> Formula:
    size = call("sqrt", abs(i.x)) if i.a == 0.5 else call("pow", abs(i.x), i.a)
    return if_less(i.x, 0, -1 * size, size)


def _mean(i: Instruction) -> Formula:
    before = i.target.earlier()
    return Span("sum", i.x, i.samples) / i.samples if i.samples else before + (i.x - before) / i.y


def _max(i: Instruction) -> Formula:
    return Span("largest", i.x, i.samples) if i.samples else most(i.x, i.target.earlier())


def _filter(i: Instruction) -> list[Assignment]:
    offsets, newest = i.numbers[: i.count].tolist(), i.x.earlier(1 - i.samples)
    weights = i.numbers[i.count : i.count * (1 + i.samples)].reshape(i.count, i.samples)
    spans = [Span("dot", newest, i.samples, row[::-1]) for row in weights]
    return [Assignment(i.target.row + k, span + offsets[k] if offsets[k] else span) for k, span in enumerate(spans)]


def _filter_sum(i: Instruction) -> Formula:
    """Without the zeros that give the windows one length."""
    spans = []
    weights = i.numbers[: i.count * i.samples].reshape(i.count, i.samples)[:, ::-1]
    for oldest, row in zip(i.indices[: i.count].tolist(), weights, strict=True):
        first, last = row.nonzero()[0][[0, -1]].tolist()
        newest = _sample(oldest, i.stride).earlier(first + 1 - i.samples)
        spans.append(Span("dot", newest, last + 1 - first, row[first : last + 1]))
    return Polynomial(0.0, tuple((1.0, (span,)) for span in spans))


def _polynomial(i: Instruction) -> Formula:
    terms: list[tuple[Formula, ...]] = []
    at = 0
    for degree in range(1, i.count + 1):
        addresses = i.indices[at + 1 : at + 1 + degree * i.indices[at]].reshape(-1, degree)
        terms += [tuple(_sample(address, i.stride) for address in term) for term in addresses.tolist()]
        at += 1 + addresses.size
    return Polynomial(i.a, tuple(zip(i.numbers[1 : 1 + len(terms)].tolist(), terms, strict=True)))


def _guard(i: Instruction) -> list[Assignment]:
    low, high = i.numbers[:2].tolist()
    acted = if_less(i.x, low, 1, if_less(high, i.x, 1, i.y))
    return [Assignment(i.y.row, acted), Assignment(i.target.row, clip(i.x, low, high))]


def _check(i: Instruction) -> Formula:
    x = fma(0, i.target.earlier(), i.x)  # a NaN stays
    return if_less(abs(x), i.a, x, math.nan)


def _spring(i: Instruction) -> Formula:
    """See ``compiled.spring``."""
    up, down, yields, softness, pinching = (_sample(address, i.stride) for address in i.indices[:5].tolist())
    now, before = i.x, i.x.earlier()
    sign = if_less(now, before, -1, 1)
    force, move = sign * i.target.earlier(), sign * (now - before)
    ahead, behind = most(if_less(now, before, down, up), yields), most(if_less(now, before, up, down), yields)
    unloading = fma(softness, behind - yields, yields)
    back = least(move, most(0 - force * unloading, 0))
    force, move = force + back / unloading, move - back
    left = (most(ahead - sign * now, 0) + TINY) * fma(pinching, ahead - yields, ahead)
    aimed = 1 - (1 - force) * left / fma(move, ahead, left)
    return sign * least(aimed, force + move / fma(softness, ahead - yields, yields))


def _steel(i: Instruction) -> Formula:
    """See ``compiled.steel``."""
    low, high, up, down, yields, rate, roundness = (_sample(address, i.stride) for address in i.indices[:7].tolist())
    plastic, now, before = i.target.earlier(), i.x, i.x.earlier()
    sign, middle = if_less(now, before, -1, 1), 0.5 * (now + before)
    travel = most(if_less(now, before, high - middle, middle - low), 0)
    whole = travel + most(yields - sign * (middle - plastic), 0) + MARGIN * yields
    behind = rate * (most(if_less(now, before, down, up) - yields, 0) - sign * plastic)
    size = fma(yields, yields, behind * behind)
    share = fma(LEAST, size, roundness * behind * behind) * travel * travel / (size * whole * whole)
    return least(now + yields, most(fma(share, now - before, plastic), now - yields))


def _median(i: Instruction) -> Formula:
    """Sorts by exchanging neighbours. The terms with a factor of zero let any NaN through."""
    members = [_sample(address, i.stride) for address in i.indices[: i.count].tolist()]
    ranked: list[Formula] = list(members)
    for sweep in range(i.count):
        for k in range(sweep % 2, i.count - 1, 2):
            ranked[k : k + 2] = least(ranked[k], ranked[k + 1]), most(ranked[k], ranked[k + 1])
    middle = ranked[(i.count - 1) // 2 : i.count // 2 + 1]
    return Polynomial(0.0, (*((1 / len(middle), (x,)) for x in middle), *((0.0, (x,)) for x in members)))


_Result: TypeAlias = "Operand | list[Assignment]"  # the value of the target, or of several rows

STEP: dict[Op, Callable[[Instruction], _Result]] = {
    Op.LINEAR: _linear,
    Op.PRODUCT: lambda i: i.x * i.y,
    Op.POWER: _power,
    Op.ABS: lambda i: abs(i.x),
    Op.SIGN: lambda i: if_less(i.x, 0, -1, if_less(0, i.x, 1, i.x)),
    Op.INTEGRATE: lambda i: fma(i.a, i.x + i.x.earlier(), i.target.earlier()),
    Op.LOWPASS: lambda i: i.target.earlier() + i.a * (i.x - i.target.earlier()),
    Op.DIFFERENTIATE: lambda i: i.a * (i.x - i.x.earlier()),
    Op.STOP: lambda i: clip(i.target.earlier() + (i.x - i.x.earlier()), -i.a, i.a),
    Op.COUNTER: lambda i: i.target.earlier() + 1,
    Op.MEAN: _mean,
    Op.MAX: _max,
    Op.SINE: lambda i: call("sin", i.a * i.x + float(i.numbers[1])),
    Op.FILTER: _filter,
    Op.POLYNOMIAL: _polynomial,
    Op.GUARD: _guard,
    Op.CHECK: _check,
    Op.CLEAR: lambda i: 0,
    Op.CLIP: lambda i: clip(i.x, *i.numbers[:2].tolist()),
    Op.SMOOTH: lambda i: i.x / call("sqrt", fma(i.x, i.x, 1)),
    Op.SPRING: _spring,
    Op.STEEL: _steel,
    Op.MEDIAN: _median,
    Op.FILTER_SUM: _filter_sum,
    Op.EXP: lambda i: call("exp", i.x),
    Op.LOG: lambda i: if_less(0, i.x, call("log", abs(i.x)), math.nan),
    Op.SLIP: lambda i: least(i.x + i.y, most(i.x - i.y, i.target.earlier())),
}

# The operations whose first sample is not an ordinary step, since they have no past yet.
FIRST_STEP: dict[Op, Callable[[Instruction], _Result]] = {
    Op.INTEGRATE: lambda i: 0,
    Op.STOP: lambda i: clip(i.x, -i.a, i.a),
    Op.COUNTER: lambda i: 1,
    Op.MEAN: lambda i: i.x,
    Op.LOWPASS: lambda i: i.x,
    Op.MAX: lambda i: i.x,
}
