"""Conformal intervals on peaks and other quantities, from what cross-validation forecast for the training traces.

An interval on a size is the forecast times or divided by ``exp(quantile * scale)``. The scale is the typical log error
of held-out values of about that size, and the quantile is that of the held-out errors, each over its own scale. A
residual, or a value with a sign, may be near zero however strong the response was, so its errors are differences.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from fnarx_cli.arrays import Flags, Matrix, Vector
from fnarx_cli.errors import InputError
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import calibrated_quantities, from_outputs, from_same_statistic
from fnarx_cli.model.record import Record
from fnarx_cli.validation.evaluation import Evaluation, finite

FEWEST_TRACES = 5  # that are calibrated at all

_KNOTS = np.linspace(0, 1, 41)  # ranks among the held-out peaks, at which the scale is worked out
_BANDWIDTH = 0.12  # in rank
_PRIOR_TRACES = 2.0  # how many traces' weight pulls each local scale towards the overall one
_EXTRAPOLATING = 2.0  # widens the interval of a trace that leaves the training range
_FLOOR = 1e-9  # of the largest peak: keeps the logarithm of a zero peak finite


class Marks(Protocol):
    """A forecast's summary, or an evaluation."""

    @property
    def extrapolating(self) -> Flags: ...
    @property
    def guarded(self) -> Flags: ...


class Peaks(Marks, Protocol):
    @property
    def peak(self) -> Matrix: ...


@dataclass(frozen=True, eq=False)
class Coverage:
    """How the intervals fared against true peaks. Matrices are (traces, outputs), and vectors (outputs,)."""

    probability: float
    low: Matrix
    high: Matrix
    covered: Vector  # the fraction of all traces; one that diverged is not covered
    width: Vector  # the median, over the true peak; infinite for a trace that diverged
    quantities: Mapping[str, float]  # the fraction that is covered, for each quantity that has intervals


def check_interval(model: Model, probability: float, init: str = "rest") -> None:
    """Refuse a probability for which this model cannot give honest intervals."""
    if not 0 < probability < 1:
        raise InputError(f"--interval is {probability:g}, but it is a probability. Give one such as 0.9.")
    needed = _traces_needed(probability)
    if model.calibration:
        traces = min(len(_held_out(model, name, init)) for name in model.outputs)
    else:
        traces = data.traces if (data := Record.of(model).data) else needed
    if traces < needed:
        most = math.floor(100 * traces / (traces + 1)) / 100
        lower = f", or ask for --interval {most:g} at most" if traces >= FEWEST_TRACES else ""
        raise InputError(
            f"Too few traces for --interval {probability:g}: it needs {needed} training traces with sound forecasts, "
            f"and this model has {traces}.\nFit on more traces{lower}."
        )
    if not model.calibration:
        raise InputError("This model was not calibrated, so it has no intervals.\nFit it again with intervals: true.")


def peak_intervals(model: Model, summary: Peaks, probability: float, init: str = "rest") -> tuple[Matrix, Matrix]:
    """Bounds, each (traces, outputs), that hold the true peak with this probability, for traces like the training's.

    They are NaN where a forecast diverged, and 0 and infinity where the guard acted.
    """
    check_interval(model, probability, init)
    low, high = np.empty((2, *summary.peak.shape))
    for output, name in enumerate(model.outputs):
        bounds = _relative_bounds(_held_out(model, name, init), summary.peak[:, output], summary, probability)
        low[:, output], high[:, output] = bounds
    return low, high


def is_calibrated(model: Model, quantity: Quantity, probability: float, init: str = "rest") -> bool:
    """Whether the quantity has intervals: it is one of the model's but for a factor, or the worst of some peaks."""
    held_out = _held_out_quantity(model, quantity, init)
    return held_out is not None and len(held_out) >= _traces_needed(probability)


def quantity_intervals(
    model: Model, quantity: Quantity, values: Vector, marks: Marks, probability: float, init: str = "rest"
) -> tuple[Vector, Vector] | None:
    """Like ``peak_intervals``, for the forecast ``values`` of one quantity; None if it is not calibrated."""
    if (held_out := _held_out_quantity(model, quantity, init)) is None or len(held_out) < _traces_needed(probability):
        return None
    if quantity.has_relative_errors:
        return _relative_bounds(held_out, values, marks, probability)
    true, forecast = held_out.T
    beyond = np.maximum(values - forecast.max(), forecast.min() - values).clip(0) / (np.ptp(forecast) or np.inf)
    reach = _reach(forecast, np.abs(true - forecast), values, probability, 1e-9 * np.abs(true).max() ** 0.5)
    reach = _widened(reach * (1 + beyond), marks)
    return np.maximum(values - reach, 0.0 if quantity.is_size else -np.inf), values + reach


def coverage(evaluation: Evaluation, probability: float) -> Coverage:
    """The intervals on an evaluation's forecast peaks, held against the true ones."""
    if evaluation.model is not None:
        low, high = peak_intervals(evaluation.model, evaluation, probability, evaluation.init)
    elif evaluation.intervals and evaluation.intervals[0] == probability:
        _, low, high = evaluation.intervals
    else:
        raise InputError(
            f"The forecast holds no intervals at {probability:g}, and only its model can make them.\n"
            f"Evaluate the model, or forecast with --interval {probability:g}."
        )
    true = evaluation.true_peak
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = (high - low) / true
    covered = ((low <= true) & (true <= high)).mean(axis=0)
    width = np.median(np.where(np.isnan(widths), np.inf, widths), axis=0)
    return Coverage(probability, low, high, covered, width, _covered_quantities(evaluation, probability))


def _covered_quantities(evaluation: Evaluation, probability: float) -> dict[str, float]:
    covered, model = {}, evaluation.model
    for name, own in evaluation.quantities.items():
        bounds = evaluation.quantity_intervals.get(name)
        if model is not None:
            bounds = quantity_intervals(model, own.quantity, own.forecast, evaluation, probability, evaluation.init)
        if bounds and own.standing.any():
            covered[name] = float(((bounds[0] <= own.true) & (own.true <= bounds[1]))[own.standing].mean())
    return covered


def usual_coverage(evaluation: Evaluation) -> Coverage | None:
    """The coverage of a stored forecast's own intervals, or of a model's at 90%, if there are any."""
    try:
        return coverage(evaluation, evaluation.intervals[0] if evaluation.intervals else 0.9)
    except InputError:
        return None


def coverage_scatter(evaluation: Evaluation, probability: float) -> float:
    """The standard deviation of a sound interval's coverage: both the calibration and this data are finite samples."""
    calibration = evaluation.model.calibration.values() if evaluation.model else ()
    calibrated = min(map(len, calibration), default=math.inf)
    return math.sqrt(probability * (1 - probability) * (1 / len(evaluation) + 1 / (calibrated + 2)))


def with_coverage(evaluation: Evaluation, covered: Coverage | None) -> dict[str, Any]:
    """The evaluation's JSON, with how the intervals of each output fared."""
    plain = evaluation.as_json()
    if covered:
        for own, share, width in zip(
            plain["outputs"].values(), covered.covered.tolist(), covered.width.tolist(), strict=True
        ):
            own["interval"] = {"probability": covered.probability, "coverage": share, "median_width": finite(width)}
        for name, share in covered.quantities.items():
            plain["quantities"][name]["interval"] = {"probability": covered.probability, "coverage": share}
    return plain


def _traces_needed(probability: float) -> int:
    return max(FEWEST_TRACES, math.ceil(probability / (1 - probability) - 1e-9))


def _calibration(model: Model, init: str) -> Mapping[str, Matrix]:
    return model.calibration if init == "data" else model.calibration_from_rest or model.calibration


def _held_out_quantity(model: Model, quantity: Quantity, init: str) -> Matrix | None:
    calibration = _calibration(model, init)
    known = ((own, calibration[name]) for name, own in _calibrated(model).items() if name in calibration)
    held_out = from_same_statistic(quantity, known)
    return from_outputs(quantity, "peak", calibration) if held_out is None else held_out


_calibrated = lru_cache(maxsize=1)(calibrated_quantities)  # each block of a large forecast asks for them


def _held_out(model: Model, output: str, init: str) -> Matrix:
    """(traces, [true peak, forecast peak]), of forecasts that began like these."""
    peaks = _calibration(model, init).get(output, np.zeros(0))
    if peaks.ndim != 2 or peaks.shape[1] != 2 or not (np.isfinite(peaks) & (peaks >= 0)).all():
        raise InputError(f"The model's calibration of {output} is damaged. Fit it again with intervals: true.")
    return peaks


def _relative_bounds(held_out: Matrix, values: Vector, marks: Marks, probability: float) -> tuple[Vector, Vector]:
    floor = max(_FLOOR * held_out.max(), np.finfo(float).tiny)
    (true, forecast), values = held_out.T + floor, values + floor
    reach = _reach(forecast, np.abs(np.log(true / forecast)), values, probability, 1e-9)
    with np.errstate(over="ignore"):
        factor = np.exp(_widened(reach * np.maximum(values / forecast.max(), 1.0), marks))
        return np.maximum(values / factor - floor, 0.0), values * factor - floor


def _widened(reach: Vector, marks: Marks) -> Vector:
    return np.where(marks.guarded, np.inf, reach * np.where(marks.extrapolating, _EXTRAPOLATING, 1.0))


def _reach(forecast: Vector, errors: Vector, values: Vector, probability: float, least_root: float) -> Vector:
    """The error that each of the ``values`` stays within, given the held-out forecasts and the sizes of theirs."""
    order, count = np.argsort(forecast, kind="stable"), len(forecast)
    forecast, errors = forecast[order], errors[order]
    ranks = (np.arange(count) + 0.5) / count
    # Errors are averaged as square roots, so that one wild trace does not set its neighbours' scale.
    roots = np.sqrt(errors) + (least_root or 1e-9)
    weights = np.exp(-0.5 * ((_KNOTS[:, None] - ranks) / _BANDWIDTH) ** 2)
    sums, totals = weights @ roots + _PRIOR_TRACES * roots.mean(), weights.sum(axis=1) + _PRIOR_TRACES
    # A trace is scored against a scale that its own error had no part in, as a new trace will be.
    others = (np.interp(ranks, _KNOTS, sums) - roots) / (np.interp(ranks, _KNOTS, totals) - 1)
    quantile = np.sort(errors / others**2)[math.ceil((count + 1) * probability - 1e-9) - 1]
    scales = np.interp(np.interp(values, forecast, ranks), _KNOTS, sums / totals) ** 2
    return np.asarray(quantile * scales)
