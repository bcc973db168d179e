"""The rows of a structure's equation of motion.

For the deformations q, which are the outputs or, for floors, their differences, and the inputs u::

    v = q - q(t-1)
    d = q + W (x(t-1) + v)          what drives each story's springs
    g = sum of share * (d - the spring's elastic part), over them: the plastic part, zero until they yield
    x = q - N g - R (g - g(t-1))    the elastic part
    f = A x + C v                   the restoring and damping forces, for each unit of mass
    q(t+1) = q + v + f + B u

The springs are in ``springs.py``.
Each static parameter p scales numbers by a learned power of p: the stiffness A, the damping C, each input, and the
springs' yield points, shares, softness and pinching.
"""

import itertools

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.fitting.learning.network import ONE, Link, Network, Row, fixed, learned
from fnarx_cli.fitting.structure.elastic import LOAD_LAGS, Elastic
from fnarx_cli.fitting.structure.layout import Layout
from fnarx_cli.fitting.structure.rows import Rows
from fnarx_cli.fitting.structure.springs import add_springs

_MATRIX = 10.0  # how strongly the couplings are shrunk
_TRAINED_STIFFNESS = 12  # the most other stories whose stiffness terms in a story's equation are trained


def equation_of_motion(layout: Layout, elastic: Elastic) -> Network:
    """With springs whose yield points spread over the design's amplitudes."""
    return _Builder(layout, elastic).network()


class _Builder:
    def __init__(self, layout: Layout, elastic: Elastic) -> None:
        self.layout, self.elastic, self.channels = layout, elastic, layout.channels
        self.rows = Rows(self.channels)
        self.near = layout.near(self.channels.learn.neighbours)
        self.is_exact = elastic.is_exact and not self.channels.parameters

    def network(self) -> Network:
        channels, layout = self.channels, self.layout
        edges = channels.training.edges
        peaks = np.array([np.abs(layout.deformations(slice(*span))).max(axis=0) for span in itertools.pairwise(edges)])
        loads = [
            self.rows.scaled(f"{name}.load", "load", name, self.rows.factor(f"{name}.gain")) for name in channels.loads
        ]
        for story in range(len(channels.outputs)):
            self._story(story, peaks[:, story])
            self._motion(story, loads)
        return Network.of(self.rows.named.values())

    def _story(self, story: int, peaks: Vector) -> None:
        channels, output = self.channels, self.channels.outputs[story]
        parts = [
            (name, weight)
            for name, weight in zip(channels.outputs, self.layout.transform[story], strict=True)
            if weight
        ]
        now, before = ([fixed(name, lag, sign * weight) for name, weight in parts] for lag, sign in ((0, 1), (1, -1)))
        q = self.rows.add(
            f"{output}.deformation", "deformation", "sum", *now, fixed(ONE, 0, self.layout.offsets[story])
        )
        v = self.rows.add(f"{output}.velocity", "velocity", "sum", *now, *before)
        self.rows.scaled(f"{output}.damped", "change", v, self.rows.factor("damping"))
        x = q
        if channels.learn.forces:
            self.rows.add(f"{output}.predicted", "change", "sum", fixed(self._of(story, "elastic"), 1), fixed(v, 0))
            couplings = self._links("predicted", np.zeros(len(self.near)), self.near[story])
            drive = self.rows.add(f"{output}.displacement", "displacement", "sum", fixed(q, 0), *couplings)
            add_springs(self.rows, output, drive, peaks)
            plastic = self._links("plastic", -np.eye(len(self.near))[story], self.near[story], 1.0)
            g = self._of(story, "plastic")
            self.rows.add(f"{output}.plastic_rate", "change", "sum", fixed(g, 0), fixed(g, 1, -1.0))
            plastic += self._links("plastic_rate", np.zeros(len(self.near)), self.layout.near(2)[story], 0.1)
            x = self.rows.add(f"{output}.elastic", "elastic", "sum", fixed(q, 0), *plastic)
        self.rows.scaled(f"{output}.strained", "change", x, self.rows.factor("stiffness", output))

    def _motion(self, story: int, loads: list[str]) -> None:
        channels, output = self.channels, self.channels.outputs[story]
        stiffness, damping, loading = (np.linalg.solve(self.layout.transform, m)[story] for m in self.elastic[:3])
        trained = not self.is_exact
        springs = self._links("strained", stiffness, self.layout.near(_TRAINED_STIFFNESS)[story] & trained)
        dashpots = self._links("damped", damping, self.near[story] & trained)
        force = self.rows.add(f"{output}.force", "force", "sum", *springs, *dashpots)
        lags = [
            (load, channels.delay(name) + k)
            for name, load in zip(channels.loads, loads, strict=True)
            for k in range(LOAD_LAGS)
        ]
        pushes = [_link(*at, weight, trained, _MATRIX) for at, weight in zip(lags, loading.tolist(), strict=True)]
        offset = _link(ONE, 0, 0.0, any(channels.scales[name][0] for name in (*channels.loads, output)), 0.0)
        step = self.rows.add(f"{output}.second_difference", "change", "sum", fixed(force, 1), *pushes, offset)
        self.rows.named[output] = Row(
            output, "output", "output", (fixed(output, 1, 2.0), fixed(output, 2, -1.0), fixed(step, 0))
        )
        if name := channels.accelerations.get(output):
            weight = channels.scales[output][1] / channels.scales[name][1]
            self.rows.named[name] = Row(name, "output", "output", (fixed(step, 0, weight),))

    def _links(self, part: str, weights: Vector, trained: Flags, shrink: float = _MATRIX) -> list[Link]:
        """To this part of each story."""
        stories = np.flatnonzero(trained | (weights != 0)).tolist()
        return [_link(self._of(k, part), 0, float(weights[k]), bool(trained[k]), shrink) for k in stories]

    def _of(self, story: int, part: str) -> str:
        return self.channels.name(f"{self.channels.outputs[story]}.{part}")


def _link(source: str, lag: int, weight: float, trained: bool, shrink: float) -> Link:
    return learned(source, lag, weight, shrink) if trained else fixed(source, lag, weight)
