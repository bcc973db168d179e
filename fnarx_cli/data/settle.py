"""Bringing the designs of several files to one time step, and each channel to one unit."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from fnarx_cli.config.reading import option
from fnarx_cli.data.conform import check_unit
from fnarx_cli.data.design import Design
from fnarx_cli.data.names import require_name
from fnarx_cli.data.resample import resampled, resampling_note, same_step
from fnarx_cli.data.timing import STEP_TOLERANCE, MixedStepsError
from fnarx_cli.data.units import conversion, in_units
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)


def at_one_step(designs: Sequence[Design], dt: float | None) -> list[Design]:
    """The designs at the step ``dt``. Without it they must already agree."""
    if dt is None:
        first = designs[0]
        for design in designs:
            if not math.isclose(design.dt, first.dt, rel_tol=STEP_TOLERANCE):
                this, that = (_place(one, designs) for one in (design, first))
                raise MixedStepsError(
                    f"{this} has a time step of {design.dt:.8g} s, but {that} has {first.dt:.8g} s.\n"
                    "Set data.dt to resample them to one step; fnarx convert takes --resample."
                )
        return [design if design.dt == first.dt else replace(design, dt=first.dt) for design in designs]
    if other := [design for design in designs if not same_step(design.dt, dt)]:
        steps = listing((f"{step:.8g} s" for step in sorted({design.dt for design in other})), 5)
        note = resampling_note(resampled(other[0], dt))
        logger.info("%s: resampled from %s to %.8g s%s.", _sources(other), steps, dt, note)
    return [resampled(design, dt) for design in designs]


def in_same_units(designs: Sequence[Design]) -> list[Design]:
    """Designs with the same channels, each channel in the first unit that is stated for it."""
    targets = {name: design for design in reversed(designs) for name in design.units}
    for name, reference in targets.items():
        target, stated = reference.units[name], [design for design in designs if name in design.units]
        if bare := [design for design in designs if name not in design.units]:
            logger.warning("%s: %s has no unit, and is taken to be in %s like the rest.", _sources(bare), name, target)
        other = [design for design in stated if conversion(design.units[name], target) != (1.0, 0.0)]
        if unfit := [design for design in other if conversion(design.units[name], target) is None]:
            raise InputError(
                f"{unfit[0].source}: {name} is in {unfit[0].units[name]}, but in {reference.source} it is in "
                f"{target}.\nOne cannot be converted to the other. Check that the files belong together."
            )
        if other:
            logger.info("%s: %s is converted to %s.", _sources(other), name, target)
    units = {name: reference.units[name] for name, reference in targets.items()}
    return [in_units(design, units) for design in designs]


def _place(design: Design, designs: Sequence[Design]) -> str:
    several = sum(other.source == design.source for other in designs) > 1
    return f"{design.source}, trace {design.trace_id(0)}" if several else design.source


def _sources(designs: Sequence[Design]) -> str:
    return listing(dict.fromkeys(design.source for design in designs), 1)


def in_wanted_units(design: Design) -> Design:
    """The design in the units of ``data.read.convert_to``."""
    targets = {}
    for name, target in design.reading.convert_to.items():
        remedy = "Correct the name under data.read.convert_to."
        name = require_name(name, [*design.channels, *design.parameters], design.source, remedy=remedy)
        if name not in design.units:
            raise InputError(
                f"{design.source}: {name} has no unit, so it cannot be converted to {target}.\n"
                f"State its unit with {option(f'units.{name}', 'UNIT')}."
            )
        check_unit(design, name, target)
        targets[name] = target
    return in_units(design, targets)
