"""Making a design fit what a model expects: its channels' names, roles and units."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.reading import option
from fnarx_cli.data.design import Design
from fnarx_cli.data.names import find_name, is_nameless, require_name, wrapped_advice
from fnarx_cli.data.units import conversion, in_units, is_dimensionless
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)


def conform(
    design: Design,
    inputs: Sequence[str],
    outputs: Sequence[str],
    parameters: Sequence[str],
    units: Mapping[str, str] | None,
) -> Design:
    """Exactly these channels and parameters, under these names and roles, in these units if any are given.

    What has no unit is taken to be in the wanted one, with a warning.
    """
    found = match_channels(design, inputs, outputs)
    static = {}
    for name in parameters:
        found[name], static[name] = find_parameter(design, name)
    matched = replace(design.renamed(found, set(inputs), set(outputs)), parameters=static)
    if units is None:
        return matched
    _check_units(design, found, units)
    return in_units(matched, {name: units[name] for name in found if units.get(name)})


def match_channels(design: Design, inputs: Sequence[str], outputs: Sequence[str]) -> dict[str, str]:
    """The design's own name for each of these channels."""
    present, found = design.channels, {}
    for wanted, group in ((inputs, design.inputs), (outputs, design.outputs)):
        for name in wanted:
            lone = next(iter(group)) if len(wanted) == len(group) == 1 else ""
            if is_nameless(lone) and not is_nameless(name) and not find_name(name, present, design.source):
                logger.info("%s: its one unnamed channel is taken as %s.", design.source, name)
                found[name] = lone
            else:
                found[name] = require_name(name, present, design.source, remedy=_remedy(design, name))
    meant_by: dict[str, str] = {}
    for name, in_file in found.items():
        if (first := meant_by.setdefault(in_file, name)) != name:
            raise InputError(f"{design.source}: {first} and {name} both mean its channel {in_file}. Give each its own.")
    return found


def find_parameter(design: Design, name: str) -> tuple[str, Vector]:
    """A parameter's own name and its values. In a table it may be a column that is constant within each trace."""
    listed = find_name(name, design.parameters, design.source)
    if not listed and (column := find_name(name, design.inputs, design.source)):
        values = np.array([design.read(column, trace, 0, 1)[0] for trace in range(len(design))], dtype=float)
        for trace, start, stop in design.spans():
            if (design.read(column, trace, start, stop) != values[trace]).any():
                raise InputError(
                    f"{design.source}: {column} varies within trace {design.trace_id(trace)}, so it is no parameter.\n"
                    "Give it one value for each trace, or use it as an input."
                )
        return column, values
    remedy = f"Give it a value for each trace, or join a table of them with {option('parameters', 'FILE')}."
    in_file = require_name(name, design.parameters, design.source, "parameter", remedy)
    return in_file, design.parameters[in_file]


def _remedy(design: Design, name: str) -> str:
    if not design.inputs:
        return "It holds only outputs, like a forecast. Check the order of the arguments."
    renaming = f"If it has another name there, set {option('channels', f'{{{name}: NAME}}')}."
    return f"{wrapped_advice(design.inputs)} {renaming}".strip()


def check_unit(design: Design, name: str, target: str) -> None:
    """Refuse a channel whose unit does not convert to the target, and note a conversion."""
    unit = design.units[name]
    if (factors := conversion(unit, target)) is None:
        raise InputError(
            f"{design.source}: {name} is in {unit}, which cannot be converted to {target}.\n"
            f"Check that it is the right channel. If its unit is misstated, set {option(f'units.{name}', 'UNIT')}."
        )
    if factors != (1.0, 0.0):
        logger.info("%s: %s is converted from %s to %s.", design.source, name, unit, target)


def _check_units(design: Design, found: Mapping[str, str], units: Mapping[str, str]) -> None:
    """Where only one side has a unit nothing can be converted, which the user has to know."""
    only_data, only_model = {}, {}
    for name, in_file in found.items():
        unit, target = design.units.get(in_file), units.get(name)
        if unit and target:
            check_unit(design, in_file, target)
        elif unit and not is_dimensionless(unit) and not find_name(in_file, design.reading.convert_to, design.source):
            only_data[in_file] = f"{in_file} is in {unit}"
        elif target and not is_dimensionless(target):
            only_model[in_file] = f"{name} in {target}"
    if only_data:
        name = next(iter(only_data))
        logger.warning(
            f"{design.source}: {listing(only_data.values(), 4)}, but the model has no unit there, so nothing is "
            f"converted.\nState the unit that the model was fitted in with {option(f'convert_to.{name}', 'UNIT')}, "
            f"or fit it again with data.read.units."
        )
    if only_model:
        logger.warning(
            f"{design.source} states no unit, so it is taken to have the model's: {listing(only_model.values(), 4)}.\n"
            f"State the data's unit with {option(f'units.{next(iter(only_model))}', 'UNIT')}."
        )
