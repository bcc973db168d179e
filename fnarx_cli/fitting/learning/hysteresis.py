"""Rows that remember how a channel has moved: stops, peak-oriented and Bouc-Wen springs, and lasting damage."""

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Link, Network, Row, fixed, learned, number
from fnarx_cli.fitting.training.folds import MANY_TRACES

_SOFTNESS, _PINCHING = -2.0, 0.3  # a spring's first weights: a softness of 0.13 and a pinching of 0.35
_READ = 0.01  # the shrinkage of an output's weights on these rows


def with_hysteresis(channels: Channels, network: Network) -> Network:
    """With stops and springs whose thresholds spread over the design's amplitudes. They have no weight yet."""
    learn = channels.learn
    rows: list[Row] = []
    links: dict[str, list[Link]] = {output: [] for output in channels.outputs}
    for name in _moving(channels):
        x, up, down = (channels.name(f"{name}.{part}") for part in ("displacement", "peak_up", "peak_down"))
        move, amplitudes = channels.name(f"{name}.move"), _amplitudes(channels, name)
        rows.append(
            Row(x, "displacement", "sum", (fixed(name, channels.delay(name) if name in channels.inputs else 0),))
        )
        if learn.stops or learn.bouc_wen:
            rows.append(Row(move, "change", "sum", (fixed(x, 0), fixed(x, 1, -1.0))))
        if learn.springs or learn.damage:
            rows += [Row(up, "peak", "peak", (fixed(x, 0),)), Row(down, "peak", "peak", (fixed(x, 0, -1.0),))]
        low, high = np.quantile(amplitudes, [0.3, 0.9]) * [0.25, 1] if not learn.friction else _travels(channels, name)
        forces, (weak, strong) = [], np.quantile(amplitudes, [0.15, 0.6])
        for k, threshold in enumerate(np.geomspace(low, high, learn.stops).tolist(), 1):
            stop = channels.name(f"{name}.stop{k}")
            forces.append(Row(stop, "stop", "clip", (fixed(stop, 1), learned(move, 0, 1 / threshold, threshold**2))))
        for k, yields in enumerate(np.geomspace(weak, strong, learn.springs), 1):
            spring = channels.name(f"{name}.spring{k}")
            rows.append(number(channels.name(f"{spring}.yield"), "exp", learned(ONE, 0, np.log(yields))))
            *parts, force = spring_rows(channels, spring, x, (up, down), rows[-1].name)
            rows += parts
            forces.append(force)
        for k, yields in enumerate(np.geomspace(high, low, 2 * learn.bouc_wen + 1)[1::2].tolist(), 1):
            *parts, force = _bouc_wen(channels, channels.name(f"{name}.bouc_wen{k}"), move, yields)
            rows += parts
            forces.append(force)
        rows += forces
        lags = range(1, 3) if name in channels.outputs else range(min(channels.order, 3) + 1)
        for output in _readers(channels, name):
            links[output] += [learned(force.name, lag, shrink=_READ) for force in forces for lag in lags]
    return network.extended(rows, links)


def spring_rows(channels: Channels, name: str, x: str, peaks: tuple[str, str], yields: str) -> list[Row]:
    """The rows of a peak-oriented spring, with its force last. Any weights give a softness and pinching in range."""
    soft, softness, pinch, pinching = (
        channels.name(f"{name}.{part}") for part in ("raw_softness", "softness", "raw_pinching", "pinching")
    )
    links = [(x, 0), (peaks[0], 1), (peaks[1], 1), (yields, 0), (softness, 0), (pinching, 0)]
    return [
        number(soft, "exp", learned(ONE, 0, _SOFTNESS)),
        number(softness, "smooth", fixed(soft, 0)),
        number(pinch, "exp", learned(ONE, 0, _PINCHING)),
        number(pinching, "sum", fixed(pinch, 0), fixed(ONE, 0, -1.0)),
        Row(name, "spring", "spring", tuple(fixed(*link) for link in links)),
    ]


def _bouc_wen(channels: Channels, z: str, move: str, yields: float) -> list[Row]:
    """The rows of dz = dx - beta |dx| z - gamma dx |z|, with z last. It levels off at 0.5, well within its clip."""
    parts = ("dx", "positive_dx", "abs_dx", "positive_z", "abs_z", "beta_term", "gamma_term")
    dx, positive_dx, abs_dx, positive_z, abs_z, beta, gamma = (channels.name(f"{z}.{part}") for part in parts)
    return [
        Row(dx, "change", "smooth", (learned(move, 0, 0.5 / yields, yields**2),)),
        Row(positive_dx, "change", "ramp", (fixed(dx, 0),)),
        Row(abs_dx, "change", "sum", (fixed(positive_dx, 0, 2.0), fixed(dx, 0, -1.0))),
        Row(positive_z, "change", "ramp", (fixed(z, 1),)),
        Row(abs_z, "change", "sum", (fixed(positive_z, 0, 2.0), fixed(z, 1, -1.0))),
        Row(beta, "change", "product", (fixed(abs_dx, 0), fixed(z, 1))),
        Row(gamma, "change", "product", (fixed(dx, 0), fixed(abs_z, 0))),
        Row(z, "bouc_wen", "clip", (fixed(z, 1), fixed(dx, 0), learned(beta, 0, -1.6), learned(gamma, 0, -0.4))),
    ]


def with_damage(channels: Channels, network: Network) -> Network:
    """With a gate that opens for good once a channel has swung past a level, times that channel and its forces."""
    rows: list[Row] = []
    links: dict[str, list[Link]] = {output: [] for output in channels.outputs}
    for name in _moving(channels):
        x, up, down, excess, gate = (
            channels.name(f"{name}.{part}") for part in ("displacement", "peak_up", "peak_down", "excess", "damage")
        )
        level = float(np.quantile(_amplitudes(channels, name), 0.3))
        swing = (learned(up, 0, 1 / level, level**2), learned(down, 0, 1 / level, level**2), learned(ONE, 0, -2.0))
        rows += [Row(excess, "damage", "ramp", swing), Row(gate, "damage", "smooth", (fixed(excess, 0),))]
        stops = [row.name for row in network.with_role("stop") if row.links[1].source == channels.name(f"{name}.move")]
        for force in (x, *stops):
            product = channels.name(f"{force}.damaged")
            rows.append(Row(product, "damage", "product", (fixed(force, 0), fixed(gate, 0))))
            for output in _readers(channels, name):
                links[output].append(learned(product, int(name in channels.outputs)))
    return network.extended(rows, links)


def _moving(channels: Channels) -> list[str]:
    if channels.learn.hysteresis_on == "outputs":
        return list(channels.outputs)
    return channels.loads


def _readers(channels: Channels, name: str) -> list[str]:
    return [output for output in channels.outputs if name in channels.inputs or name in channels.neighbours(output)]


def _amplitudes(channels: Channels, name: str) -> Vector:
    """Half the range of each trace; where traces are few, the distance of each sample from the middle."""
    values, edges = channels.scaled(name), channels.training.edges
    if len(edges) > MANY_TRACES:
        amplitudes = (np.maximum.reduceat(values, edges[:-1]) - np.minimum.reduceat(values, edges[:-1])) / 2
    else:
        amplitudes = np.abs(values - values.mean())
    return np.asarray(amplitudes[amplitudes > 0] if amplitudes.any() else [1.0])


def _travels(channels: Channels, name: str) -> Vector:
    """From a small part of a step's typical move, at which a stop is the direction of motion, to a few such moves."""
    return np.asarray(np.abs(np.diff(channels.scaled(name))).mean() * np.array([0.2, 3.0]))
