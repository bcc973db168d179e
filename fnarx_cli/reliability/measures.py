"""Measures of a trace's strength, against which a fragility curve is drawn."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Vector
from fnarx_cli.data.conform import find_parameter
from fnarx_cli.data.design import Design, checked_step
from fnarx_cli.data.names import find_name, require_name
from fnarx_cli.errors import InputError, listing

_DAMPING = 0.05
_SAMPLES_A_PERIOD = 20  # at least, so that no more than 1.2% of a peak is lost between two
_MEASURE = re.compile(r"(?P<kind>peak|pga|sa)(?:\s*[(:=]\s*(?P<arguments>.*?)\s*\)?)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    unit: str | None
    values: Vector  # (traces,)


def measure(text: str, design: Design) -> Measure:
    """A parameter by its name, an input's ``peak(NAME)``, or its ``sa(NAME, PERIOD)``. A lone input needs no name."""
    text = text.strip()
    if name := find_name(text, design.parameters, design.source):
        return Measure(name, design.units.get(name), design.parameters[name])
    if name := find_name(text, design.inputs, design.source):
        first = design.read(name, 0)
        if (first == first[0]).all():  # a table holds a parameter as a constant column
            return Measure(name, design.units.get(name), find_parameter(design, name)[1])
        return _peak(design, name)
    if not (match := _MEASURE.fullmatch(text)):
        raise InputError(
            f"--by {text} is no measure. Give peak, 'sa(PERIOD)', 'peak(INPUT)', 'sa(INPUT, PERIOD)', or a parameter "
            f"of {design.source}, which has: {listing(design.parameters)}."
        )
    if match["kind"].lower() != "sa":
        return _peak(design, _input(design, match["arguments"], text))
    *named, seconds = re.split(r"\s*[,:]\s*(?=[^,:]*$)", match["arguments"] or "")
    try:
        period = float(seconds.removesuffix("s"))
    except ValueError:
        raise InputError(f"--by {text} needs a period in seconds, as in 'sa(0.95)'.") from None
    name = _input(design, "".join(named), text)
    values = [spectral_acceleration(design.read(name, trace), design.dt, period) for trace in range(len(design))]
    return Measure(f"Sa({period:g} s) of {name}", design.units.get(name), np.array(values))


def _input(design: Design, name: str | None, text: str) -> str:
    if name:
        return require_name(name, design.inputs, design.source, "input")
    if len(design.inputs) != 1:
        raise InputError(
            f"--by {text}: {design.source} has the inputs {listing(design.inputs)}.\n"
            "Name one, as in 'peak(INPUT)' or 'sa(INPUT, PERIOD)'."
        )
    return next(iter(design.inputs))


def _peak(design: Design, name: str) -> Measure:
    peaks = np.zeros(len(design))
    for trace, start, stop in design.spans():
        peaks[trace] = max(peaks[trace], np.abs(design.read(name, trace, start, stop)).max())
    return Measure(f"peak of {name}", design.units.get(name), peaks)


def spectral_acceleration(acceleration: ArrayLike, dt: float, period: float) -> float:
    """The pseudo-acceleration at 5% damping, in the record's unit. The record is taken as linear between samples.

    >>> round(fnarx.spectral_acceleration([0, 1, 0, -1] * 200, dt=0.25, period=1.0), 1)  # at resonance
    8.1
    """
    from scipy.signal import lfilter

    values, dt = np.asarray(acceleration, dtype=np.float64), checked_step(dt, "The record")
    if values.ndim != 1 or not len(values):
        raise InputError(f"The record has shape {values.shape}. Give one trace at a time.")
    if not dt / 2 <= period < math.inf:
        raise InputError(f"The period is {period:g} s. Give {dt / 2:g} s or more, half the time step, or use the peak.")
    if (parts := math.ceil(_SAMPLES_A_PERIOD * dt / period - 1e-9)) > 1:
        values = np.interp(np.arange((len(values) - 1) * parts + 1) / parts, np.arange(len(values)), values)
    return float(np.abs(lfilter(*_oscillator(2 * math.pi * dt / parts / period), values)).max())


@lru_cache(maxsize=8)
def _oscillator(step: float) -> tuple[Vector, Vector]:
    """The exact filter of an oscillator of unit static gain, for a time step in radians of its period."""
    from scipy.signal import cont2discrete

    numerator, denominator, _ = cont2discrete((np.ones(1), np.array([1, 2 * _DAMPING, 1])), step, method="foh")
    return np.ravel(numerator), np.ravel(denominator)
