"""The report on a probability of exceedance: the answer, its curves, and what it rests on."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fnarx_cli.errors import listing
from fnarx_cli.files import check_output
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.record import Record
from fnarx_cli.reliability.exceedance import Exceedance
from fnarx_cli.reliability.fragility import Fragility
from fnarx_cli.report import exceedance_findings as findings
from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.accuracy_figures import diagonal
from fnarx_cli.report.html.drawing import FAINT, FORECAST, MEDIUM, TRAINING, TRUE, WARNING, FigureGroup, label, panel
from fnarx_cli.report.html.page import Page, Section, Table
from fnarx_cli.report.html.provenance import channel_table
from fnarx_cli.report.numbers import counted, number


def write_exceedance_report(found: Exceedance, path: str | Path) -> None:
    """Write what ``exceedance`` found as one HTML file that needs nothing else.

    >>> found = fnarx.exceedance(fnarx.load_model("model.h5"), "test.h5", "x=1500mm")
    >>> fnarx.write_exceedance_report(found, "exceedance.html")
    """
    check_output(path, [*found.population.files, *(found.results.files if found.results else ())])
    events = findings.events(found)
    summary = [
        f"The probability of {name} is {number(event.probability)}, with a 95% interval of "
        f"{findings.span(event.low, event.high)}."
        for name, event in events.items()
    ]
    title = (
        f"Probability of {' or '.join(str(limit) for limit in found.any.limits[:3])}{' ...' * (len(found.limits) > 3)}"
    )
    with drawing.styled():
        sections = [_answer(found), *_fragility(found), _grounds(found)]
        Page(
            "F-NARX exceedance report", title, [*summary, findings.method(found)], findings.worries(found), sections
        ).write(path)


def _answer(found: Exceedance) -> Section:
    caption = "The last two columns count the forecasts alone, and the share of those that leave the training range."
    curves = "The share of the inputs whose peak is above each level, with its 95% interval."
    groups = [FigureGroup("curve", "Exceedance curve", curves, {name: _curve(found, name) for name in found.curves})]
    if found.results:
        groups[0] = FigureGroup(
            "curve", groups[0].title, f"{curves} The draw makes it narrowest at the limits.", groups[0].figures
        )
        runs = "The forecast peak against the simulator's. Red runs are on the other side of a limit than forecast."
        groups.append(FigureGroup("runs", "The drawn runs", runs, {name: _runs(found, name) for name in found.curves}))
    return Section("The answer", tables=[Table(caption, findings.answer_rows(found))], figure_groups=groups)


def _fragility(found: Exceedance) -> list[Section]:
    curves = {name: event.fragility for name, event in findings.events(found).items() if event.fragility}
    caption = "The probability among traces of about the same strength, with its 95% interval."
    group = FigureGroup(
        "fragility", "Fragility curve", caption, {name: _fragility_curve(name, curves[name]) for name in curves}
    )
    fits = [["limit", "fit"], *([name, findings.lognormal(curve)] for name, curve in curves.items())]
    return (
        [Section("Fragility", "", [Table("By maximum likelihood, on all the traces.", fits, 2)], [group])]
        if curves
        else []
    )


def _grounds(found: Exceedance) -> Section:
    population, training = found.population, Record.of(found.model).data
    marks = (f"{int(getattr(population, mark).sum()):,} {mark}" for mark in ("extrapolating", "guarded", "diverged"))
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


def _curve(found: Exceedance, output: str) -> Figure:
    population, curve = found.population, found.curves[output]
    axes = panel(output, label("peak", found.model.units.get(output)), "probability of exceedance", size=MEDIUM)
    levels, (middle, low, high) = list(curve), np.array([(at.probability, at.low, at.high) for at in curve.values()]).T
    floor = drawing.logarithmic(axes, "y", np.array([0.5 / len(population), 1.0]))[0] / 10
    axes.fill_between(levels, low.clip(floor), high.clip(floor), color="#cbdaeb", lw=0, label="95% interval")
    axes.plot(levels, middle.clip(floor), color=FORECAST, label="corrected" if found.results else "forecasts")
    if found.results:
        counts = np.array([population.exceeds(output, level).mean() for level in levels])
        axes.plot(levels, counts.clip(floor), color=TRUE, lw=0.8, ls="--", label="forecasts alone")
    axes.axvline(np.abs(found.model.ranges[output]).max(), color=TRAINING, lw=0.9, ls=":", label="largest in training")
    for count, event in enumerate(event for event in found.limits if event.limits[0].output == output):
        value = event.limits[0].value
        axes.axvline(value, color=WARNING, lw=0.7, label=None if count else "limit")
        axes.plot(value, event.probability, "o", color=WARNING, ms=4)
    axes.set_xlim(0, levels[-1])
    drawing.legend(axes, "upper right")
    return drawing.figure_of(axes)


def _runs(found: Exceedance, output: str) -> Figure:
    unit, (true, forecast) = found.model.units.get(output), found.drawn_peaks(output)
    axes = panel(output, label("simulated peak", unit), label("forecast peak", unit), size=MEDIUM)
    limits = [limit.value for limit in found.any.limits if limit.output == output]
    top = diagonal(axes, np.array([*true, *limits]), forecast)
    wrong = np.any([(true > value) == (forecast <= value) for value in limits], axis=0)
    for value in limits:
        axes.plot([0, top, np.nan, value, value], [value, value, np.nan, 0, top], color=FAINT, lw=0.7)
    for chosen, color in ((~wrong, FORECAST), (wrong, WARNING)):
        drawing.dots(axes, true[chosen], np.fmin(forecast[chosen], 0.99 * top), color)
    drawing.legend(axes, "lower right")
    return drawing.figure_of(axes)


def _fragility_curve(name: str, curve: Fragility) -> Figure:
    from scipy.special import ndtr

    axes = panel(name, label(curve.measure, curve.unit), "probability of exceedance", size=MEDIUM)
    values = np.array([part.value for part in curve.bins])
    axes.vlines(values, *np.array([(part.estimate.low, part.estimate.high) for part in curve.bins]).T, color="#9db9dc")
    drawing.dots(axes, values, np.array([part.estimate.probability for part in curve.bins]), name="traces")
    if curve.median and curve.dispersion:
        grid = np.linspace(0, 1.05 * values.max(), 200)[1:]
        axes.plot(grid, ndtr(np.log(grid / curve.median) / curve.dispersion), color=TRUE, lw=0.9, label="lognormal")
    axes.set_ylim(-0.03, 1.03)
    drawing.legend(axes, "upper left")
    return drawing.figure_of(axes)
