"""Figures of the whole system: the errors over the height, and the quantities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.drawing import FORECAST, TRAINING, TRUE, FigureGroup, figure_of, label, legend, panel
from fnarx_cli.report.output_groups import Group, profiles_of
from fnarx_cli.validation.evaluation import Evaluation

_BAND = "#cbdaeb"
_MOST_QUANTITIES = 12


def profile_figures(evaluation: Evaluation) -> list[FigureGroup]:
    groups = profiles_of(evaluation.outputs)
    return [
        FigureGroup(
            "error-profile",
            "Errors over the height",
            "The NMSE of each output, by the number in its name. The band holds eight traces in ten.",
            {group.name: _errors(evaluation, group) for group in groups},
        ),
        FigureGroup(
            "peak-profile",
            "Peaks over the height",
            "The median peak of each output, and dashed, the peak that one trace in ten reaches.",
            {group.name: _peaks(evaluation, group) for group in groups},
        ),
    ]


def quantity_figures(evaluation: Evaluation) -> FigureGroup:
    names = list(evaluation.quantities)[:_MOST_QUANTITIES] if len(evaluation) > 1 else []
    caption = "Of each trace that neither collapsed nor diverged. The line is that of no error."
    figures = {name: _quantity(evaluation, name) for name in names}
    return FigureGroup("quantities", "Forecast against true quantities", caption, figures)


def _by_level(group: Group, title: str) -> Axes:
    axes = panel(group.name, title, "level")
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    return axes


def _quantiles(evaluation: Evaluation, values: np.ndarray, group: Group, shares: list[float]) -> np.ndarray:
    """(shares, levels). They are single traces' values, so that an infinite one spoils no other."""
    columns = (values[:, evaluation.outputs.index(name)] for name in group.outputs.values())
    known = (column[~np.isnan(column)] for column in columns)
    return np.array([np.quantile(own if len(own) else [np.nan], shares, method="nearest") for own in known]).T


def _errors(evaluation: Evaluation, group: Group) -> Figure:
    axes, levels = _by_level(group, "NMSE"), list(group.outputs)
    quantiles = _quantiles(evaluation, evaluation.nmse, group, [0.1, 0.9])
    medians = np.array([evaluation.scores[name].median for name in group.outputs.values()])
    ends = drawing.logarithmic(axes, "x", np.append(quantiles, medians), 6)
    axes.fill_betweenx(levels, *quantiles.clip(*ends), color=_BAND, lw=0)
    axes.plot(medians.clip(*ends), levels, "o-", color=FORECAST, ms=3, label="median")
    legend(axes)
    return figure_of(axes)


def _peaks(evaluation: Evaluation, group: Group) -> Figure:
    units = {evaluation.truth.units.get(name) for name in group.outputs.values()}
    axes, levels = _by_level(group, label("peak", units.pop() if len(units) == 1 else None)), list(group.outputs)
    for word, peaks, color in (("true", evaluation.true_peak, TRUE), ("forecast", evaluation.peak, FORECAST)):
        median, high = _quantiles(evaluation, peaks, group, [0.5, 0.9])
        axes.plot(median, levels, "o-", color=color, ms=3, label=word)
        axes.plot(high, levels, "--", color=color, lw=0.9)
    axes.set_xlim(left=0)
    legend(axes)
    return figure_of(axes)


def _quantity(evaluation: Evaluation, name: str) -> Figure:
    own = evaluation.quantities[name]
    axes = panel(name, label("true", own.quantity.unit), label("forecast", own.quantity.unit))
    shown, outside = own.standing & np.isfinite(own.forecast), evaluation.extrapolating
    drawing.dots(axes, own.true[shown & ~outside], own.forecast[shown & ~outside])
    drawing.dots(axes, own.true[shown & outside], own.forecast[shown & outside], TRAINING, "extrapolating")
    if shown.any():
        ends = [own.true[shown].min(), own.true[shown].max()]
        axes.plot(ends, ends, color=TRUE, lw=0.6)
    legend(axes, "lower right")
    return figure_of(axes)
