"""First estimates of a structure's stiffness, damping and loading, from the weak parts of its runs."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from fnarx_cli.arrays import Flags, Matrix
from fnarx_cli.fitting.structure.layout import Layout
from fnarx_cli.fitting.training.design import Stretches

LOAD_LAGS = 3
_ELASTIC = (0.25, 0.05)  # of the typical run's peak: until a run first reaches this, it is taken to be elastic
_WEAK_RUNS = 8  # or a fifth of all
_SMOOTHING = (0, 4, 16)  # passes of a two-point mean. It leaves a linear equation as it is, and takes out noise.
_ALL_NEAR = 3  # stories
_RIDGES = np.logspace(-12, -2, 11)
_EXACT = 1e-4  # the share of the accelerations' variance that an equation may leave, to need no training


class Elastic(NamedTuple):
    """second difference = stiffness @ deformations + damping @ their changes (both a step ago) + loading @ loads."""

    stiffness: Matrix
    damping: Matrix
    loading: Matrix  # (outputs, inputs * LOAD_LAGS)
    is_exact: bool = False

    @property
    def is_stable(self) -> bool:
        identity = np.eye(len(self.stiffness))
        step = np.block(
            [[identity + self.stiffness, identity + self.damping], [self.stiffness, identity + self.damping]]
        )
        return bool(np.isfinite(step).all() and np.abs(np.linalg.eigvals(step)).max() < 1)


def estimates(layout: Layout, stretches: Stretches) -> Iterator[Elastic]:
    """Stable ones. Those of ``_by_modes`` always are."""
    runs = [_samples(layout, slice(start, stop)) for start, stop in zip(stretches.starts, stretches.stops, strict=True)]
    count = len(layout.transform)
    peaks = np.array([np.abs(run[:, count : 2 * count]).max() for run in runs])
    reached = [np.maximum.accumulate(np.abs(run[:, count : 2 * count]).max(axis=1)) / np.median(peaks) for run in runs]
    weak = [runs[k] / (peaks[k] or 1.0) for k in np.argsort(peaks)[: max(len(runs) // 5, _WEAK_RUNS)]]
    for passes in _SMOOTHING:
        # Changes, so that a lasting drift does not count.
        changes = _smoothed([np.diff(run, axis=0) for run in weak], passes)
        yield (modal := _by_modes(changes, count))
        for level in _ELASTIC:
            early = _smoothed([run[each < level] for run, each in zip(runs, reached, strict=True)], passes)
            yield from itertools.islice((each for each in _by_least_squares(early, modal) if each.is_stable), 1)
        if count > _ALL_NEAR:
            banded = _banded(early, layout.near(2))
            yield from (each for each in [banded, *_by_least_squares(early, banded)][::2] if each.is_stable)


def _samples(layout: Layout, span: slice) -> Matrix:
    """(steps, [second differences, deformations a step ago, changes a step ago, loads])."""
    channels, x = layout.channels, layout.deformations(span)
    at = np.arange(span.start, span.stop)[2:]
    loads = [
        channels.scaled(name, np.maximum(at - channels.delay(name) - lag, span.start))
        for name in channels.loads
        for lag in range(LOAD_LAGS)
    ]
    return np.column_stack([np.diff(x, 2, axis=0), x[1:-1], np.diff(x, axis=0)[:-1], *loads])


def _smoothed(runs: list[Matrix], passes: int) -> Matrix:
    """The runs, end to end."""
    for _ in range(passes):
        runs = [(run[1:] + run[:-1]) / 2 for run in runs]
    return np.concatenate(runs)


def _by_least_squares(samples: Matrix, prior: Elastic) -> Iterator[Elastic]:
    """Held ever more to the prior, which decides the modes that the samples hardly show."""
    count, first = len(prior.stiffness), np.hstack(prior[:3]).T
    samples = samples - samples.sum(axis=0) / max(len(samples), 1)
    targets, terms = samples[:, :count], samples[:, count:]
    gram, cross = terms.T @ terms, terms.T @ (targets - terms @ first)
    for ridge in _RIDGES if len(terms) > 4 * len(first) else ():
        solution = first + np.linalg.solve(gram + np.diag(ridge * np.diag(gram) + 1e-300), cross)
        left = np.sum((targets - terms @ solution) ** 2, axis=0)
        stiffness, damping, loading = np.split(solution.T, [count, 2 * count], axis=1)
        yield Elastic(stiffness, damping, loading, bool((left < _EXACT * np.sum(targets**2, axis=0)).all()))


def _banded(samples: Matrix, near: Flags) -> Elastic:
    """Each story from its nearest ones alone. In a tall structure, the samples say too little of all the others."""
    count = len(near)
    solution = np.zeros((count, samples.shape[1] - count))
    for story, row in enumerate(near):
        used = np.concatenate([row, row, np.ones(solution.shape[1] - 2 * count, dtype=bool)])
        solution[story, used] = np.linalg.lstsq(samples[:, count:][:, used], samples[:, story])[0]
    stiffness, damping, loading = np.split(solution, [count, 2 * count], axis=1)
    return Elastic(stiffness, damping, loading)


def _by_modes(samples: Matrix, count: int) -> Elastic:
    """Real modes by smooth orthogonal decomposition (Chelidze and Zhou, J. Sound Vib. 292, 2006), each fitted alone."""
    second, x, change, loads = np.split(samples, [count, 2 * count, 3 * count], axis=1)
    of_changes, of_values = (part.T @ part for part in (change, x))
    coordinates = eigh(of_changes, of_values + (1e-9 * np.trace(of_values) + 1e-300) * np.eye(count))[1].T
    fits = np.array(
        [np.linalg.lstsq(np.column_stack([x @ mode, change @ mode, loads]), second @ mode)[0] for mode in coordinates]
    )
    stiffness = np.clip(-fits[:, 0], 1e-4, 2.5)
    damping = np.clip(-fits[:, 1], 0.04 * np.sqrt(stiffness), 0.6)
    shapes = np.linalg.inv(coordinates)
    return Elastic(-shapes * stiffness @ coordinates, -shapes * damping @ coordinates, shapes @ fits[:, 2:])
