"""Stretches of the design, laid end to end in the form that the training kernels take."""

from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.compiled.network import Step
from fnarx_cli.features.learned import STATE_SETTLING
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.training.design import Stretches
from fnarx_cli.fitting.training.folds import MANY_TRACES

_BATCH = 4096  # steps, unless one trace is longer
_FIRST_SAMPLES, _SAMPLES_A_WEIGHT = 16_000, 120
_GIVEN = 20  # samples at the start of a stretch whose outputs are given, beside those that the delays need


@dataclass(frozen=True, eq=False)
class Batch:
    steps: Indices  # each one's ``Step``
    known: Matrix  # (steps, [1, inputs, outputs])
    counted: Matrix  # (steps, outputs): 1 where the error counts
    starts: Indices  # of each stretch
    norms: Matrix  # (stretches, outputs): what turns a sum of squared errors into an NMSE
    shares: Vector  # (stretches,): each one's share of its trace, times that trace's weight


def make_batches(channels: Channels, stretches: Stretches, most: float = np.inf, longest: int = _BATCH) -> list[Batch]:
    """Of the stretches, or of an even spread of them with about ``most`` samples. See ``is_cut`` for ``longest``."""
    training, learn = channels.training, channels.learn
    weights = training.listed_weights(channels.config.regression.weights)
    given = min(_GIVEN, int(training.design.lengths.min()) // 10) + channels.history
    stretches = training.after(stretches[weights[stretches.traces] > 0], given)
    if is_cut(channels):
        stretches = _cut(stretches, longest)
    stretches = spread(channels, stretches, min(most, learn.max_samples or most))
    return batches_of(channels, stretches, np.inf if channels.needs_whole_past else given + _GIVEN)


def batches_of(channels: Channels, stretches: Stretches, lead: float) -> list[Batch]:
    """Of just these stretches. Each begins cold, with up to ``lead`` samples before it whose outputs are given."""
    weights = channels.training.listed_weights(channels.config.regression.weights)
    batch_of = (np.cumsum(stretches.lengths) - stretches.lengths) // _BATCH
    return [_batch(channels, stretches[batch_of == number], lead, weights) for number in np.unique(batch_of)]


def first_samples(channels: Channels, weights: int = 0) -> float:
    """How many samples the first round trains on. More, where only a new peak or a whole trace tells."""
    outputs = len(channels.outputs)
    least = _FIRST_SAMPLES * (max(min(2 / outputs, 1.0), 0.25) if channels.learn.is_linear and outputs > 4 else 1.0)
    return max(least, _SAMPLES_A_WEIGHT * weights / outputs) * (4 if channels.needs_whole_past else 1)


def is_cut(channels: Channels) -> bool:
    """Whether long stretches are cut up. They are not where the network needs a trace's whole past.

    Springs, damage and slow states always do. So does other hysteresis, in runs that may each end with a lasting drift.
    """
    return not (channels.needs_whole_past or (channels.learn.forces and len(channels.training.design) >= MANY_TRACES))


def _cut(stretches: Stretches, longest: int) -> Stretches:
    parts = -(-stretches.lengths // longest)
    which = np.repeat(np.arange(len(stretches)), parts)
    number, whole = np.arange(len(which)) - (np.cumsum(parts) - parts)[which], stretches[which]
    starts, stops = (whole.starts + whole.lengths * k // parts[which] for k in (number, number + 1))
    return Stretches(whole.traces, starts, stops)


def spread(channels: Channels, stretches: Stretches, most: float) -> Stretches:
    """From the strongest response down, in even steps."""
    count = max(1, round(len(stretches) * min(1.0, most / stretches.lengths.sum())))
    spans = list(map(slice, stretches.starts, stretches.stops))
    sizes = [sum(np.ptp(channels.scaled(name, span)) for name in channels.outputs) for span in spans]
    return stretches[np.sort(np.argsort(sizes, kind="stable")[::-1][np.arange(count) * len(stretches) // count])]


def _batch(channels: Channels, stretches: Stretches, lead: float, weights: Vector) -> Batch:
    training, history = channels.training, channels.history
    parts, kinds = [], []
    for trace, start, stop in zip(stretches.traces, stretches.starts, stretches.stops, strict=True):
        first = int(max(training.edges[trace], start - lead))
        parts.append(np.maximum(np.arange(first - 2 * history - STATE_SETTLING, stop), first))
        kinds.append(np.repeat(list(Step), [history, history + STATE_SETTLING + start - first, stop - start]))
    positions, steps = np.concatenate(parts), np.concatenate(kinds).astype(np.int64)
    columns = [channels.scaled(name, positions) for name in (*channels.inputs, *channels.targets)]
    counted = np.column_stack(
        [(steps == Step.FORECAST) & ~np.isin(positions, channels.missing(name)) for name in channels.targets]
    )
    starts, variances = np.cumsum([0, *map(len, parts[:-1])]), list(map(channels.variances, channels.targets))
    return Batch(
        steps=steps,
        known=np.column_stack([np.ones(len(steps)), *columns]),
        counted=counted.astype(np.float64),
        starts=starts,
        norms=np.transpose(variances)[stretches.traces] * stretches.lengths[:, None],
        shares=weights[stretches.traces] * stretches.lengths / training.design.lengths[stretches.traces],
    )
