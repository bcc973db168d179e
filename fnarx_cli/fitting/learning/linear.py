"""The linear network that every other one starts from."""

from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Link, Network, Row, fixed

_COUPLED = 7  # the most other outputs whose past an output reads


def motion(channels: Channels, output: str) -> str:
    """What is fed back of an output: itself or, if it integrates, its change in a step."""
    return channels.name(f"{output}.change") if channels.learn.integrates else output


def linear_network(channels: Channels) -> Network:
    """With weights of zero."""
    rows = []
    for output in channels.outputs:
        links = [Link(ONE, 0)]
        links += [Link(name, lag) for name in channels.inputs for lag in channels.input_lags(name, channels.order)]
        lags = range(1, channels.order + 1)
        links += [Link(motion(channels, name), lag) for name in channels.neighbours(output, _COUPLED) for lag in lags]
        if motion(channels, output) != output:
            links.append(fixed(output, 1))
            rows.append(change_row(channels, output))
        rows.append(Row(output, "output", "output", tuple(links)))
    return Network.of(rows)


def change_row(channels: Channels, name: str) -> Row:
    return Row(channels.name(f"{name}.change"), "change", "sum", (fixed(name, 0), fixed(name, 1, -1.0)))
