"""The errors of forecasts against the true outputs, trace by trace."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from fnarx_cli.arrays import Flags, Matrix, Samples
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import ArrayChannel, Design
from fnarx_cli.data.gaps import split_at_gaps
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Threads
from fnarx_cli.model.forecast import Forecast
from fnarx_cli.model.forecast_file import StoredForecast
from fnarx_cli.model.forecaster import Forecaster, Init, Summary
from fnarx_cli.model.model import Model
from fnarx_cli.validation.fatigue import LoadCounter, checked_slopes
from fnarx_cli.validation.overlap import training_runs, training_traces
from fnarx_cli.validation.pairing import truth_of

log = logging.getLogger(__name__)

MARKS = ("extrapolating", "guarded")
_USUAL_SLOPES = (4.0,)  # of the S-N curve, as for welded steel


@dataclass(frozen=True)
class Score:
    """One output's errors over all traces. A diverged trace makes a mean, a maximum and the RMSE infinite."""

    mean: float  # of the NMSE, over the traces that have one; NaN if none has
    median: float
    max: float
    rmse: float  # over the forecast samples of all traces together
    peaks_within_10pct: float  # a fraction of all traces
    peaks_within_20pct: float
    diverged: int
    constant: int  # traces whose true output never changes, and so have no NMSE


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How well some forecasts match the truth. Matrices are (traces, outputs), and leave the given samples out."""

    truth: Design  # the data, with the forecast's names and units
    init: Init
    warmup: int  # the samples that were given, not forecast
    nmse: Matrix  # infinite where a forecast diverged; otherwise NaN where the true trace is constant
    rmse: Matrix  # infinite where a forecast diverged
    true_peak: Matrix
    peak: Matrix  # NaN where a forecast diverged
    extrapolating: Flags  # (traces,)
    guarded: Flags
    model: Model | None  # None for a finished forecast
    replay: Callable[[Sequence[int]], Design] = field(repr=False)  # the forecasts of some traces, to look at
    trained_on: int = 0  # how many of the traces the model is known to have been fitted on
    intervals: tuple[float, Matrix, Matrix] | None = None  # a stored forecast's: the probability, low and high
    compared: Matrix | None = None  # the samples in each error, if it may be fewer than those that were forecast
    load_ratios: Mapping[float, Matrix] = field(default_factory=dict)  # by S-N slope: forecast over true fatigue load

    def __len__(self) -> int:
        return len(self.truth)

    def __repr__(self) -> str:
        medians = ", ".join(f"{name}: {score.median:.3g}" for name, score in self.scores.items())
        return f"Evaluation({len(self)} traces, median NMSE of {medians})"

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.truth.outputs)

    @property
    def diverged(self) -> Flags:
        """(traces, outputs)."""
        return np.isnan(self.peak)

    @property
    def scores(self) -> dict[str, Score]:
        return {name: self._score(output) for output, name in enumerate(self.outputs)}

    def fatigue_bias(self, output: str) -> dict[float, float]:
        """For each S-N slope, the median error of the damage-equivalent loads: -0.1 if they are 10% too low."""
        columns = {slope: ratios[:, self.outputs.index(output)] for slope, ratios in self.load_ratios.items()}
        known = {slope: ratios[np.isfinite(ratios)] for slope, ratios in columns.items()}
        return {slope: float(np.median(ratios)) - 1 if len(ratios) else math.nan for slope, ratios in known.items()}

    def failing(self, nmse: float) -> list[str]:
        """The outputs whose mean NMSE is above this, is infinite or is undefined."""
        return [name for name, score in self.scores.items() if not (score.mean <= nmse and score.mean < math.inf)]

    def as_json(self) -> dict[str, Any]:
        """Plain values for strict JSON: what is infinite or undefined is None."""
        outputs = {}
        for name, score in self.scores.items():
            plain = {part.name: finite(getattr(score, part.name)) for part in fields(score)}
            nmse = {key: plain.pop(key) for key in ("mean", "median", "max")}
            bias = {f"{slope:g}": finite(value) for slope, value in self.fatigue_bias(name).items()}
            outputs[name] = {"nmse": nmse, **plain, "units": self.truth.units.get(name), "fatigue_bias": bias}
        marks = {mark: int(getattr(self, mark).sum()) for mark in MARKS}
        start = {"init": self.init, "warmup": int(self.warmup)}
        data = {"data": self.truth.source, "traces": len(self), "training_traces": self.trained_on}
        return {**data, **start, **marks, "outputs": outputs}

    def _score(self, output: int) -> Score:
        nmse, true_peak = self.nmse[:, output], self.true_peak[:, output]
        known, miss = nmse[~np.isnan(nmse)], np.abs(self.peak[:, output] - true_peak)
        mean, median, most = (float(of(known)) if len(known) else math.nan for of in (np.mean, np.median, np.max))
        samples = self.truth.lengths - self.warmup if self.compared is None else self.compared[:, output]
        rmse = math.sqrt(np.average(self.rmse[:, output] ** 2, weights=samples))
        near, far = (float((miss <= share * true_peak).mean()) for share in (0.1, 0.2))
        return Score(mean, median, most, rmse, near, far, int(np.isnan(miss).sum()), len(nmse) - len(known))


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def evaluate(
    subject: Model | Forecast | StoredForecast,
    design: Design,
    *,
    init: Init | None = None,
    warmup: int | None = None,
    fatigue: Sequence[float] = (),
    jobs: int | None = None,
) -> Evaluation:
    """Compare a model's forecasts, or a finished forecast, with a design's outputs, a few traces at a time.

    A model starts from the data (``init="data"``) unless told otherwise. A forecast keeps the start it was made with.
    Damage-equivalent loads are compared for the S-N slopes ``fatigue``: by default a forecast file's, or 4.

    >>> errors = fnarx.evaluate(fnarx.load_model("model.h5"), fnarx.read_design("test.h5"))
    >>> errors.scores["x"].peaks_within_10pct
    1.0
    """
    stored = subject.header.fatigue if isinstance(subject, StoredForecast) else None
    slopes = checked_slopes(fatigue) or stored or _USUAL_SLOPES
    with Threads(jobs) as threads:
        if isinstance(subject, Model):
            design = split_at_gaps(design, subject.inputs, subject.outputs)
            forecaster = Forecaster.prepare(subject, design, init or "data", warmup)
            evaluation = _evaluate_model(forecaster, design, slopes, threads)
        elif (init or subject.init, subject.warmup if warmup is None else warmup) != (subject.init, subject.warmup):
            raise InputError(
                f"The forecast was made with --init {subject.init} and a warm-up of {subject.warmup}, and cannot be "
                "started again.\nDrop --init and --warmup, or evaluate the model instead."
            )
        else:
            evaluation = _evaluate_forecast(subject, design, slopes, threads)
    for name, score in evaluation.scores.items():
        if score.constant:
            log.warning(
                "%s is constant in %d of %d true traces. They have no NMSE, and count only in the RMSE and the peaks.",
                *(name, score.constant, len(evaluation)),
            )
    return evaluation


def _evaluate_model(forecaster: Forecaster, design: Design, slopes: Sequence[float], threads: Threads) -> Evaluation:
    model, truth = forecaster.model, forecaster.design
    if not truth.outputs:
        known = conform(design, (), model.outputs, (), model.units)
        truth = replace(truth, outputs=known.outputs, units={**truth.units, **known.units})
    sums = _Sums(truth, forecaster.warmup, slopes)
    summary = Summary.join(threads.map(partial(forecaster.run, write=sums.add), forecaster.blocks(threads.jobs)))
    evaluation = sums.evaluation(forecaster.init, summary, model, partial(_forecast_again, forecaster))
    return replace(evaluation, trained_on=len(training_runs(model, truth)) or training_traces(model, design))


def _forecast_again(forecaster: Forecaster, traces: Sequence[int]) -> Design:
    design = forecaster.design.select(traces)
    outputs = {name: [np.empty(length) for length in design.lengths] for name in forecaster.model.outputs}

    def write(name: str, trace: int, start: int, values: Samples) -> None:
        outputs[name][trace][start : start + len(values)] = values

    replace(forecaster, design=design).run(range(len(design)), write)
    return replace(design, inputs={}, outputs={name: ArrayChannel(rows) for name, rows in outputs.items()})


def _evaluate_forecast(
    subject: Forecast | StoredForecast, design: Design, slopes: Sequence[float], threads: Threads
) -> Evaluation:
    forecast = subject.design
    if not 0 <= subject.warmup < forecast.lengths.min():
        raise InputError(f"{forecast.source}: a warm-up of {subject.warmup} does not fit its traces. Forecast again.")
    sums = _Sums(truth_of(forecast, design), subject.warmup, slopes)

    def compare(name: str) -> None:
        for trace, start, stop in forecast.spans():
            sums.add(name, trace, start, forecast.outputs[name].read(trace, start, stop))

    list(threads.map(compare, forecast.outputs))
    evaluation = sums.evaluation(subject.init, subject.summary, None, forecast.select)
    if isinstance(subject, StoredForecast) and subject.intervals and subject.header.interval:
        columns = [subject.header.outputs.index(name) for name in forecast.outputs]
        low, high = (bounds[:, columns] for bounds in subject.intervals)
        return replace(evaluation, intervals=(subject.header.interval, low, high))
    return evaluation


class _Sums:
    """Running sums of the errors. A trace's spans come in order. Threads may work on different traces or outputs."""

    def __init__(self, truth: Design, warmup: int, slopes: Sequence[float]) -> None:
        self.truth, self.warmup, self.slopes = truth, warmup, slopes
        self.true_loads, self.loads = (LoadCounter([*truth.outputs], truth.lengths, truth.dt, slopes) for _ in range(2))
        self.columns = {name: column for column, name in enumerate(truth.outputs)}
        shape = len(truth), len(truth.outputs)
        self.first, self.mean, self.scatter, self.squares, self.true_peak, self.peak = np.zeros((6, *shape))
        self.recorded, self.compared = np.zeros((2, *shape))  # counts of samples

    def add(self, name: str, trace: int, start: int, values: Samples) -> None:
        """Samples that are missing from the truth are left out."""
        at, stop = (trace, self.columns[name]), start + len(values)
        true = self.truth.read(name, trace, start, stop).astype(np.float64, copy=False)
        missing, given = self.truth.missing(name, trace, start, stop), max(self.warmup - start, 0)
        self.true_loads.add(name, trace, start, true)
        self.loads.add(name, trace, start, values if missing is None else np.where(missing, true, values))
        if missing is not None:
            kept = ~missing | np.isnan(values)  # a forecast that diverged is never left out
            true, values, given = true[kept], values[kept], int(kept[:given].sum())
        if len(true):
            self._add_variance(at, true)
        if given < len(values):
            true, values = true[given:], values[given:]
            errors = values - true
            with np.errstate(over="ignore", invalid="ignore"):
                self.squares[at] += errors @ errors
            self.compared[at] += len(true)
            self.true_peak[at] = max(self.true_peak[at], np.abs(true).max())
            self.peak[at] = np.maximum(self.peak[at], np.abs(values).max())

    def _add_variance(self, at: tuple[int, int], true: Samples) -> None:
        if not (before := self.recorded[at]):
            self.first[at] = true[0]
        self.recorded[at] = after = before + len(true)
        # Measured from the first sample, a constant trace has a variance of exactly zero, whatever its level.
        centred = true - self.first[at]
        step = (mean := centred.mean()) - self.mean[at]
        centred -= mean
        self.scatter[at] += centred @ centred + step**2 * before * len(true) / after
        self.mean[at] += step * len(true) / after

    def evaluation(
        self, init: Init, summary: Summary | None, model: Model | None, replay: Callable[[Sequence[int]], Design]
    ) -> Evaluation:
        for trace, column in np.argwhere(self.compared == 0):
            raise InputError(
                f"{self.truth.source}: {[*self.columns][column]} is missing throughout the forecast of trace "
                f"{self.truth.trace_id(trace)}, so it has no error. Leave that trace out."
            )
        sound = np.isfinite(self.squares)
        mse = np.where(sound, self.squares / self.compared, np.inf)
        nmse = np.divide(mse, self.scatter / self.recorded, out=np.where(sound, np.nan, np.inf), where=self.scatter > 0)
        peaks = self.true_peak, np.where(sound, self.peak, np.nan)
        extrapolating, guarded = (
            (summary.extrapolating, summary.guarded) if summary is not None else np.zeros((2, len(mse)), bool)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = dict(
                zip(self.slopes, np.moveaxis(self.loads.loads() / self.true_loads.loads(), 2, 0), strict=True)
            )
        errors, marks = (nmse, np.sqrt(mse)), (extrapolating, guarded)
        return Evaluation(
            self.truth,
            init,
            self.warmup,
            *errors,
            *peaks,
            *marks,
            model,
            replay,
            compared=self.compared,
            load_ratios=ratios,
        )
