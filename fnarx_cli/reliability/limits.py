"""Limits on the outputs' peaks, as a user states them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from fnarx_cli.data.names import require_name
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError
from fnarx_cli.model.model import Model

Limits: TypeAlias = str | Sequence[str] | Mapping[str, float | str]  # "drift1=60mm", or {"drift1": 0.06}

_LIMIT = re.compile(r"(.+)=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s,.].*)?")


@dataclass(frozen=True)
class Limit:
    """A trace exceeds it if the output's largest absolute value is above ``value``."""

    output: str
    value: float
    unit: str | None = None  # the model's

    def __str__(self) -> str:
        return f"{self.output} > {self.value:.12g} {self.unit or ''}".rstrip()


def parse_limits(limits: Limits, model: Model) -> list[Limit]:
    """The limits, each once, in the model's names and units."""
    if isinstance(limits, Mapping):
        limits = [f"{name}={value}" for name, value in limits.items()]
    return list(dict.fromkeys(_parsed(text, model) for text in ([limits] if isinstance(limits, str) else limits)))


def _parsed(text: str, model: Model) -> Limit:
    if not (match := _LIMIT.fullmatch(text.strip())):
        raise InputError(f"--limit {text} is not NAME=VALUE. Give one such as {model.outputs[0]}=0.06.")
    output = require_name(match[1].strip(), model.outputs, f"--limit {text}: the model", "output")
    value, given, unit = float(match[2]), match[3], model.units.get(output)
    if given:
        if not unit or (factors := conversion(given, unit)) is None:
            cause = (
                f"{given} cannot be converted to the model's {unit}" if unit else f"the model's {output} has no unit"
            )
            raise InputError(f"--limit {text}: {cause}. Give a plain number, in the unit of the training data.")
        value = factors[0] * value + factors[1]
    if not 0 < value < math.inf:
        raise InputError(f"--limit {text}: a peak is the largest absolute value, so its limit must be above 0.")
    return Limit(output, float(f"{value:.12g}"), unit)  # rounded, so that 60 mm and 0.06 m are the same limit
