"""Pictures of learned hysteresis: the model's loop when one channel is cycled slowly."""

import numpy as np
from matplotlib.figure import Figure

from fnarx_cli.model.model import Model
from fnarx_cli.report.html.drawing import FORECAST, FigureGroup, figure_of, label, panel
from fnarx_cli.report.learned import hysteretic_channels
from fnarx_cli.report.slow_test import slow_response

_CYCLES = np.outer([0.125, 0.25, 0.5, 0.75, 1], np.sin(np.linspace(0, 2 * np.pi, 400, endpoint=False))).ravel()


def loop_figures(model: Model) -> FigureGroup:
    return FigureGroup(
        "loops",
        "The learned hysteresis",
        "One channel is cycled slowly at growing amplitudes, with the others at rest. For an output, the restoring "
        "force is what its equation would take back in a step, scaled to a largest value of 1.",
        {name: _loop(model, name) for name in hysteretic_channels(model)},
    )


def _loop(model: Model, name: str) -> Figure:
    response = model.outputs[0]
    upright = "restoring force" if name in model.outputs else label(response, model.units.get(response))
    axes = panel(name, label(name, model.units.get(name)), upright)
    axes.plot(*(values[::2] for values in slow_response(model, name, _CYCLES)), color=FORECAST, lw=0.9)
    return figure_of(axes)
