"""Changing the time step by any ratio, a span at a time. A smooth signal goes through a windowed-sinc filter."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Indices, Matrix, Samples, Vector
from fnarx_cli.config.reading import Interpolation
from fnarx_cli.data.angles import Wraps
from fnarx_cli.data.design import BLOCK, Channel, Design, Place, locate, nonzero_starts
from fnarx_cli.data.faults import runs
from fnarx_cli.data.interpolation import SLACK as SLACK
from fnarx_cli.data.interpolation import between_samples, find_interpolation, interpolation_note, stated_interpolation
from fnarx_cli.errors import InputError

MAX_RATIO = 10_000
_HALF_WIDTH = 32  # samples at the coarser step
_KAISER_BETA = 10.0  # 100 dB, over a transition of a fifth of the Nyquist frequency
_CUTOFF = 0.9  # of the new Nyquist frequency, where the step grows: the transition then ends at that frequency
_DEGREE = 9  # of each weight, as a polynomial in the position between two samples
_WINDOW_BYTES = 1 << 20  # gathered at a time, to stay in the cache


def same_step(dt: float, other: float) -> bool:
    """Whether two time steps agree to rounding, that of float32 included."""
    return math.isclose(dt, other, rel_tol=1e-6)


@dataclass(frozen=True)
class Resampler:
    """New sample ``k`` is the filtered signal ``offset + k * new_dt`` seconds after its first sample."""

    dt: float
    new_dt: float
    offset: float = 0.0
    how: Interpolation = "smooth"
    filtered: bool = True  # whether a longer step leaves out what it cannot hold, or takes the signal as it is

    def __post_init__(self) -> None:
        if not (self.dt > 0 and 1 / MAX_RATIO <= self.new_dt / self.dt <= MAX_RATIO):
            raise InputError(
                f"A step of {self.dt:g} s cannot be resampled to {self.new_dt:g} s: the limit is a factor of "
                f"{MAX_RATIO:,}.\nCheck that both are in seconds."
            )

    @property
    def ratio(self) -> float:
        return 1.0 if same_step(self.dt, self.new_dt) else self.new_dt / self.dt

    @property
    def stretch(self) -> float:
        """The old samples that a new one stands for."""
        return max(self.ratio, 1) if self.filtered else 1

    @property
    def margin(self) -> int:
        """The old samples on each side of a new one that go into it."""
        shift = self.offset / self.dt
        if self.ratio == 1 and abs(shift - round(shift)) < SLACK:
            return 0
        return math.ceil(_HALF_WIDTH * self.stretch)

    def lengths(self, lengths: ArrayLike) -> Indices:
        """The fewest new samples that cover traces of these lengths."""
        steps = (np.asarray(lengths) - 1 - self.offset / self.dt) / self.ratio
        return np.asarray(np.ceil(steps - SLACK), dtype=np.int64) + 1

    def needs(self, length: int, start: int, stop: int) -> tuple[int, int]:
        """The span of an old trace of this length on which the new samples ``start`` to ``stop`` depend."""
        low, high = self._reach(start, stop)
        return max(0, min(low, 2 * length - 1 - high)), min(length, max(high, 1 - low))

    def span(self, read: Callable[[int, int], Samples], length: int, start: int, stop: int) -> Vector:
        """New samples ``start`` to ``stop`` of the trace that ``read(start, stop)`` gives the old ones of.

        Each run of finite samples is filtered by itself, and at least one new sample between two runs is NaN.
        """
        if stop <= start:
            return np.empty(0)
        first, last = self.needs(length, start, stop)
        values = np.asarray(read(first, last), dtype=float)
        positions = self.position(np.arange(start, stop)) - first
        with np.errstate(over="ignore", invalid="ignore"):
            if (finite := np.isfinite(values)).all():
                return self._interpolate(values, positions)
            result = np.full(stop - start, np.nan)
            for low, high in runs(finite).tolist():
                earliest = low - 1 + max(self.ratio, 1) - SLACK if low else -math.inf
                latest = high - 1 + SLACK if high < len(values) else math.inf
                if len(inside := positions[part := slice(*positions.searchsorted([earliest, latest]))]):
                    result[part] = self._interpolate(values[low:high], inside - low)
        return result

    def position(self, steps: ArrayLike) -> Vector:
        return np.asarray(np.multiply(steps, self.ratio) + self.offset / self.dt, dtype=float)

    def _reach(self, start: int, stop: int) -> tuple[int, int]:
        low, high = np.floor(self.position([start, stop - 1]) + SLACK).tolist()
        return int(low) - self.margin, int(high) + self.margin + 1

    def _interpolate(self, values: Vector, positions: Vector) -> Vector:
        if self.how != "smooth":
            return between_samples(values, positions, self.how, self.stretch)
        margin, whole = self.margin, np.floor(positions + SLACK).astype(np.int64)
        before, after = max(0, margin - int(whole[0])), max(0, int(whole[-1]) + margin + 1 - len(values))
        # Reflection through the end point keeps both the value and the slope.
        padded = np.pad(values, (before, after), mode="reflect", reflect_type="odd") if before or after else values
        result = padded[whole + before]
        if not margin:
            return result
        weights, windows = filter_weights(self.stretch, margin), sliding_window_view(padded, 2 * margin)
        phases, rows = 2 * (positions - whole) - 1, max(1, _WINDOW_BYTES // (16 * margin))
        for start in range(0, len(whole), rows):
            part = slice(start, start + rows)
            gathered = windows[whole[part] + before - margin + 1]
            gathered -= result[part, None]  # so that a constant comes through exactly
            result[part] += np.polynomial.polynomial.polyval(phases[part], weights @ gathered.T, tensor=False)
        return result


@functools.lru_cache(maxsize=16)
def filter_weights(stretch: float, margin: int) -> Matrix:
    """``(degree + 1, 2 * margin)``: the filter as polynomials in a phase, -1 at one sample and 1 at the next."""
    phases = np.cos(np.linspace(0, np.pi, _DEGREE + 1))
    distances = np.arange(1 - margin, margin + 1) - (phases[:, None] + 1) / 2
    taper = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (distances / margin) ** 2)))
    kernels = np.sinc(distances * (_CUTOFF / stretch if stretch > 1 else 1)) * taper
    kernels /= kernels.sum(axis=1, keepdims=True)
    return np.asarray(np.linalg.solve(np.vander(phases, increasing=True), kernels), dtype=float)


def resample(
    values: ArrayLike, dt: float, new_dt: float, length: int | None = None, how: Interpolation = "smooth"
) -> Vector:
    """One trace at another step: ``length`` samples, or as many as cover it."""
    trace, resampler = np.asarray(values, dtype=float), Resampler(dt, new_dt, how=how)
    if not len(trace):
        return np.full(length or 0, np.nan)
    stop = int(resampler.lengths(len(trace))) if length is None else length
    return resampler.span(lambda first, last: trace[first:last], len(trace), 0, stop)


@dataclass(frozen=True)
class ResampledChannel:
    """A channel at another step."""

    whole: Channel
    lengths: Indices  # of the old traces
    resampler: Resampler
    wraps: Wraps
    starts: Vector | None
    stated: Interpolation | None
    _found: dict[int, Interpolation] = field(default_factory=dict)  # of the traces that are read in several spans

    def interpolation(self, trace: int, seen: Samples | None = None) -> Interpolation:
        """What the trace does between its samples. ``seen`` is a span of it that has been read, perhaps all."""
        if how := self.stated or self._found.get(trace):
            return how
        wrap = self.wraps.of(trace)
        if seen is not None and len(seen) == self.lengths[trace]:
            return find_interpolation(wrap.undo(seen[:BLOCK]))
        values = self.whole.read(trace, 0, min(BLOCK, int(self.lengths[trace])))
        self._found[trace] = find_interpolation(wrap.undo(values))
        return self._found[trace]

    def read(self, trace: int, start: int, stop: int) -> Samples:
        wrap, length = self.wraps.of(trace), int(self.lengths[trace])
        if stop <= start:
            return np.empty(0)
        values = self.whole.read(trace, *self.resampler.needs(length, start, stop))
        resampler = replace(self.resampler, how=self.interpolation(trace, values))
        return wrap.apply(resampler.span(lambda *_: wrap.undo(values), length, start, stop))

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices]:
        nearest = np.rint(self.resampler.position(steps)).astype(np.int64)
        return self.whole, trace, np.minimum(nearest, self.lengths[trace] - 1)

    def locate(self, trace: int, step: int) -> Place:
        first, last = self.resampler.needs(int(self.lengths[trace]), step, step + 1)
        old = first + int(np.argmin(np.isfinite(self.whole.read(trace, first, last))))
        place = locate(self.whole, trace, old)
        start = 0.0 if self.starts is None else float(self.starts[trace])
        return replace(place, time=start + old * self.resampler.dt) if place.time is None else place


def resampling_note(design: Design) -> str:
    """For the end of a note: what the first trace of a resampled design is taken to do between its samples."""
    chosen = {name: one.interpolation(0) for name, one in design.channels.items() if isinstance(one, ResampledChannel)}
    return interpolation_note(chosen, design.reading)


def resampled(design: Design, dt: float, offset: float = 0.0) -> Design:
    """The design at the step ``dt``, from ``offset`` seconds into each trace. Samples are computed as they are read."""
    if same_step(design.dt, dt) and not offset:
        return design if design.dt == dt else replace(design, dt=dt)
    try:
        resampler = Resampler(design.dt, dt, offset)
    except InputError as error:
        raise InputError(f"{design.source}: {error}") from None

    def channels(group: Mapping[str, Channel]) -> dict[str, Channel]:
        wraps = {name: Wraps(channel, design.lengths, design.units.get(name)) for name, channel in group.items()}
        stated = {name: stated_interpolation(name, design.reading) for name in group}
        return {
            name: ResampledChannel(group[name], design.lengths, resampler, wraps[name], design.starts, stated[name])
            for name in group
        }

    return replace(
        design,
        dt=dt,
        lengths=resampler.lengths(design.lengths),
        inputs=channels(design.inputs),
        outputs=channels(design.outputs),
        starts=nonzero_starts([design.start(trace) + offset for trace in range(len(design))])
        if offset
        else design.starts,
    )
