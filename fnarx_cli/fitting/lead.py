"""A response that leads its inputs is fitted on inputs that are moved earlier. The model keeps by how much."""

import logging
from typing import Any

from fnarx_cli.config.schema import Config
from fnarx_cli.data.dates import duration
from fnarx_cli.errors import InputError
from fnarx_cli.features.derived import parse_channels, sources
from fnarx_cli.fitting.auto.causality import likely_lead
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.training.design import Training

log = logging.getLogger(__name__)


def without_lead(training: Training, config: Config) -> tuple[Training, Config, int]:
    """The design and configuration in which no input is read ahead, and the steps by which the inputs were moved."""
    dt, delays = training.design.dt, [d for member in config.members() for d in member.features.delays.values()]
    if lead := max(round(min(-min(delays, default=0.0) / dt, 1e15)), 0):
        if 2 * lead > training.design.lengths.min():
            raise InputError(
                f"features.delays: a lead of {duration(lead * dt)} is over half of the shortest trace. Shorten it."
            )
        return training.with_inputs_earlier(lead), with_delays_changed(training, config, lead), lead
    if config.preset == "auto" and "delays" not in config.features.model_fields_set:
        space = Space(training, config, 0.0)
        inputs = [signal for signal in space.inputs.values() if set(space.outputs).isdisjoint(sources(signal))]
        if lead := likely_lead(training, inputs, space.outputs):
            log.info("The response leads the inputs, so the model reads them %s ahead.", duration(lead * dt))
            return training.with_inputs_earlier(lead), config, lead
    return training, config, 0


def with_delays_changed(training: Training, config: Config, steps: int) -> Config:
    """With the delay of every input of every member so many steps longer."""
    design = training.design

    def changed(member: Config) -> dict[str, Any]:
        data, outputs = member.data, set(member.data.outputs or design.outputs)
        signals = parse_channels(
            data.derived, [*design.inputs, *design.outputs, *design.parameters], design.dt, design.units
        )
        names = [name for name in data.inputs or [*design.inputs, *data.derived] if name in signals]
        delays = {name: 0.0 for name in names if outputs.isdisjoint(sources(signals[name]))} | member.features.delays
        moved = {
            name: float(f"{(round(delay / design.dt) + steps) * design.dt:.10g}") for name, delay in delays.items()
        }
        return {"features": member.features.model_copy(update={"delays": moved})}

    if not steps:
        return config
    others = [member.model_copy(update=changed(member)).fit_settings() for member in config.members()[1:]]
    return config.model_copy(update=changed(config) | ({"ensemble": others} if others else {}))
