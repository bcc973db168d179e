"""The sums of ``compiled.summary``, as arrays of (4, rows, traces)."""

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices, Matrix
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.summary import FINAL, LEAST, MOST, SQUARES, summarise
from fnarx_cli.model.feed import Feed, lanes_of

_TILE = 256  # steps


def no_sums(rows: int, traces: int) -> Floats:
    """Those of no samples."""
    sums = np.zeros((4, rows, traces))
    sums[LEAST], sums[MOST], sums[FINAL] = np.inf, -np.inf, np.nan
    return sums


def in_lanes(counts: Indices) -> Matrix:
    """How many samples of each trace count, as the kernels take it: (groups, lanes)."""
    return counts[lanes_of(len(counts))].astype(float)


def sums_of(samples: Floats, counts: Indices) -> Floats:
    """Of the first ``counts`` of the ``samples``, (rows, traces, steps)."""
    feed, lanes = Feed.of(samples, len(counts)), in_lanes(np.minimum(counts, samples.shape[2]))
    sums = no_sums(len(samples), lanes.size)
    summarise(feed.in_groups(), lanes, sums, aligned_zeros(_TILE * LANES))
    return sums[:, :, : len(counts)]


def merge(sums: Floats, later: Floats, among: Flags) -> None:
    """Take the sums of later samples into ``sums``, for these traces."""
    for part, combine in ((LEAST, np.fmin), (MOST, np.fmax), (SQUARES, np.add)):
        combine(sums[part], later[part], out=sums[part], where=among)
    np.copyto(sums[FINAL], later[FINAL], where=among)


def extremes_of(sums: Floats) -> Floats:
    """The least and the largest sample, (rows, 2, traces); NaN if there was none, or if one was NaN."""
    unknown = np.isnan(sums[SQUARES]) | (sums[LEAST] > sums[MOST])
    return np.where(unknown, np.nan, sums[[LEAST, MOST]]).swapaxes(0, 1)
