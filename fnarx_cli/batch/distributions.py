"""The distributions from which ``--vary`` draws a parameter."""

import math
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.data.names import find_name
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record

Vary: TypeAlias = str | Sequence[str] | Mapping[str, str]  # "mass=normal(1, 0.1)", or {"mass": "normal(1, 0.1)"}

_CALL = re.compile(r"\s*(\w+)\s*\(([^(),]*),([^(),]*)\)\s*")
_FORMS = {"uniform": "uniform(a, b)", "normal": "normal(mean, sd)", "lognormal": "lognormal(median, dispersion)"}
_RULES = {"uniform": "a must not be above b", "normal": "sd must not be negative"} | {
    "lognormal": "the median must be above 0, and the dispersion from 0 to 10"
}


@dataclass(frozen=True)
class Distribution:
    """Its two numbers are in the order of its text, and in the unit of the training data."""

    kind: str
    first: float
    second: float

    def __str__(self) -> str:
        return f"{self.kind}({self.first:.15g}, {self.second:.15g})"

    def quantiles(self, probabilities: Vector) -> Vector:
        from scipy.special import ndtri

        if self.kind == "uniform":
            return self.first + (self.second - self.first) * probabilities
        spread = self.second * ndtri(probabilities.clip(1e-15, 1 - 1e-15))
        return np.asarray(self.first + spread if self.kind == "normal" else self.first * np.exp(spread))

    def draw(self, name: str, count: int, seed: int) -> Vector:
        """A Latin hypercube: one value from each of so many equally likely ranges, in a random order.

        Each name has its own stream, so that a parameter's values do not depend on which others are drawn.
        """
        rng = np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])
        return self.quantiles((rng.permutation(count) + rng.random(count)) / count)


def trained_parameters(model: Model) -> list[str]:
    """Those that the model reads, and then the others of its training design."""
    return list(dict.fromkeys([*model.parameters, *(data.parameters if (data := Record.of(model).data) else ())]))


def parse_vary(vary: Vary, model: Model) -> dict[str, Distribution]:
    """By the model's names for the parameters. Nothing in the texts is run."""
    if isinstance(vary, Mapping):
        vary = [f"{name}={text}" for name, text in vary.items()]
    found: dict[str, Distribution] = {}
    known = trained_parameters(model)
    for text in [vary] if isinstance(vary, str) else vary:
        place, (given, sign, stated) = f"--vary {text[:200]}", text.rpartition("=")
        if not sign:
            raise InputError(f"{place} is not NAME=DISTRIBUTION. Give one such as 'mass=lognormal(1, 0.1)'.")
        if (name := find_name(given.strip(), known, place)) is None:
            raise InputError(
                f"{place}: the model has no parameter {given.strip()}. It has: {listing(known, 40)}."
                f"{suggestion(given, known)}\nOnly a parameter that varied among the training runs can be drawn."
            )
        if name in found:
            raise InputError(f"{place}: {name} already has a distribution. Give it one.")
        found[name] = _distribution(stated, place)
    return found


def _distribution(text: str, place: str) -> Distribution:
    if not (match := _CALL.fullmatch(text)) or (kind := match[1].lower()) not in _FORMS:
        near = suggestion(match[1], _FORMS) if match else ""
        raise InputError(f"{place}: that is no distribution.{near} Write one of {listing(_FORMS.values())}.")
    try:
        first, second = float(match[2]), float(match[3])
    except ValueError:
        first = second = math.nan
    if not (math.isfinite(first) and math.isfinite(second)):
        raise InputError(f"{place}: write {_FORMS[kind]} with two plain numbers, in the unit of the training data.")
    if not {"uniform": first <= second, "normal": second >= 0, "lognormal": first > 0 and 0 <= second <= 10}[kind]:
        raise InputError(f"{place}: in {_FORMS[kind]}, {_RULES[kind]}. Correct it.")
    return Distribution(kind, first, second)
