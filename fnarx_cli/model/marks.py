"""The ranges outside which a forecast is marked as extrapolating."""

import math
from contextlib import suppress

import numpy as np

from fnarx_cli.arrays import Flags, Indices
from fnarx_cli.data.conform import find_parameter
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.model.model import Model
from fnarx_cli.model.plan import Plan

_RANGE_SLACK = 0.05  # of the training range, by which a trace may pass it and not count as extrapolating
_ROUNDING = 1e-6  # that of float32


def trusted_ranges(model: Model, plan: Plan) -> dict[str, tuple[float, float]]:
    """The bounds of each input, parameter and output.

    A channel that varied in training and that no term uses has none. The effect of one that never varied is unknown,
    not nil, so it must keep its value.
    """
    return {
        name: _bounds(model, name)
        if name in plan.addresses or not np.ptp(model.ranges[name])
        else (-math.inf, math.inf)
        for name in (*model.inputs, *model.parameters, *model.outputs)
    }


def unread_parameters(model: Model, design: Design) -> list[str]:
    """The parameters of the training runs that the model does not read, as far as this design has them."""
    found = []
    for name in (name for name in model.ranges if name not in (*model.inputs, *model.parameters, *model.outputs)):
        with suppress(InputError):
            find_parameter(design, name)
            found.append(name)
    return found


def parameters_outside(model: Model, design: Design, traces: Indices) -> Flags:
    """Which traces have a parameter beyond the training runs'. One that had no effect among them may have one there."""
    outside = np.zeros(len(traces), dtype=bool)
    for name, values in design.parameters.items():
        low, high = _bounds(model, name)
        outside |= ~((low <= values[traces]) & (values[traces] <= high))
    return outside


def _bounds(model: Model, name: str) -> tuple[float, float]:
    low, high = model.ranges[name]
    slack = _ROUNDING * abs(low) if low == high else _RANGE_SLACK * (high - low) / 2
    return low - slack, high + slack
