"""Figures of how large the errors are: of whole traces, of peaks, and of the intervals on them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fnarx_cli.arrays import Vector
from fnarx_cli.errors import InputError
from fnarx_cli.model.record import Record
from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.drawing import (
    FAINT,
    FORECAST,
    TRAINING,
    TRUE,
    WARNING,
    FigureGroup,
    figure_of,
    label,
    legend,
    panel,
)
from fnarx_cli.report.numbers import number
from fnarx_cli.validation.evaluation import Evaluation
from fnarx_cli.validation.intervals import Coverage, coverage, coverage_scatter
from fnarx_cli.validation.signals import exceedance

_PROBABILITIES = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98)
_CURVE_POINTS = 400


def accuracy_figures(evaluation: Evaluation, outputs: Sequence[str], covered: Coverage | None) -> list[FigureGroup]:
    """The figures of the errors' distribution over the traces. A lone trace has none."""
    if len(evaluation) == 1:
        return []
    curves = "true, forecast, and of the training design alone" if _training_peaks(evaluation) else "true and forecast"
    return [
        FigureGroup(
            "errors",
            "Distribution of the errors",
            "The NMSE of each trace: its mean squared error over the variance of the true trace.",
            {name: _errors(evaluation, name) for name in outputs},
        ),
        FigureGroup(
            "peaks",
            "Forecast against true peaks",
            "The largest absolute value of each trace. The bands are errors of 10% and 20%. Triangles on the top edge "
            "are forecasts that diverged or lie off the scale.",
            {name: _peaks(evaluation, name) for name in outputs},
        ),
        FigureGroup(
            "exceedance",
            "Exceedance curves",
            f"The share of traces whose peak reaches a level: {curves}. A forecast that diverged counts as exceeding "
            "every level.",
            {name: _exceedance(evaluation, name) for name in outputs},
        ),
        *(_interval_figures(evaluation, outputs, covered) if covered else ()),
    ]


def diagonal(axes: Axes, true: Vector, forecast: Vector) -> float:
    """Axes from zero, with the line of no error and its bands. Returns their upper end."""
    top = 1.08 * float(max(true.max(), forecast[forecast < 2 * true.max()].max(initial=0))) or 1.0
    ends = np.array([0, top])
    for share, color in ((0.2, "#e6edf5"), (0.1, "#cbdaeb")):
        axes.fill_between(ends, ends * (1 - share), ends * (1 + share), color=color, lw=0, label=f"±{share:.0%}")
    axes.plot(ends, ends, color=TRUE, lw=0.6)
    axes.set(xlim=ends, ylim=ends)
    return top


def _training_peaks(evaluation: Evaluation) -> Mapping[str, list[float]]:
    return Record.of(evaluation.model).peaks if evaluation.model and not evaluation.trained_on else {}


def _errors(evaluation: Evaluation, name: str) -> Figure:
    nmse, score = evaluation.nmse[:, evaluation.outputs.index(name)], evaluation.scores[name]
    axes, nmse = panel(name, "NMSE", "traces"), nmse[np.isfinite(nmse)]
    low, high = drawing.logarithmic(axes, "x", nmse, 30)
    edges = np.geomspace(low, high, int(np.clip(2 * np.sqrt(len(nmse)), 10, 40)))
    counts = np.histogram(nmse.clip(low, high), edges)[0]
    axes.stairs(counts, edges, fill=True, color=FORECAST, alpha=0.75, lw=0)
    axes.set_ylim(0, max(counts.max(), 3) * 1.3)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    for word, value, dashes in (("median", score.median, "-"), ("mean", score.mean, "--")):
        if 0 < value < np.inf:
            axes.axvline(value, ymax=0.8, color=TRUE, lw=0.9, ls=dashes, label=f"{word} {number(value)}")
    if score.diverged:
        axes.plot([], [], "^", color=WARNING, ms=4, label=f"{score.diverged} diverged, off the scale")
    legend(axes, "upper right")
    return figure_of(axes)


def _peaks(evaluation: Evaluation, name: str) -> Figure:
    column, unit = evaluation.outputs.index(name), evaluation.truth.units.get(name)
    true, peak, outside = evaluation.true_peak[:, column], evaluation.peak[:, column], evaluation.extrapolating
    axes = panel(name, label("true peak", unit), label("forecast peak", unit))
    top = diagonal(axes, true, peak)
    drawing.dots(axes, true[~outside], peak[~outside])
    drawing.dots(axes, true[outside], peak[outside], TRAINING, "extrapolating")
    if (off := ~(peak <= top)).any():
        axes.plot(
            true[off], np.full(off.sum(), top), "^", color=WARNING, ms=4, clip_on=False, rasterized=off.sum() > 99
        )
    legend(axes, "lower right")
    return figure_of(axes)


def _exceedance(evaluation: Evaluation, name: str) -> Figure:
    column = evaluation.outputs.index(name)
    axes = panel(name, label("peak", evaluation.truth.units.get(name)), "share of traces")
    curves = [("true", evaluation.true_peak[:, column], TRUE), ("forecast", evaluation.peak[:, column], FORECAST)]
    if training := _training_peaks(evaluation).get(name):
        curves.insert(0, ("training design", np.array(training), TRAINING))
    largest = max(peaks.max() for word, peaks, _ in curves if word != "forecast")
    end = 1.04 * min(np.fmax.reduce(curves[-1][1], initial=largest), 1.5 * largest) or 1.0
    for word, peaks, color in curves:
        levels, shares = exceedance(peaks)
        # Every one of the largest peaks is drawn, and ever fewer of the smaller.
        from_top = np.geomspace(1, max(len(levels), 1), _CURVE_POINTS).round().astype(int)
        kept = np.unique(len(levels) - from_top[from_top <= len(levels)])
        beyond = max(np.isnan(peaks).mean(), 1e-12)  # the share that diverged
        x, y = [0, *levels[kept], max(end, levels.max(initial=0))], [1, *shares[kept], beyond]
        axes.step(x, y, where="pre", color=color, label=word)
    drawing.logarithmic(axes, "y", np.array([0.8 / max(len(peaks) for _, peaks, _ in curves), 1.0]))
    axes.set_xlim(0, end)
    legend(axes, "lower left")
    return figure_of(axes)


def _interval_figures(evaluation: Evaluation, outputs: Sequence[str], covered: Coverage) -> list[FigureGroup]:
    levels = [covered]
    for probability in _PROBABILITIES:
        with suppress(InputError):  # too high for the number of training traces, or not in the stored forecast
            levels.append(coverage(evaluation, probability))
    levels.sort(key=lambda level: level.probability)
    return [
        FigureGroup(
            "intervals",
            f"{100 * covered.probability:g}% intervals on the peaks",
            "Each true peak over its forecast, and the interval that was given for it. Points outside their interval "
            "are red.",
            {name: _intervals(evaluation, name, covered) for name in outputs},
        ),
        FigureGroup(
            "coverage",
            "Coverage reached",
            "The share of true peaks inside their intervals, against the probability asked for. The band is what "
            "chance allows with this many traces: two standard deviations.",
            {name: _coverage(evaluation, name, levels) for name in outputs},
        ),
    ]


def _intervals(evaluation: Evaluation, name: str, covered: Coverage) -> Figure:
    column = evaluation.outputs.index(name)
    shown = np.flatnonzero(evaluation.peak[:, column] > 0)
    true, peak, low, high = (
        part[shown, column] for part in (evaluation.true_peak, evaluation.peak, covered.low, covered.high)
    )
    axes = panel(name, label("forecast peak", evaluation.truth.units.get(name)), "true peak / forecast peak")
    drawing.logarithmic(axes, "x", peak[peak <= 3 * true.max(initial=0)], 5)
    reach = float(np.clip(1.3 * np.quantile(np.abs([*(true / peak - 1), *(low / peak - 1), 0]), 0.97), 1e-6, 1))
    axes.set_ylim(1 - reach, 1 + reach)
    bars = low / peak, np.minimum(high / peak, 3)
    axes.vlines(peak, *bars, color="#c3d5ea", lw=1.2, rasterized=len(peak) > 300)
    inside, ratio = (low <= true) & (true <= high), (true / peak).clip(1 - 0.98 * reach, 1 + 0.98 * reach)
    drawing.dots(axes, peak[inside], ratio[inside])
    drawing.dots(axes, peak[~inside], ratio[~inside], WARNING)
    return figure_of(axes)


def _coverage(evaluation: Evaluation, name: str, levels: Sequence[Coverage]) -> Figure:
    axes = panel(name, "probability asked for", "share covered")
    asked = np.linspace(min(0.5, levels[0].probability), 1, 80)
    scatter = np.array([coverage_scatter(evaluation, probability) for probability in asked])
    low, high = np.clip([asked - 2 * scatter, asked + 2 * scatter], 0, 1)
    axes.fill_between(asked, low, high, color="#e6edf5", lw=0)
    axes.plot(asked, asked, color=FAINT, lw=0.7)
    reached = [level.covered[evaluation.outputs.index(name)] for level in levels]
    axes.plot([level.probability for level in levels], reached, "o-", color=FORECAST, ms=3.5)
    return figure_of(axes)
