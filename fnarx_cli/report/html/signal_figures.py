"""Figures of where the errors lie: in frequency, in time, and in the cycles that cause fatigue."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.accuracy_figures import diagonal
from fnarx_cli.report.html.drawing import (
    FAINT,
    FORECAST,
    TRAINING,
    TRUE,
    WARNING,
    FigureGroup,
    Size,
    figure_of,
    label,
    legend,
    panel,
)
from fnarx_cli.validation.fatigue import damage_equivalent_load
from fnarx_cli.validation.signals import Sample, mean_correlation, mean_spectrum

_SLOPES = {4: (FORECAST, "o"), 10: (TRAINING, "s")}  # of the S-N curve: usual for welded steel, and for composites
_INPUTS_TRIED, _INPUTS_SHOWN = 12, 4
_LAG_POINTS = 400


def signal_figures(
    sample: Sample, outputs: Sequence[str], loads: Sequence[str], memory: float | None
) -> list[FigureGroup]:
    """``memory``, in seconds, sets how far the correlations reach."""
    shortest = min(int(sample.truth.lengths.min()), sample.stop) - sample.start
    if shortest < 16:
        return []
    lags = min(shortest // 4, max(50, round(3 * memory / sample.truth.dt)) if memory else 500)
    size = drawing.MEDIUM if len(outputs) < 3 else drawing.SMALL
    return [
        FigureGroup(
            "spectra",
            "Spectra",
            "Power spectral densities by Welch's method. Where the residual's nears the true one, the forecast holds "
            "no information.",
            {name: _spectra(sample, name, size) for name in outputs},
        ),
        FigureGroup(
            "autocorrelation",
            "Autocorrelation of the residual",
            "The residual is the true output less the forecast. A forecast feeds on its own errors, so this is seldom "
            "white; a period in it shows what is missed most.",
            {name: _autocorrelation(sample, name, lags, size) for name in outputs},
        ),
        FigureGroup(
            "input-correlation",
            "The residual against the inputs",
            "Its correlation with each input's past, the strongest few shown. A value far from zero is a linear effect "
            "of that input that the model lacks.",
            {name: _input_correlation(sample, name, lags, size) for name in outputs if sample.truth.inputs},
        ),
        FigureGroup(
            "fatigue",
            "Damage-equivalent loads",
            "For each trace, the range that at one cycle a second does the damage of its rainflow cycles, on S-N "
            "curves of slope m, with no mean-stress correction.",
            {name: _fatigue(sample, name, size) for name in loads},
        ),
    ]


def _spectra(sample: Sample, name: str, size: Size) -> Figure:
    unit = sample.truth.units.get(name)
    unit = unit and (f"{unit}²/Hz" if unit.isalpha() else f"({unit})²/Hz")
    axes, densities = panel(name, "frequency (Hz)", label("density", unit), size=size), []
    for word, traces, color, width in (
        ("true", sample.true(name), TRUE, 1.6),
        ("forecast", sample.forecasts(name), "#2f8fe0", 0.9),
        ("residual", sample.residuals(name), WARNING, 0.7),
    ):
        frequencies, density = mean_spectrum(traces, sample.truth.dt)
        axes.plot(frequencies[1:], density[1:], color=color, lw=width, label=word)
        densities.append(density[1:])
    drawing.logarithmic(axes, "x", frequencies)
    drawing.logarithmic(axes, "y", np.concatenate(densities), 10)
    legend(axes, "lower left")
    return figure_of(axes)


def _lag_panel(name: str, size: Size) -> Axes:
    axes = panel(name, "lag (s)", "correlation", size=size)
    axes.axhline(0, color=FAINT, lw=0.7)
    axes.set_ylim(-1.05, 1.05)
    axes.margins(x=0)
    return axes


def _autocorrelation(sample: Sample, name: str, lags: int, size: Size) -> Figure:
    axes, residuals, stride = _lag_panel(name, size), sample.residuals(name), 1 + lags // _LAG_POINTS
    axes.plot(np.arange(0, lags + 1, stride) * sample.truth.dt, mean_correlation(residuals, residuals, lags)[::stride])
    return figure_of(axes)


def _input_correlation(sample: Sample, name: str, lags: int, size: Size) -> Figure:
    axes, residuals, stride = _lag_panel(name, size), sample.residuals(name), 1 + lags // _LAG_POINTS
    inputs = list(sample.truth.inputs)[:_INPUTS_TRIED]
    found = {channel: mean_correlation(residuals, sample.true(channel), lags) for channel in inputs}
    for channel in sorted(found, key=lambda channel: -np.abs(np.nan_to_num(found[channel])).max())[:_INPUTS_SHOWN]:
        times = np.arange(0, lags + 1, stride) * sample.truth.dt
        axes.plot(times, found[channel][::stride], lw=1.0, label=label(channel, most=16))
    legend(axes, "upper right", 2)
    return figure_of(axes)


def _fatigue(sample: Sample, name: str, size: Size) -> Figure:
    unit, dt = sample.truth.units.get(name), sample.truth.dt
    axes = panel(name, label("true range", unit), label("forecast range", unit), size=size)
    true, forecast = (
        np.array([[damage_equivalent_load(trace, dt, slope) for slope in _SLOPES] for trace in traces])
        for traces in (sample.true(name), sample.forecasts(name))
    )
    diagonal(axes, true.ravel(), forecast.ravel())
    for column, (slope, (color, marker)) in enumerate(_SLOPES.items()):
        drawing.dots(axes, true[:, column], forecast[:, column], color, f"m = {slope}", marker)
    legend(axes, "lower right")
    return figure_of(axes)
