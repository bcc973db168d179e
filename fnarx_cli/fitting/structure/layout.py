"""How a structure's displacements hang together: what each is measured from, and which act on each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fnarx_cli.arrays import Flags, Matrix, Vector
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.training.design import Training

_SAMPLES = 40_000  # that correlations are taken from
_AS_ONE = 0.96  # a correlation
_MOSTLY = 0.75  # of the runs
_TOGETHER = 0.8  # the least correlation of a floor's motion with that of the floor below


@dataclass(frozen=True, eq=False)
class Layout:
    """The deformations are ``transform @ scaled outputs + offsets``. Each has a spread near one, and rests at zero."""

    channels: Channels

    @cached_property
    def transform(self) -> Matrix:
        channels = self.channels
        if not channels.learn.floors:
            return np.eye(len(channels.outputs))
        spreads = np.array([channels.scales[name][1] for name in channels.outputs])
        stories = story_matrix(channels.training, channels.outputs) * spreads
        return np.asarray(stories / np.std(stories @ self._scaled(_spread_samples(channels.training)), axis=1)[:, None])

    @cached_property
    def offsets(self) -> Vector:
        """Where all runs begin at one place, that is rest. Otherwise rest is at zero, or at a far-off mean."""
        first = self._scaled(self.channels.training.edges[:-1])
        middle = np.median(first, axis=1)
        is_one_place = np.median(np.abs(first - middle[:, None]), axis=1) < 0.01
        return np.asarray(-self.transform @ np.where(is_one_place & (first.shape[1] > 2), middle, 0.0))

    def deformations(self, positions: slice) -> Matrix:
        """(steps, outputs)."""
        return np.asarray(self._scaled(positions).T @ self.transform.T + self.offsets)

    def near(self, count: int) -> Flags:
        """(outputs, outputs): each deformation itself, and the ``count`` others that act on it most directly."""
        return np.asarray(np.argsort(np.argsort(-self._closeness, axis=1, kind="stable"), axis=1) <= count)

    @cached_property
    def _closeness(self) -> Matrix:
        """The size of the partial correlations; where those fade, that of the strongest chain of them."""
        at = _spread_samples(self.channels.training)
        changes = self.transform @ (self._scaled(at) - self._scaled(at - 1))
        precision = np.linalg.inv(np.atleast_2d(np.corrcoef(changes)) + 1e-3 * np.eye(len(changes)))
        closeness = np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
        for k in range(len(closeness)):
            closeness = np.maximum(closeness, np.outer(closeness[:, k], closeness[k]))
        return np.asarray(closeness)

    def _scaled(self, positions: np.ndarray | slice) -> Matrix:
        return np.array([self.channels.scaled(name, positions) for name in self.channels.outputs])


def story_matrix(training: Training, outputs: tuple[str, ...]) -> Matrix:
    """What turns floor displacements into drifts. The floor below is the most like one among those that move less."""
    sizes = np.array([training.values(name).std() for name in outputs])
    likeness = np.atleast_2d(np.corrcoef([training.values(name)[_spread_samples(training)] for name in outputs]))
    matrix = np.eye(len(outputs))
    for floor, row in enumerate(np.where(sizes < sizes[:, None], likeness, 0.0)):
        if row.max() > _TOGETHER:
            matrix[floor, row.argmax()] = -1.0
    return matrix


def look_like_floors(training: Training, outputs: tuple[str, ...]) -> bool:
    """Floors move the more, the higher they are, and their differences are more alike in size than they are.

    So may drifts that shrink with the height. But two high floors share all the drifts below, and move nearly as one.
    """
    values = np.array([training.values(name)[_spread_samples(training)] for name in outputs])
    stories, variances = story_matrix(training, outputs), np.array([training.variances(name, None) for name in outputs])
    rise = np.mean(stories @ variances > 0, axis=1).min() > _MOSTLY
    rise &= np.atleast_2d(np.corrcoef(values))[stories < 0].max(initial=0.0) > _AS_ONE
    return bool(rise and np.log((stories @ values).std(axis=1) + 1e-300).std() < np.log(values.std(axis=1)).std())


def _spread_samples(training: Training) -> np.ndarray:
    """Positions all over the design, of which none is the first of a trace."""
    total = int(training.edges[-1])
    return np.setdiff1d(np.arange(1, total, 1 + total // _SAMPLES), training.edges)
