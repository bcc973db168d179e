"""Which outputs carry a structure's motion, and which can be read off it. Names and order play no part."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.csgraph import connected_components

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector
from fnarx_cli.features.derived import Signal
from fnarx_cli.fitting.training.design import Training

_RUNS, _STEPS = 9, 4_000  # that are looked at
_LASTING = 0.08  # a strong run's mean, over its spread, that shows a lasting deformation
_GAP = 5.0  # a factor between sizes that parts two kinds of output
_FASTER = 1.4
_EXACT = 1e-9  # shares of an output's variance that other signals leave unexplained
_KINEMATIC = 0.1
_FEW_OUTPUTS = 3  # feeding so few back costs little, so they must follow from changes ten times more closely
_READABLE = 0.3


def read_off_outputs(training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> list[str]:
    """Sums of other outputs; and accelerations, velocities and forces, which keep no offset and follow from changes."""
    runs = _Runs(training, inputs, outputs)
    carriers, sizes = np.ones(len(outputs), dtype=bool), np.array([training.values(name).std() for name in outputs])
    for output in np.argsort(-sizes, kind="stable"):
        carriers[output] = False
        carriers[output] = not carriers.any() or runs.left(carriers, (0,), False)[:, output].max() > _EXACT
    lasting = carriers & (_lasting_offsets(training, inputs, outputs) > _LASTING)
    speeds = np.array([_speed(training, name) for name in outputs])
    units = [training.design.units.get(name, "") for name in outputs]
    kinds = _kinds(sizes, units)
    groups = [carriers & (kinds == kind) for kind in np.unique(kinds[carriers])]
    if lasting.any():  # with no units to tell them apart, drifts in percent and accelerations in g are of one size
        fast = ~lasting & (speeds > _FASTER * np.median(speeds[lasting])) & (np.array(units) == "")
        mixed = [group & fast for group in groups if 2 * (group & fast).sum() > (group & lasting).sum() > 0]
        groups = [group for group in groups if not (group & lasting).any()] + mixed
    for group in sorted(groups, key=lambda group: -np.median(speeds[group])):
        others = carriers & ~group
        kinematic = _KINEMATIC if len(outputs) > _FEW_OUTPUTS else _KINEMATIC / 10
        differences, most = ((0, 1, 2), _READABLE) if lasting.any() else ((1, 2), kinematic)
        if others.any() and np.median(runs.left(others, differences)[:, group]) < most:
            carriers = others
    return [name for name, carries in zip(outputs, carriers, strict=True) if not carries]


def _kinds(sizes: Vector, units: list[str]) -> Indices:
    """A number for each output, which those share that have one unit and no wide gap between their sizes."""
    alike = (np.abs(np.log(sizes[:, None] / sizes)) < np.log(_GAP)) & (np.array(units)[:, None] == np.array(units))
    return np.asarray(connected_components(alike)[1])


def _speed(training: Training, output: str) -> float:
    """How much an output changes in a step, for its spread, in runs that are too weak to leave an offset."""
    weak = np.argsort(training.variances(output, None))[: 1 + len(training.design) // 4]
    traces = list(training.traces(output))
    return float(np.median([np.diff(traces[k]).std() / (traces[k].std() + 1e-300) for k in weak]))


def _lasting_offsets(training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> Vector:
    """For each output, its mean over its spread in the strong runs, less what the inputs' means explain."""
    edges, lengths = training.edges[:-1], training.design.lengths
    loads, means = (
        np.array([np.add.reduceat(training.values(s), edges) / lengths for s in each]).T for each in (inputs, outputs)
    )
    spreads = np.sqrt([training.variances(name, None) for name in outputs]).T
    known = np.column_stack([np.ones(len(edges)), *loads.T[: len(edges) // 4]])
    offsets = means - known @ np.linalg.lstsq(known, means)[0]
    return np.asarray(
        np.median((np.abs(offsets) / spreads)[np.argsort(np.log(spreads).sum(axis=1))[-len(edges) // 3 :]], axis=0)
    )


class _Runs:
    """Some runs, smoothed against noise. Each is fitted alone, since the parameters differ between them."""

    def __init__(self, training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> None:
        sizes = np.sum([np.log(training.variances(name, None)) for name in outputs], axis=0)
        self.count, self.products = len(outputs), list[Matrix]()
        for trace in np.argsort(sizes)[np.linspace(len(sizes) // 3, len(sizes) - 1, _RUNS).astype(int)]:
            span = slice(training.edges[trace], training.edges[trace + 1])
            x = np.array([training.values(signal)[span][:_STEPS] for signal in (*outputs, *inputs)])
            width = 0.25 * np.median(x[: self.count].std(axis=1) / (np.diff(x[: self.count]).std(axis=1) + 1e-300))
            x = gaussian_filter1d(x, np.clip(width, 1.0, 20.0), mode="nearest")
            columns = np.vstack([x[:, 1:-1], x[:, 2:] - x[:, :-2], np.diff(x, 2)])
            columns -= columns.mean(axis=1, keepdims=True)
            columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
            self.products.append(columns @ columns.T)

    def left(self, used: Flags, differences: Sequence[int], with_inputs: bool = True) -> Matrix:
        """(runs, outputs): the share of the variance that these differences of the used ones, and the inputs, leave."""
        chosen = np.zeros((3, len(self.products[0]) // 3), dtype=bool)
        chosen[list(differences), : self.count], chosen[:, self.count :] = used, with_inputs
        at, shares = np.flatnonzero(chosen), []
        for products in self.products:
            cross = products[at, : self.count]
            solution = np.linalg.solve(products[np.ix_(at, at)] + 1e-12 * np.eye(len(at)), cross)
            shares.append(1 - np.sum(cross * solution, axis=0))
        return np.array(shares)
