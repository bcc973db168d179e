"""Resampling within a forecast: the filter of ``data.resample``, on many traces at once and a span at a time."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.resampling import BLOCK, TILE, resample_groups, subdivide_groups
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.interpolation import stated_interpolation
from fnarx_cli.data.resample import SLACK, ResampledChannel, Resampler, filter_weights
from fnarx_cli.model.feed import Feed, Traces, lanes_of
from fnarx_cli.model.model import Model

_KEPT_WEIGHTS = 1 << 20
_MOST_SUBDIVISIONS = 32  # a tile of more would leave the cache


def with_interpolation_of(model: Model, options: ReadOptions, dt: float = math.inf) -> ReadOptions:
    """The options for inputs at the step ``dt``, with the fit's ``interpolation`` wherever they state none."""
    try:
        data = model.record["configuration"]["data"]
        # A model whose configuration lacks the key had all of its training data filtered as smooth.
        filtered = "interpolation" not in data["read"] and data["dt"] and dt < model.dt
        fitted = ReadOptions(interpolation="smooth" if filtered else data["read"].get("interpolation"))
    except (KeyError, TypeError, AttributeError, ValueError):
        return options
    stated = options.interpolation or {}
    if isinstance(stated, str) or not fitted.interpolation:
        return options
    chosen = {name: stated_interpolation(name, options) or stated_interpolation(name, fitted) for name in model.inputs}
    return options.model_copy(update={"interpolation": {name: how for name, how in chosen.items() if how} | stated})


def resample_traces(
    channel: ResampledChannel, read: Callable[[int, int], Traces], traces: Indices, start: int, result: Matrix
) -> None:
    """Like ``resample_span``, for traces of a channel. Those that are not smooth are taken from the channel itself."""
    spans: list[Traces] = []

    def read_and_keep(first: int, last: int) -> Traces:
        spans.append(read(first, last))
        return spans[0]

    resample_span(channel.resampler, read_and_keep, channel.lengths[traces], start, result)
    for row, trace, seen in zip(result, traces.tolist(), spans[0], strict=True):
        if channel.interpolation(trace, seen) != "smooth":
            stop = min(start + len(row), int(channel.resampler.lengths(channel.lengths[trace])))
            row[: max(0, stop - start)] = channel.read(trace, start, stop)


def resample_span(
    resampler: Resampler, read: Callable[[int, int], Traces], lengths: Indices, start: int, result: Matrix
) -> None:
    """Fill ``result``, (traces, steps), with the new samples from ``start`` on, which is a multiple of ``BLOCK``.

    ``read(first, last)`` gives old samples of traces of these lengths: at least one, even of a trace that has ended.
    Past a trace's end, the result means nothing.
    """
    ratio, margin, blocks = resampler.ratio, resampler.margin, -(-result.shape[1] // BLOCK)
    width = 2 * margin + math.ceil((BLOCK - 1) * ratio) + 1
    low = _oldest_needed(resampler, start)
    high = math.floor((start + (blocks - 1) * BLOCK) * ratio + SLACK) - margin + 1 + width
    feed = Feed.of([read(max(low, 0), high)], len(lengths))
    traces = feed.in_groups()[:, 0], max(low, 0), lengths[lanes_of(len(lengths))]
    old, polynomials = (aligned_zeros((high - low) * LANES), low), filter_weights(resampler.stretch, margin)
    if 1 < (factor := round(1 / ratio)) <= _MOST_SUBDIVISIONS and math.isclose(factor * ratio, 1, rel_tol=1e-15):
        room = aligned_zeros((TILE + 2 * margin) * LANES), aligned_zeros(TILE * factor * LANES)
        subdivide_groups(*traces, _weights_of_changes(polynomials, factor), *old, *room, start, result)
        return
    period = _period(ratio, blocks)
    kept = period == 1 or period * width * BLOCK <= _KEPT_WEIGHTS
    weights = polynomials, aligned_zeros(period if kept else 1, width, BLOCK), kept
    resample_groups(*traces, ratio, SLACK, *weights, *old, aligned_zeros(TILE * LANES), start, result)


def _weights_of_changes(polynomials: Matrix, factor: int) -> Matrix:
    """The filter at each new position between two old samples, as what it adds to the first of them."""
    weights = np.polynomial.polynomial.polyval(2 * np.arange(1, factor) / factor - 1, polynomials).T
    earlier = weights.cumsum(axis=1)[:, :-1]
    return np.ascontiguousarray((np.arange(earlier.shape[1]) >= earlier.shape[1] // 2) - earlier)


def _oldest_needed(resampler: Resampler, start: int) -> int:
    """The first old sample that new ones from ``start`` on depend on, through reflection at a trace's end too."""
    return math.floor((start - 2) * resampler.ratio) - resampler.margin - 2


def _period(ratio: float, blocks: int) -> int:
    """The blocks after which new samples fall between the old ones as they did before; all, if they never do."""
    near = Fraction(ratio * BLOCK).limit_denominator(blocks)
    return near.denominator if math.isclose(near, ratio * BLOCK, rel_tol=1e-15) else blocks


class ResampledStream:
    """Resamples forecasts that arrive in consecutive spans. One that turns NaN is sound up to there, and NaN after."""

    def __init__(self, resampler: Resampler, channels: int, lengths: Indices, new_length: int) -> None:
        self._resampler, self._lengths, self._new_length = resampler, lengths, new_length
        self._held: Floats = np.empty((channels, len(lengths), 0))
        self._first = 0  # the old sample that is held first
        self._done = 0  # new samples
        self._finite = np.tile(lengths, (channels, 1))  # how many old samples come before any NaN

    def push(self, span: Floats) -> Floats:
        """The new samples that a span, (channels, traces, steps), completes: perhaps none, and at last all."""
        resampler, first, start = self._resampler, self._first, self._done
        held = np.concatenate([self._held, span], axis=2)
        arrived, stop = first + held.shape[2], self._new_length
        if arrived < self._lengths.max():
            complete = math.floor((arrived - resampler.margin - 2) / resampler.ratio)
            stop = max(start, min(stop, complete) // BLOCK * BLOCK)
        self._note_divergence(held, arrived)
        result = np.empty((*held.shape[:2], stop - start))
        for samples, finite, new in zip(held, self._finite, result, strict=True) if stop > start else ():
            resample_span(resampler, lambda low, _, x=samples: x[:, low - first :], finite, start, new)  # type: ignore[misc]
            for trace in np.flatnonzero(finite < self._lengths):
                new[trace, max(0, math.floor((finite[trace] - 1 + SLACK) / resampler.ratio) + 1 - start) :] = np.nan
        self._first, self._done = min(max(first, _oldest_needed(resampler, stop)), arrived - 1), stop
        self._held = held[:, :, self._first - first :].copy()
        return result

    def _note_divergence(self, held: Floats, arrived: int) -> None:
        """Find where traces turn NaN, and put zeros there and past their ends, since 0 * NaN would spread."""
        last = np.minimum(self._lengths, arrived) - 1 - self._first
        for trace in np.flatnonzero(self._lengths < arrived):
            held[:, trace, max(last[trace] + 1, 0) :] = 0.0
        for channel, trace in np.argwhere(np.isnan(held[:, np.arange(len(last)), np.maximum(last, 0)])):
            sound = int(np.argmax(np.isnan(held[channel, trace])))
            self._finite[channel, trace] = min(self._finite[channel, trace], self._first + sound)
            held[channel, trace, sound:] = 0.0
