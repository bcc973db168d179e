"""The report on a probability of exceedance: the answer, its curves, and what it rests on."""

from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fnarx_cli.errors import listing
from fnarx_cli.files import check_output
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.quantities import from_outputs
from fnarx_cli.model.record import Record
from fnarx_cli.reliability.exceedance import Exceedance
from fnarx_cli.reliability.fragility import Fragility
from fnarx_cli.report import exceedance_findings as findings
from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.accuracy_figures import diagonal
from fnarx_cli.report.html.drawing import FAINT, FORECAST, MEDIUM, TRAINING, TRUE, WARNING, FigureGroup, label, panel
from fnarx_cli.report.html.page import Page, Section, Table
from fnarx_cli.report.html.provenance import channel_table
from fnarx_cli.report.numbers import counted

_MARKS = ("extrapolating", "guarded", "diverged", "collapsed")


def write_exceedance_report(found: Exceedance, path: str | Path) -> None:
    """Write what ``exceedance`` found as one HTML file that needs nothing else.

    >>> found = fnarx.exceedance(fnarx.load_model("model.h5"), "test.h5", "x=1500mm")
    >>> fnarx.write_exceedance_report(found, "exceedance.html")
    """
    check_output(path, [*found.population.files, *(found.results.files if found.results else ())])
    limits = found.any.limits
    event = f"exceeding {len(limits)} limits" if len(limits) > 2 else " or ".join(map(str, limits))
    title = f"{'Probability' if found.any.rate is None else findings.rate_name(found).capitalize()} of {event}"
    summary = [findings.headline(found)]
    with drawing.styled():
        sections = [_answer(found), *_fragility(found), _grounds(found)]
        Page(
            "F-NARX exceedance report", title, [*summary, findings.method(found)], findings.worries(found), sections
        ).write(path)


def _answer(found: Exceedance) -> Section:
    caption = "The last two columns count the forecasts alone, and the share of those that leave the training range."
    of = "share of the inputs" if found.any.rate is None else findings.rate_name(found)
    curves = f"The {of} beyond each level, with its 95% interval."
    curves += " The draw makes it narrowest at the limits." * bool(found.results)
    groups = [FigureGroup("curve", "Exceedance curve", curves, {name: _curve(found, name) for name in found.curves})]
    if found.results:
        runs = "The forecast against the simulator's value, in the runs that are whole. Red runs are on the other side "
        runs += "of a limit than forecast."
        groups.append(FigureGroup("runs", "The drawn runs", runs, {name: _runs(found, name) for name in found.curves}))
    tables = [Table(caption, findings.answer_rows(found))]
    if rates := findings.rate_rows(found):
        tables.insert(0, Table("The return period is one over the rate.", rates))
    return Section("The answer", tables=tables, figure_groups=groups)


def _fragility(found: Exceedance) -> list[Section]:
    curves = {name: event.fragility for name, event in findings.events(found).items() if event.fragility}
    caption = "The probability among traces of about the same strength, with its 95% interval."
    group = FigureGroup(
        "fragility", "Fragility curve", caption, {name: _fragility_curve(name, curves[name]) for name in curves}
    )
    if not curves:
        return []
    return [Section("Fragility", "", [Table("By maximum likelihood.", findings.lognormal_rows(found))], [group])]


def _grounds(found: Exceedance) -> Section:
    population, training = found.population, Record.of(found.model).data
    marks = (f"{int(getattr(population, mark).sum()):,} {mark}" for mark in _MARKS)
    rows = [
        ["what", "value"],
        ["inputs", f"{population.source}: {counted(len(population), 'trace')}, forecast with init {population.init}"],
        ["marks on their forecasts", listing(marks)],
        ["training data", f"{training.source}: {counted(training.traces, 'trace')}" if training else "not recorded"],
        ["model's SHA-256", model_digest(found.model)],
    ]
    if results := found.results:
        chances = [trace.chance for trace in results.draw.drawn]
        draw = f"{counted(len(chances), 'trace')}, seed {results.draw.seed}"
        draw += f", with chances of {findings.span(min(chances), max(chances))}"
        rows += [["draw", draw], ["its results", f"{results.source}; failed: {listing(results.failed, 100)}"]]
    rows.append(["version", f"fnarx {version('fnarx-cli')}"])
    tables = [Table("The data and the model.", rows, 2), channel_table(found.model)]
    return Section("What it rests on", " ".join(findings.grounds(found)), tables)


def _axis_name(found: Exceedance, output: str, whose: str = "") -> str:
    quantity = found.population.quantities[output]
    return label(whose + ("peak" if output in quantity.outputs else quantity.text), quantity.unit)


def _curve(found: Exceedance, output: str) -> Figure:
    population, limit, rates = found.population, found.limited[output], found.rate_curves.get(output)
    curve, quantity = rates or found.curves[output], population.quantities[output]
    of = findings.rate_name(found) if rates else "probability"
    axes = panel(output, _axis_name(found, output), f"{of} of exceedance", size=MEDIUM)
    levels, (middle, low, high) = list(curve), np.array([(at.probability, at.low, at.high) for at in curve.values()]).T
    shown = np.array([0.5 / len(population), 1.0]) if rates is None else np.append(middle, high.max())
    floor = drawing.logarithmic(axes, "y", shown)[0] / 10
    axes.fill_between(levels, low.clip(floor), high.clip(floor), color="#cbdaeb", lw=0, label="95% interval")
    axes.plot(levels, middle.clip(floor), color=FORECAST, label="corrected" if found.results else "forecasts")
    if found.results and rates is None:
        counts = np.array([population.exceeds([replace(limit, value=level)]).mean() for level in levels])
        axes.plot(levels, counts.clip(floor), color=TRUE, lw=0.8, ls="--", label="forecasts alone")
    peaks = {name: np.abs(found.model.ranges[name]).max(keepdims=True) for name in quantity.outputs}
    if (largest := from_outputs(quantity, "peak", peaks)) is not None:
        axes.axvline(largest[0], color=TRAINING, lw=0.9, ls=":", label="largest in training")
    for count, event in enumerate(event for event in found.limits if event.limits[0].output == output):
        value = event.limits[0].value
        axes.axvline(value, color=WARNING, lw=0.7, label=None if count else "limit")
        axes.plot(value, event.probability if event.rate is None else event.rate, "o", color=WARNING, ms=4)
    if len(levels) > 1:
        axes.set_xlim(0 if quantity.is_size else levels[0], levels[-1])
    drawing.legend(axes, "upper right" if limit.side == ">" else "upper left")
    return drawing.figure_of(axes)


def _runs(found: Exceedance, output: str) -> Figure:
    true, forecast = found.drawn_peaks(output)
    axes = panel(output, _axis_name(found, output, "simulated "), _axis_name(found, output, "forecast "), size=MEDIUM)
    limits = [limit for limit in found.any.limits if limit.output == output]
    values = np.array([*true, *(limit.value for limit in limits)])
    if found.population.quantities[output].is_size:
        forecast = np.fmin(forecast, 0.99 * diagonal(axes, values, forecast))
    else:
        axes.plot(ends := [values.min(), values.max()], ends, color=TRUE, lw=0.6)
    wrong = np.any([limit.is_passed_by(true) != limit.is_passed_by(forecast) for limit in limits], axis=0)
    for limit in limits:
        axes.axhline(limit.value, color=FAINT, lw=0.7)
        axes.axvline(limit.value, color=FAINT, lw=0.7)
    for chosen, color in ((~wrong, FORECAST), (wrong, WARNING)):
        drawing.dots(axes, true[chosen], forecast[chosen], color)
    drawing.legend(axes, "lower right")
    return drawing.figure_of(axes)


def _fragility_curve(name: str, curve: Fragility) -> Figure:
    axes = panel(name, label(curve.measure, curve.unit), "probability of exceedance", size=MEDIUM)
    values = np.array([part.value for part in curve.bins])
    axes.vlines(values, *np.array([(part.estimate.low, part.estimate.high) for part in curve.bins]).T, color="#9db9dc")
    drawing.dots(axes, values, np.array([part.estimate.probability for part in curve.bins]), name="traces")
    if curve.median and curve.dispersion:
        grid = np.linspace(0, 1.05 * values.max(), 400)[1:]
        axes.plot(grid, curve.fitted(grid), color=TRUE, lw=0.9, label="lognormal")
    axes.set_ylim(-0.03, 1.03)
    if values.min() > 0 and values.max() > 20 * values.min():
        drawing.logarithmic(axes, "x", values)
    drawing.legend(axes, "upper right" if curve.falling else "upper left")
    return drawing.figure_of(axes)
