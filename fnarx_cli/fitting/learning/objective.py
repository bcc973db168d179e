"""A network's forecast error, as a problem for the trainer."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import Batch
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import Link, Network, Row
from fnarx_cli.fitting.learning.tables import Tables
from fnarx_cli.fitting.training.descent import EXACT, Tuning, descend
from fnarx_cli.fitting.training.memory import require_memory
from fnarx_cli.fitting.training.scoring import loss_slopes, losses

_CURVATURE_ROWS = 24_000  # the curvature only shapes the step, so some of the samples will do for it
_FEWEST_ROWS, _MOST_ROWS = 30, 100  # for each weight
_SKETCH_ROWS = 4  # for each weight
_SKETCH_GAIN = 2.0  # the curvature is sketched where that is so many times cheaper
_MOST_SKIPPED = 6  # steps, or half as many as there are outputs
_TUNING = Tuning(raised_by=4, lowered_by=5, tries=10, converged=1e-5, scale_memory=0.7, least_scale=0.03)
_UNSTABLE = 1e4  # times the typical batch's curvature: such a forecast is nearly chaotic, and would own the step

# What the work costs, in the seconds of ``fitting.work``.
_LINK = 1.2e-9  # a link at one step of a forecast
_EDGE = 2.2e-9  # an edge at one step, for a block of 32 weights
_CURVATURE_PRODUCT = 2.5e-11
_CALL = 1e-4  # Python's share of a batch


@dataclass
class Work:
    """Counts the work that training does, from the sizes of its arrays."""

    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Objective:
    """The forecast loss of a network on some batches, as a function of the weights that are trained."""

    channels: Channels
    network: Network
    batches: list[Batch]
    threads: Threads
    work: Work
    trained: Callable[[Row, Link], bool] = lambda row, link: True  # which of the links that are not fixed
    tables: Tables = field(init=False)

    def __post_init__(self) -> None:
        chosen = [
            link.shrink is not None and self.trained(row, link) for row in self.network.rows for link in row.links
        ]
        object.__setattr__(self, "tables", Tables(self.channels, self.network, np.flatnonzero(chosen)))

    @property
    def samples(self) -> int:
        return sum(len(batch.steps) for batch in self.batches)

    @property
    def weights(self) -> Vector:
        return self.network.weights[self.tables.free]

    def runaways(self, weights: Vector) -> float:
        return 0.0  # a network's nonlinear rows level off

    def loss(self, weights: Vector) -> float:
        def of_batch(batch: Batch) -> float:
            with np.errstate(all="ignore"):
                errors = _errors(self.tables.residuals(self.tables.evaluate(weights, batch), batch), batch)
                return float(batch.shares @ losses(errors, self.channels.config.selection.knee).mean(axis=1))

        links = len(self.network.links)
        self.work.seconds += self.samples * _LINK * (links + 2 * self.tables.columns) + len(self.batches) * _CALL
        loss = sum(self.threads.map(of_batch, self.batches)) / self._shares
        return max(loss, EXACT) if np.isfinite(loss) else np.inf

    def normal_equations(self, weights: Vector) -> tuple[Vector, Matrix]:
        """J'Wr and J'WJ by the trained weights, where W makes r'Wr follow the loss."""
        tables, count = self.tables, len(self.tables.free)
        wanted = min(max(_CURVATURE_ROWS, _FEWEST_ROWS * count), _MOST_ROWS * count)
        every = int(np.clip(self.samples * tables.outputs // wanted, 1, max(_MOST_SKIPPED, tables.outputs // 2)))
        longest, knee = max(len(batch.steps) for batch in self.batches), self.channels.config.selection.knee
        of_thread = longest * (tables.columns + tables.outputs * count // every) + 3 * count**2
        passes = int(np.ceil(_SKETCH_ROWS * count / 31 / sum(len(batch.starts) for batch in self.batches)))
        edges = tables.edges + 2 * len(self.network.rows) + 16
        forward = _EDGE * -(-count // 32) * edges + _CURVATURE_PRODUCT * tables.outputs * count * (count + 200) / every
        backward = _EDGE * passes * (edges + 2 * count + 8 * tables.outputs)
        sketched = _SKETCH_GAIN * backward < forward
        require_memory({"--jobs, or the counts under learn": 8 * (self.threads.jobs * of_thread + 6 * count**2)})

        def of_batch(batch: Batch) -> tuple[Vector, Matrix]:
            table = tables.evaluate(weights, batch)
            with np.errstate(all="ignore"):
                residuals = tables.residuals(table, batch)
                slopes = batch.shares[:, None] / batch.norms * loss_slopes(_errors(residuals, batch), knee)
                importance = batch.counted * np.repeat(slopes, np.diff(batch.starts, append=len(table)), axis=0)
                where = weights, batch, table, residuals * importance
                if sketched:
                    gradient, rows = tables.sketch(*where, np.sqrt(importance), passes)
                else:
                    gradient, jacobian = tables.differentiate(*where, every, np.sqrt(every * importance[::every]))
                    rows = jacobian.reshape(-1, count)
                return gradient, rows.T @ rows

        parts = list(self.threads.map(of_batch, self.batches))
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.nan_to_num([np.trace(curvature) for _, curvature in parts], nan=np.inf, posinf=np.inf)
            bound = _UNSTABLE * np.sort(sizes)[(len(sizes) - 1) // 2]
        gradient, curvature = np.zeros(count), np.zeros((count, count))
        for size, part in zip(sizes, parts, strict=True):
            if size < bound:
                gradient += part[0]
                curvature += part[1]
        self.work.seconds += self.samples * (_LINK * len(self.network.links) + (backward if sketched else forward))
        self.work.seconds += 4 * _CALL * len(self.batches) + _CURVATURE_PRODUCT * count**3 + 10 * _CALL
        return gradient / self._shares / tables.outputs, curvature / self._shares / tables.outputs

    @property
    def _shares(self) -> float:
        return float(sum(batch.shares.sum() for batch in self.batches))


def descent(objective: Objective) -> Iterator[Network]:
    """The network after each step of training."""
    network, free, learn = objective.network, objective.tables.free, objective.channels.learn
    first = np.array([network.links[index].first for index in free])
    shrink = learn.shrinkage * np.array([network.links[index].shrink for index in free])
    # The stops of a channel are nearly alike, as are the lags of each. Damping the weights of a row together, in the
    # shape of their curvature, lets a step follow their differences. Smooth features do better without that.
    row_of = np.repeat(np.arange(len(network.rows)), [len(row.links) for row in network.rows])[free]
    together = (row_of[:, None] == row_of) if learn.forces else None
    clock = objective.channels.training.clock
    for weights in descend(objective, objective.weights, _TUNING, clock, (first, shrink), together):
        yield network.with_weights(objective.tables.all_weights(weights))


def stepped(objective: Objective, steps: int) -> Network:
    return [objective.network, *itertools.islice(descent(objective), steps)][-1]


def _errors(residuals: Matrix, batch: Batch) -> Matrix:
    """The NMSE, (stretches, outputs)."""
    return np.asarray(np.add.reduceat(residuals**2, batch.starts) / batch.norms)
