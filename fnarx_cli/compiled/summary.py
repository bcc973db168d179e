"""Sums up the samples of forecasts."""

from fnarx_cli.arrays import Floats, Indices
from fnarx_cli.compiled.kernels import kernel
from fnarx_cli.compiled.lanes import fma, if_less, load, splat, store, total
from fnarx_cli.compiled.opcodes import LANES

LEAST, MOST, SQUARES, FINAL = range(4)


@kernel
def summarise(samples: Floats, counts: Indices, sums: Floats, scratch: Floats) -> None:
    """Take the first ``counts`` of ``samples``, (rows, traces, steps), into ``sums``, (4, rows, traces).

    A NaN makes the sum of squares NaN, and passes the extremes by. ``scratch`` is (2, lanes).
    """
    for row in range(samples.shape[0]):
        for trace in range(samples.shape[1]):
            x, count = samples[row, trace], counts[trace]
            if count <= 0:
                continue
            least, most, squares = splat(x[0]), splat(x[0]), splat(0.0)
            for at in range(count // LANES):
                v = load(x, at)
                least, most, squares = if_less(v, least, v, least), if_less(most, v, v, most), fma(v, v, squares)
            store(scratch, 0, least)
            store(scratch, 1, most)
            low, high, summed = sums[LEAST, row, trace], sums[MOST, row, trace], total(squares)
            for lane in range(LANES):
                low, high = min(low, scratch[0, lane]), max(high, scratch[1, lane])
            for step in range(count - count % LANES, count):
                low, high, summed = min(low, x[step]), max(high, x[step]), summed + x[step] * x[step]
            sums[LEAST, row, trace], sums[MOST, row, trace], sums[FINAL, row, trace] = low, high, x[count - 1]
            sums[SQUARES, row, trace] += summed
