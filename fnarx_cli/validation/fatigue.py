"""Damage-equivalent loads: the range that, at one cycle a second, does the damage of a trace's rainflow cycles."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Floats, Indices, Samples, Vector
from fnarx_cli.compiled.rainflow import count_cycles
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError

_NO_POINTS = np.zeros(0)


def checked_slopes(slopes: Sequence[float]) -> list[float]:
    for slope in slopes:
        if not 1 <= slope < math.inf:
            raise InputError(f"--fatigue {slope:g} is no slope of an S-N curve. Give 1 or more, such as 4 for steel.")
    return list(dict.fromkeys(map(float, slopes)))


class LoadCounter:
    """Counts the cycles of traces as their spans come, each trace's in order. Threads may take different traces."""

    def __init__(self, outputs: Sequence[str], lengths: Indices, dt: float, slopes: Sequence[float]) -> None:
        self._columns = {name: column for column, name in enumerate(outputs)}
        self._lengths, self._dt, self._slopes = lengths, dt, np.array(slopes, dtype=float)
        self._damage = np.zeros((len(lengths), len(outputs), 1 + len(slopes)))
        self._open: dict[tuple[int, int], Vector] = {}  # the turning points of unfinished traces

    def add(self, name: str, trace: int, start: int, values: Samples) -> None:
        at, last = (trace, self._columns[name]), bool(start + len(values) == self._lengths[trace])
        points = np.concatenate((self._open.pop(at, _NO_POINTS), values), dtype=np.float64)
        count = count_cycles(points, len(points) - len(values), last, self._slopes, self._damage[at])
        if not last:
            self._open[at] = points[:count].copy()

    def loads(self) -> Floats:
        """(traces, outputs, slopes). NaN for a trace that holds one."""
        rates = self._damage[:, :, 1:] / (self._lengths * self._dt)[:, None, None]
        return np.asarray(self._damage[:, :, :1] * rates ** (1 / self._slopes))


def damage_equivalent_load(trace: ArrayLike, dt: float, slope: float) -> float:
    """The range that at one cycle a second does the damage of one trace, on an S-N curve of this slope.

    >>> fnarx.damage_equivalent_load([-1, 1, -1, 1], dt=0.375, slope=4)  # 1.5 cycles of range 2, in 1.5 s
    2.0
    """
    design = Design.from_arrays(dt, {"trace": np.atleast_2d(trace)})
    if len(design) > 1:
        raise InputError(f"The trace has shape {np.shape(trace)}. Give one trace at a time.")
    counter = LoadCounter(["trace"], design.lengths, design.dt, checked_slopes([slope]))
    counter.add("trace", 0, 0, design.read("trace", 0))
    return float(counter.loads().item())
