"""A trained network as a model: equations and learned channels, in the data's units."""

from dataclasses import replace

import numpy as np

from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.learned import WITHOUT_WEIGHTS, LearnedChannel, numbers_of
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Network, Row, fixed
from fnarx_cli.model.model import Equation, Member, Window


def as_member(channels: Channels, network: Network) -> Member:
    """Numbers that no parameter changes become weights where they can, and rows that no output needs are left out."""
    for output in channels.outputs:
        for limit, sign in zip(channels.limits(output), (-1.0, 1.0), strict=True):
            if np.isfinite(limit):
                network = _held_within(channels, network, output, limit, sign)
    rows = {row.name: row for row in network.rows}
    learned = {row.name: _learned(channels, row) for row in network.rows if row.function != "output"}
    constants = numbers_of(learned.values(), {})
    for name, channel in learned.items():
        numbers = tuple(constants[signal] for signal, _ in channel.links[3:] if signal in constants)
        if channel.function == "spring" and len(numbers) == 3:
            learned[name] = replace(channel, links=channel.links[:3], weights=numbers)
    needed, waiting = set(), [link.source for name in channels.outputs for link in rows[name].links]
    while waiting:
        if (source := waiting.pop()) in learned and source not in needed:
            needed.add(source)
            waiting += [signal for signal, _ in learned[source].links if isinstance(signal, str)]
    equations = tuple(_equation(channels, rows[name]) for name in channels.outputs)
    return Member(equations, tuple(channel for name, channel in learned.items() if name in needed))


def _held_within(channels: Channels, network: Network, output: str, limit: float, sign: float) -> Network:
    """With the output kept below the limit if the sign is 1, and above it if the sign is -1, as a full tank is.

    The output becomes the limit less its distance from it, and that distance is a row that is never negative.
    """
    row = next(row for row in network.rows if row.name == output)
    room = channels.name(f"{output}.{'below_upper' if sign > 0 else 'above_lower'}_limit")
    links = (fixed(ONE, 0, sign * limit), *(fixed(link.source, link.lag, -sign * link.weight) for link in row.links))
    held = row._replace(links=(fixed(ONE, 0, limit), fixed(room, 0, -sign)))
    added = [Row(room, "limit", "ramp", links)]
    if channels.learn.integrates:  # as its last value and a change, by which a forecast knows that it may rest anywhere
        added.append(Row(f"{room}.change", "limit", "sum", (*held.links, fixed(output, 1, -1.0))))
        held = row._replace(links=(fixed(output, 1), fixed(added[-1].name, 0)))
    return Network.of([*network.rows, *added, held])


def _unscaled(channels: Channels, row: Row) -> tuple[dict[tuple[str, int], float], float]:
    """The weight of each source and lag, and the constant."""
    weights: dict[tuple[str, int], float] = {}
    constant = 0.0
    for source, lag, weight, *_ in row.links:
        centre, spread = channels.scales.get(source, (0.0, 1.0))
        constant += weight if source == ONE else -weight * centre / spread
        if source != ONE:
            weights[source, lag] = weights.get((source, lag), 0.0) + weight / spread
    return weights, constant


def _learned(channels: Channels, row: Row) -> LearnedChannel:
    assert row.role != "output" and row.function != "output"
    if row.function in WITHOUT_WEIGHTS:
        return LearnedChannel(row.name, row.role, row.function, tuple(link[:2] for link in row.links), ())
    weights, constant = _unscaled(channels, row)
    constant *= row.role != "elapsed"  # a forecast takes off its own steps before the trace, in place of training's
    links = tuple((channels.inputs.get(source, source), lag) for source, lag in weights)
    return LearnedChannel(row.name, row.role, row.function, links, tuple(weights.values()), constant)


def _equation(channels: Channels, row: Row) -> Equation:
    (weights, constant), (centre, spread) = _unscaled(channels, row), channels.scales[row.name]
    windows, coefficients = [], []
    for source in dict.fromkeys(source for source, _ in weights):
        lags = [lag for name, lag in weights if name == source]
        newest, count = min(lags), max(lags) - min(lags) + 1
        bank = FilterBank(np.eye(count)[::-1], np.zeros(count))
        windows.append(Window(source, channels.inputs.get(source, source), newest, "lags", bank))
        coefficients += [spread * weights.get((source, newest + k), 0.0) for k in range(count)]
    terms = np.arange(len(coefficients))[:, None]
    return channels.bounded(
        Equation(row.name, tuple(windows), terms, np.array(coefficients), centre + spread * constant, 0)
    )
