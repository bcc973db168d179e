"""Conformal intervals on peaks, from the peaks that cross-validation forecast for the training traces.

An interval is the forecast peak times or divided by ``exp(quantile * scale)``. The scale is the typical log error
of held-out peaks of about that size, and the quantile is that of the held-out errors, each over its own scale.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fnarx_cli.arrays import Flags, Matrix, Vector
from fnarx_cli.errors import InputError
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record
from fnarx_cli.validation.evaluation import Evaluation, finite

FEWEST_TRACES = 5  # that are calibrated at all

_KNOTS = np.linspace(0, 1, 41)  # ranks among the held-out peaks, at which the scale is worked out
_BANDWIDTH = 0.12  # in rank
_PRIOR_TRACES = 2.0  # how many traces' weight pulls each local scale towards the overall one
_EXTRAPOLATING = 2.0  # widens the interval of a trace that leaves the training range
_FLOOR = 1e-9  # of the largest peak: keeps the logarithm of a zero peak finite


class Peaks(Protocol):
    """A forecast's summary, or an evaluation."""

    @property
    def peak(self) -> Matrix: ...
    @property
    def extrapolating(self) -> Flags: ...
    @property
    def guarded(self) -> Flags: ...


@dataclass(frozen=True, eq=False)
class Coverage:
    """How the intervals fared against true peaks. Matrices are (traces, outputs), and vectors (outputs,)."""

    probability: float
    low: Matrix
    high: Matrix
    covered: Vector  # the fraction of all traces; one that diverged is not covered
    width: Vector  # the median, over the true peak; infinite for a trace that diverged


def check_interval(model: Model, probability: float, init: str = "rest") -> None:
    """Refuse a probability for which this model cannot give honest intervals."""
    if not 0 < probability < 1:
        raise InputError(f"--interval is {probability:g}, but it is a probability. Give one such as 0.9.")
    needed = max(FEWEST_TRACES, math.ceil(probability / (1 - probability) - 1e-9))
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
        held_out = _held_out(model, name, init)
        floor = max(_FLOOR * held_out.max(), np.finfo(float).tiny)
        peak = summary.peak[:, output] + floor
        reach = _reach(held_out + floor, peak, probability) * np.where(summary.extrapolating, _EXTRAPOLATING, 1.0)
        with np.errstate(over="ignore"):
            factor = np.where(summary.guarded, np.inf, np.exp(reach))
            low[:, output], high[:, output] = np.maximum(peak / factor - floor, 0.0), peak * factor - floor
    return low, high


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
    return Coverage(probability, low, high, covered, np.median(np.where(np.isnan(widths), np.inf, widths), axis=0))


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
    return plain


def _held_out(model: Model, output: str, init: str) -> Matrix:
    """(traces, [true peak, forecast peak]), of forecasts that began like these."""
    calibration = model.calibration if init == "data" else model.calibration_from_rest or model.calibration
    peaks = calibration.get(output, np.zeros(0))
    if peaks.ndim != 2 or peaks.shape[1] != 2 or not (np.isfinite(peaks) & (peaks >= 0)).all():
        raise InputError(f"The model's calibration of {output} is damaged. Fit it again with intervals: true.")
    return peaks


def _reach(held_out: Matrix, peaks: Vector, probability: float) -> Vector:
    """Half the width of each peak's interval, in the logarithm."""
    true, forecast = held_out[np.argsort(held_out[:, 1], kind="stable")].T
    errors, count = np.abs(np.log(true / forecast)), len(true)
    ranks = (np.arange(count) + 0.5) / count
    # Errors are averaged as square roots, so that one wild trace does not set its neighbours' scale.
    roots = np.sqrt(errors) + 1e-9
    weights = np.exp(-0.5 * ((_KNOTS[:, None] - ranks) / _BANDWIDTH) ** 2)
    sums, totals = weights @ roots + _PRIOR_TRACES * roots.mean(), weights.sum(axis=1) + _PRIOR_TRACES
    # A trace is scored against a scale that its own error had no part in, as a new trace will be.
    others = (np.interp(ranks, _KNOTS, sums) - roots) / (np.interp(ranks, _KNOTS, totals) - 1)
    quantile = np.sort(errors / others**2)[math.ceil((count + 1) * probability - 1e-9) - 1]
    scales = np.interp(np.interp(peaks, forecast, ranks), _KNOTS, sums / totals) ** 2
    return np.asarray(quantile * scales * np.maximum(peaks / forecast[-1], 1.0))
