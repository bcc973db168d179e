"""Pictures of a learned structure: its loop when one channel is cycled slowly, and its mode shapes."""

from matplotlib.figure import Figure

from fnarx_cli.errors import listing
from fnarx_cli.model.model import Model
from fnarx_cli.report.html.drawing import FORECAST, FigureGroup, figure_of, label, panel
from fnarx_cli.report.learned import hysteretic_channels
from fnarx_cli.report.motion import Mode, modes, stories
from fnarx_cli.report.slow_test import CYCLES, shows_force, slow_response


def loop_figures(model: Model) -> FigureGroup:
    names = [name for name in hysteretic_channels(model) if name not in model.outputs or shows_force(model, name)]
    return FigureGroup(
        "loops",
        "The learned hysteresis",
        "One channel is cycled slowly at growing amplitudes, with the others at rest. For an output, the restoring "
        "force is what its equation would take back in a step, or that of a story's own springs, scaled to a "
        "largest value of 1.",
        {name: _loop(model, name) for name in names},
    )


def _loop(model: Model, name: str) -> Figure:
    response = model.outputs[0]
    upright = "restoring force" if name in model.outputs else label(response, model.units.get(response))
    axes = panel(name, label(name, model.units.get(name)), upright)
    axes.plot(*(values[::2] for values in slow_response(model, name, CYCLES)), color=FORECAST, lw=0.9)
    return figure_of(axes)


def mode_figures(model: Model) -> FigureGroup:
    shown = modes(model)[:3] if len(stories(model)) > 1 else []
    figures = {f"mode{number}": _shape(number, mode) for number, mode in enumerate(shown, 1)}
    caption = f"In terms of {listing(stories(model), 3)}, numbered in that order, with a largest value of 1."
    return FigureGroup("modes", "The mode shapes", caption, figures)


def _shape(number: int, mode: Mode) -> Figure:
    axes = panel(f"Mode {number}: {mode.period:.3g} s", "share", "output")
    axes.plot(mode.shape, range(1, len(mode.shape) + 1), "o-", color=FORECAST, lw=0.9, ms=3)
    return figure_of(axes)
