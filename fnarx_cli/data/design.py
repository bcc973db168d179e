"""The design: named channels over traces of any lengths, read on demand."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.errors import InputError, listing


class Channel(Protocol):
    """One quantity over all traces. Safe to read from several threads; one on disk pickles as a reference."""

    def read(self, trace: int, start: int, stop: int) -> Samples:
        """Samples ``start`` to ``stop`` of one trace, unchecked. The caller must not write to them."""


@dataclass(frozen=True)
class ArrayChannel:
    """A channel in memory."""

    traces: Sequence[Samples] | Samples

    def read(self, trace: int, start: int, stop: int) -> Samples:
        return self.traces[trace][start:stop]


@dataclass(frozen=True)
class _SelectedChannel:
    whole: Channel
    traces: Indices

    def read(self, trace: int, start: int, stop: int) -> Samples:
        return self.whole.read(int(self.traces[trace]), start, stop)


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
        """Each channel is one trace (1-D), ``(traces, steps)``, or a list of traces of different lengths."""
        groups = [{name: _as_channel(values) for name, values in group.items()} for group in (inputs, outputs or {})]
        first = next(channel for group in groups for channel in group.values())
        lengths = np.array([len(trace) for trace in first.traces], dtype=np.int64)
        static = {name: np.asarray(values, dtype=float) for name, values in (parameters or {}).items()}
        return cls(float(dt), lengths, groups[0], groups[1], ids, static, dict(units or {}))

    def __len__(self) -> int:
        return len(self.lengths)

    def trace_id(self, trace: int) -> str:
        """The trace's id, or its number where the design has no ids."""
        return str(trace) if self.ids is None else self.ids[trace]

    def channel(self, name: str) -> Channel:
        for group in (self.inputs, self.outputs):
            if name in group:
                return group[name]
        raise InputError(f"{self.source} has no channel {name}. It has: {listing([*self.inputs, *self.outputs])}.")

    def read(self, name: str, trace: int, start: int = 0, stop: int | None = None) -> Samples:
        """Samples of an input or an output in one trace. Those read, and only those, are checked to be finite."""
        length = int(self.lengths[trace])
        values = self.channel(name).read(trace, min(start, length), length if stop is None else min(stop, length))
        if not np.isfinite(values).all():
            step = int(np.argmin(np.isfinite(values)))
            raise InputError(
                f"{self.source}: {name} is {values[step]} in trace {trace} at {(start + step) * self.dt:g} s.\n"
                f"Repair the trace, or leave it out with data.exclude: [{self.trace_id(trace)}]."
            )
        return values

    def select(self, traces: Iterable[int]) -> Self:
        """The design of these traces alone, in this order. They keep their ids."""
        chosen = np.fromiter(traces, dtype=np.int64)
        return replace(
            self,
            lengths=self.lengths[chosen],
            inputs={name: _SelectedChannel(channel, chosen) for name, channel in self.inputs.items()},
            outputs={name: _SelectedChannel(channel, chosen) for name, channel in self.outputs.items()},
            ids=[self.trace_id(trace) for trace in chosen.tolist()],
            parameters={name: values[chosen] for name, values in self.parameters.items()},
        )


def _as_channel(values: ArrayLike) -> ArrayChannel:
    if isinstance(values, list | tuple) and np.ndim(values[0]):
        return ArrayChannel([np.asarray(trace, dtype=float) for trace in values])
    array = np.atleast_2d(np.asarray(values))
    return ArrayChannel(array if array.dtype == np.float32 else array.astype(float, copy=False))
