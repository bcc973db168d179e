"""Derivatives of a network's forecast, backward in time: of a few sums of its outputs, by all the weights at once."""

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.kernels import kernel
from fnarx_cli.compiled.lanes import item, splat
from fnarx_cli.compiled.tangents import add_scaled, get_block, put_block


@kernel
def differentiate_sums(
    ends: Indices,  # (rows + 1,): 0, and the last edge + 1 that leaves each row
    carried: Indices,  # (steps,): 0, or the count of numbers where the next step keeps their values
    readers: Indices,  # (phases, edges): where in the ring the row is that an edge leads to
    places: Indices,  # (phases, rows): where a row writes
    output_of: Indices,  # (rows,): its number among the outputs, or -1
    slopes: Indices,  # (edges,): the offset of the local derivative, which is at the reader's step
    gains: Vector,  # (edges,): what multiplies that derivative
    free: Indices,  # (weights, [column of the local derivative, offset of what it multiplies, row])
    table: Vector,  # of ``network.evaluate``
    stretch_of: Indices,  # (steps,)
    patterns: Matrix,  # (patterns, WIDTH): how much a sample counts in each of the 32 sums
    picks: Indices,  # (steps, outputs): a pattern, which the scale multiplies. The residual multiplies pattern 0.
    scales: Matrix,  # (steps, outputs)
    residuals: Matrix,  # (steps, outputs)
    ring: Vector,  # the derivatives of the sums by the next few samples of every row; zero at first
    derivatives: Floats,  # (stretches, weights, WIDTH); zero at first
) -> None:
    steps, outputs, rows = len(residuals), residuals.shape[1], len(ends) - 1
    columns, last = len(table) // steps, len(table) - 1
    for t in range(steps - 1, -1, -1):
        now, phase = t * columns, t & (len(places) - 1)
        reads, writes = phase * len(slopes), phase * rows
        for row in range(rows - 1, -1, -1):
            s, place = (splat(0.0), splat(0.0), splat(0.0), splat(0.0)), item(places, writes + row)
            if row < item(carried, t):
                s = get_block(ring, place)
            if item(output_of, row) >= 0:
                at = t * outputs + item(output_of, row)
                s = add_scaled(item(residuals, at), get_block(patterns, 0), s)
                s = add_scaled(item(scales, at), get_block(patterns, 4 * item(picks, at)), s)
            for edge in range(item(ends, row), item(ends, row + 1)):
                gain = item(gains, edge) * item(table, min(now + item(slopes, edge), last))  # past the end, times zero
                s = add_scaled(gain, get_block(ring, item(readers, reads + edge)), s)
            put_block(ring, place, s)
        first = item(stretch_of, t) * len(free)
        for k in range(len(free)):
            effect = item(table, now + item(free, 3 * k)) * item(table, max(now + item(free, 3 * k + 1), 0))
            s = get_block(ring, item(places, writes + item(free, 3 * k + 2)))
            put_block(derivatives, 4 * (first + k), add_scaled(effect, s, get_block(derivatives, 4 * (first + k))))
