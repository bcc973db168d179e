"""The first network of a structure: the best elastic estimate, trained on a few runs with a pull toward the truth."""

import itertools
from collections.abc import Callable
from dataclasses import replace

from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import Link, Network, Row
from fnarx_cli.fitting.learning.objective import Objective, Work, descent
from fnarx_cli.fitting.structure.elastic import estimates
from fnarx_cli.fitting.structure.equation import equation_of_motion
from fnarx_cli.fitting.structure.layout import Layout
from fnarx_cli.fitting.training.design import Stretches

_STRONG_PULL, _WEAK_PULL, _STEPS = 0.1, 0.01, 6
_SLACK = 1.15  # a pull can hide a forecast that runs away, so a step must keep the free loss within this factor
_RUNS, _RUNS_A_PARAMETER = 14, 3


def first_structure(channels: Channels, stretches: Stretches, threads: Threads, work: Work) -> Network:
    layout, runs = Layout(channels), _RUNS + _RUNS_A_PARAMETER * len(channels.parameters)
    batches = make_batches(channels, stretches, runs * stretches.lengths.mean())
    networks = [equation_of_motion(layout, elastic) for elastic in estimates(layout, stretches)]

    def loss(network: Network) -> float:
        trial = Objective(channels, network.pulled(_WEAK_PULL), batches, threads, work)
        return trial.loss(trial.weights)

    objective = Objective(channels, min(networks, key=loss), batches, threads, work)
    # At first only the springs and the parameters' powers: under a strong pull the couplings would stray.
    first = _pulled(objective, _STRONG_PULL, lambda row, _: row.role in ("number", "damage", "slip"))
    return _pulled(replace(objective, network=first), _WEAK_PULL, objective.trained)


def _pulled(objective: Objective, pull: float, trained: Callable[[Row, Link], bool]) -> Network:
    network = objective.network
    pulled = replace(objective, network=network.pulled(pull), trained=trained)
    steps = itertools.islice(descent(pulled), _STEPS if len(pulled.weights) else 0)
    networks = [network, *map(network.with_weights_of, steps)]
    losses = [objective.loss(each.weights[objective.tables.free]) for each in networks]
    return networks[max(k for k, loss in enumerate(losses) if loss <= _SLACK * min(losses))]
