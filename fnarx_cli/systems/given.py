"""Checks that excitations from a file are what a system takes them for."""

import logging

import numpy as np

from fnarx_cli.arrays import Matrix
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.systems.system import System
from fnarx_cli.systems.wind_building import WindBuilding

log = logging.getLogger(__name__)

_SAMPLED_TRACES = 20


def report_wind(building: WindBuilding, design: Design) -> None:
    """State the drag and the speeds, which no file records, and warn if the winds look like the other kind."""
    log.info("%s is run with --drag %s and --speeds %s.", design.source, building.drag, building.speeds)
    means, absolute, basic_speeds = [], [], design.parameters.get("basic_speed")
    for trace in range(min(len(design), _SAMPLED_TRACES)):
        winds = np.array([design.read(name, trace) for name in building.inputs])
        means.append(winds.mean())
        # Absolute speeds average about the basic speed, which is five of their standard deviations.
        absolute.append(means[-1] > (2.5 * winds.std() if basic_speeds is None else basic_speeds[trace] / 2))
    if (apparent := "absolute" if np.mean(absolute) > 0.5 else "gusts") != building.speeds:
        kinds = {"absolute": "absolute speeds", "gusts": "gusts"}
        log.warning(
            f"{design.source}: the winds average {np.mean(means):.3g} m/s, like {kinds[apparent]}, but are taken as "
            f"{kinds[building.speeds]}. Unless that is meant, give --speeds {apparent}, and check --drag."
        )


def check_response(system: System, design: Design, trace: int, outputs: Matrix) -> None:
    """Refuse a trace's ``(outputs, steps)`` if the solver blew up. Steps past the trace's end do not count."""
    sound = (np.abs(outputs[:, : design.lengths[trace]]) < np.finfo(np.float32).max).all(axis=0)
    if not sound.all():
        peak, name = max((np.abs(design.read(name, trace)).max(), name) for name in system.inputs)
        raise InputError(
            f"{design.source}: the solver became unstable in trace {design.trace_id(trace)} at "
            f"{design.times(trace)[sound.argmin()]:.10g} s. Its {name} peaks at {peak:.4g} {system.units[name]}, "
            f"far more than the structure is meant for.\nCheck the unit, and state it with --read units.{name}=UNIT."
        )
