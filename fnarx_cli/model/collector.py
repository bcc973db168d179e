"""Takes the forecast of some traces span by span: resamples it to the design's step, measures it, and hands it on."""

from collections.abc import Callable

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices
from fnarx_cli.compiled.summary import MOST
from fnarx_cli.data.resample import Resampler, same_step
from fnarx_cli.model.meter import Measuring, Meter
from fnarx_cli.model.resampling import ResampledStream
from fnarx_cli.model.spans import Span


class Collector:
    """``lengths`` are the traces' at the step of ``measuring``, and ``steps`` theirs at the model's step ``dt``."""

    def __init__(
        self,
        measuring: Measuring,
        traces: Indices,
        lengths: Indices,
        dt: float,
        steps: Indices,
        take: Callable[[Span], None] | None,
    ) -> None:
        self.given: Floats | None = None  # a warm-up at the design's step, which resampling must not alter
        self.meter = Meter(measuring, lengths)
        self._outputs, self._traces, self._lengths, self._take = measuring.outputs, traces, lengths, take
        self._done = self._model_steps = 0
        self._ratio = measuring.dt / dt
        self._first_guarded = np.full(len(traces), np.inf)  # the model's step at which the guard first acted
        self._pending: list[Floats] = []
        self._stream = None
        if not same_step(measuring.dt, dt):
            resampler = Resampler(dt, measuring.dt, filtered=False)  # as a simulator records at a longer step
            self._stream = ResampledStream(resampler, len(self._outputs), steps, int(lengths.max()))

    def add(self, result: Floats, steps: Indices) -> None:
        """Take the next steps of each trace, as ``Run.forecast`` gives them."""
        samples = np.ascontiguousarray(result[: len(self._outputs)])
        if len(result) > len(samples):
            self._note_guard(result[len(samples)], steps)
        self._model_steps += result.shape[2]
        if self._stream and samples.size:
            samples = self._stream.push(samples)
        start, self._done = self._done, self._done + samples.shape[2]
        if self.given is not None:
            given = self.given[:, :, start : self._done]
            samples[:, :, : given.shape[2]] = given
        self.meter.add(samples)
        self._pending.append(samples)

    def add_sums(self, sums: Floats, steps: Indices) -> None:
        """The same as ``Run.sum_up_feed`` gives them, where nothing needs the samples."""
        self.meter.add_sums(sums[:, : len(self._outputs)], int(steps.max()))
        self._first_guarded[(sums[MOST, len(self._outputs) :] > 0).any(axis=0)] = 0  # only a collapse asks when

    def flush(self) -> None:
        """Hand on the steps that were added since the last call, as one span. After a collapse they are NaN."""
        parts, self._pending = self._pending, []
        if not self._take:
            return
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        start = self._done - samples.shape[2]
        for trace in np.flatnonzero(self.meter.collapsed).tolist():
            samples[:, trace, max(self.meter.ends[trace] - start, 0) :] = np.nan
        if samples.size:
            counts = (np.minimum(self._lengths, self._done) - start).clip(0)
            self._take(Span(self._outputs, self._traces, start, counts, samples))

    @property
    def guarded(self) -> Flags:
        """What the guard did after a collapse is of no account."""
        return np.asarray(self._first_guarded < np.where(self.meter.collapsed, self.meter.ends * self._ratio, np.inf))

    def _note_guard(self, acted: Floats, steps: Indices) -> None:
        for trace in np.flatnonzero(np.fmax.reduce(acted, axis=1, initial=0) > 0).tolist():
            if (step := int((acted[trace] > 0).argmax())) < steps[trace]:
                self._first_guarded[trace] = min(self._first_guarded[trace], self._model_steps + step)
