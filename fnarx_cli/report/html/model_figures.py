"""Figures of the model itself: the path it was chosen from, its features, and its terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from fnarx_cli.arrays import Vector
from fnarx_cli.data.resample import resampled
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.model.model import Equation, Model, Window
from fnarx_cli.model.record import GroupRecord, Record
from fnarx_cli.report.factors import term_factors
from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.drawing import (
    FORECAST,
    SERIES,
    TRAINING,
    WARNING,
    FigureGroup,
    figure_of,
    label,
    legend,
    panel,
)
from fnarx_cli.report.terms import term_name
from fnarx_cli.validation.signals import Sample

_MODES, _MODE_CHANNELS = 4, 6
_TERMS = 10
_ROWS = 4_000  # at which the terms are worked out


def model_figures(model: Model, outputs: Sequence[str], sample: Sample | None) -> list[FigureGroup]:
    equations = [equation for equation in model.equations if equation.output in outputs]
    groups = [group for group in Record.of(model).search.groups if set(group.outputs) & {*outputs}]
    curves = {
        equation.output: windows
        for equation in equations
        if (windows := [window for window in equation.windows if len(window.bank.explained) > 1])
    }
    with_modes = {window.channel: window for windows in curves.values() for window in windows}
    drawn = sorted(with_modes.values(), key=lambda window: -window.delay)[:_MODE_CHANNELS]
    training = None if model.learned or not sample else _as_training(model, sample)  # it has no learned channels
    return [
        FigureGroup(
            "path",
            "Forecast error along the path",
            "The error that selected the model, as the solver adds terms to the winning basis. The ring is the model "
            "that was kept; triangles are models that diverged.",
            {", ".join(group.outputs): _path(group) for group in groups if group.path},
        ),
        FigureGroup(
            "variance",
            "Explained variance",
            "The share of each channel's window variance that its first components hold. Dots mark the number kept.",
            {name: _variance(name, windows) for name, windows in curves.items()},
        ),
        FigureGroup(
            "terms",
            "The terms that matter most",
            "The standard deviation of each term on this data, over that of the output. Terms can cancel, so these "
            "may pass 1. Linear terms are blue.",
            {each.output: _terms(each, training) for each in equations if training and len(each.terms)},
        ),
        FigureGroup(
            "modes",
            "The windows' leading modes",
            "The weights that turn a window into its first features, each scaled to a largest value of 1."
            + f" Of the {len(with_modes)} channels, {len(drawn)} are shown." * (len(drawn) < len(with_modes)),
            {window.channel: _modes(window, model.dt) for window in drawn},
        ),
    ]


def _path(group: GroupRecord) -> Figure:
    axes = panel(
        ", ".join(group.outputs), "terms, before refinement" if group.refinement else "terms", "selection error"
    )
    terms = np.array([step.terms for step in group.path])
    losses = np.array([step.loss for step in group.path], dtype=float)
    least = np.fmin.reduce(losses)
    top = drawing.logarithmic(axes, "y", losses[losses <= 1e4 * max(least, 1e-4)], 30)[1]
    axes.plot(terms, losses, ".-", color=FORECAST, ms=3, lw=1.0)
    diverged = terms[[step.status == "diverged" for step in group.path]]
    axes.plot(diverged, np.full(len(diverged), top), "^", color=WARNING, ms=3.5, clip_on=False)
    if winner := group.winner:
        axes.plot([winner.terms], np.array([winner.loss], dtype=float), "o", mfc="none", mec=TRAINING, mew=1.5, ms=8)
    axes.set_xlim(0, 1.05 * terms.max() + 1)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure_of(axes)


def _variance(name: str, windows: Sequence[Window]) -> Figure:
    axes, windows = panel(name, "components", "explained variance"), windows[: len(SERIES)]
    for window in windows:
        explained, kept = window.bank.explained, [min(len(window.bank), len(window.bank.explained)) - 1]
        entry = f"{label(window.channel, most=12)}: {len(window.bank)}"
        axes.plot(1 + np.arange(len(explained)), explained, "o-", markevery=kept, ms=3.5, lw=1.0, label=entry)
    drawing.logarithmic(axes, "x", np.array([1.0, max(len(window.bank.explained) for window in windows)]))
    legend(axes, "lower right", 1 + (len(windows) > 5))
    return figure_of(axes)


def _modes(window: Window, dt: float) -> Figure:
    axes = panel(window.channel, "time from the step being forecast (s)", "weight")
    times = (np.arange(window.bank.samples) - window.reach) * dt
    for mode, weights in enumerate(window.bank.weights[:_MODES], 1):
        axes.plot(times, weights / (np.abs(weights).max() or 1), lw=1.0, label=str(mode))
    axes.set_ylim(-1.1, 1.5)
    axes.yaxis.set_major_locator(FixedLocator([-1, 0, 1]))
    legend(axes, "upper center", _MODES)
    return figure_of(axes)


def _as_training(model: Model, sample: Sample) -> Training:
    design = replace(sample.truth, lengths=np.minimum(sample.truth.lengths, sample.stop))
    return Training(resampled(design, model.dt))


def term_spreads(equation: Equation, training: Training) -> Vector:
    """The standard deviation of each term with its coefficient, where the features follow the true outputs."""
    stretches = training.after(training.whole, max(window.reach for window in equation.windows))
    if not len(stretches):
        return np.zeros(len(equation.terms))
    rows = np.concatenate([np.arange(*ends) for ends in zip(stretches.starts, stretches.stops, strict=True)])
    rows = np.sort(np.random.default_rng(0).choice(rows, min(len(rows), _ROWS), replace=False))
    factors = term_factors(equation, training.values, rows)
    return np.asarray([factors[term].prod(axis=0).std() for term in equation.terms] * np.abs(equation.coefficients))


def _terms(equation: Equation, training: Training) -> Figure:
    shares = term_spreads(equation, training) / (training.values(equation.output).std() or 1)
    order = np.argsort(-shares, kind="stable")[:_TERMS]
    axes = panel(equation.output, f"relative size; {len(order)} of {len(shares)} terms", "", left=1.5)
    low = drawing.logarithmic(axes, "x", np.append(shares[order], shares[order[-1]] / 2), 8)[0]
    colors = [FORECAST if degree == 1 else TRAINING for degree in equation.degrees[order]]
    axes.barh(range(len(order)), np.maximum(shares[order] - low, 0), 0.65, low, color=colors)
    axes.set_yticks(range(len(order)), [label(term_name(equation, equation.terms[term]), most=26) for term in order])
    axes.set_ylim(max(len(order), 4) - 0.4, -0.6)
    axes.grid(visible=False, axis="y")
    return figure_of(axes)
