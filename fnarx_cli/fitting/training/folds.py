"""Ways to hold a part of the training design out: whole traces where there are many, stretches where there are few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Indices
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.fitting.training.scoring import Scorer

MANY_TRACES = 8
FOLDS = 4
_LONG = 500  # samples. Fewer traces are held out whole if they are so long, which shows how a forecast drifts.
_SHORTEST = 20  # samples of a trace that is cut into stretches
_GIVEN = 20  # samples before what is held out. Every candidate gets the same warm-up, whatever its memory.
_HELD_OUT_SAMPLES = 4_000  # with as many, an error is known well enough


@dataclass(frozen=True, eq=False)
class Fold:
    fitted: Stretches
    held_out: Stretches

    def scorer(self, training: Training, outputs: tuple[str, ...], config: Config) -> Scorer:
        return Scorer.of(training, self.held_out, outputs, config, _GIVEN)


def make_folds(training: Training, outputs: Sequence[str], count: int, seed: int) -> list[Fold]:
    """Folds whose held-out parts cover the design once, the last stretch of time first."""
    whole, lengths = training.whole, training.design.lengths
    lead = max(1, min(_GIVEN, int(lengths.min()) // (4 * count)))
    if len(whole) >= MANY_TRACES or (len(whole) >= FOLDS and lengths.min() >= _LONG):
        count = min(count, len(whole))
        share = trace_shares(training, outputs, count, seed)
        return [Fold(whole[share != k], training.after(whole[share == k], lead)) for k in range(count)]
    if lengths.min() < _SHORTEST:
        shortest = training.design.trace_id(int(lengths.argmin()))
        raise InputError(
            f"{training.design.source}: trace {shortest} is too short to hold a part of it out: it has "
            f"{lengths.min()} samples, and needs {_SHORTEST}.\n"
            f"Leave it out with data.exclude: [{shortest}], or use preset: paper with refine.held_out: false."
        )
    folds = []
    for k in reversed(range(count)):
        starts, stops = whole.starts + lengths * k // count, whole.starts + lengths * (k + 1) // count
        around = Stretches(np.tile(whole.traces, 2), np.append(whole.starts, stops), np.append(starts, whole.stops))
        folds.append(Fold(around[around.lengths > 0], training.after(Stretches(whole.traces, starts, stops), lead)))
    return folds


def fold_within(training: Training, outputs: Sequence[str], traces: Stretches) -> Fold:
    """A fold of these traces alone, which holds out one in six, evenly from the weakest to the strongest."""
    sizes = np.sum([np.log(training.variances(name, None)) for name in outputs], axis=0)[traces.traces]
    held = np.argsort(np.argsort(sizes, kind="stable")) % 6 == min(3, len(traces) - 1)
    return Fold(traces[~held], training.after(traces[held], 1))


def trace_shares(training: Training, outputs: Sequence[str], count: int, seed: int) -> Indices:
    """The fold that holds each trace out. Each run of traces with much the same variance gives one to every fold."""
    sizes = sum(np.log(training.variances(name, None)) for name in outputs)
    shares = np.random.default_rng(seed).permuted(np.tile(np.arange(count), (len(training.design), 1)), axis=1).ravel()
    return np.asarray(shares[np.argsort(np.argsort(sizes, kind="stable"))])


def enough_folds(training: Training, outputs: Sequence[str], seed: int) -> list[Fold]:
    """As many as it takes to hold out enough samples: one of four for a large design, all of six for a small one."""
    samples = int(training.edges[-1])
    folds = make_folds(training, outputs, 6 if samples < _HELD_OUT_SAMPLES // 2 else FOLDS, seed)
    return folds[: -(-FOLDS * _HELD_OUT_SAMPLES // (samples * max(1, len(outputs) // 2)))]


def typical(losses: Sequence[float]) -> float:
    """The mean of the roots, squared. A fold that holds out a short design's one great event must not decide alone."""
    return float(np.mean(np.sqrt(losses)) ** 2)
