"""The ranges outside which a forecast is marked as extrapolating."""

import math

from fnarx_cli.model.model import Model
from fnarx_cli.model.plan import Plan

_RANGE_SLACK = 0.05  # of the training range, by which a trace may pass it and not count as extrapolating
_ROUNDING = 1e-6  # that of float32


def trusted_ranges(model: Model, plan: Plan) -> dict[str, tuple[float, float]]:
    """The bounds of each input, parameter and output.

    A channel that varied in training and that no term uses has none. The effect of one that never varied is unknown,
    not nil, so it must keep its value.
    """
    bounds = {}
    for name in (*model.inputs, *model.parameters, *model.outputs):
        low, high = model.ranges[name]
        used = name in plan.addresses
        slack = _ROUNDING * abs(low) if low == high else _RANGE_SLACK * (high - low) / 2 if used else math.inf
        bounds[name] = low - slack, high + slack
    return bounds
