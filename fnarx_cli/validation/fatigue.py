"""Damage-equivalent loads: the range that, at one cycle a second, does the damage of a trace's rainflow cycles."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.meter import Measuring, measure


def checked_slopes(slopes: Sequence[float]) -> list[float]:
    for slope in slopes:
        if not 1 <= slope < math.inf:
            raise InputError(f"--fatigue {slope:g} is no slope of an S-N curve. Give 1 or more, such as 4 for steel.")
    return list(dict.fromkeys(map(float, slopes)))


def load_quantities(outputs: Sequence[str], slopes: Sequence[float]) -> list[Quantity]:
    """The load of each output in turn, for each slope."""
    return [Quantity.of_output("del", output, slope) for output in outputs for slope in slopes]


def damage_equivalent_load(trace: ArrayLike, dt: float, slope: float) -> float:
    """The range that at one cycle a second does the damage of one trace, on an S-N curve of this slope.

    >>> fnarx.damage_equivalent_load([-1, 1, -1, 1], dt=0.375, slope=4)  # 1.5 cycles of range 2, in 1.5 s
    2.0
    """
    design = Design.from_arrays(dt, {"trace": np.atleast_2d(trace)})
    if len(design) > 1:
        raise InputError(f"The trace has shape {np.shape(trace)}. Give one trace at a time.")
    design.read("trace", 0)  # refuses samples that are not finite
    measuring = Measuring(["trace"], design.dt, load_quantities(["trace"], checked_slopes([slope])))
    return float(measure(measuring, design).quantities.item())
