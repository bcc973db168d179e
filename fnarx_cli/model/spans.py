"""The outputs of some traces over some steps: the piece in which forecasts and true outputs are handed on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Vector
from fnarx_cli.data.design import Design, read_spans

# Takes an output, a trace, a first step and samples. It is called from any thread, with each trace's spans in order.
Write: TypeAlias = Callable[[str, int, int, Vector], None]

_SAMPLES = 1 << 21  # of all channels and traces, read at once


@dataclass(frozen=True, eq=False)
class Span:
    """The spans of one batch of traces come in order, from step 0, and all have the same ``traces``."""

    outputs: Sequence[str]
    traces: Indices
    start: int
    counts: Indices  # (traces,): how many of the steps each trace has
    samples: Floats  # (outputs, traces, steps)

    def hand_to(self, write: Write) -> None:
        """Write each output of each trace in turn."""
        traces, counts = self.traces.tolist(), self.counts.tolist()
        for name, rows in zip(self.outputs, self.samples, strict=True):
            for trace, row, count in zip(traces, rows, counts, strict=True):
                if count > 0:
                    write(name, trace, self.start, row[:count])


def read_span(design: Design, outputs: Sequence[str], traces: Indices, start: int, stop: int) -> Span:
    """These channels of a design, unchecked, with zeros after the end of each trace."""
    counts = (design.lengths[traces] - start).clip(0, stop - start)
    samples, rows = np.zeros((len(outputs), len(traces), stop - start)), np.flatnonzero(counts)
    for block, name in zip(samples, outputs, strict=True) if len(rows) else ():
        spans = read_spans(design.channel(name), traces[rows], np.full(len(rows), start), start + counts[rows])
        for row, values in zip(rows.tolist(), spans, strict=True):
            block[row, : len(values)] = values
    return Span(outputs, traces, start, counts, samples)


def batches_of(design: Design, outputs: Sequence[str]) -> Iterator[Indices]:
    """The traces' numbers, in consecutive batches that are small enough to hold."""
    size = max(1, _SAMPLES // (len(outputs) * int(design.lengths.max())))
    return (np.arange(first, min(first + size, len(design))) for first in range(0, len(design), size))


def spans_of(design: Design, outputs: Sequence[str], traces: Indices) -> Iterator[Span]:
    """One batch of traces, from start to end."""
    longest, steps = int(design.lengths[traces].max()), max(1, _SAMPLES // (len(outputs) * len(traces)))
    return (read_span(design, outputs, traces, at, min(at + steps, longest)) for at in range(0, longest, steps))
