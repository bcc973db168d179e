"""Conversion between units, as engineers and their programs spell them."""

import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fnarx_cli.arrays import Indices, Samples
from fnarx_cli.data.design import Channel, Design, Place, locate

_SPELLINGS: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    (r"(?i)^(-+|1|none|unitless)$", "dimensionless"),
    (r"⁻|\u2212", "-"),
    (r"\^?(-?)¹", r"^\g<1>1"),
    (r"\^?(-?)²", r"^\g<1>2"),
    (r"\^?(-?)³", r"^\g<1>3"),
    (r"\*\*", "^"),
    (r"(?i) per | ?/ ?", "/"),
    (r"(?i) squared\b", "^2"),
    (r"(?i)^milli-? ?g(?:'?s)?$", "mg"),
    (r"(?<=[A-Za-z])(-?[1-4])\b", r"^\1"),  # m/s2, m s-2
    (r"(?<=[A-Za-z0-9])[-·⋅.](?=[A-Za-z])", "*"),  # kN-m
    (r"\b([kKMm]?N|[kK]n)(mm?|MM?|s)(s?)\b", lambda match: "*".join(filter(None, match.groups()))),  # Nm, kNs
    (
        r"(?i)(?:\bdeg(?:rees?)?[ _]?|[°º] ?)(c|f|k)(?:elsius|ahrenheit|elvin)?\b",
        lambda match: f"deg{match[1].upper()}",
    ),
    (r"[°º]", "deg"),
    (r"(?i)\bdegrees?_(north|east|true)\b", "deg"),
    (r"(?i)^r/(?=min|s)", "rev/"),
    (r"(?i)^% ?g$", "percent*standard_gravity"),
    (r"(?i)^g'?s$", "g"),
)
# What a symbol means in any letter case, where pint knows it otherwise or not at all.
_SYMBOLS = {
    **{symbol.lower(): symbol for symbol in ("m", "mm", "cm", "km", "s", "ms", "h", "kg", "K", "N", "kN")},
    **{symbol.lower(): symbol for symbol in ("Pa", "hPa", "kPa", "MPa", "GPa", "Hz", "kHz", "kW", "kWh", "kV")},
    "g": "standard_gravity",
    "mg": "millistandard_gravity",
    "gal": "galileo",
    "gals": "galileo",
    "c": "degC",
    "f": "degF",
    "degk": "kelvin",
    "rev": "revolution",
    "revs": "revolution",
    "kips": "kip",
    "lb": "lbf",
    "lbs": "lbf",
    "msec": "ms",
    "mil": "thou",
    "mils": "thou",
    "pct": "percent",
    "microstrain": "ppm",
    "strain": "dimensionless",
}
# pint puts a prefix before any unit, and so takes pu for a mass. Only these are written with one.
_PREFIXED = re.compile(
    r"meter|second|gram|ampere|kelvin|mole|candela|radian|degree|hertz|newton|pascal|bar|torr|joule|watt|coulomb|volt"
    r"|farad|ohm|siemens|weber|tesla|henry|lumen|lux|liter|metric_ton|calorie|galileo|standard_gravity|poise|stokes|bit"
    r"|byte|\w+_hour|(force|electron|volt|meter)_\w+|pound_force_per_square_inch|british_thermal_unit|gauss|inch|molar"
)
_DOUBTFUL = re.compile(r"(?i)\btons?\b|\bton_?f")  # metric, short or long
# pint evaluates arithmetic, so only names with small powers reach it.
_PLAIN = re.compile(r"(1(?=/)|[^\W\d]|%|[*/() ]|\^-?\d(?![\d^]))+")
_SYMBOL = re.compile(r"([^\W\d]+)")
_MOST_READINGS = 64
# Ground motions nearly always need one of these, and pint takes longer to start than a small forecast.
_ACCELERATIONS = {"g": 9.80665, "m/s^2": 1.0, "cm/s^2": 0.01}
_RADIANS = {"rad": 1.0, "radian": 1.0, "mrad": 1e-3, "deg": math.pi / 180, "degree": math.pi / 180}
_RADIANS |= {"rev": math.tau, "revolution": math.tau, "turn": math.tau, "gon": math.pi / 200}


@functools.cache
def conversion(unit: str, target: str) -> tuple[float, float] | None:
    """``(scale, shift)`` such that ``scale * value + shift`` is in the target unit; None if there is no such pair."""
    if _respelled(unit) == _respelled(target):
        return 1.0, 0.0
    if _respelled(unit) in _ACCELERATIONS and _respelled(target) in _ACCELERATIONS:
        return _ACCELERATIONS[_respelled(unit)] / _ACCELERATIONS[_respelled(target)], 0.0
    for given, wanted in itertools.product(_readings(unit), _readings(target)):
        # Root units keep the radian, so rpm is not turned into Hz with a factor of 2 pi too many.
        if _registry().get_root_units(given)[1] == _registry().get_root_units(wanted)[1]:
            with suppress(TypeError), np.errstate(all="ignore"):  # as for a temperature and a difference of two
                zero, one, far = _registry().Quantity(np.array([0.0, 1.0, 100.0]), given).to(wanted).magnitude.tolist()
                linear = math.isclose(far - zero, 100 * (one - zero), rel_tol=1e-9) and math.isfinite(zero)  # not dBm
                return (one - zero, zero) if linear else None
    return None


def radians_in(unit: str | None) -> float | None:
    """The radians in one of this unit; None if it is no unit of angle."""
    return _RADIANS.get(_respelled(unit).lower().removesuffix("s")) if unit else None


def is_known(unit: str) -> bool:
    return next(_readings(unit), None) is not None


def is_dimensionless(unit: str) -> bool:
    return _respelled(unit) == "dimensionless"


def in_base_units(unit: str) -> tuple[dict[str, int], float, float] | None:
    """The powers of SI's base units and the radian in a unit, and the scale and shift to them. None if in doubt."""
    readings = set(_readings(unit))
    if len(readings) != 1:
        return None
    zero, one, two = (_registry().Quantity(value, *readings).to_base_units() for value in (0.0, 1.0, 2.0))
    if not math.isclose(two.magnitude - zero.magnitude, 2 * (one.magnitude - zero.magnitude)):  # as for dB
        return None
    powers = {base: int(power) for base, power in one.unit_items()}
    return powers, float(one.magnitude - zero.magnitude), float(zero.magnitude)


@functools.cache
def _respelled(unit: str) -> str:
    unit = re.sub(r"^\(([^()]*)\)$|^\[(.*)\]$", r"\1\2", " ".join(unit.split()))
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit


def _readings(unit: str) -> Iterator[Any]:
    """What the unit may mean, the plainest first. The other unit's dimension decides, as between gram and gravity."""
    spelled = _respelled(unit)
    if len(spelled) >= 60 or not _PLAIN.fullmatch(spelled) or _DOUBTFUL.search(spelled):
        return
    for text in dict.fromkeys([re.sub(r"\b([kcm]?m)s(?=\^-)", r"\1*s", spelled), spelled]):  # ms-1 is m/s
        parts = [_meanings(part) if at % 2 else [part] for at, part in enumerate(_SYMBOL.split(text))]
        for words in itertools.islice(itertools.product(*parts), _MOST_READINGS):
            if (parsed := _parsed("".join(words))) is not None:
                yield parsed


def _meanings(symbol: str) -> list[str]:
    """Capitals say little: MM is the millimetre before it is the megamolar."""
    usual = _SYMBOLS.get(symbol.lower())
    lowered = symbol.lower() if len(symbol) > 2 or symbol in ("IN", "FT", "Ft", "HR", "Hr", "US") else None
    meanings = [usual, symbol, lowered] if symbol.isupper() and usual else [symbol, usual, lowered]
    return [meaning for meaning in dict.fromkeys(meanings) if meaning and _is_unit(meaning)]


def _is_unit(symbol: str) -> bool:
    if _parsed(symbol) is None:
        return False
    ways = _registry().parse_unit_name(symbol)
    return not ways or any(not prefix or _PREFIXED.fullmatch(name) for prefix, name, _ in ways)


def _parsed(text: str) -> Any:
    try:
        unit = _registry().Unit(text)
        _registry().get_root_units(unit)
    except Exception:  # pint's parser raises errors of many types
        return None
    return unit


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@dataclass(frozen=True)
class _ConvertedChannel:
    whole: Channel
    scale: float
    shift: float

    def read(self, trace: int, start: int, stop: int) -> Samples:
        return self.whole.read(trace, start, stop).astype(np.float64) * self.scale + self.shift

    def locate(self, trace: int, step: int) -> Place:
        return locate(self.whole, trace, step)

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices]:
        return self.whole, trace, steps


def in_units(design: Design, units: Mapping[str, str]) -> Design:
    """The design with these channels and parameters in these units, to which theirs, if any, must convert."""
    if units.items() <= design.units.items():
        return design
    inputs, outputs, parameters = dict(design.inputs), dict(design.outputs), dict(design.parameters)
    for name, unit in units.items():
        scale, shift = conversion(design.units.get(name) or unit, unit) or (math.nan, math.nan)
        if name in parameters:
            parameters[name] = parameters[name] * scale + shift
        elif (scale, shift) != (1.0, 0.0):
            (inputs if name in inputs else outputs)[name] = _ConvertedChannel(design.channel(name), scale, shift)
    return replace(design, inputs=inputs, outputs=outputs, parameters=parameters, units={**design.units, **units})
