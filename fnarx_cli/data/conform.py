"""Making a design fit what a model expects: its channels' names, roles and units."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.reading import option
from fnarx_cli.data.design import Design
from fnarx_cli.data.names import find_name, is_nameless, require_name
from fnarx_cli.data.units import conversion, in_units
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)


def conform(
    design: Design, inputs: Sequence[str], outputs: Sequence[str], parameters: Sequence[str], units: Mapping[str, str]
) -> Design:
    """Exactly these channels and parameters, under these names and roles, in these units.

    What has no unit is taken to be in the wanted one.
    """
    found = match_channels(design, inputs, outputs)
    static = {}
    for name in parameters:
        found[name], static[name] = find_parameter(design, name)
    for name, in_file in found.items():
        _check_unit(design, in_file, units.get(name))
    matched = replace(design.renamed(found, inputs, outputs), parameters=static)
    return in_units(matched, {name: units[name] for name in found if units.get(name)})


def match_channels(design: Design, inputs: Sequence[str], outputs: Sequence[str]) -> dict[str, str]:
    """The design's own name for each of these channels."""
    present, found = [*design.channels], {}
    for wanted, group in ((inputs, design.inputs), (outputs, design.outputs)):
        for name in wanted:
            lone = next(iter(group)) if len(wanted) == len(group) == 1 else ""
            if is_nameless(lone) and not is_nameless(name) and not find_name(name, present, design.source):
                logger.info("%s: its one unnamed channel is taken as %s.", design.source, name)
                found[name] = lone
            else:
                found[name] = require_name(name, present, design.source, remedy=_remedy(design, name))
    for name, in_file in found.items():
        if (first := next(other for other in found if found[other] == in_file)) != name:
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
    in_file = require_name(name, design.parameters, design.source, "parameter", "Give it a value for each trace.")
    return in_file, design.parameters[in_file]


def _remedy(design: Design, name: str) -> str:
    if not design.inputs:
        return "It holds only outputs, like a forecast. Check the order of the arguments."
    return f"If it has another name there, set {option('channels', f'{{{name}: NAME}}')}."


def _check_unit(design: Design, name: str, target: str | None) -> None:
    unit = design.units.get(name)
    if not unit or not target:
        return
    if (factors := conversion(unit, target)) is None:
        raise InputError(
            f"{design.source}: {name} is in {unit}, which cannot be converted to {target}.\n"
            f"Check that it is the right channel. If its unit is misstated, set {option(f'units.{name}', 'UNIT')}."
        )
    if factors != (1.0, 0.0):
        logger.info("%s: %s is converted from %s to %s.", design.source, name, unit, target)
