"""Sums up samples: each trace's least and largest, the sum of their squares, and the last."""

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.kernels import kernel, routine
from fnarx_cli.compiled.lanes import fma, if_less, load, splat, store
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.transfer import gather

LEAST, MOST, SQUARES, FINAL = range(4)


@kernel
def summarise(feed: Indices, counts: Matrix, sums: Floats, tile: Vector) -> None:
    """Take the first ``counts``, (groups, lanes), of a feed, (groups, rows, lanes, 3), into ``sums``."""
    for group in range(len(feed)):
        longest = 0
        for lane in range(LANES):
            longest = max(longest, int(counts[group, lane]))
        for row in range(feed.shape[1]):
            for first in range(0, longest, len(tile) // LANES):
                steps = min(len(tile) // LANES, longest - first)
                gather(feed[group, row], first, steps, tile, 0)
                take_in(sums, row, group, counts, first, steps, tile, 0)


@routine
def take_in(
    sums: Floats, row: int, group: int, counts: Matrix, first: int, steps: int, buffer: Vector, at: int
) -> None:
    """Take a group's steps from ``first`` on, which are at ``at`` in the buffer, into ``sums``, (4, rows, traces).

    ``sums`` has room for whole groups. A NaN makes the sum of squares NaN, and passes the extremes by.
    """
    place, apart = row * len(counts) + group, sums.shape[1] * len(counts)
    least, most = load(sums, place + LEAST * apart), load(sums, place + MOST * apart)
    squares, final = load(sums, place + SQUARES * apart), load(sums, place + FINAL * apart)
    zero, left = splat(0.0), load(counts, group) - splat(float(first))
    for step in range(steps):
        x = load(buffer, at + step)
        final, counted, left = if_less(zero, left, x, final), if_less(zero, left, x, zero), left - splat(1.0)
        least, most = if_less(final, least, final, least), if_less(most, final, final, most)
        squares = fma(counted, counted, squares)
    store(sums, place + LEAST * apart, least)
    store(sums, place + MOST * apart, most)
    store(sums, place + SQUARES * apart, squares)
    store(sums, place + FINAL * apart, final)
