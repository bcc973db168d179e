"""The report that compares a study's variations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fnarx_cli.arrays import Vector
from fnarx_cli.errors import listing
from fnarx_cli.report.faults import POOR, poor_fit
from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.drawing import (
    FORECAST,
    MEDIUM,
    SMALL,
    TRAINING,
    TRUE,
    WARNING,
    FigureGroup,
    figure_of,
    label,
    legend,
    panel,
)
from fnarx_cli.report.html.page import Page, Section, Table
from fnarx_cli.report.numbers import counted, number
from fnarx_cli.study.plan import Variation, in_words
from fnarx_cli.study.results import OutputResult
from fnarx_cli.study.run import Outcome
from fnarx_cli.study.table import short_rows

_MOST_CURVES = 10  # in a figure
_MOST_RANKED = 40
_MOST_OUTPUTS, _MOST_KEYS = 6, 8


@dataclass(frozen=True)
class _Series:
    """Variations that differ in one key alone, for one output."""

    title: str
    values: Sequence[object]
    results: Sequence[OutputResult]
    reference: tuple[str, OutputResult] | None


def write_comparison(outcome: Outcome, path: str | Path) -> None:
    """Write the study's report, as one HTML file."""
    with drawing.styled():
        _page(outcome).write(path)


def save_comparison_figures(outcome: Outcome, folder: str | Path, kind: str = "pdf") -> list[Path]:
    """Save the report's figures as ``pdf`` or ``png`` files in a folder."""
    with drawing.styled():
        return drawing.save_groups(_page(outcome).figure_groups, Path(folder), kind)


def family(outcome: Outcome, key: str) -> list[Variation]:
    """The largest set of scored variations that differ in this key and in no other; of equals, that with the best."""
    families: dict[str, dict[str, Variation]] = {}
    keys = outcome.study.keys
    for variation in outcome.study.variations:
        if variation.name != outcome.study.reference and outcome.results[variation.name].outputs:
            others = in_words([variation.value(other) for other in keys if other != key])
            families.setdefault(others, {}).setdefault(in_words(variation.value(key)), variation)

    def rank(members: list[Variation]) -> tuple[int, float]:
        outputs = (output for variation in members for output in outcome.results[variation.name].outputs.values())
        return -len(members), min(output.score.median for output in outputs)

    members = min((list(same.values()) for same in families.values()), key=rank, default=[])
    return sorted(members, key=lambda m: m.value(key)) if _numeric([m.value(key) for m in members]) else members


def faults(outcome: Outcome) -> Iterator[str]:
    """The worries that the terminal states too: poor fits, and what to try if there is no other."""
    scored = {name: result.outputs.values() for name, result in outcome.results.items() if result.outputs}
    if poor := [f'"{name}"' for name, outputs in scored.items() if any(one.score.median > POOR for one in outputs)]:
        yield poor_fit(poor) + (
            " What to try: check with fnarx plot that every input that drives the system is in the data, and in step "
            "with it; add variations with preset: auto, or with a longer features.memory and a higher basis.degree."
        ) * (len(poor) == len(scored))


def _numeric(values: Sequence[object]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _scored(outcome: Outcome, output: str) -> dict[str, OutputResult]:
    return {name: result.outputs[output] for name, result in outcome.results.items() if output in result.outputs}


def _page(outcome: Outcome) -> Page:
    study = outcome.study
    outputs = list(dict.fromkeys(name for result in outcome.results.values() for name in result.outputs))
    shown, rows = outputs[:_MOST_OUTPUTS], short_rows(outcome, settings=True)
    ranking = FigureGroup(
        "ranking",
        "The errors side by side",
        "The median NMSE, the middle half and the middle 90% of the traces. A triangle marks traces that diverged."
        + f" The best {_MOST_RANKED} variations are shown." * (len(outcome.results) > _MOST_RANKED),
        {name: _ranking(name, _scored(outcome, name), len(shown)) for name in shown},
    )
    table = Table(f"Scored on {outcome.scored_on.source}.", rows, rows[0].index("mean NMSE"))
    sections = [Section("Results", tables=[table], figure_groups=[ranking])]
    families = {key: members for key in study.keys[:_MOST_KEYS] if len(members := family(outcome, key)) > 1}
    if families:
        figure_groups = [group for key, members in families.items() for group in _figures(outcome, key, members, shown)]
        text = "Each figure compares variations that differ in one key alone."
        sections.append(Section("One key at a time", text, figure_groups=figure_groups))
    return Page("F-NARX study", study.title, list(_summary(outcome, shown)), list(_worries(outcome)), sections)


def _summary(outcome: Outcome, outputs: Sequence[str]) -> Iterator[str]:
    study, design = outcome.study, outcome.scored_on
    warmup = "as long as each model's memory" if study.warmup is None else f"of {counted(study.warmup, 'sample')}"
    start = "from rest" if study.init == "rest" else f"with init {study.init} and a warm-up {warmup}"
    total, scored = counted(len(study.variations), "variation"), len(outcome.results) - len(outcome.failures)
    if not scored:
        yield f"{total}, of which none could be scored."
        return
    which = f", of which {scored:,} could be" if outcome.failures else ", each"
    pieces = sorted({len(found.nmse) for result in outcome.results.values() for found in result.outputs.values()})
    split = f", split at gaps into {f'{pieces[0]:,} to ' * (len(pieces) > 1)}{counted(pieces[-1], 'piece')}"
    yield (
        f"{total}{which} scored on the {counted(len(design), 'trace')} of {Path(design.source).name}"
        f"{split * (pieces != [len(design)])}, at its time step of {design.dt:g} s, {start}."
    )
    for output in outputs:
        scores = {
            name: found.score for name, found in _scored(outcome, output).items() if not math.isnan(found.score.mean)
        }
        if scores:
            best = min(scores, key=lambda name: scores[name].median)
            steadiest = min(scores, key=lambda name: scores[name].mean)
            sentence = f"For {output}, {best} has the lowest median NMSE: {number(scores[best].median)}."
            if scores[steadiest].mean < scores[best].mean:
                means = number(scores[best].mean), number(scores[steadiest].mean)
                sentence += f" Its mean is {means[0]}, against {means[1]} for {steadiest}."
            yield sentence
    yield "The best of many on one set of data is flattered by it: confirm the one you choose on other data."


def _worries(outcome: Outcome) -> Iterator[str]:
    for name, failure in outcome.failures.items():
        yield f"{name} failed: {failure}"
    yield from faults(outcome)
    results = outcome.results.items()
    if seen := [name for name, result in results if result.trained_on]:
        yield f"These are training errors, since the scored data holds the training design, for: {listing(seen, 6)}."
    if diverged := [name for name, result in results if any(found.score.diverged for found in result.outputs.values())]:
        yield f"Some forecasts diverged, which makes the mean error infinite, for: {listing(diverged, 6)}."
    if skewed := [name for name, result in results if any(map(_dominated, result.outputs.values()))]:
        yield f"One trace makes up most of the mean error, so that the median says more, for: {listing(skewed, 6)}."
    if capped := sum(any(found.skipped for found in result.outputs.values()) for _, result in results):
        yield f"In {counted(capped, 'variation')}, some bases were skipped for having more than basis.max_terms terms."


def _dominated(result: OutputResult) -> bool:
    return len(result.nmse) >= 10 and result.score.max > result.score.mean * len(result.nmse) / 2


def _figures(outcome: Outcome, key: str, members: Sequence[Variation], outputs: Sequence[str]) -> Iterator[FigureGroup]:
    every = []
    for output in outputs:
        scored, reference = _scored(outcome, output), outcome.study.reference
        if present := [variation for variation in members if variation.name in scored]:
            compared = (reference, scored[reference]) if reference in scored else None
            every.append(_Series(output, [v.value(key) for v in present], [scored[v.name] for v in present], compared))
    size = MEDIUM if len(outputs) < 3 else SMALL
    fixed = {other: members[0].value(other) for other in outcome.study.keys if other != key}
    held = listing((f"{other}={in_words(value)}" for other, value in fixed.items() if value is not None), 4)
    held = "" if held == "none" else f" With {held}."
    yield FigureGroup(
        f"density-{key}",
        f"Error density by {key}",
        f"Kernel estimates of the share of traces in each decade of NMSE, less any that diverged.{held}",
        {series.title: _densities(series, size) for series in every},
    )
    if _numeric([variation.value(key) for variation in members]):
        yield FigureGroup(
            f"error-{key}",
            f"Error against {key}",
            "Numbers are the terms kept. A triangle marks a model that diverged on some trace, and so has no mean.",
            {series.title: _trend(series, key, size) for series in every},
        )


def _ranking(output: str, scored: dict[str, OutputResult], outputs: int) -> Figure:
    best = sorted(scored, key=lambda name: scored[name].score.median)[:_MOST_RANKED]
    names = [name for name in scored if name in best]
    width = SMALL[0] if outputs > 2 else MEDIUM[0] if outputs == 2 else 10.8
    axes = panel(output, "NMSE", "", size=(width, 1.0 + 0.19 * max(len(names), 6)), left=min(0.38 * width, 2.2))
    spreads = np.array([_quantiles(np.array(scored[name].nmse)) for name in names])
    low, high = drawing.logarithmic(axes, "x", spreads.ravel(), 30)
    rows, spreads = np.arange(len(names)), spreads.clip(low, high).T
    axes.hlines(rows, spreads[0], spreads[4], color=FORECAST, lw=0.8)
    axes.hlines(rows, spreads[1], spreads[3], color=FORECAST, lw=4, alpha=0.6)
    axes.plot(spreads[2], rows, "|", color=TRUE, ms=7, mew=1.3)
    diverged = rows[[scored[name].score.diverged > 0 for name in names]]
    axes.plot(np.full(len(diverged), high), diverged, ">", color=WARNING, ms=4, clip_on=False)
    axes.set_yticks(rows, [label(name, most=int(min(6.5 * width, 38))) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    return figure_of(axes)


def _quantiles(nmse: Vector) -> Vector:
    known = nmse[~np.isnan(nmse)]
    return np.asarray(np.quantile(known if len(known) else nmse, [0.05, 0.25, 0.5, 0.75, 0.95], method="nearest"))


def _densities(series: _Series, size: drawing.Size) -> Figure:
    axes = panel(series.title, "NMSE", "density", size=size)
    chosen = np.unique(np.linspace(0, len(series.values) - 1, _MOST_CURVES).round().astype(int))
    curves: list[tuple[str, OutputResult, dict[str, Any]]]
    curves = [(in_words(series.values[index]), series.results[index], {}) for index in chosen]
    curves += [(*series.reference, {"color": TRUE, "ls": "--"})] if series.reference else []
    spans = np.concatenate([_quantiles(np.array(result.nmse))[[0, -1]] * [0.5, 2] for _, result, _ in curves])
    grid = np.geomspace(*drawing.logarithmic(axes, "x", spans, 30), 500)
    for name, result, style in curves:
        _density(axes, np.array(result.nmse), grid, label(name, most=18), style)
    axes.set_ylim(0, 1.12 * axes.get_ylim()[1])
    legend(axes, "best", 1 + (len(curves) > 5))
    return figure_of(axes)


def _density(axes: Axes, nmse: Vector, grid: Vector, name: str, style: dict[str, Any]) -> None:
    from scipy.stats import gaussian_kde

    logs = np.log10(nmse[np.isfinite(nmse) & (nmse > 0)])
    if len(logs) > 2 and logs.std() > 1e-6:
        axes.plot(grid, gaussian_kde(logs)(np.log10(grid)) * len(logs) / len(nmse), label=name, **style)
    else:  # too few for a density
        axes.plot(10**logs, np.ones(len(logs)), "|", ms=14, mew=1.5, label=name, color=style.get("color"))


def _trend(series: _Series, key: str, size: drawing.Size) -> Figure:
    axes, values = panel(series.title, label(key), "NMSE", size=size), np.array(series.values, dtype=float)
    means, medians = (np.array([getattr(each.score, kind) for each in series.results]) for kind in ("mean", "median"))
    compared = series.reference[1].score.mean if series.reference else math.nan
    shown = np.array([*means, *medians, compared])
    top = drawing.logarithmic(axes, "y", np.concatenate([shown, 1.3 * shown]), 30)[1]
    if values.min() > 0 and values.max() >= 8 * values.min():
        drawing.logarithmic(axes, "x", values)
    axes.plot(values, means, "o-", color=FORECAST, ms=3.5, label="mean")
    axes.plot(values, medians, "s-", color=TRAINING, ms=2.5, lw=0.8, label="median")
    axes.plot(values[np.isinf(means)], np.full(np.isinf(means).sum(), top), "^", color=WARNING, ms=4, clip_on=False)
    if series.reference and math.isfinite(compared):
        axes.axhline(compared, color=TRUE, ls="--", lw=0.9, label=f"{label(series.reference[0], most=18)}, mean")
    for value, height, result in zip(values, np.where(np.isfinite(means), means, medians), series.results, strict=True):
        axes.annotate(str(result.terms), (value, height), (0, 5), textcoords="offset points", ha="center", size=6.5)
    legend(axes)
    return figure_of(axes)
