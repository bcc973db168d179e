"""Conversion between units, as engineers and their programs spell them."""

import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fnarx_cli.arrays import Samples
from fnarx_cli.data.design import Channel, Design, Place, locate

_SPELLINGS = (
    (r"^(-|1|none|unitless)$", "dimensionless"),
    (r"²", "^2"),
    (r"³", "^3"),
    (r"\*\*", "^"),
    (r"(?<=[A-Za-z])(-?[1-4])\b", r"^\1"),  # m/s2, m s-2
    (r"(?<=[A-Za-z0-9])[-·⋅.](?=[A-Za-z])", "*"),  # kN-m
    (r"\b([kMm]?N)(m|mm)\b", r"\1*\2"),  # pint's Nm is a count of yarn
    (r"\b(deg ?|°)([CF])\b", r"deg\2"),
    (r"°", "deg"),
    (r"\bkips\b", "kip"),
)
_ACCELERATIONS = {"g": "standard_gravity", "mg": "millistandard_gravity", "gal": "galileo"}
# pint evaluates arithmetic, so only names with small powers reach it.
_PLAIN = re.compile(r"(1(?=/)|[^\W\d]|%|[*/() ]|\^-?\d(?![\d^]))+")


@functools.cache
def conversion(unit: str, target: str) -> tuple[float, float] | None:
    """``(scale, shift)`` such that ``scale * value + shift`` is in the target unit; None if there is no such pair."""
    if _respelled(unit) == _respelled(target):
        return 1.0, 0.0
    for given, wanted in itertools.product(_readings(unit), _readings(target)):
        # Root units keep the radian, so rpm is not turned into Hz with a factor of 2 pi too many.
        if _registry().get_root_units(given)[1] == _registry().get_root_units(wanted)[1]:
            zero, one = (float(_registry().Quantity(value, given).to(wanted).magnitude) for value in (0.0, 1.0))
            return one - zero, zero
    return None


def _respelled(unit: str) -> str:
    unit = re.sub(r"^\((.*)\)$|^\[(.*)\]$", r"\1\2", unit.strip())
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit


def _readings(unit: str) -> Iterator[Any]:
    """What the unit may mean. The other unit's dimension decides between the gram and gravity."""
    spelled = _respelled(unit)
    texts = [spelled, _ACCELERATIONS.get(spelled.lower())]
    if spelled.isupper():
        texts.append(spelled.lower())
    for text in texts:
        if text and len(text) < 60 and _PLAIN.fullmatch(text):
            try:
                parsed = _registry().Unit(text)
                _registry().get_root_units(parsed)
            except Exception:  # pint's parser raises errors of many types
                continue
            yield parsed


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
