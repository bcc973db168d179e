"""Leaving the outputs that are read off out of a fit, and adding them to its result."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.structure.read_off import with_all_outputs
from fnarx_cli.fitting.structure.roles import read_off_outputs
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.fitting.training.fitted import Fitted
from fnarx_cli.fitting.training.folds import MANY_TRACES
from fnarx_cli.model.model import Member

log = logging.getLogger(__name__)


def without_read_offs(training: Training, config: Config) -> tuple[Config, tuple[str, ...]]:
    """The configuration for the outputs that are fed back; and all the outputs."""
    space, read_off = Space(training, config, 0.0), config.read_off
    outputs = space.outputs
    if read_off is None and config.preset == "auto" and len(outputs) > 1 and len(training.design) >= MANY_TRACES:
        read_off = read_off_outputs(training, list(space.inputs.values()), outputs) if space.allows_networks else []
    if not read_off:
        return config, outputs
    if unknown := [name for name in read_off if name not in outputs]:
        raise InputError(
            f"read_off: {unknown[0]} is not among the outputs, which are {listing(outputs)}. Name one of those."
        )
    if not (carriers := [name for name in outputs if name not in read_off]):
        raise InputError("read_off names every output, so none is left to read them off. Leave out the displacements.")
    log.info(
        "%s carry the motion, and %s are read off it. The key read_off changes that.",
        listing(carriers),
        listing(read_off),
    )
    return config.model_copy(update={"data": config.data.model_copy(update={"outputs": carriers})}), outputs


def with_read_offs(
    training: Training,
    config: Config,
    requested: Config,
    outputs: Sequence[str],
    members: list[Fitted],
    threads: Threads,
) -> tuple[Config, list[Fitted]]:
    """The configuration and the members of a fit, for all the outputs."""
    if not (read_off := [name for name in outputs if name not in members[0].member.outputs]):
        return config, members
    log.info("Fitting the outputs that are read off")

    def completed(fitted: Fitted) -> Fitted:
        def complete(member: Member, traces: Stretches) -> Member:
            return with_all_outputs(training, config, member, outputs, traces, threads)

        whole = complete(fitted.member, training.whole)
        return replace(fitted, member=whole, refit_on=lambda traces: complete(fitted.refit_on(traces), traces))

    data = config.data.model_copy(update={"outputs": requested.data.outputs})
    return config.model_copy(update={"data": data, "read_off": read_off}), list(map(completed, members))
