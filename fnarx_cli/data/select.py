"""Selecting the channels to read: those that every file has, or those of them that ``data.read.channels`` names."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.names import find_name, require_name
from fnarx_cli.data.timing import is_time_name
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)


def select_channels(designs: Sequence[Design], options: ReadOptions, source: str) -> list[Design]:
    """The designs with the same channels and parameters, spelled and given their roles as in the first."""
    first, spellings = designs[0], _common_names(designs, source)
    for name in options.units:
        timing = is_time_name(name) or name == options.time or name == "column1"
        if not timing and not find_name(name, [*spellings, *options.channels], source):
            require_name(name, spellings, source, remedy="Correct the name under data.read.units.")
    wanted = options.channels or {name: name for name in spellings}
    chosen = {name: require_name(in_file, spellings, source) for name, in_file in wanted.items()}
    roles = [{name for name in chosen if chosen[name] in role} for role in (first.inputs, first.outputs)]
    stated = {name: unit for name, unit in options.units.items() if name in options.channels}
    selected = [
        one.renamed({new: spellings[chosen[new]][at] for new in chosen}, *roles) for at, one in enumerate(designs)
    ]
    return [replace(design, units={**design.units, **stated}) for design in selected]


def _common_names(designs: Sequence[Design], source: str) -> dict[str, list[str]]:
    """For each name of the first design that all have, its spelling in each."""
    known, channels = {**designs[0].channels, **designs[0].parameters}, [design.channels for design in designs]
    spellings, lacking = {}, {}
    for name in dict.fromkeys(name for design in designs for name in (*design.channels, *design.parameters)):
        if name in known or not find_name(name, known, source):
            groups = [design.parameters for design in designs] if name in designs[0].parameters else channels
            found = [find_name(name, group, design.source) for group, design in zip(groups, designs, strict=True)]
            if None in found:
                lacking[name] = designs[found.index(None)].source
            else:
                spellings[name] = list(filter(None, found))
    absent = listing((f"{name} is not in {file}" for name, file in lacking.items()), 4)
    if spellings.keys().isdisjoint(channels[0]):
        raise InputError(f"The files of {source} have no channel in common: {absent}.\nGive files of one kind.")
    if lacking:
        logger.warning("Only what every file has is read: %s.", absent)
    return spellings
