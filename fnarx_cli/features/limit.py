"""A limit on a quantity, such as ``peak(drift*) / 3.8 > 2%``."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fnarx_cli.arrays import Flags, Floats
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError
from fnarx_cli.features.quantity import Quantity, parse_quantity

_LIMIT = re.compile(r"(.*[^<>])(=|[<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s,.].*)?", re.DOTALL)


@dataclass(frozen=True)
class Limit:
    """A trace exceeds it if a quantity is beyond ``value``, on the given ``side``."""

    output: str  # the quantity's text or name. An output's name stands for its peak.
    value: float
    unit: str | None = None  # the model's
    side: Literal[">", "<"] = ">"
    is_collapse: bool = False  # it was asked for as the model's collapse

    def __str__(self) -> str:
        stated = f"{self.output} {self.side} {self.value:.12g} {self.unit or ''}".rstrip()
        return "collapse" if self.is_collapse else stated

    @property
    def sign(self) -> float:
        return 1.0 if self.side == ">" else -1.0

    def is_passed_by(self, values: Floats) -> Flags:
        """False for NaN."""
        return np.asarray(self.sign * values > self.sign * self.value)


@dataclass(frozen=True)
class Collapse:
    """The limit past which a run has collapsed, and ends."""

    limit: Limit
    quantity: Quantity

    def __str__(self) -> str:
        return str(self.limit)

    @property
    def text(self) -> str:
        """As files hold it: with no unit, since the value is in that of the outputs."""
        return f"{self.quantity} {self.limit.side} {self.limit.value!r}"


def parse_limit(
    text: str,
    outputs: Collection[str],
    units: Mapping[str, str],
    place: str,
    named: Mapping[str, Quantity] | None = None,
) -> tuple[Limit, Quantity]:
    """The limit that a text states, in the units of the outputs, and its quantity.

    ``outputs``, ``units`` and ``place`` are as for ``parse_quantity``. The text may use the names of ``named``.
    """
    if not (match := _LIMIT.fullmatch(text.strip())):
        example = next(iter(outputs))
        raise InputError(
            f"{place[:200]} is not NAME=VALUE, QUANTITY > VALUE or QUANTITY < VALUE. Give one such as {example}=0.06 "
            f"or 'rms({example}) > 0.02', in quotes for the shell."
        )
    name, side = match[1].strip(), match[2][0]
    if named and name in named:
        quantity = named[name]
    else:
        quantity = parse_quantity(name, outputs, units, place, "min" if side == "<" else "peak")
        is_plain_peak = side != "<" and quantity == Quantity.of_output("peak", quantity.outputs[0])
        name = quantity.outputs[0] if is_plain_peak else quantity.text
    if side == "=" and quantity.worse_side == "<":
        raise InputError(f"{place}: = does not say which side fails. Write < or >.")
    value = _in_unit_of(quantity, float(match[3]), (match[4] or "").strip(), place)
    if not math.isfinite(value) or (quantity.is_size and value <= 0):
        raise InputError(
            f"{place}: {quantity} is a size, so its limit must be above 0 and finite. For a value with a sign, use "
            "min(...) or max(...)."
        )
    # Rounded, so that 60 mm and 0.06 m are the same limit.
    return Limit(name, float(f"{value:.12g}"), quantity.unit, "<" if side == "<" else ">"), quantity


def parse_collapse(text: str, outputs: Collection[str], units: Mapping[str, str]) -> Collapse:
    """The limit of ``data.collapse``, which a run has to pass at some moment."""
    place = f"data.collapse: {text}"
    limit, quantity = parse_limit(text, outputs, units, place)
    if not quantity.is_extreme or limit.side != quantity.worse_side:
        raise InputError(
            f"{place}: a run has to pass it at some moment. Write peak(...) > VALUE, max(...) > VALUE or "
            "min(...) < VALUE."
        )
    return Collapse(limit, quantity)


def _in_unit_of(quantity: Quantity, value: float, given: str, place: str) -> float:
    if not given:
        return value
    unit = quantity.output_unit
    if unit and (factors := conversion(given, unit)):
        return factors[0] * value + factors[1]
    if given == "%" and not quantity.unit:  # a ratio, such as a drift over a height
        return value / 100
    cause = f"{given} cannot be converted to the model's {unit}" if unit else f"{quantity} has no unit in this model"
    ratio = " For a ratio, divide the quantity, as in 'peak(drift*) / 3.8 > 2%'." * (given == "%")
    raise InputError(f"{place}: {cause}. Give a plain number, in the unit of the training data.{ratio}")
