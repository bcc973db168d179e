"""How a trained state-space network starts: where its states begin, and how given outputs correct them."""

from dataclasses import replace

import numpy as np

from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import Batch, batches_of, make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Network, Row, fixed
from fnarx_cli.fitting.learning.objective import Objective, Work, stepped
from fnarx_cli.fitting.learning.smooth import samples_of
from fnarx_cli.fitting.training.design import Stretches
from fnarx_cli.fitting.training.folds import FOLDS

_WARM_UPS = (8, 60, 500)  # samples; the gains have to serve each
_COLD_STARTS = 12  # for each warm-up
_LONGEST = 1500  # samples of a forecast from a cold start
_OWN_STARTS = 30.0  # how much more the traces' own starts count, where other traces are likely to begin there too
_STEPS = 10


def with_observer(channels: Channels, network: Network, threads: Threads) -> Network:
    """With the gains trained on forecasts that begin all over the design, after short warm-ups and long ones.

    In training, the states' zero has come to stand for the start of the traces. The start of a lone recording says
    nothing of another's, so unless it is at rest, the states begin at their means instead.
    """
    training = channels.training
    objective = Objective(channels, network, make_batches(channels, training.whole, 50_000), threads, Work())
    keeps_start = len(training.design) >= FOLDS or all(map(training.begins_still, channels.outputs))
    batches = [batch for lead in _WARM_UPS for batch in _cold_starts(channels, lead)]
    if keeps_start:
        weight = _OWN_STARTS * _total(batches) / _total(objective.batches)
        batches += [replace(batch, shares=weight * batch.shares) for batch in objective.batches]
    else:
        network = _centred(objective)
    errors = {row.name for row in network.with_role("error")}
    network = Network.of(
        row._replace(links=tuple(link._replace(shrink=1.0) if link.source in errors else link for link in row.links))
        for row in network.rows
    )
    return stepped(
        Objective(channels, network, batches, threads, Work(), lambda _, link: link.source in errors), _STEPS
    )


def _total(batches: list[Batch]) -> float:
    return float(sum(batch.shares.sum() for batch in batches))


def _cold_starts(channels: Channels, lead: int) -> list[Batch]:
    training = channels.training
    lead = min(lead, int(training.design.lengths.min()) // 3)
    places = np.random.default_rng(lead).uniform(0, 1, _COLD_STARTS) + np.arange(_COLD_STARTS)
    traces, shares = np.divmod(places * len(training.design) / _COLD_STARTS, 1)
    whole = training.whole[traces.astype(int)]
    starts = whole.starts + lead + (0.9 * shares * (whole.lengths - lead)).astype(int)
    return batches_of(channels, Stretches(whole.traces, starts, np.minimum(starts + _LONGEST, whole.stops)), lead)


def _centred(objective: Objective) -> Network:
    """The same network, in states whose means are zero."""
    states = [row.name for row in objective.network.with_role("state")]
    means = dict(zip(states, samples_of(objective, [(name, 0) for name in states]).mean(axis=0).tolist(), strict=True))

    def shifted(row: Row) -> Row:
        shift = sum(link.weight * means.get(link.source, 0.0) for link in row.links) - means.get(row.name, 0.0)
        return row._replace(links=(*row.links, fixed(ONE, 0, shift))) if shift else row

    return Network.of(map(shifted, objective.network.rows))
