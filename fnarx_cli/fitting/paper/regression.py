"""The rows of the one-step regression: which samples they are, their features and their weights."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.paper.gram import SPARE_FEATURES, Rows
from fnarx_cli.fitting.paper.windows import Features
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.fitting.training.memory import require_memory
from fnarx_cli.model.model import Window


@dataclass(frozen=True, eq=False)
class Regression:
    """A group of outputs and their features, over some stretches of the design."""

    training: Training
    outputs: tuple[str, ...]
    features: Features
    stretches: Stretches  # without each trace's first window
    config: Config
    threads: Threads
    positions: Indices  # of the rows, among the design's samples
    rows: Rows
    extents: Matrix  # (features, [mean, largest distance from it])

    @classmethod
    def of(
        cls,
        training: Training,
        outputs: tuple[str, ...],
        features: Features,
        stretches: Stretches,
        config: Config,
        threads: Threads,
    ) -> Self:
        """Stack the features of all the stretches (Eq. 7, 8, 24 and 25)."""
        if not len(stretches := training.after(stretches, features.reach)):
            raise InputError("features.memory leaves no sample to fit once a part is held out. Lower it.")
        positions = sample_rows(stretches, config.lars.max_samples, config.seed)
        if len(missing := np.concatenate([training.missing(output) for output in outputs])):
            positions = np.setdiff1d(positions, missing)
        numbers = len(positions) * (2 * len(features) + SPARE_FEATURES)
        require_memory({"lars.max_samples, or the number of features": 8 * numbers})

        def features_of(window: Window) -> Matrix:
            return window.bank.apply(training.values(window.signal), positions - window.delay)

        traces = np.searchsorted(training.edges, positions, side="right") - 1
        rows = Rows(list(threads.map(features_of, features.windows)), trace_weights(training, outputs, config)[traces])
        return cls(training, outputs, features, stretches, config, threads, positions, rows, rows.extents())

    def values(self, output: str) -> Vector:
        return self.training.values(output)[self.positions]


def trace_weights(training: Training, outputs: tuple[str, ...], config: Config) -> Vector:
    if config.regression.weights != "variance":
        return training.listed_weights(config.regression.weights)
    variances = np.array([training.variances(output, config.selection.gamma) for output in outputs])
    return np.asarray(1 / (variances / variances.mean(axis=1, keepdims=True)).mean(axis=0))


def sample_rows(stretches: Stretches, most: int | None, seed: int) -> Indices:
    ends = np.cumsum(stretches.lengths)
    count = int(ends[-1])
    # One row is drawn from each of so many equal runs: neighbours say much the same, so an even spread says most.
    edges = np.arange(count + 1) if most is None or count <= most else np.arange(most + 1) * count // most
    rows = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
    return np.asarray(rows + (stretches.stops - ends)[np.searchsorted(ends, rows, side="right")])
