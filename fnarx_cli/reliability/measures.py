"""Measures of a trace's strength, against which a fragility curve is drawn."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.data.conform import check_unit, find_parameter
from fnarx_cli.data.design import Design, checked_step
from fnarx_cli.data.names import find_name, require_name
from fnarx_cli.data.units import in_units
from fnarx_cli.errors import InputError, listing
from fnarx_cli.reliability.records import Records

_DAMPING = 0.05
_SAMPLES_A_PERIOD = 20  # at least, so that no more than 1.2% of a peak is lost between two
_MOST_STEPS_A_PERIOD = 1e6
_LEVEL_WIDTH = 0.1
_ANGLES = np.radians(np.arange(180))  # of the directions whose median RotD50 is
_MEASURE = re.compile(r"(?P<kind>peak|pga|sa|geomean|rotd50)(?:\s*[(:=]\s*(?P<arguments>.*?)\s*\)?)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    unit: str | None
    values: Vector  # (traces,)


def measure_cases(text: str, records: Records) -> Measure:
    """The measure of each case: a parameter of its own, or that of its record times its scale."""
    cases = records.cases
    if find_name(text.strip(), cases.design.parameters, cases.design.source):
        return measure(text, cases.design)
    if constant := _constant_input(text.strip(), cases.records):
        parts, scale = [constant], None
    else:
        parts, scale = [_of_inputs(text.strip(), part, cases.design) for part in records.parts], cases.scale
    values = np.concatenate([part.values for part in parts])[records.record_of(np.arange(len(cases.design)))]
    return Measure(parts[0].name, parts[0].unit, values if scale is None else values * scale)


def measure(text: str, design: Design) -> Measure:
    """A parameter by its name, an input's ``peak(NAME)``, or its ``sa(NAME, PERIOD)``. A lone input needs no name.

    ``geomean(A, B, PERIOD)`` and ``rotd50(A, B, PERIOD)`` are of two components; without a period, of their peaks.
    """
    text = text.strip()
    if name := find_name(text, design.parameters, design.source):
        return Measure(name, design.units.get(name), design.parameters[name])
    return _constant_input(text, design) or _of_inputs(text, design, design)


def _constant_input(text: str, design: Design) -> Measure | None:
    """A table holds a parameter as a column that is constant in every trace."""
    name = find_name(text, design.inputs, design.source)
    if name and not any(np.ptp(design.read(name, trace)) for trace in range(len(design))):
        return Measure(name, design.units.get(name), find_parameter(design, name)[1])
    return None


def _of_inputs(text: str, design: Design, whole: Design) -> Measure:
    """``whole`` is the design that messages speak of."""
    if name := find_name(text, design.inputs, design.source):
        return _peak(design, name)
    if not (match := _MEASURE.fullmatch(text)):
        raise InputError(
            f"--by {text} is no measure. Give peak, 'sa(PERIOD)', 'peak(INPUT)', 'sa(INPUT, PERIOD)', "
            f"'geomean(PERIOD)', 'rotd50(PERIOD)', or a parameter of {whole.source}, which has: "
            f"{listing(whole.parameters)}."
        )
    kind, arguments = match["kind"].lower(), match["arguments"] or ""
    if kind in ("peak", "pga"):
        return _peak(design, _input(design, arguments, text))
    *named, last = re.split(r"\s*[,:]\s*(?=[^,:]*$)", arguments)
    try:
        period, arguments = float(last.removesuffix("s")), "".join(named)
    except ValueError:
        if kind == "sa":
            raise InputError(f"--by {text} needs a period in seconds, as in 'sa(0.95)'.") from None
        period = None
    if kind != "sa" or period is None:
        return _of_components(design, kind, _components(design, arguments, text), period)
    name = _input(design, arguments, text)
    values = [spectral_acceleration(design.read(name, trace), design.dt, period) for trace in range(len(design))]
    return Measure(f"Sa({period:g} s) of {name}", design.units.get(name), np.array(values))


def _components(design: Design, named: str, text: str) -> list[str]:
    names = [name for name in design.inputs if len(design.inputs) == 2 or not re.search(r"(?i)(\b|_)(v|z|up)$", name)]
    if named:
        names = [require_name(name.strip(), design.inputs, design.source, "input") for name in named.split(",")]
    if len(set(names)) != 2 or len(names) != 2:
        raise InputError(
            f"--by {text} needs two horizontal components, and {design.source} has the inputs "
            f"{listing(design.inputs)}.\nName two, as in 'rotd50(A, B, PERIOD)'."
        )
    return names


def _of_components(design: Design, kind: str, names: list[str], period: float | None) -> Measure:
    if (unit := design.units.get(names[0])) and names[1] in design.units:
        check_unit(design, names[1], unit)
        design = in_units(design, {names[1]: unit})
    values = np.empty(len(design))
    for trace in range(len(design)):
        records = [design.read(name, trace).astype(np.float64) for name in names]
        motion = np.array(records if period is None else [_response(own, design.dt, period) for own in records])
        values[trace] = math.sqrt(np.abs(motion).max(axis=1).prod()) if kind == "geomean" else _median_peak(motion)
    of = "the peaks" if period is None else f"Sa({period:g} s)"
    return Measure(f"{'geometric mean' if kind == 'geomean' else 'RotD50'} of {of}", unit, values)


def _median_peak(motion: Matrix) -> float:
    """The median over all directions of the peak of a motion in the plane, (2, steps): Boore's RotD50."""
    directions = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
    # A sample that is nearer to the origin than the least peak of a few others is no direction's peak.
    least = np.abs(directions @ motion[:, np.abs(directions[::45] @ motion).argmax(axis=1)]).max(axis=1).min()
    return float(np.median(np.abs(directions @ motion[:, np.hypot(*motion) >= 0.999 * least]).max(axis=1)))


def _input(design: Design, name: str | None, text: str) -> str:
    if name:
        return require_name(name, design.inputs, design.source, "input")
    if len(design.inputs) != 1:
        raise InputError(
            f"--by {text}: {design.source} has the inputs {listing(design.inputs)}.\n"
            "Name one, as in 'peak(INPUT)' or 'sa(INPUT, PERIOD)'; or take two together, as in 'rotd50(PERIOD)'."
        )
    return next(iter(design.inputs))


def _peak(design: Design, name: str) -> Measure:
    peaks = np.zeros(len(design))
    for trace, start, stop in design.spans():
        peaks[trace] = max(peaks[trace], np.abs(design.read(name, trace, start, stop)).max())
    return Measure(f"peak of {name}", design.units.get(name), peaks)


def spectral_acceleration(acceleration: ArrayLike, dt: float, period: float) -> float:
    """The pseudo-acceleration at 5% damping, in the record's unit. The record is taken as linear between samples.

    The free vibration after the record's end counts too.

    >>> round(fnarx.spectral_acceleration([0, 1, 0, -1] * 200, dt=0.25, period=1.0), 1)  # at resonance
    8.1
    """
    values, dt = np.asarray(acceleration, dtype=np.float64), checked_step(dt, "The record")
    if values.ndim != 1 or not len(values):
        raise InputError(f"The record has shape {values.shape}. Give one trace at a time.")
    return float(np.abs(_response(values, dt, period)).max())


def _response(values: Vector, dt: float, period: float) -> Vector:
    """The oscillator's pseudo-acceleration, during the record and for the half period of its next peak."""
    from scipy.signal import lfilter

    if not dt / 2 <= period <= dt * _MOST_STEPS_A_PERIOD:
        raise InputError(
            f"The period is {period:g} s. Give {dt / 2:g} s, half the time step, to {dt * _MOST_STEPS_A_PERIOD:g} s."
        )
    values = np.append(values, np.zeros(2 + math.ceil(0.51 * period / dt)))
    if (parts := math.ceil(_SAMPLES_A_PERIOD * dt / period - 1e-9)) > 1:
        values = np.interp(np.arange((len(values) - 1) * parts + 1) / parts, np.arange(len(values)), values)
    return np.asarray(lfilter(*_oscillator(2 * math.pi * dt / parts / period), values))


@lru_cache(maxsize=8)
def _oscillator(step: float) -> tuple[Vector, Vector]:
    """The exact filter of an oscillator of unit static gain, for a time step in radians of its period."""
    from scipy.signal import cont2discrete

    numerator, denominator, _ = cont2discrete((np.ones(1), np.array([1, 2 * _DAMPING, 1])), step, method="foh")
    return np.ravel(numerator), np.ravel(denominator)


def levels_of(values: Vector) -> Indices:
    """A number for each trace, from 0 upwards, that it shares with those of about its measure.

    Records that were scaled to one level stay together though their measures differ a little. Elsewhere a level spans
    at most a tenth, in the logarithm if all measures are positive.
    """
    spread = np.log(values) if values.min() > 0 else 2 * values / (np.ptp(values) or 1)
    order = np.argsort(spread, kind="stable")
    levels, done = np.empty(len(values), dtype=np.int64), 0
    for members in np.split(order, 1 + np.flatnonzero(np.diff(spread[order]) > _LEVEL_WIDTH / 2)):
        above, width = spread[members] - spread[members[0]], np.ptp(spread[members])
        count = math.ceil(width / _LEVEL_WIDTH) or 1
        levels[members] = done + np.minimum(above * count / (width or 1), count - 1).astype(np.int64)
        done += count
    return np.unique(levels, return_inverse=True)[1]
