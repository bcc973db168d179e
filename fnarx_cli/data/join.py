"""Designs one after the other, as the traces of one."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fnarx_cli.arrays import Indices, Samples
from fnarx_cli.data.design import Channel, Design, Place, locate
from fnarx_cli.data.names import find_name
from fnarx_cli.data.resample import resampled, same_step
from fnarx_cli.data.timing import STEP_TOLERANCE
from fnarx_cli.data.units import conversion, converted
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)


class MixedStepsError(InputError):
    """Files have different time steps, and none was chosen for them all."""


@dataclass(frozen=True)
class _JoinedChannel:
    parts: Sequence[Channel]
    firsts: Indices  # the number of each part's first trace, and then the count of all

    def _part(self, trace: int) -> int:
        return int(self.firsts.searchsorted(trace, side="right")) - 1

    def read(self, trace: int, start: int, stop: int) -> Samples:
        part = self._part(trace)
        return self.parts[part].read(trace - int(self.firsts[part]), start, stop)

    def locate(self, trace: int, step: int) -> Place:
        part = self._part(trace)
        place = locate(self.parts[part], trace - int(self.firsts[part]), step)
        return replace(place, trace=trace) if self.firsts[part + 1] - self.firsts[part] == 1 else place


def at_one_step(designs: Sequence[Design], dt: float | None) -> list[Design]:
    """The designs at the step ``dt``. Without it they must already agree."""
    if dt is None:
        first = designs[0]
        for design in designs:
            if not math.isclose(design.dt, first.dt, rel_tol=STEP_TOLERANCE):
                raise MixedStepsError(
                    f"{design.source} has a time step of {design.dt:.8g} s, but {first.source} has {first.dt:.8g} s.\n"
                    "Set data.dt to resample them to one step, or take them one step at a time."
                )
        return [design if design.dt == first.dt else replace(design, dt=first.dt) for design in designs]
    if other := [design for design in designs if not same_step(design.dt, dt)]:
        steps = listing((f"{step:.8g} s" for step in sorted({design.dt for design in other})), 5)
        logger.info("%s: resampled from %s to %.8g s.", _sources(other), steps, dt)
    return [resampled(design, dt) for design in designs]


def joined(designs: Sequence[Design], source: str) -> Design:
    """The traces of designs at one step, with the channels that all have, in the units of the first."""
    first = designs[0]
    if len(designs) == 1:
        return first
    firsts = np.cumsum([0, *map(len, designs)])
    channels: dict[str, Channel] = {}
    parameters, units, lacking = {}, {}, {}
    for name in dict.fromkeys(name for design in designs for name in _names(design)):
        if name not in _names(first) and find_name(name, _names(first), source):
            continue
        static = name in first.parameters
        owns = [_own_name(design, name, static) for design in designs]
        if None in owns:
            lacking[name] = designs[owns.index(None)].source
            continue
        members = [(design, own) for design, own in zip(designs, owns, strict=True) if own is not None]
        units[name], factors = _common_unit(members)
        if static:
            values = [
                d.parameters[own] * scale + shift for (d, own), (scale, shift) in zip(members, factors, strict=True)
            ]
            parameters[name] = np.concatenate(values)
        else:
            parts = [converted(d.channel(own), pair) for (d, own), pair in zip(members, factors, strict=True)]
            channels[name] = _JoinedChannel(parts, firsts)
    absent = listing((f"{name} is not in {file}" for name, file in lacking.items()), 4)
    if not channels:
        raise InputError(f"The files of {source} have no channel in common: {absent}.\nGive files of one kind.")
    if lacking:
        logger.warning("Only what every file has is read: %s.", absent)
    return Design(
        first.dt,
        np.concatenate([design.lengths for design in designs]),
        {name: channel for name, channel in channels.items() if name in first.inputs},
        {name: channel for name, channel in channels.items() if name in first.outputs},
        [design.trace_id(trace) for design in designs for trace in range(len(design))],
        parameters,
        {name: unit for name, unit in units.items() if unit},
        source,
        tuple(dict.fromkeys(file for design in designs for file in design.files)),
    )


def _names(design: Design) -> list[str]:
    return [*design.inputs, *design.outputs, *design.parameters]


def _own_name(design: Design, name: str, static: bool) -> str | None:
    if static:
        return find_name(name, design.parameters, design.source)
    if name in design.inputs or name in design.outputs:
        return name
    return find_name(name, [*design.inputs, *design.outputs], design.source)


def _common_unit(members: Sequence[tuple[Design, str]]) -> tuple[str, list[tuple[float, float]]]:
    """The first unit that is stated, and what converts each member to it."""
    stated = [(design, own, design.units[own]) for design, own in members if own in design.units]
    if not stated:
        return "", [(1.0, 0.0)] * len(members)
    reference, name, target = stated[0]
    if bare := [design for design, own in members if own not in design.units]:
        logger.warning("%s: %s has no unit, and is taken to be in %s like the rest.", _sources(bare), name, target)
    factors = []
    for design, own in members:
        if (pair := conversion(design.units.get(own, target), target)) is None:
            raise InputError(
                f"{design.source}: {own} is in {design.units[own]}, but in {reference.source} it is in {target}.\n"
                "One cannot be converted to the other. Check that the files belong together."
            )
        factors.append(pair)
    if other := [design for (design, _), pair in zip(members, factors, strict=True) if pair != (1.0, 0.0)]:
        logger.info("%s: %s is converted to %s.", _sources(other), name, target)
    return target, factors


def _sources(designs: Sequence[Design]) -> str:
    return listing(dict.fromkeys(design.source for design in designs), 1)
