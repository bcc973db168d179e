"""Figures of true and forecast traces over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.report.html.drawing import TRUE, WARNING, FigureGroup, label, legend, plain_ticks
from fnarx_cli.report.numbers import number
from fnarx_cli.validation.evaluation import Evaluation

_COLUMNS = 400  # of a line: each keeps its least and its greatest sample
_CYCLES = 6  # in a close-up
_WIDTH, _ROW = 10.8, 1.62  # inches


def trace_figures(evaluation: Evaluation, outputs: Sequence[str]) -> list[FigureGroup]:
    return [
        FigureGroup(
            "traces",
            "The best, median and worst traces" if len(evaluation) > 2 else "True and forecast",
            "On the left a whole trace, and on the right the shaded span around its true peak.",
            {name: _traces(evaluation, name) for name in outputs},
        )
    ]


def _ranked(nmse: np.ndarray) -> dict[str, int]:
    order = np.argsort(nmse, kind="stable")[: max(1, (~np.isnan(nmse)).sum())].tolist()
    if len(order) == 1:
        return {"": order[0]}
    median = {", median": order[len(order) // 2]} if len(order) > 2 else {}
    return {", best": order[0], **median, ", worst": order[-1]}


def _traces(evaluation: Evaluation, name: str) -> Figure:
    truth, column = evaluation.truth, evaluation.outputs.index(name)
    ranked = _ranked(evaluation.nmse[:, column])
    forecasts, height = evaluation.replay(list(ranked.values())).channel(name), _ROW * len(ranked) + 0.25
    figure = Figure((_WIDTH, height))
    margins = {"left": 0.78 / _WIDTH, "right": 0.985, "top": 1 - 0.3 / height, "bottom": 0.44 / height}
    rows = figure.subplots(
        len(ranked), 2, squeeze=False, sharey="row", width_ratios=[2.4, 1], gridspec_kw=margins | {"hspace": 0.48}
    )
    figure.subplots_adjust(wspace=0.04)
    for row, ((rank, trace), (overview, close_up)) in enumerate(zip(ranked.items(), rows, strict=True)):
        true = truth.read(name, trace)
        forecast, (start, stop) = forecasts.read(row, 0, len(true)), _around_peak(true, evaluation.warmup)
        times = truth.times(trace)
        _lines(overview, true, forecast, 0, len(true), times)
        _lines(close_up, true, forecast, start, stop, times)
        overview.axvspan(times[start], times[stop - 1], color="#eef1f5", lw=0, zorder=0)
        if not (sound := np.isfinite(forecast)).all():
            fate = "collapsed" if evaluation.collapses and evaluation.collapses.forecast[trace] else "diverged"
            overview.axvline(times[sound.argmin()], color=WARNING, lw=0.9, ls="--", label=fate)
        low, high = float(true.min()), float(true.max())
        if spread := high - low:  # a forecast that runs away must not flatten the true trace
            bottom, top = overview.get_ylim()
            overview.set_ylim(max(bottom, low - spread / 2), min(top, high + spread / 2))
        title = f"{label(name)}{rank}: trace {label(truth.trace_id(trace), most=44)}"
        overview.set(title=f"{title}, NMSE {number(evaluation.nmse[trace, column])}")
        overview.set(ylabel=label(name, truth.units.get(name), most=16))
        if row == 0 or not sound.all():
            legend(overview, "upper right", 3)
    for axes in rows[-1]:
        axes.set_xlabel("time (s)")
    return figure


def _around_peak(true: Samples, warmup: int) -> tuple[int, int]:
    """A span of a few cycles, as the crossings of the mean count them."""
    crossings = int(np.diff(true > true.mean()).sum())
    span = int(min(max(2 * _CYCLES * len(true) / max(crossings, 1), 20), max(len(true) // 4, 20), len(true)))
    start = int(np.clip(warmup + np.abs(true[warmup:]).argmax() - span // 2, 0, len(true) - span))
    return start, start + span


def _lines(axes: Axes, true: Samples, forecast: Samples, start: int, stop: int, times: Vector) -> None:
    plain_ticks(axes, 4)
    for word, values, color, width in (("true", true, TRUE, 1.6), ("forecast", forecast, "#3fa2f5", 0.7)):
        steps = start + outline(values[start:stop])
        axes.plot(times[steps], values[steps], color=color, lw=width, label=word)
    axes.set_xlim(times[start], times[stop - 1])


def outline(values: Samples) -> Indices:
    """The few samples that draw the same line as all of them, peaks included."""
    width = len(values) // _COLUMNS
    if width < 3:
        return np.arange(len(values))
    columns = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    ends = np.array([columns.argmin(axis=1), columns.argmax(axis=1)]) + width * np.arange(len(columns))
    return np.unique([0, *ends.ravel(), len(values) - 1])
