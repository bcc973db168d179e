"""Takes the forecast of some traces span by span: resamples it to the design's step, writes it, and sums it up."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.summary import FINAL, LEAST, MOST, SQUARES, summarise
from fnarx_cli.data.design import Design
from fnarx_cli.data.resample import Resampler, same_step
from fnarx_cli.model.model import Model
from fnarx_cli.model.resampling import ResampledStream

# Takes an output, a trace, a first step and samples. It is called from any thread, with each trace's spans in order.
Write: TypeAlias = Callable[[str, int, int, Vector], None]


class Collector:
    """``steps`` are the traces' lengths at the model's step."""

    def __init__(self, model: Model, design: Design, traces: Indices, steps: Indices, write: Write | None) -> None:
        self.given: Floats | None = None  # a warm-up at the design's step, which resampling must not alter
        self._outputs, self._traces, self._write = model.outputs, traces.tolist(), write
        self._lengths, self._done = design.lengths[traces], 0
        self._sums, self._guard = _no_sums(len(self._outputs), len(traces)), _no_sums(1, len(traces))
        self._unwritten: list[Floats] = []
        self._stream = None
        if not same_step(design.dt, model.dt):
            resampler = Resampler(model.dt, design.dt, filtered=False)  # as a simulator records at a longer step
            self._stream = ResampledStream(resampler, len(self._outputs), steps, int(self._lengths.max()))

    def add(self, result: Floats, steps: Indices) -> None:
        """Take the next steps of each trace, as ``Run.forecast`` gives them."""
        samples, scratch = np.ascontiguousarray(result[: len(self._outputs)]), np.empty((2, LANES))
        if len(result) > len(samples):
            summarise(result[len(samples) :], steps, self._guard, scratch)
        if self._stream and samples.size:
            samples = self._stream.push(samples)
        start, self._done = self._done, self._done + samples.shape[2]
        if self.given is not None:
            given = self.given[:, :, start : self._done]
            samples[:, :, : given.shape[2]] = given
        summarise(samples, np.minimum(self._lengths, self._done) - start, self._sums, scratch)
        self._unwritten.append(samples)

    def flush(self) -> None:
        """Write the steps that were added since the last call, in one piece for each output and trace."""
        spans, self._unwritten = self._unwritten, []
        if not self._write:
            return
        samples = spans[0] if len(spans) == 1 else np.concatenate(spans, axis=2)
        start = self._done - samples.shape[2]
        counts = (np.minimum(self._lengths, self._done) - start).tolist()
        for name, rows in zip(self._outputs, samples, strict=True):
            for trace, row, count in zip(self._traces, rows, counts, strict=True):
                if count > 0:
                    self._write(name, trace, start, row[:count])

    @property
    def guarded(self) -> Flags:
        return np.asarray(self._guard[MOST, 0] > 0)

    @property
    def extremes(self) -> Floats:
        """Each output's least and largest value, (outputs, 2, traces); NaN if it diverged."""
        return np.where(np.isnan(self._sums[SQUARES]), np.nan, self._sums[[LEAST, MOST]]).swapaxes(0, 1)

    def measures(self) -> tuple[Matrix, Matrix, Matrix]:
        """The peaks, the root mean squares and the final values, each (traces, outputs)."""
        return np.abs(self.extremes).max(axis=1).T, np.sqrt(self._sums[SQUARES] / self._lengths).T, self._sums[FINAL].T


def _no_sums(rows: int, traces: int) -> Floats:
    sums = np.zeros((4, rows, traces))
    sums[LEAST], sums[MOST] = np.inf, -np.inf
    return sums
