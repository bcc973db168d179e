"""The limits of an assessment, as a user states them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from fnarx_cli.errors import InputError
from fnarx_cli.features.limit import Limit, parse_limit
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import COLLAPSE, collapse_of, quantities_of

Limits: TypeAlias = str | Sequence[str] | Mapping[str, float | str]  # "peak(drift*) > 60mm", or {"drift1": 0.06}


def parse_limits(limits: Limits, model: Model) -> dict[Limit, Quantity]:
    """The limits, each once, in the model's names and units, with their quantities."""
    if isinstance(limits, Mapping):
        signs = {name: "" if str(value).lstrip()[:1] in ("<", ">") else "=" for name, value in limits.items()}
        limits = [f"{name}{signs[name]}{value}" for name, value in limits.items()]
    named = quantities_of(model)
    return dict(_parsed(text, model, named) for text in ([limits] if isinstance(limits, str) else limits))


def collapse_limit(model: Model) -> tuple[Limit, Quantity] | None:
    """The model's collapse limit, on the quantity of the name ``COLLAPSE``."""
    if (collapse := collapse_of(model)) is None:
        return None
    return replace(collapse.limit, output=COLLAPSE, is_collapse=True), collapse.quantity


def by_name(limits: Mapping[Limit, Quantity], model: Model) -> dict[str, Quantity]:
    """What has to be measured to judge these limits. A collapse exceeds them all, so its quantity is among them."""
    collapse = collapse_limit(model)
    return {limit.output: quantity for limit, quantity in [*limits.items(), *([collapse] if collapse else [])]}


def _parsed(text: str, model: Model, named: Mapping[str, Quantity]) -> tuple[Limit, Quantity]:
    if text.strip().lower() != COLLAPSE:
        return parse_limit(text, model.outputs, model.units, f"--limit {text}", named)
    if (collapse := collapse_limit(model)) is None:
        raise InputError(
            "--limit collapse: the model has no collapse limit.\nFit it with data.collapse, such as "
            f"'{model.outputs[0]} > 0.28', or give that as the limit."
        )
    return collapse
