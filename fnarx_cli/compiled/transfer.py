"""Moves samples between traces, each in an array of its own, and the lanes of a row."""

from fnarx_cli.arrays import Floats, Indices, Vector
from fnarx_cli.compiled.kernels import inline, routine
from fnarx_cli.compiled.lanes import (
    Lanes,
    double_at,
    doubles_at,
    item,
    load,
    prefetch,
    single_at,
    singles_at,
    store,
    transposed,
)
from fnarx_cli.compiled.opcodes import LANES

_AHEAD = 256  # samples. The processor cannot foresee the reads from so many traces by itself.


@routine
def gather(traces: Indices, first: int, steps: int, buffer: Vector, row: int) -> None:
    """Fill a row from ``traces``, (lanes, [address, length, bytes of a sample]). One that has ended is held."""
    whole = steps
    for lane in range(LANES):
        whole = min(whole, traces[lane, 1] - first)
    whole = max(whole, 0) // LANES * LANES
    for step in range(0, whole, LANES):
        t = first + step
        a, b, c, d = _eight(traces, 0, t), _eight(traces, 1, t), _eight(traces, 2, t), _eight(traces, 3, t)
        e, f, g, h = _eight(traces, 4, t), _eight(traces, 5, t), _eight(traces, 6, t), _eight(traces, 7, t)
        columns = transposed((a, b, c, d, e, f, g, h))
        for k in range(LANES):
            store(buffer, row + step + k, columns[k])
    for lane in range(LANES):
        address, length, size = traces[lane, 0], traces[lane, 1], traces[lane, 2]
        for step in range(whole, steps):
            at = address + size * min(first + step, length - 1)
            buffer[(row + step) * LANES + lane] = single_at(at) if size == 4 else double_at(at)


@routine
def scatter(buffer: Vector, row: int, steps: int, result: Floats, first: int) -> None:
    """Copy a row into ``result``, (traces, steps), from its step ``first`` on."""
    whole = steps // LANES * LANES
    for step in range(0, whole, LANES):
        at = row + step
        a, b, c, d = load(buffer, at), load(buffer, at + 1), load(buffer, at + 2), load(buffer, at + 3)
        e, f, g, h = load(buffer, at + 4), load(buffer, at + 5), load(buffer, at + 6), load(buffer, at + 7)
        lines = transposed((a, b, c, d, e, f, g, h))
        for lane in range(LANES):  # with a fixed count, the lines stay in registers
            if lane < len(result):
                store(result[lane, first + step :], 0, lines[lane])
    for lane in range(len(result)):
        for step in range(whole, steps):
            result[lane, first + step] = item(buffer, (row + step) * LANES + lane)


@inline
def _eight(traces: Indices, lane: int, t: int) -> Lanes:
    address, size = item(traces, 3 * lane), item(traces, 3 * lane + 2)
    prefetch(address + size * (t + _AHEAD))
    return singles_at(address + 4 * t) if size == 4 else doubles_at(address + 8 * t)
