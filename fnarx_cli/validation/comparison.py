"""Sums of the errors of forecasts, and the quantities of both forecasts and true outputs, span by span."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices, Matrix
from fnarx_cli.data.design import Design
from fnarx_cli.model.forecaster import Forecaster, Summary
from fnarx_cli.model.meter import Measured, Measuring, Meter
from fnarx_cli.model.spans import Span, read_span, spans_of


@dataclass(frozen=True, eq=False)
class Compared:
    """Matrices are (traces, outputs). The errors end where either the forecast or the true run collapses."""

    traces: Indices
    squares: Matrix  # the sum of the squared errors; not finite if the forecast diverged
    samples: Matrix  # in that sum: those that were forecast, and are not missing from the truth
    variance: Matrix  # of the true trace, with its warm-up
    true: Measured
    forecast: Measured

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """The parts as one, in the order of the traces."""
        parts = list(parts)
        order = np.argsort(np.concatenate([part.traces for part in parts]))
        sums = (np.concatenate([getattr(part, own.name) for part in parts])[order] for own in fields(cls)[:4])
        true, forecast = Measured.join(part.true for part in parts), Measured.join(part.forecast for part in parts)
        return cls(next(sums), next(sums), next(sums), next(sums), true[order], forecast[order])


def compare_model(
    forecaster: Forecaster, truth: Design, measuring: Measuring, traces: range
) -> tuple[Summary, Compared]:
    """Forecast these traces, and compare them with the outputs of ``truth``."""
    batches: list[_Batch] = []

    def take(span: Span) -> None:
        if span.start == 0:
            batches.append(_Batch(truth, measuring, span.traces))
        batches[-1].add(span)

    summary = replace(forecaster, quantities=()).run_spans(traces, take)
    return summary, Compared.join(batch.compared() for batch in batches)


def compare_finished(forecast: Design, truth: Design, measuring: Measuring, traces: Indices) -> Compared:
    """The same for a forecast whose samples exist."""
    batch = _Batch(truth, measuring, traces)
    for span in spans_of(forecast, measuring.outputs, traces):
        batch.add(span)
    return batch.compared()


class _Batch:
    """The running sums of some traces, whose spans come in order."""

    def __init__(self, truth: Design, measuring: Measuring, traces: Indices) -> None:
        self._truth, self._skip, self._traces = truth, measuring.skip, traces
        self._true, self._forecast = (Meter(measuring, truth.lengths[traces]) for _ in range(2))
        shape = len(measuring.outputs), len(traces)
        self._squares, self._samples, self._recorded, self._first, self._mean, self._scatter = np.zeros((6, *shape))

    def add(self, span: Span) -> None:
        steps = span.start + np.arange(span.samples.shape[2])
        true = read_span(self._truth, span.outputs, span.traces, span.start, int(steps[-1]) + 1).samples
        forecast, known = span.samples, self._known(span)
        if known is None:
            self._true.add(true)
            self._forecast.add(forecast)
        else:
            self._true.add(_held(true, known, true))
            self._forecast.add(_held(forecast, known | np.isnan(forecast), true))
        recorded = np.broadcast_to(steps < self._true.ends[:, None], true.shape)
        for output, trace in np.argwhere(~np.isfinite(true).all(axis=2, where=recorded)).tolist():
            # This raises the error that says where.
            self._truth.read(span.outputs[output], int(span.traces[trace]), span.start, int(self._true.ends[trace]))
        counted = recorded & (self._skip <= steps) & (steps < self._forecast.ends[:, None])
        if known is not None:
            recorded, counted = recorded & known, counted & (known | np.isnan(forecast))
        with np.errstate(over="ignore", invalid="ignore"):
            self._squares += _sum_of_squares(np.where(counted, forecast - true, 0.0))
        self._samples += counted.sum(axis=2)
        self._add_variance(true, recorded)

    def compared(self) -> Compared:
        sums = self._squares.T, self._samples.T, (self._scatter / self._recorded.clip(1)).T
        return Compared(self._traces, *sums, self._true.measured(), self._forecast.measured())

    def _known(self, span: Span) -> Flags | None:
        """Which true samples were recorded, if any may be missing."""
        if self._truth.reading.gaps is None:
            return None
        known = np.ones(span.samples.shape, dtype=bool)
        for rows, name in zip(known, span.outputs, strict=True):
            for row, trace in zip(rows, span.traces.tolist(), strict=True):
                if (missing := self._truth.missing(name, trace, span.start, span.start + len(row))) is not None:
                    row[: len(missing)] = ~missing
        return known

    def _add_variance(self, true: Floats, recorded: Flags) -> None:
        """Measured from its first sample, a constant trace has a variance of exactly zero, whatever its level."""
        before, count = self._recorded, recorded.sum(axis=2)
        first = np.take_along_axis(true, recorded.argmax(axis=2)[:, :, None], axis=2)[:, :, 0]
        self._first, self._recorded = np.where(before > 0, self._first, first), before + count
        centred = np.where(recorded, true - self._first[:, :, None], 0.0)
        mean, share = centred.sum(axis=2) / count.clip(1), count / self._recorded.clip(1)
        np.subtract(centred, mean[:, :, None], out=centred, where=recorded)
        self._scatter += _sum_of_squares(centred) + (mean - self._mean) ** 2 * before * share
        self._mean += (mean - self._mean) * share


def _sum_of_squares(samples: Floats) -> Matrix:
    return np.asarray(np.einsum("...i,...i", samples, samples))


def _held(samples: Floats, known: Flags, otherwise: Floats) -> Floats:
    """Each sample that is not known replaced by the last one that is, or else the next, so that it adds no extreme."""
    latest = np.maximum.accumulate(np.where(known, np.arange(known.shape[2]), 0), axis=2)
    held = np.take_along_axis(samples, np.maximum(latest, known.argmax(axis=2)[:, :, None]), axis=2)
    return np.where(known.any(axis=2, keepdims=True), held, otherwise)
