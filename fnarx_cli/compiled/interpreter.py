"""Runs a program (see ``opcodes``) over traces, in groups of eight that go through each instruction together."""

import math

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.filter_sums import sum_step, sum_tile
from fnarx_cli.compiled.filters import filter_step, filter_tile
from fnarx_cli.compiled.kernels import inline, kernel, routine
from fnarx_cli.compiled.lanes import Lanes, call_steps, fma, if_less, item, load, magnitude, root, splat, store
from fnarx_cli.compiled.opcodes import COUNT, FIRST, INDICES, LANES, NUMBERS, OP, SECOND, TARGET, Op
from fnarx_cli.compiled.signals import begin, clip, derive, lane_by_lane
from fnarx_cli.compiled.spring import least, most, spring
from fnarx_cli.compiled.steel import steel
from fnarx_cli.compiled.summary import take_in
from fnarx_cli.compiled.transfer import gather, scatter


@kernel
def advance(
    ahead: Indices,  # instructions that need no forecast: each runs over a whole tile
    loop: Indices,  # instructions that run one step at a time
    generated: int,  # the address of machine code that runs after them, or 0
    numbers: Vector,
    indices: Indices,
    roots: Vector,
    work: Vector,
    buffer: Vector,
    tile: int,
    kept: Indices,  # addresses of the rows whose history is needed
    histories: Floats,  # (groups, kept rows, history, lanes)
    fed: Indices,
    feed: Indices,  # (groups, fed rows, lanes, 3): see ``gather``
    ends: Indices,  # (groups,): the steps to take
    taken: Indices,
    result: Floats,  # (taken rows, traces, steps)
    summed: Indices,
    counts: Matrix,  # (groups, lanes): the steps that count in the sums
    sums: Floats,  # of the summed rows: see ``take_in``
) -> None:
    """Take the traces through their steps, and leave their histories ready for the next call.

    Each forecast value enters the windows of the steps after it (Eq. 13, 14, 26 and 27).
    """
    history = histories.shape[2]
    for group in range(len(ends)):
        for first in range(0, ends[group], tile):
            steps = min(tile, ends[group] - first)
            _recall(histories[group], kept, buffer)
            for row in range(len(fed)):
                gather(feed[group, row], first, steps, buffer, fed[row] + history)
            for at in range(0, ahead.size, 8):
                if item(ahead, at + OP) == Op.FILTER:
                    filter_tile(ahead, at, numbers, buffer, history, steps, roots, work)
                elif item(ahead, at + OP) == Op.FILTER_SUM and steps >= item(ahead, at + SECOND):
                    sum_tile(ahead, at, numbers, indices, buffer, history, steps, roots, work)
                else:
                    _interpret(ahead, at, at + 8, numbers, indices, buffer, history, history + steps)
            _interpret(loop, 0, loop.size, numbers, indices, buffer, history, history + steps)
            if generated:
                call_steps(generated, buffer, history, history + steps)
            for row in range(len(taken)):
                scatter(buffer, taken[row] + history, steps, result[row, group * LANES : (group + 1) * LANES], first)
            for row in range(len(summed)):
                take_in(sums, row, group, counts, first, steps, buffer, summed[row] + history)
            _keep(histories[group], kept, buffer, steps)


@kernel
def hold(
    derived: Indices,
    learned: Indices,
    settling: int,  # the steps for which the learned channels then run; less than a tile
    step: Indices,  # the instructions of a forecast
    numbers: Vector,
    indices: Indices,
    buffer: Vector,
    kept: Indices,
    histories: Floats,
    given: Indices,
    first: Floats,  # (given rows, groups, lanes)
    taken: Indices,
    result: Floats,  # (taken rows, groups, lanes)
) -> None:
    """Start traces whose first sample had been held for ever, and whose learned channels begin at zero.

    Without rows to take, it leaves their histories. With some, it gives those of the next step under the same inputs.
    """
    history, groups = histories.shape[2], first.shape[1]
    now = history + settling
    for group in range(groups):
        for row in range(len(kept)):
            _fill(buffer, item(kept, row), history, splat(0.0))
        for row in range(len(given)):
            _fill(buffer, item(given, row), now + 1, load(first, row * groups + group))
        for at in range(0, derived.size, 8):
            begin(derived, at, numbers, buffer, history - 1)
            target = item(derived, at + TARGET)
            _fill(buffer, target, now, load(buffer, target + history - 1))
        _interpret(learned, 0, learned.size, numbers, indices, buffer, history, now)
        if len(taken):
            _interpret(step, 0, step.size, numbers, indices, buffer, now, now + 1)
            for row in range(len(taken)):
                store(result, row * groups + group, load(buffer, item(taken, row) + now))
        else:
            _keep(histories[group], kept, buffer, settling)


@inline
def _fill(buffer: Vector, row: int, samples: int, value: Lanes) -> None:
    for t in range(samples):
        store(buffer, row + t, value)


@routine
def _recall(history: Floats, kept: Indices, buffer: Vector) -> None:
    samples = history.shape[1]
    for row in range(len(kept)):
        for t in range(samples):
            store(buffer, item(kept, row) + t, load(history, row * samples + t))


@routine
def _keep(history: Floats, kept: Indices, buffer: Vector, steps: int) -> None:
    samples = history.shape[1]
    for row in range(len(kept)):
        for t in range(samples):
            store(history, row * samples + t, load(buffer, item(kept, row) + steps + t))


@routine
def _interpret(
    code: Indices, first: int, last: int, numbers: Vector, indices: Indices, buffer: Vector, start: int, stop: int
) -> None:
    for t in range(start, stop):
        for at in range(first, last, 8):
            _execute(code, at, numbers, indices, buffer, t)


@inline
def _execute(code: Indices, at: int, numbers: Vector, indices: Indices, buffer: Vector, t: int) -> None:
    op, target, pool = item(code, at + OP), item(code, at + TARGET) + t, item(code, at + NUMBERS)
    if op < Op.FILTER:
        derive(code, at, numbers, buffer, t)
    elif op == Op.POLYNOMIAL:
        store(
            buffer,
            target,
            _polynomial(item(code, at + COUNT), numbers, pool, indices, item(code, at + INDICES), buffer, t),
        )
    elif op == Op.CLIP:
        x = load(buffer, item(code, at + FIRST) + t)
        store(buffer, target, clip(x, item(numbers, pool), item(numbers, pool + 1)))
    elif op == Op.SMOOTH:
        x = load(buffer, item(code, at + FIRST) + t)
        store(buffer, target, x / root(fma(x, x, splat(1.0))))
    elif op == Op.SLIP:
        x, y = load(buffer, item(code, at + FIRST) + t), load(buffer, item(code, at + SECOND) + t)
        store(buffer, target, least(x + y, most(x - y, load(buffer, target - 1))))
    elif op == Op.SPRING:
        first, reads = item(code, at + FIRST) + t, item(code, at + INDICES)
        force, now, before = load(buffer, target - 1), load(buffer, first), load(buffer, first - 1)
        up, down = load(buffer, item(indices, reads) + t), load(buffer, item(indices, reads + 1) + t)
        a, b = load(buffer, item(indices, reads + 2) + t), load(buffer, item(indices, reads + 3) + t)
        store(buffer, target, spring(force, now, before, up, down, a, b, load(buffer, item(indices, reads + 4) + t)))
    elif op == Op.STEEL:
        first, reads = item(code, at + FIRST) + t, item(code, at + INDICES)
        plastic, now, before = load(buffer, target - 1), load(buffer, first), load(buffer, first - 1)
        a, b = load(buffer, item(indices, reads) + t), load(buffer, item(indices, reads + 1) + t)
        up, down = load(buffer, item(indices, reads + 2) + t), load(buffer, item(indices, reads + 3) + t)
        y, rate = load(buffer, item(indices, reads + 4) + t), load(buffer, item(indices, reads + 5) + t)
        roundness = load(buffer, item(indices, reads + 6) + t)
        store(buffer, target, steel(plastic, now, before, a, b, up, down, y, rate, roundness))
    elif op == Op.EXP or op == Op.LOG:
        lane_by_lane(op, buffer, target, item(code, at + FIRST) + t, 0.0, 0.0)
    elif op == Op.MEDIAN:
        store(buffer, target, _median(item(code, at + COUNT), indices, item(code, at + INDICES), buffer, t))
    elif op == Op.GUARD:
        x, tally = load(buffer, item(code, at + FIRST) + t), item(code, at + SECOND) + t
        low, high = item(numbers, pool), item(numbers, pool + 1)
        store(buffer, target, clip(x, low, high))
        acted = if_less(x, splat(low), splat(1.0), if_less(splat(high), x, splat(1.0), load(buffer, tally)))
        store(buffer, tally, acted)
    elif op == Op.FILTER:
        filter_step(code, at, numbers, buffer, t)
    elif op == Op.FILTER_SUM:
        sum_step(code, at, numbers, indices, buffer, t)
    elif op == Op.CHECK:
        x = fma(splat(0.0), load(buffer, target - 1), load(buffer, item(code, at + FIRST) + t))  # a NaN stays
        store(buffer, target, if_less(magnitude(x), splat(item(numbers, pool)), x, splat(math.nan)))
    else:  # an operation that is not known here spoils the forecast, so that it cannot pass unnoticed
        store(buffer, target, splat(0.0 if op == Op.CLEAR else math.nan))


@inline
def _median(count: int, indices: Indices, at: int, buffer: Vector, t: int) -> Lanes:
    """The mean of the middle one or two. A value's rank is how many are below it, and equal ones rank in turn."""
    zero, one, value = splat(0.0), splat(1.0), splat(0.0)
    for k in range(count):
        x, rank = load(buffer, item(indices, at + k) + t), splat((1 - count) / 2)
        for other in range(count):
            y = load(buffer, item(indices, at + other) + t)
            rank = rank + (if_less(x, y, zero, one) if other < k else if_less(y, x, one, zero))
        value = fma(if_less(magnitude(rank), one, splat(1.0 if count % 2 else 0.5), zero), x, value)
    return value


@inline
def _polynomial(degrees: int, numbers: Vector, pool: int, indices: Indices, at: int, buffer: Vector, t: int) -> Lanes:
    """The numbers are the constant and the coefficients. The indices, for each degree: a count, then the factors."""
    a, b, c, d = splat(item(numbers, pool)), splat(0.0), splat(0.0), splat(0.0)
    count = item(indices, at)
    pool, at = pool + 1, at + 1
    for k in range(count % 4):
        a = fma(splat(item(numbers, pool + k)), load(buffer, item(indices, at + k) + t), a)
    for k in range(count % 4, count, 4):
        a = fma(splat(item(numbers, pool + k)), load(buffer, item(indices, at + k) + t), a)
        b = fma(splat(item(numbers, pool + k + 1)), load(buffer, item(indices, at + k + 1) + t), b)
        c = fma(splat(item(numbers, pool + k + 2)), load(buffer, item(indices, at + k + 2) + t), c)
        d = fma(splat(item(numbers, pool + k + 3)), load(buffer, item(indices, at + k + 3) + t), d)
    value = (a + b) + (c + d)
    for degree in range(2, degrees + 1):
        pool, at = pool + count, at + count * (degree - 1) + 1
        count = item(indices, at - 1)
        # With a literal degree, the compiler unrolls the product.
        if degree == 2:
            value = value + _products(2, count, numbers, pool, indices, at, buffer, t)
        elif degree == 3:
            value = value + _products(3, count, numbers, pool, indices, at, buffer, t)
        else:
            value = value + _products(degree, count, numbers, pool, indices, at, buffer, t)
    return value


@inline
def _products(
    degree: int, count: int, numbers: Vector, pool: int, indices: Indices, at: int, buffer: Vector, t: int
) -> Lanes:
    value = splat(0.0)
    for k in range(count):
        product = load(buffer, item(indices, at + k * degree) + t)
        for factor in range(1, degree):
            product = product * load(buffer, item(indices, at + k * degree + factor) + t)
        value = fma(splat(item(numbers, pool + k)), product, value)
    return value
