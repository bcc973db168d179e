"""Levenberg-Marquardt on a network's forecast error."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import Batch
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import Link, Network, Row
from fnarx_cli.fitting.learning.tables import Tables

_CURVATURE_ROWS = 24_000  # the curvature only shapes the step, so some of the samples will do for it
_FEWEST_ROWS, _MOST_ROWS = 30, 100  # for each weight
_MOST_SKIPPED = 6
_TRIES = 10
_DAMPING = 1e-3
_LEAST_SCALE = 0.03  # of the median curvature. Without it, weights that have no effect yet would leap.
_CONVERGED = 1e-5
_UNSTABLE = 1e4  # times the typical batch's curvature: such a forecast is nearly chaotic, and would own the step
_EXACT = 1e-24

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
    """The forecast loss of a network on some batches, as a function of its weights."""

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
    def _knee(self) -> float:
        return self.channels.config.selection.knee or 1e6

    def loss(self, weights: Vector) -> float:
        def of_batch(batch: Batch) -> float:
            errors = _errors(self.tables.residuals(self.tables.evaluate(weights, batch), batch), batch)
            return float(batch.shares @ np.log1p(errors / self._knee).mean(axis=1))

        self.work.seconds += self.samples * _LINK * (len(weights) + 2 * self.tables.columns) + len(self.batches) * _CALL
        with np.errstate(all="ignore"):
            loss = self._knee * sum(self.threads.map(of_batch, self.batches)) / self._shares
        return max(loss, _EXACT) if np.isfinite(loss) else np.inf

    def normal_equations(self, weights: Vector) -> tuple[Vector, Matrix]:
        """J'Wr and J'WJ by the trained weights, where W makes r'Wr follow the loss."""
        tables, count = self.tables, len(self.tables.free)
        wanted = min(max(_CURVATURE_ROWS, _FEWEST_ROWS * count), _MOST_ROWS * count)
        every = int(np.clip(self.samples * tables.outputs // wanted, 1, _MOST_SKIPPED))

        def of_batch(batch: Batch) -> tuple[Vector, Matrix]:
            table = tables.evaluate(weights, batch)
            residuals = tables.residuals(table, batch)
            slopes = batch.shares[:, None] / batch.norms / (1 + _errors(residuals, batch) / self._knee)
            importance = batch.counted * np.repeat(slopes, np.diff(batch.starts, append=len(table)), axis=0)
            with np.errstate(all="ignore"):
                scales = np.sqrt(every * importance[::every])
                gradient, jacobian = tables.differentiate(weights, table, residuals * importance, every, scales)
                rows = jacobian.reshape(-1, count)
                return gradient, rows.T @ rows

        parts = list(self.threads.map(of_batch, self.batches))
        sizes = np.nan_to_num([np.trace(curvature) for _, curvature in parts], nan=np.inf, posinf=np.inf)
        gradient, curvature = np.zeros(count), np.zeros((count, count))
        for size, part in zip(sizes, parts, strict=True):
            if size < _UNSTABLE * np.sort(sizes)[(len(sizes) - 1) // 2]:
                gradient += part[0]
                curvature += part[1]
        blocks = -(-count // 32) * (tables.edges + 2 * len(self.network.rows) + 16)
        products = tables.outputs * count * (count + 200) / every
        self.work.seconds += self.samples * (_LINK * len(weights) + _EDGE * blocks + _CURVATURE_PRODUCT * products)
        self.work.seconds += 4 * _CALL * len(self.batches) + _CURVATURE_PRODUCT * count**3 + 10 * _CALL
        return gradient / self._shares / tables.outputs, curvature / self._shares / tables.outputs

    @property
    def _shares(self) -> float:
        return float(sum(batch.shares.sum() for batch in self.batches))


def descend(objective: Objective) -> Iterator[Vector]:
    """Yield the weights after each step, until none lowers log(loss) plus the shrinkage."""
    network, free, learn = objective.network, objective.tables.free, objective.channels.learn
    first = np.array([network.links[index].first for index in free])
    shrink = learn.shrinkage * np.array([network.links[index].shrink for index in free])
    # The stops of a channel are nearly alike, as are the lags of each. Damping the weights of a row together, in the
    # shape of their curvature, lets a step follow their differences. Smooth features do better without that.
    row_of = np.repeat(np.arange(len(network.rows)), [len(row.links) for row in network.rows])[free]
    together = (row_of[:, None] == row_of) if learn.forces else None

    def value(loss: float, weights: Vector) -> float:
        return float(np.log(loss) + shrink @ (weights[free] - first) ** 2)

    weights, identity = network.weights, np.eye(len(free))
    loss, damping, scales = objective.loss(weights), _DAMPING, np.zeros(len(free))
    while _EXACT < loss < np.inf:
        gradient, curvature = objective.normal_equations(weights)
        gradient, curvature = gradient / loss - shrink * (weights[free] - first), curvature / loss + np.diag(shrink)
        scales = np.maximum(0.7 * scales, np.diag(curvature))
        roots = np.sqrt(scales + _LEAST_SCALE * np.median(scales) + 1e-300)
        curvature /= np.outer(roots, roots)
        shape = identity if together is None else curvature * together + 1e-4 * identity
        for _ in range(_TRIES):
            moved, moved_loss = weights.copy(), np.inf
            with suppress(LinAlgError):  # rounding can outweigh a very small damping
                factor = cho_factor(curvature + damping * shape, check_finite=False)
                moved[free] += cho_solve(factor, gradient / roots, check_finite=False) / roots
                moved_loss = objective.loss(moved)
            if (gain := value(loss, weights) - value(moved_loss, moved)) > 0:
                break
            damping *= 4
        else:
            return
        weights, loss, damping = moved, moved_loss, max(damping / 5, 1e-14)
        yield weights
        if gain < _CONVERGED:
            return


def _errors(residuals: Matrix, batch: Batch) -> Matrix:
    """The NMSE, (stretches, outputs)."""
    return np.asarray(np.add.reduceat(residuals**2, batch.starts) / batch.norms)
