"""The quantities and the collapse limit that a model keeps, and those that a user adds to them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.features.limit import Collapse, parse_collapse
from fnarx_cli.features.quantity import Quantity, parse_each, parse_quantity
from fnarx_cli.model.meter import worst
from fnarx_cli.model.model import Model

Quantities: TypeAlias = str | Sequence[str] | Mapping[str, str]  # "worst=peak(drift*)", or {"worst": "peak(drift*)"}

COLLAPSE = "collapse"  # the name of the collapse limit's quantity

_COLUMNS = ("id", "trace", "diverged", "extrapolating", "guarded", "collapsed", COLLAPSE, "scale", "weight")
_SUFFIXES = ("", "_peak", "_rms", "_final", "_nmse", "_rmse", "_true_peak", "_peak_low", "_peak_high")


class Demands(NamedTuple):
    """As a model keeps them."""

    collapse: str | None
    quantities: dict[str, str]


def stated_demands(data: DataConfig, quantities: Mapping[str, str], training: Design) -> Demands:
    """The configuration's ``data.collapse`` and ``quantities``, checked before the fit and in one spelling."""
    outputs, text = data.outputs or list(training.outputs), data.collapse
    named = named_quantities(quantities, outputs, training.units, key="quantities.")
    _check_not_parameters(named, training.parameters)
    collapse = parse_collapse(text, outputs, training.units).text if text else None
    return Demands(collapse, {name: quantity.text for name, quantity in named.items()})


def collapse_of(model: Model) -> Collapse | None:
    return parse_collapse(model.collapse, model.outputs, model.units) if model.collapse else None


def quantities_of(model: Model, more: Quantities = ()) -> dict[str, Quantity]:
    """The model's own quantities, and then those of ``--quantity``, by name."""
    own = named_quantities(model.quantities, model.outputs, model.units, key="quantities.")
    found = named_quantities(more, model.outputs, model.units, own)
    _check_not_parameters(found, model.parameters)
    return found


def _check_not_parameters(names: Collection[str], parameters: Collection[str]) -> None:
    if taken := [name for name in names if name in parameters]:
        raise InputError(f"The quantity {taken[0]} has the name of a parameter. Rename it.")


def named_quantities(
    given: Quantities,
    outputs: Collection[str],
    units: Mapping[str, str],
    known: Mapping[str, Quantity] | None = None,
    key: str = "--quantity ",
) -> dict[str, Quantity]:
    """Those that are ``known``, and then the ``given`` ones. An error names the place by ``key``.

    One with no name is named by its text. A star in a name gives a quantity for each match of the wildcard.
    """
    found = dict(known or {})
    taken = {*_COLUMNS, *(output + suffix for output in outputs for suffix in _SUFFIXES)}
    for name, text in _pairs(given):
        place = f"{key}{name}={text}" if name else f"{key}{text}"
        if not name and text in found:
            continue
        if "*" not in name:
            quantity = parse_quantity(text, outputs, units, place)
            each = {name or quantity.text: quantity}
        elif "*" in text:
            each = {name.replace("*", star): own for star, own in parse_each(text, outputs, units, place).items()}
        else:
            raise InputError(f"{place}: a star in the name needs one in the quantity, as in 'PID-*=peak(drift*)'.")
        for own_name, quantity in each.items():
            if own_name in taken or found.setdefault(own_name, quantity) != quantity:
                raise InputError(f"{place}: {own_name} already names an output, a column or a quantity. Rename it.")
    return found


def _pairs(given: Quantities) -> list[tuple[str, str]]:
    if isinstance(given, Mapping):
        return [(name.strip(), text) for name, text in given.items()]
    parts = (text.partition("=") for text in ([given] if isinstance(given, str) else given))
    return [(first.strip(), rest.strip()) if sign else ("", first.strip()) for first, sign, rest in parts]


def calibrated_quantities(model: Model) -> dict[str, Quantity]:
    """What a calibration has true and forecast values of, besides the outputs' peaks, by their names there."""
    collapse = collapse_of(model)
    return quantities_of(model) | ({COLLAPSE: collapse.quantity} if collapse else {})


def with_checked_quantities(model: Model) -> Model:
    """The model as it is, unless a quantity, its collapse limit or a calibration cannot be used."""
    names = {*model.outputs, *calibrated_quantities(model)}
    for calibration in (model.calibration, model.calibration_from_rest):
        for name, pairs in calibration.items():
            shaped = name in names and pairs.ndim == 2 and pairs.shape[1] == 2
            if not (shaped and np.isfinite(pairs).all() and (name not in model.outputs or (pairs >= 0).all())):
                raise ValueError(f"its calibration of {name} is not a table of true and forecast values")
    return model


def from_same_statistic(quantity: Quantity, known: Iterable[tuple[Quantity, Vector | Matrix]]) -> Vector | None:
    """The quantity, if one of the ``known`` ones, each with its values, differs from it only by a factor."""
    for other, values in known:
        if replace(other, factor=quantity.factor) == quantity:
            return values if other.factor == quantity.factor else values / other.factor * quantity.factor
    return None


def from_outputs(quantity: Quantity, kind: str, values: Mapping[str, Vector | Matrix]) -> Vector | None:
    """The quantity, if it follows from the ``values`` that the statistic ``kind`` has for each output."""
    if quantity.kind != kind or not quantity.is_of_plain_outputs or not values.keys() >= set(quantity.outputs):
        return None
    each = [values[name] for name in quantity.outputs]
    return worst(quantity, np.array(each)) if len(set(map(len, each))) == 1 else None
