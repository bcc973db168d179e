"""One sample of a derived channel. All state is in the history of the channel's row."""

import math

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.compiled.kernels import inline, routine
from fnarx_cli.compiled.lanes import Lanes, fma, if_less, item, load, magnitude, splat, store
from fnarx_cli.compiled.opcodes import FIRST, LANES, NUMBERS, OP, SAMPLES, SECOND, TARGET, Op


@inline
def clip(x: Lanes, low: float, high: float) -> Lanes:
    """Clipping that lets NaN through."""
    return if_less(x, splat(low), splat(low), if_less(splat(high), x, splat(high), x))


@inline
def derive(code: Indices, at: int, numbers: Vector, buffer: Vector, t: int) -> None:
    """Store the sample at time ``t`` of the instruction that begins at ``code.flat[at]``."""
    op, target, first = item(code, at + OP), item(code, at + TARGET) + t, item(code, at + FIRST) + t
    pool = item(code, at + NUMBERS)
    a, x = item(numbers, pool), load(buffer, first)
    if op == Op.STOP:
        value = clip(load(buffer, target - 1) + (x - load(buffer, first - 1)), -a, a)
    elif op == Op.LINEAR:
        y = load(buffer, item(code, at + SECOND) + t)
        value = fma(splat(a), x, fma(splat(item(numbers, pool + 1)), y, splat(item(numbers, pool + 2))))
    elif op == Op.PRODUCT:
        value = x * load(buffer, item(code, at + SECOND) + t)
    elif op == Op.ABS:
        value = magnitude(x)
    elif op == Op.SIGN:
        value = if_less(x, splat(0.0), splat(-1.0), if_less(splat(0.0), x, splat(1.0), x))
    elif op == Op.INTEGRATE:
        value = fma(splat(a), x + load(buffer, first - 1), load(buffer, target - 1))
    elif op == Op.LOWPASS:
        value = load(buffer, target - 1) + splat(a) * (x - load(buffer, target - 1))
    elif op == Op.DIFFERENTIATE:
        value = splat(a) * (x - load(buffer, first - 1))
    elif op == Op.COUNTER:
        value = load(buffer, target - 1) + splat(1.0)
    elif op == Op.POWER or op == Op.SINE:
        lane_by_lane(op, buffer, target, first, a, item(numbers, pool + 1))
        return
    elif op == Op.MEAN or op == Op.MAX:
        _running(op, buffer, target, first, item(code, at + SECOND) + t, item(code, at + SAMPLES))
        return
    else:
        value = splat(math.nan)
    store(buffer, target, value)


@routine
def lane_by_lane(op: int, buffer: Vector, target: int, first: int, a: float, b: float) -> None:
    x = value = math.nan
    for lane in range(LANES):
        before, x = x, item(buffer, first * LANES + lane)
        if x != before or x == 0:  # lanes often share a number. The two zeros are equal, but their results need not be.
            if op == Op.EXP or op == Op.LOG:
                value = math.exp(x) if op == Op.EXP else math.log(x) if x > 0 else math.nan
            else:
                value = math.sin(a * x + b) if op == Op.SINE else math.copysign(abs(x) ** a, x)
        buffer[target * LANES + lane] = value


@routine
def _running(op: int, buffer: Vector, target: int, first: int, counter: int, samples: int) -> None:
    value, before = load(buffer, first), load(buffer, target - 1)
    if op == Op.MEAN and samples == 0:
        value = before + (value - before) / load(buffer, counter)
    elif op == Op.MEAN:
        for lag in range(1, samples):
            value = value + load(buffer, first - lag)
        value = value / splat(float(samples))
    elif samples == 0:
        value = if_less(value, before, before, value)
    else:
        for lag in range(1, samples):
            older = load(buffer, first - lag)
            value = if_less(value, older, older, value)
    store(buffer, target, value)


@inline
def begin(code: Indices, at: int, numbers: Vector, buffer: Vector, t: int) -> None:
    """Store a trace's first sample, given a history in which the operands are held at theirs."""
    op, target = item(code, at + OP), item(code, at + TARGET) + t
    x, a = load(buffer, item(code, at + FIRST) + t), item(numbers, item(code, at + NUMBERS))
    if op == Op.INTEGRATE:
        store(buffer, target, splat(0.0))
    elif op == Op.COUNTER:
        store(buffer, target, splat(1.0))
    elif op == Op.STOP:
        store(buffer, target, clip(x, -a, a))  # as if loaded from zero in one move
    elif op == Op.MEAN or op == Op.MAX or op == Op.LOWPASS:
        store(buffer, target, x)
    else:
        derive(code, at, numbers, buffer, t)
