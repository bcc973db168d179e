"""Shrinking the weights of the inputs that matter little, so that a short design's noise is not fitted with them.

Each input's weights are shrunk toward zero, the more the smaller they are beside those of the input that matters most.
Repeated with a few steps of training, this is the reweighted ridge of Chartrand and Yin (ICASSP 2008), by groups.
"""

from dataclasses import replace

from fnarx_cli.fitting.learning.network import Link, Network
from fnarx_cli.fitting.learning.objective import Objective, stepped

_STEPS = 3  # between two reweightings
_LEAST, _MOST = 3.0, 100.0  # times the usual shrinkage: of the input that matters most, and of one with no weight


def with_inputs_weighed(objective: Objective, plain: Network, passes: int) -> Network:
    """``plain`` has the usual shrinkage of the links that an earlier call has changed."""
    network, loads = objective.network, objective.channels.loads
    if len(loads) < 2:
        return network
    usual = {
        (row.name, link.source, link.lag): link.shrink
        for row in (*network.rows, *plain.rows)
        for link in row.links
        if link.source in loads and link.shrink
    }

    def shrunk(network: Network, factors: dict[str, float] | None) -> Network:
        def changed(row: str, link: Link) -> Link:
            if (shrink := usual.get((row, link.source, link.lag))) is None:
                return link
            return link._replace(first=0.0, shrink=shrink * factors[link.source] if factors else link.shrink)

        return Network.of(row._replace(links=tuple(changed(row.name, x) for x in row.links)) for row in network.rows)

    network = shrunk(network, None)
    for _ in range(passes):
        network, sizes = stepped(replace(objective, network=network), _STEPS), dict.fromkeys(loads, 1e-300)
        for row in network.rows:
            for link in (link for link in row.links if link.source in sizes):
                sizes[link.source] += usual.get((row.name, link.source, link.lag), 0.0) * link.weight**2
        largest = max(sizes.values())
        network = shrunk(network, {load: 1 / (size / largest / _LEAST + 1 / _MOST) for load, size in sizes.items()})
    return network
