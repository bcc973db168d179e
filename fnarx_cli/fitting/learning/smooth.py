"""Smooth features of the recent samples or of hidden states, and the choice of their first directions."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.compiled.network import Step
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.linear import motion
from fnarx_cli.fitting.learning.network import ONE, Link, Network, Row, fixed, learned
from fnarx_cli.fitting.learning.objective import Objective
from fnarx_cli.fitting.training.descent import most_useful

Read: TypeAlias = tuple[str, int]  # a signal and a lag

MOST_LAGS = 6  # of the samples that a feature reads, where there are no states
_POOL = 6  # candidates for each feature
_POOL_LINKS = 400  # from the candidates to the outputs


def with_states(channels: Channels, network: Network) -> Network:
    """The same forecast, with each output's sum over past samples split into a chain of partial sums.

    These are the states of the observer canonical form. Given outputs set them within the memory, so a warm-up works.
    """
    rows = {row.name: row for row in network.rows}
    for output in channels.outputs:
        names = [output, *(_state(channels, output, k) for k in range(1, channels.order + 1))]
        links: list[list[Link]] = [[fixed(name, 1)] for name in names[1:]] + [[]]
        for link in rows[output].links:
            past = link.lag - (channels.delay(link.source) if link.source in channels.inputs else 0)
            past = 0 if link.shrink is None else min(past, channels.order)
            links[past].append(link._replace(lag=link.lag - past))
        rows[output] = rows[output]._replace(links=tuple(links[0]))
        rows |= {name: Row(name, "state", "sum", tuple(into)) for name, into in zip(names[1:], links[1:], strict=True)}
    return Network.of(rows.values())


def with_features(objective: Objective, rng: np.random.Generator) -> Network:
    """Features of the recent samples or of the states, which act on the outputs at each lag."""
    channels, has_states = objective.channels, bool(objective.network.with_role("state"))

    def into(taps: int) -> list[Read]:
        lags = itertools.product(channels.outputs, range(taps))
        return [(_state(channels, output, k), 0) if k and has_states else (output, k) for output, k in lags]

    count, reads = channels.learn.features, _reads(channels, objective.network)
    return with_features_on(objective, count, reads, into(min(channels.order, 2) + 1), into(channels.order + 1), rng)


def with_features_on(
    objective: Objective,
    count: int,
    reads: list[Read],
    tried_into: list[Read],
    into: list[Read],
    rng: np.random.Generator,
    flows: Sequence[Read] = (),
) -> Network:
    """With those features, of many random ones, that would lower the forecast error most. They have no weight yet.

    They are functions of the ``reads``. The rows ``into`` read them at the lags given; for the choice, only some do.
    With ``flows``, each feature multiplies a learned sum of those, as a soil's wetness does the rain.
    """
    channels, network = objective.channels, objective.network
    pool, earlier = max(count, min(_POOL * count, _POOL_LINKS // len(tried_into))), len(network.with_role("feature"))
    names = [channels.name(f"feature{earlier + k}") for k in range(1, pool + 1)]
    directions = _directions(reads, samples_of(objective, reads), pool, rng)
    if flows:
        sums = _directions(list(flows), samples_of(objective, list(flows)), pool, rng)
        directions = np.column_stack([directions, sums[:, :-1], rng.normal(size=pool)])

    def rows_of(name: str, weights: Vector) -> list[Row]:
        links = [learned(*read, w) for read, w in zip([*reads, (ONE, 0), *flows, (ONE, 0)], weights, strict=False)]
        if not flows:
            return [Row(name, "feature", "smooth", tuple(links))]
        share = Row(f"{name}.share", "change", "smooth", tuple(links[: len(reads) + 1]))
        flow = Row(f"{name}.flow", "change", "sum", tuple(links[len(reads) + 1 :]))
        return [share, flow, Row(name, "feature", "product", (fixed(share.name, 0), fixed(flow.name, 0)))]

    def with_these(chosen: Matrix, readers: list[Read]) -> Network:
        links: dict[str, list[Link]] = {}
        for reader, lag in readers:
            links.setdefault(reader, []).extend(learned(name, lag) for name in names[: len(chosen)])
        return network.extended(itertools.chain(*map(rows_of, names, chosen)), links)

    if pool > count:
        roles = "output", "state", "estimate", "drive"
        trial = replace(objective, network=with_these(directions, tried_into), trained=lambda row, _: row.role in roles)
        sources = np.array([trial.network.links[index].source for index in trial.tables.free])
        groups = np.array([np.flatnonzero(sources == name) for name in names])
        gradient, curvature = trial.normal_equations(trial.weights)
        roots = np.sqrt(np.diag(curvature) + 1e-300)
        directions = directions[most_useful(gradient / roots, curvature / np.outer(roots, roots), groups, count, 1e-5)]
    return with_these(directions, into)


def _state(channels: Channels, output: str, number: int) -> str:
    return channels.name(f"{output}.state{number}")


def _reads(channels: Channels, network: Network) -> list[Read]:
    """The samples that a feature is a function of."""
    lags = 0 if channels.learn.states else min(channels.order, MOST_LAGS)
    reads = [(name, lag) for name in channels.inputs for lag in channels.input_lags(name, lags)]
    reads += [(motion(channels, name), lag) for name in channels.outputs for lag in range(1, 1 + lags)]
    return reads + [(row.name, 1) for row in network.with_role("state", "stop", "spring", "bouc_wen")]


def samples_of(objective: Objective, reads: list[Read]) -> Matrix:
    """(samples, reads), along the network's forecasts."""
    tables, weights = objective.tables, objective.weights
    offsets = np.array([tables.column[source] - lag * tables.columns for source, lag in reads])
    parts = []
    for batch in objective.batches:
        steps = np.flatnonzero(batch.steps == Step.FORECAST)[:: 1 + objective.samples // 10_000]
        parts.append(tables.evaluate(weights, batch).ravel()[steps[:, None] * tables.columns + offsets])
    return np.concatenate(parts)


def _directions(reads: list[Read], samples: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """(count, [weights, constant]). Half mix all the samples, and half those of one or two channels, or one sample."""
    covariance = np.atleast_2d(np.cov(samples.T))
    groups = np.unique([source.rpartition(".state")[0] or source for source, _ in reads], return_inverse=True)[1]
    found = np.zeros((count, len(reads) + 1))
    for k, direction in enumerate(found):
        used = np.ones(len(reads), dtype=bool)
        if k % 2:
            used = np.isin(groups, rng.choice(groups.max() + 1, 1 + (k % 6 == 5)))
            if k % 6 == 1:
                used &= np.arange(len(reads)) == rng.choice(np.flatnonzero(used)[:2])
        variances, modes = np.linalg.eigh(covariance[np.ix_(used, used)])
        evened = np.sqrt(np.maximum(variances, 0) + 0.03 * variances[-1] + 1e-30)  # weak modes get their share
        direction[:-1][used] = modes @ (rng.normal(size=used.sum()) / evened)
        values = samples @ direction[:-1]
        gain = np.exp(rng.uniform(-0.7, 0.7)) / (values.std() or 1.0)
        direction[:-1] *= gain
        direction[-1] = -gain * (values.mean() + rng.normal() * values.std())
    return found
