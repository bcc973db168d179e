"""Tests of a candidate on inputs beyond the design's, where no truth is known but a wild forecast still shows.

Held-out data is much like the rest of the design, and does not expose a model that fails just outside it.
"""

import numpy as np

from fnarx_cli.arrays import Indices
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Member
from fnarx_cli.model.plan import compile_members

_STRONGER = 1.5
_JOLT = 0.5  # of an input's standard deviation


def runaways(member: Member, scorer: Scorer, threads: Threads) -> float:
    """The share of the forecasts that diverge, or reach the guard's last bound, under stronger inputs."""
    plan, equations = compile_members([member]), member.equations
    bounds = np.array([equation.guard.output if equation.guard else (-np.inf, np.inf) for equation in equations])

    def count(group: Indices) -> int:
        run, inputs = scorer.start(plan, group), scorer.training.lanes(plan.inputs, scorer.stretches[group])
        within = np.arange(inputs.shape[2]) < scorer.stretches.lengths[group, None]
        means = inputs.mean(axis=2, keepdims=True, where=within)
        outputs = run.forecast(means + _STRONGER * (inputs - means))[: len(equations)]
        sound = (bounds[:, :1, None] < outputs) & (outputs < bounds[:, 1:, None])
        return int((~sound.all(axis=(0, 2), where=within)).sum())

    return sum(threads.map(count, scorer.groups)) / len(scorer.stretches)


def penalty(share: float) -> float:
    """The factor on the loss of a model whose forecasts run away in this share of the traces."""
    return 1 + 10 * share


def curvature(member: Member, scorer: Scorer) -> float:
    """How nonlinearly the forecasts answer unfamiliar jolts, as a loss; 0 for a linear model.

    Each input's own changes, reversed in time, are added to it and then subtracted from it. The mean of the two
    forecasts is set against the plain one.
    """
    plan, errors = compile_members([member]), np.empty_like(scorer.norms)
    for group in scorer.groups:
        inputs, lengths = scorer.training.lanes(plan.inputs, scorer.stretches[group]), scorer.stretches.lengths[group]
        jolts = np.zeros_like(inputs)
        for lane, length in enumerate(lengths):
            trace = inputs[:, lane, :length]
            changes = np.diff(trace, prepend=trace[:, :1])[:, ::-1]
            sizes = changes.std(axis=1, keepdims=True)
            jolts[:, lane, :length] = _JOLT * trace.std(axis=1, keepdims=True) * changes / np.where(sizes, sizes, 1.0)
        plain, more, less = (scorer.start(plan, group).forecast(inputs + sign * jolts) for sign in (0, 1, -1))
        squares = ((more + less) / 2 - plain)[: len(member.equations)] ** 2
        sums = squares.sum(axis=2, where=np.arange(inputs.shape[2]) < lengths[:, None])
        errors[:, group] = np.where(np.isnan(sums), np.inf, sums) / scorer.norms[:, group]
    return scorer.loss(errors)
