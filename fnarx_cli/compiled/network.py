"""The forecast of a network that is being trained, and its derivatives by the weights.

All is in one table of values, (steps, columns). A row of the network is a column of that table, and so is each of its
local derivatives. An offset is ``column - lag * columns``; adding ``step * columns`` gives a sample.
"""

import math
from enum import IntEnum

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.kernels import inline, kernel
from fnarx_cli.compiled.lanes import item, splat, store
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.spring import spring_with_slopes
from fnarx_cli.compiled.steel import steel_with_slopes
from fnarx_cli.compiled.tangents import WIDTH, add_products, add_scaled, get_block, products, put_block


class Kind(IntEnum):
    """The functions of ``features.learned``, and an output: a sum within bounds, unless it is given."""

    SUM, CLIP, RAMP, SMOOTH, PEAK, PRODUCT, SPRING, EXP, LOG, SLIP, STEEL, OUTPUT = range(12)


class Step(IntEnum):
    BEFORE = 0  # before a stretch: the outputs are given, and the other rows are zero
    GIVEN = 1
    FORECAST = 2


@kernel
def evaluate(
    rows: Indices,  # (rows, [kind, first link, last link + 1, column of its derivatives, column of its truth])
    numbers: int,  # so many rows come first, and are worked out only at the first step of each stretch
    offsets: Indices,  # (links,)
    weights: Vector,  # (links,)
    bounds: Matrix,  # (rows, 2), of the outputs
    identity: Vector,
    steps: Indices,  # (steps,): each one's ``Step``
    known: Matrix,  # (steps, known columns): ones, the inputs, and the true outputs. The rows' columns follow.
    table: Vector,  # (steps * columns,)
) -> None:
    """Fill the table."""
    columns, first_row = len(table) // len(steps), known.shape[1]
    for t in range(len(steps)):
        now = t * columns
        for column in range(columns if steps[t] == Step.BEFORE else first_row):
            table[now + column] = known[t, column] if column < first_row else 0.0
        settled = numbers if t and steps[t - 1] != Step.BEFORE and steps[t] != Step.BEFORE else 0
        for at in range(now + first_row, now + first_row + settled):
            table[at] = item(table, at - columns)
        for at in range(now + rows[0, 3], now + rows[settled, 3]):
            table[at] = 0.0
        for row in range(settled, len(rows)):
            kind, first, last, slopes = rows[row, 0], rows[row, 1], rows[row, 2], now + rows[row, 3]
            at = now + first_row + row
            if kind == Kind.OUTPUT and steps[t] != Step.FORECAST:
                table[at], table[slopes] = known[t, rows[row, 4]], 0.0
            elif steps[t] == Step.BEFORE:
                continue
            elif kind == Kind.PRODUCT:
                x, y = item(table, now + offsets[first]), item(table, now + offsets[first + 1])
                table[at], table[slopes], table[slopes + 1] = x * y, y, x
            elif kind == Kind.SLIP:
                x, y = item(table, now + offsets[first]), item(table, now + offsets[first + 1])
                before = item(table, at - columns)
                way = 1.0 if x - y > before else -1.0 if x + y < before else 0.0
                table[at] = x - way * y if way else before
                table[slopes], table[slopes + 1], table[slopes + 2] = 1 - abs(way), abs(way), -way
            elif kind == Kind.SPRING:
                moved = now + offsets[first]
                table[at], gradient = spring_with_slopes(
                    item(table, at - columns),
                    item(table, moved),
                    item(table, moved - columns),
                    item(table, now + offsets[first + 1]),
                    item(table, now + offsets[first + 2]),
                    item(table, now + offsets[first + 3]),
                    item(table, now + offsets[first + 4]),
                    item(table, now + offsets[first + 5]),
                    identity,
                )
                store(table[slopes:], 0, gradient)
            elif kind == Kind.STEEL:
                moved = now + offsets[first]
                table[at] = steel_with_slopes(
                    item(table, at - columns),
                    item(table, moved),
                    item(table, moved - columns),
                    item(table, now + offsets[first + 1]),
                    item(table, now + offsets[first + 2]),
                    item(table, now + offsets[first + 3]),
                    item(table, now + offsets[first + 4]),
                    item(table, now + offsets[first + 5]),
                    item(table, now + offsets[first + 6]),
                    item(table, now + offsets[first + 7]),
                    table[slopes:],
                )
            else:
                value = other = 0.0  # two sums, since each has to wait for its last addition
                for link in range(first, last - 1, 2):
                    value += item(weights, link) * item(table, now + item(offsets, link))
                    other += item(weights, link + 1) * item(table, now + item(offsets, link + 1))
                if (last - first) % 2:
                    value += item(weights, last - 1) * item(table, now + item(offsets, last - 1))
                value, slope = value + other, 1.0
                if kind == Kind.SMOOTH:
                    root = 1 / math.sqrt(1 + value * value)
                    value, slope = value * root, root * root * root
                elif kind == Kind.EXP:
                    value = slope = math.exp(value)
                elif kind == Kind.LOG:
                    value, slope = math.log(value), 1 / value
                elif kind != Kind.SUM:
                    low = item(table, at - columns) if kind == Kind.PEAK else bounds[row, 0]
                    if not low < value < bounds[row, 1]:
                        value, slope = low if value <= low else bounds[row, 1], 0.0
                    if kind == Kind.PEAK:
                        table[slopes + 1] = 1 - slope
                table[at], table[slopes] = value, slope


@kernel
def differentiate(
    ends: Indices,  # (rows + 1,): 0, and each one's last edge + 1
    first_rows: Indices,  # (steps,): 0, or the count of numbers where their derivatives stay as they are in the ring
    sources: Indices,  # (phases, edges): where in the ring an edge reads. A step's phase is its number, wrapped round.
    targets: Indices,  # (phases, rows): where a row writes
    output_rows: Indices,
    slopes: Indices,  # (edges,): the column of the local derivative
    gains: Vector,  # (edges,): what multiplies that derivative
    free: Indices,  # (weights in whole blocks, [column of the local derivative, offset of what it multiplies])
    owned: Matrix,  # (rows, weights): 1 where the weight is the row's
    owners: Indices,  # (blocks, 2): the first row that has a weight in the block, and the last + 1
    table: Vector,
    residuals: Matrix,  # (steps, outputs)
    every: int,
    scales: Matrix,  # (kept steps, outputs): multiply the kept derivatives
    ring: Vector,  # the recent derivatives of all rows by one block of weights; zero at first
    direct: Matrix,  # (2, WIDTH): the block's own effect on its rows, at the even and the odd steps
    jacobian: Floats,  # (kept steps, outputs, weights): the derivatives at every k-th step
    gradient: Vector,  # the sum of residual times derivative, over every step
) -> None:
    """Forward sensitivities, for a block of 32 weights at a time."""
    columns, outputs, vectors = len(table) // len(residuals), len(output_rows), len(gradient) // LANES
    for block in range(0, vectors, 4):
        first_owner, last_owner, kept = owners[block // 4, 0], owners[block // 4, 1], 0
        _direct_effects(free, block * LANES, table, 0, direct[0])
        for t in range(len(residuals)):
            # A step ahead, since a vector that has just been written number by number is slow to read.
            _direct_effects(free, block * LANES, table, min(t + 1, len(residuals) - 1) * columns, direct[~t & 1])
            now, edge, phase = t * columns, item(ends, item(first_rows, t)), t & (len(targets) - 1)
            reads, writes = phase * len(slopes), phase * (len(ends) - 1)
            for row in range(item(first_rows, t), len(ends) - 1):
                s, end = (splat(0.0), splat(0.0), splat(0.0), splat(0.0)), item(ends, row + 1)
                while edge < end:
                    gain = item(gains, edge) * item(table, now + item(slopes, edge))
                    s = add_scaled(gain, get_block(ring, item(sources, reads + edge)), s)
                    edge += 1
                if first_owner <= row < last_owner:
                    s = add_products(get_block(owned, row * vectors + block), get_block(direct, 4 * (t & 1)), s)
                put_block(ring, item(targets, writes + row), s)
            for output in range(outputs):
                s = get_block(ring, item(targets, writes + item(output_rows, output)))
                residual = item(residuals, t * outputs + output)
                put_block(gradient, block, add_scaled(residual, s, get_block(gradient, block)))
                if t == kept * every:
                    at, scale = kept * outputs + output, splat(item(scales, kept * outputs + output))
                    put_block(jacobian, at * vectors + block, products(s, (scale, scale, scale, scale)))
            kept += t == kept * every
        for at in range(len(ring)):
            ring[at] = 0.0


@inline
def _direct_effects(free: Indices, first: int, table: Vector, now: int, effects: Vector) -> None:
    """Before a stretch an offset may lead out of the table, but there the local derivative is zero."""
    for k in range(WIDTH):
        source = max(now + item(free, 2 * (first + k) + 1), 0)
        effects[k] = item(table, now + item(free, 2 * (first + k))) * item(table, source)
