"""The errors of forecasts against the true outputs, trace by trace."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Matrix, Samples, Vector
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import ArrayChannel, Design
from fnarx_cli.data.gaps import split_at_gaps
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Threads
from fnarx_cli.features.limit import Collapse, parse_collapse
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.forecast import Forecast
from fnarx_cli.model.forecast_file import StoredForecast
from fnarx_cli.model.forecaster import Forecaster, Init, Summary
from fnarx_cli.model.meter import Measuring
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import Quantities, named_quantities, quantities_of
from fnarx_cli.model.spans import batches_of
from fnarx_cli.validation.comparison import Compared, compare_finished, compare_model
from fnarx_cli.validation.fatigue import checked_slopes, load_quantities
from fnarx_cli.validation.overlap import training_runs, training_traces
from fnarx_cli.validation.pairing import check_lengths, truth_of
from fnarx_cli.validation.quantity_errors import Collapses, QuantityErrors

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

    truth: Design  # the data, with the forecast's names and units, and each run up to any collapse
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
    quantities: Mapping[str, QuantityErrors] = field(default_factory=dict)  # by name
    collapses: Collapses | None = None  # if the model has a collapse limit. The errors end where either side passes it.
    quantity_intervals: Mapping[str, tuple[Vector, Vector]] = field(default_factory=dict)  # a stored forecast's
    fatigue_asked: bool = False  # the slopes are the user's, not the usual ones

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

    @cached_property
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
        quantities = {
            name: {"quantity": own.quantity.text, "units": own.quantity.unit}
            | {key: finite(value) for key, value in asdict(own.score).items()}
            for name, own in self.quantities.items()
        }
        collapse = self.collapses and {"limit": self.collapses.limit, **self.collapses.counts}
        return {**data, **start, **marks, "outputs": outputs, "quantities": quantities, "collapse": collapse}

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
    quantities: Quantities = (),
    jobs: int | None = None,
) -> Evaluation:
    """Compare a model's forecasts, or a finished forecast, with a design's outputs, a few traces at a time.

    ``subject`` is the model or the forecast. A model starts as ``init`` and ``warmup`` say (see ``forecast``), by
    default from the data, and runs on ``jobs`` threads. A forecast keeps the start it was made with.
    Damage-equivalent loads are compared for the S-N slopes ``fatigue``: by default a forecast file's, or 4. So are
    the quantities of the model or the forecast file, and those of ``quantities``.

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
            evaluation = _evaluate_model(forecaster, design, quantities_of(subject, quantities), slopes, threads)
        elif (init or subject.init, subject.warmup if warmup is None else warmup) != (subject.init, subject.warmup):
            raise InputError(
                f"The forecast was made with --init {subject.init} and a warm-up of {subject.warmup}, and cannot be "
                "started again.\nDrop --init and --warmup, or evaluate the model instead."
            )
        else:
            evaluation = _evaluate_forecast(subject, design, quantities, slopes, threads)
    for name, score in evaluation.scores.items():
        if score.constant:
            log.warning(
                "%s is constant in %d of %d true traces. They have no NMSE, and count only in the RMSE and the peaks.",
                *(name, score.constant, len(evaluation)),
            )
    return replace(evaluation, fatigue_asked=bool(len(fatigue) or stored))


def _evaluate_model(
    forecaster: Forecaster, design: Design, named: Mapping[str, Quantity], slopes: Sequence[float], threads: Threads
) -> Evaluation:
    model, truth = forecaster.model, forecaster.design
    if not truth.outputs:
        known = conform(design, (), model.outputs, (), model.units)
        truth = replace(truth, outputs=known.outputs, units={**truth.units, **known.units})
    measuring = replace(forecaster.measuring, quantities=[*named.values(), *load_quantities(model.outputs, slopes)])
    blocks = list(threads.map(partial(compare_model, forecaster, truth, measuring), forecaster.blocks(threads.jobs)))
    summary, compared = Summary.join(own for own, _ in blocks), Compared.join(own for _, own in blocks)
    replay = partial(_forecast_again, forecaster)
    evaluation = _evaluation(truth, measuring, list(named), slopes, compared, forecaster.init, summary, replay)
    trained_on = len(training_runs(model, truth)) or training_traces(model, design)
    return replace(evaluation, model=model, trained_on=trained_on)


def _forecast_again(forecaster: Forecaster, traces: Sequence[int]) -> Design:
    design = forecaster.design.select(traces)
    outputs = {name: [np.empty(length) for length in design.lengths] for name in forecaster.model.outputs}

    def write(name: str, trace: int, start: int, values: Samples) -> None:
        outputs[name][trace][start : start + len(values)] = values

    replace(forecaster, design=design).run(range(len(design)), write)
    return replace(design, inputs={}, outputs={name: ArrayChannel(rows) for name, rows in outputs.items()})


def _evaluate_forecast(
    subject: Forecast | StoredForecast,
    design: Design,
    quantities: Quantities,
    slopes: Sequence[float],
    threads: Threads,
) -> Evaluation:
    forecast = subject.design
    if not 0 <= subject.warmup < forecast.lengths.min():
        raise InputError(f"{forecast.source}: a warm-up of {subject.warmup} does not fit its traces. Forecast again.")
    truth, outputs = truth_of(forecast, design, may_end_early=bool(subject.collapse)), list(forecast.outputs)
    stored = subject.header.columns.quantities if isinstance(subject, StoredForecast) else []
    named = named_quantities(
        {own.name: own.text for own in stored}, outputs, forecast.units, key=f"{forecast.source}: "
    )
    named = named_quantities(quantities, outputs, forecast.units, named)
    collapse = parse_collapse(subject.collapse, outputs, forecast.units) if subject.collapse else None
    measured = [*named.values(), *load_quantities(outputs, slopes)]
    measuring = Measuring(outputs, forecast.dt, measured, collapse, subject.warmup, forecast.units)
    cut = replace(forecast, lengths=truth.lengths)  # a run may end at its collapse
    compared = Compared.join(threads.map(partial(compare_finished, cut, truth, measuring), batches_of(cut, outputs)))
    check_lengths(forecast, truth, excused=compared.true.collapsed)
    found = _evaluation(truth, measuring, list(named), slopes, compared, subject.init, subject.summary, cut.select)
    if (collapses := found.collapses) and subject.summary is not None:
        goes_on = truth.lengths < forecast.lengths
        collapsed = np.where(goes_on, subject.summary.collapsed, collapses.forecast)
        found = replace(found, collapses=replace(collapses, forecast=collapsed, last=collapses.last & ~goes_on))
    if not (isinstance(subject, StoredForecast) and subject.intervals and subject.header.interval):
        return found
    columns = [subject.header.outputs.index(name) for name in outputs]
    (low, high), sides = (bounds[:, columns] for bounds in subject.intervals), subject.quantity_intervals
    bounds = {own.name: (sides[0][:, k], sides[1][:, k]) for k, own in enumerate(stored) if sides and own.has_interval}
    return replace(found, intervals=(subject.header.interval, low, high), quantity_intervals=bounds)


def _evaluation(
    truth: Design,
    measuring: Measuring,
    names: Sequence[str],
    slopes: Sequence[float],
    compared: Compared,
    init: Init,
    summary: Summary | None,
    replay: Callable[[Sequence[int]], Design],
) -> Evaluation:
    """The measured quantities are those with these ``names``, and then the loads at these ``slopes``."""
    true, forecast = compared.true, compared.forecast
    for trace, column in np.argwhere(compared.samples == 0):
        fault = "collapses within its warm-up" if true.collapsed[trace] else "is missing throughout the forecast"
        raise InputError(
            f"{truth.source}: in trace {truth.trace_id(trace)}, {measuring.outputs[column]} {fault}, so it has no "
            "error. Leave that trace out."
        )
    sound = np.isfinite(compared.squares) & np.isfinite(forecast.peak)
    mse = np.where(sound, compared.squares / compared.samples, np.inf)
    nmse = np.divide(mse, compared.variance, out=np.where(sound, np.nan, np.inf), where=compared.variance > 0)
    marks = (summary.extrapolating, summary.guarded) if summary is not None else np.zeros((2, len(mse)), bool)
    standing = ~(true.collapsed | forecast.collapsed)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(standing[:, None], forecast.quantities / true.quantities, np.nan)[:, len(names) :]
    return Evaluation(
        truth=replace(truth, lengths=true.ends),
        init=init,
        warmup=measuring.skip,
        nmse=nmse,
        rmse=np.sqrt(mse),
        true_peak=true.peak,
        peak=np.where(sound, forecast.peak, np.nan),
        extrapolating=marks[0],
        guarded=marks[1],
        model=None,
        replay=replay,
        compared=compared.samples,
        load_ratios={slope: ratios[:, column :: len(slopes)] for column, slope in enumerate(slopes)},
        quantities={
            name: QuantityErrors(measuring.quantities[k], true.quantities[:, k], forecast.quantities[:, k], standing)
            for k, name in enumerate(names)
        },
        collapses=_collapses(measuring.collapse, compared, truth.lengths) if measuring.collapse else None,
    )


def _collapses(collapse: Collapse, compared: Compared, lengths: Indices) -> Collapses:
    true, forecast, limit = compared.true, compared.forecast, collapse.limit
    size = limit.value if limit.side == ">" and collapse.quantity.is_size else math.nan
    last = true.collapsed & (true.ends >= lengths - 1)
    return Collapses(str(collapse), true.collapsed, forecast.collapsed, last, forecast.collapse_demand / size)
