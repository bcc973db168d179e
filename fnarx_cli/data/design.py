"""The design: named channels over traces of any lengths, read on demand."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Flags, Indices, Samples, Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.dates import moment
from fnarx_cli.errors import InputError, listing

BLOCK = 1 << 20  # samples that a pass over a long trace takes at a time
_DEFAULT_READING = ReadOptions()

Spans: TypeAlias = Sequence[Samples] | Samples  # of one channel: a list, or (traces, steps)


class Channel(Protocol):
    """One quantity over all traces. Safe to read from several threads; one on disk pickles as a reference."""

    def read(self, trace: int, start: int, stop: int) -> Samples:
        """Samples ``start`` to ``stop`` of one trace, unchecked. The caller must not write to them."""


def read_spans(channel: Channel, traces: Indices, starts: Indices, stops: Indices) -> Spans:
    """A span of each of several traces. A channel that can read them at once does so by a ``read_spans`` method."""
    if hasattr(channel, "read_spans"):
        spans: Spans = channel.read_spans(traces, starts, stops)
        return spans
    return list(map(channel.read, traces.tolist(), starts.tolist(), stops.tolist()))


@dataclass(frozen=True)
class Place:
    """Where a sample came from, as far as its channel knows."""

    trace: int
    step: int
    source: str | None = None
    name: str | None = None
    time: float | None = None
    line: int | None = None


def locate(channel: Channel, trace: int, step: int) -> Place:
    """The origin of a sample. A channel that reads a file or another channel tells it by a ``locate`` method."""
    place: Place = getattr(channel, "locate", Place)(trace, step)
    return place


def layers(channel: Channel, trace: int, steps: Indices) -> Iterator[tuple[Channel, int, Indices]]:
    """The channel and those that it is computed from, down to the samples as they were recorded.

    Each comes with the trace and the steps that these are there. A channel tells the next by an ``inner`` method.
    """
    layer: tuple[Channel, int, Indices] | None = (channel, trace, steps)
    while layer is not None:
        yield layer
        layer = layer[0].inner(*layer[1:]) if hasattr(layer[0], "inner") else None


@dataclass(frozen=True)
class ArrayChannel:
    """A channel in memory."""

    traces: Spans

    def read(self, trace: int, start: int, stop: int) -> Samples:
        return self.traces[trace][start:stop]

    def read_spans(self, traces: Indices, starts: Indices, stops: Indices) -> Spans:
        alike = len(traces) and (np.diff(traces) == 1).all() and not np.ptp(starts) and not np.ptp(stops)
        if alike and isinstance(self.traces, np.ndarray) and stops[0] - starts[0] == self.traces.shape[1]:
            return self.traces[traces[0] : traces[-1] + 1]
        return list(map(self.read, traces.tolist(), starts.tolist(), stops.tolist()))


@dataclass(frozen=True)
class _SelectedChannel:
    whole: Channel
    traces: Indices
    firsts: Indices  # the step of the whole at which each trace begins

    def read(self, trace: int, start: int, stop: int) -> Samples:
        first = int(self.firsts[trace])
        return self.whole.read(int(self.traces[trace]), first + start, first + stop)

    def read_spans(self, traces: Indices, starts: Indices, stops: Indices) -> Spans:
        firsts = self.firsts[traces]
        return read_spans(self.whole, self.traces[traces], firsts + starts, firsts + stops)

    def locate(self, trace: int, step: int) -> Place:
        return locate(self.whole, int(self.traces[trace]), int(self.firsts[trace]) + step)

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices]:
        return self.whole, int(self.traces[trace]), self.firsts[trace] + steps


@dataclass(frozen=True, eq=False)
class Design:
    """Traces of a system's inputs and, if they are known, its outputs, at one time step."""

    dt: float  # seconds
    lengths: Indices  # (traces,)
    inputs: Mapping[str, Channel]
    outputs: Mapping[str, Channel] = field(default_factory=dict)
    ids: Sequence[str] | None = None
    parameters: Mapping[str, Vector] = field(default_factory=dict)  # each (traces,)
    units: Mapping[str, str] = field(default_factory=dict)  # of those channels and parameters that have any
    source: str = "the data"  # how messages name it
    files: tuple[Path, ...] = ()  # those it is read from
    starts: Vector | None = None  # (traces,): the time of each first sample, in seconds; None if all are 0
    reading: ReadOptions = _DEFAULT_READING  # the options that it was read with
    # By id, the traces that were cut where their outputs end: that time, and the time at which their inputs end.
    early_ends: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    dates: Vector | None = None  # (traces,): where the times are dates, that of the time 0 in seconds since 2000

    @classmethod
    def from_arrays(
        cls,
        dt: float,
        inputs: Mapping[str, ArrayLike],
        outputs: Mapping[str, ArrayLike] | None = None,
        *,
        ids: Sequence[str] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Self:
        """Each channel is one trace (1-D or a column), ``(traces, steps)``, or a list of traces of any lengths.

        A pandas frame may stand for any of the mappings.

        >>> design = fnarx.Design.from_arrays(0.01, {"force": [[0, 1, 2], [3, 4]]}, {"x": [[0, 0, 1], [0, 2]]})
        >>> design.lengths.tolist()
        [3, 2]
        """
        source = "the data"
        inputs, outputs, parameters = map(_by_name, (inputs, outputs, parameters))
        check_names([*inputs, *outputs, *parameters], source)
        channels = {name: _as_channel(name, values) for name, values in {**inputs, **outputs}.items()}
        lengths = common_lengths({name: _lengths(channel) for name, channel in channels.items()}, source)
        if ids is not None:
            ids = [str(name) for name in ids]
            check_count("ids", (len(ids),), len(lengths), source)
        return cls(
            checked_step(dt, source),
            lengths,
            {name: channels[name] for name in inputs},
            {name: channels[name] for name in outputs},
            ids,
            {name: checked_parameter(name, value, len(lengths), source) for name, value in parameters.items()},
            dict(units or {}),
        )

    def __len__(self) -> int:
        return len(self.lengths)

    def trace_id(self, trace: int) -> str:
        """The trace's id, or its number where the design has no ids."""
        return str(trace) if self.ids is None else self.ids[trace]

    def start(self, trace: int) -> float:
        """The time of the trace's first sample, in seconds."""
        return 0.0 if self.starts is None else float(self.starts[trace])

    def moment(self, trace: int, time: float) -> str:
        """A time of the trace in words: as a date, if its file has dates."""
        return moment(time, None if self.dates is None else float(self.dates[trace]), self.reading.time_zone)

    def times(self, trace: int, start: int = 0, stop: int | None = None) -> Vector:
        """The times of the samples that ``read`` gives, in seconds."""
        return self.start(trace) + self.dt * self._steps(trace, start, stop).astype(np.float64)

    def _steps(self, trace: int, start: int, stop: int | None) -> Indices:
        length = int(self.lengths[trace])
        return np.arange(start, length if stop is None else min(stop, length))

    @property
    def channels(self) -> dict[str, Channel]:
        return {**self.inputs, **self.outputs}

    def channel(self, name: str) -> Channel:
        for group in (self.inputs, self.outputs):
            if name in group:
                return group[name]
        raise InputError(f"{self.source} has no channel {name}. It has: {listing(self.channels)}.")

    def read(self, name: str, trace: int, start: int = 0, stop: int | None = None) -> Samples:
        """Samples of an input or an output in one trace. Those read, and only those, are checked to be finite."""
        length = int(self.lengths[trace])
        values = self.channel(name).read(trace, min(start, length), length if stop is None else min(stop, length))
        if not np.isfinite(values).all():
            index = int(np.argmin(np.isfinite(values)))
            raise InputError(self._not_finite(name, trace, start + index, float(values[index])))
        return values

    def missing(self, name: str, trace: int, start: int = 0, stop: int | None = None) -> Flags | None:
        """Which of the samples that ``read`` gives were not recorded but interpolated; None if none was."""
        if self.reading.gaps is None or not len(steps := self._steps(trace, start, stop)):
            return None
        flags = np.zeros(len(steps), dtype=bool)
        for channel, number, inner_steps in layers(self.channel(name), trace, steps):
            if hasattr(channel, "interpolated"):
                flags |= channel.interpolated(number, inner_steps)
        return flags if flags.any() else None

    def spans(self, most: int = BLOCK) -> Iterator[tuple[int, int, int]]:
        """``(trace, start, stop)`` over the whole design, in order, in pieces that are small enough to hold."""
        for trace in range(len(self)):
            length = int(self.lengths[trace])
            for start in range(0, length, most):
                yield trace, start, min(start + most, length)

    def _not_finite(self, name: str, trace: int, step: int, value: float) -> str:
        place, label = locate(self.channel(name), trace, step), self.trace_id(trace)
        time = self.start(trace) + step * self.dt if place.time is None else place.time
        leave_out = f" To leave the whole trace out of a fit, set data.exclude: [{label}]." * (len(self) > 1)
        remedy = "Repair the trace." if self.reading.gaps else f"The sample is missing. {gaps_advice(self.reading)}"
        return (
            f"{place.source or self.source}{f', line {place.line}' if place.line else ''}: "
            f"{place.name or name} is {'NaN' if math.isnan(value) else 'infinite'} in trace {place.trace}"
            f"{'' if label == str(place.trace) else f' ({label})'} at {self.moment(trace, float(f'{time:.10g}'))}.\n"
            f"{remedy}{leave_out}"
        )

    def renamed(self, names: Mapping[str, str], inputs: Collection[str], outputs: Collection[str]) -> Self:
        """Only the channels and parameters in ``names``, as ``new: old``. The roles are given by the new names."""
        return replace(
            self,
            inputs={name: self.channel(old) for name, old in names.items() if name in inputs},
            outputs={name: self.channel(old) for name, old in names.items() if name in outputs},
            parameters={name: self.parameters[old] for name, old in names.items() if old in self.parameters},
            units={name: self.units[old] for name, old in names.items() if old in self.units},
        )

    def select(self, traces: Iterable[int]) -> Self:
        """The design of these traces alone, in this order. They keep their ids."""
        chosen = np.fromiter(traces, dtype=np.int64)
        return self.cut(chosen, np.zeros_like(chosen), self.lengths[chosen])

    def cut(self, traces: Indices, firsts: Indices, lengths: Indices) -> Self:
        """The design whose traces are these pieces, each given by its trace, its first step and its length."""
        starts = firsts * self.dt + (0.0 if self.starts is None else self.starts[traces])
        return replace(
            self,
            lengths=lengths,
            inputs={name: _SelectedChannel(channel, traces, firsts) for name, channel in self.inputs.items()},
            outputs={name: _SelectedChannel(channel, traces, firsts) for name, channel in self.outputs.items()},
            ids=[self.trace_id(trace) for trace in traces.tolist()],
            parameters={name: values[traces] for name, values in self.parameters.items()},
            starts=nonzero_starts(starts),
            dates=None if self.dates is None else self.dates[traces],
        )


def nonzero_starts(starts: ArrayLike) -> Vector | None:
    """The times of the traces' first samples, as a design holds them."""
    return np.asarray(starts, dtype=np.float64) if np.any(starts) else None


def gaps_advice(options: ReadOptions) -> str:
    """How a message tells the user to deal with missing samples."""
    return (
        f"Set {option('gaps', 'split')} to split the trace there, or gaps=bridge to interpolate over holes of up to "
        f"{options.longest_bridge} samples and split at the rest."
    )


def checked_step(dt: Any, source: str) -> float:
    """The time step as a float, if it is one positive number."""
    try:
        step = float(np.asarray(dt).item())
    except (TypeError, ValueError):
        step = math.nan
    if not 0 < step < math.inf:
        raise InputError(f"{source}: the time step is {dt!s:.40}. It must be one positive number of seconds.")
    return float(str(np.float32(step))) if np.asarray(dt).dtype == np.float32 else step


def check_names(names: Sequence[str], source: str) -> None:
    """Inputs, outputs and parameters share one set of names."""
    for name, count in Counter(names).items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{source}: {name!r} is no name for a channel. Name it with some text.")
        if count > 1:
            raise InputError(f"{source}: {name} names more than one input, output or parameter. Rename one of them.")


def check_count(name: str, shape: tuple[int, ...], traces: int, source: str) -> None:
    if math.prod(shape) != traces or max(shape, default=1) != traces:
        raise InputError(f"{source}: {name} has shape {shape}, for {traces} traces. Give one value for each trace.")


def checked_parameter(name: str, values: ArrayLike, traces: int, source: str) -> Vector:
    """One finite number for each trace."""
    array = _numbers(name, values).astype(float)
    check_count(f"the parameter {name}", array.shape, traces, source)
    if not np.isfinite(array).all():
        trace = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{source}: the parameter {name} is {array.flat[trace]} in trace {trace}. Give it a value.")
    return array.ravel()


def common_lengths(lengths: Mapping[str, Indices], source: str) -> Indices:
    """The traces' lengths, on which all channels must agree."""
    if not lengths:
        raise InputError(f"{source} has no channels. A design needs at least one.")
    (first, expected), *others = lengths.items()
    for name, found in others:
        if len(found) != len(expected):
            raise InputError(
                f"{source}: {name} has {len(found)} traces, but {first} has {len(expected)}.\n"
                "Give every channel the same traces, as (traces, steps)."
            )
        if (found != expected).any():
            trace = int(np.argmax(found != expected))
            raise InputError(
                f"{source}: in trace {trace}, {name} has {found[trace]} samples, but {first} has {expected[trace]}.\n"
                "Cut the channels of a trace to one length."
            )
    if not len(expected) or expected.min() < 1:
        what = f"trace {expected.argmin()} has no samples" if len(expected) else "there are no traces"
        raise InputError(f"{source}: {what}. A design needs traces of at least one sample.")
    return expected


def _by_name(channels: Any) -> Mapping[str, Any]:
    """A mapping as it is, a pandas frame by its columns, and a pandas series under its name."""
    if channels is None or isinstance(channels, Mapping):
        return channels or {}
    if hasattr(channels, "to_frame") and channels.name is not None:
        channels = channels.to_frame()
    if not hasattr(channels, "columns"):
        raise InputError("The channels have no names. Give them as a mapping such as {'force': values}, or a frame.")
    check_names([str(name) for name in channels.columns], "the data")
    return {str(name): channels[name] for name in channels.columns}


def _numbers(name: str, values: Any) -> Samples:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError
        if hasattr(values, "mask") and np.ma.is_masked(values):  # np.ma is slow to load
            return np.asarray(values.astype(float).filled(np.nan))
        if array.dtype == object and hasattr(values, "isna"):  # pandas' NA is no float
            array = np.where(values.isna(), np.nan, array)
        return array if array.dtype == np.float32 else array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} does not hold plain real numbers. Give it as an array of floats.") from None


def _as_channel(name: str, values: Any) -> ArrayChannel:
    def without_column_axis(array: Samples) -> Samples:
        return array[..., 0] if array.ndim > 1 and array.shape[-1] == 1 else array

    listed = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.dtype == object)
    traces: Spans
    if listed and len(values) and np.ndim(values[0]):
        traces = [without_column_axis(_numbers(name, trace)) for trace in values]
        shaped = all(trace.ndim == 1 for trace in traces)
    else:
        array = without_column_axis(_numbers(name, values))
        traces, shaped = np.atleast_2d(array), array.ndim in (1, 2)
    if not shaped:
        raise InputError(f"{name} has the wrong shape. Give one trace, (traces, steps), or a list of 1-D traces.")
    return ArrayChannel(traces)


def _lengths(channel: ArrayChannel) -> Indices:
    return np.fromiter(map(len, channel.traces), dtype=np.int64)
