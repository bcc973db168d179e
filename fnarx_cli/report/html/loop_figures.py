"""Pictures of learned hysteresis: the model's loop when one channel is cycled slowly."""

from matplotlib.figure import Figure

from fnarx_cli.model.model import Model
from fnarx_cli.report.html.drawing import FORECAST, FigureGroup, figure_of, label, panel
from fnarx_cli.report.learned import hysteretic_channels
from fnarx_cli.report.slow_test import CYCLES, shows_force, slow_response


def loop_figures(model: Model) -> FigureGroup:
    names = [name for name in hysteretic_channels(model) if name not in model.outputs or shows_force(model, name)]
    return FigureGroup(
        "loops",
        "The learned hysteresis",
        "One channel is cycled slowly at growing amplitudes, with the others at rest. For an output, the restoring "
        "force is what its equation would take back in a step, scaled to a largest value of 1.",
        {name: _loop(model, name) for name in names},
    )


def _loop(model: Model, name: str) -> Figure:
    response = model.outputs[0]
    upright = "restoring force" if name in model.outputs else label(response, model.units.get(response))
    axes = panel(name, label(name, model.units.get(name)), upright)
    axes.plot(*(values[::2] for values in slow_response(model, name, CYCLES)), color=FORECAST, lw=0.9)
    return figure_of(axes)
