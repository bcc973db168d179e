"""The first network of the families that are linear in recent samples and in learned channels."""

from dataclasses import replace

import numpy as np

from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import first_samples, is_cut, make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.hysteresis import with_damage, with_hysteresis
from fnarx_cli.fitting.learning.linear import linear_network
from fnarx_cli.fitting.learning.network import Network
from fnarx_cli.fitting.learning.objective import Objective, Work, stepped
from fnarx_cli.fitting.learning.one_step import one_step_start
from fnarx_cli.fitting.learning.smooth import with_features, with_states
from fnarx_cli.fitting.training.design import Stretches

_SHORT = 200  # samples. Errors have little time to grow in such a stretch, so a poor network still learns from it.


def first_network(channels: Channels, stretches: Stretches, threads: Threads, work: Work) -> Network:
    """A linear network; then its hysteresis; then, with no weight at first, its damage and its features."""
    learn = channels.learn
    batches = make_batches(channels, stretches, first_samples(channels) * min(len(channels.outputs), 2), _SHORT)
    objective = Objective(channels, linear_network(channels), batches, threads, work)

    def on(network: Network) -> Objective:
        return replace(objective, network=network)

    network = stepped(on(one_step_start(objective)), 10)
    if learn.forces or learn.damage:
        network = one_step_start(on(with_hysteresis(channels, network)))
        network = stepped(replace(on(network), trained=lambda row, _: row.role == "output"), 4)
        if learn.damage or learn.features:
            network = stepped(on(network), 6)
    if learn.damage:
        network = with_damage(channels, network)
    if learn.states:
        network = with_states(channels, network)
    if learn.features:
        network = with_features(on(network), np.random.default_rng([channels.config.seed, learn.start]))
    return stepped(on(network), 10 if is_cut(channels) else 0)
