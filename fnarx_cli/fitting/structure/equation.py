"""The rows of a structure's equation of motion.

For the deformations q, which are the outputs or, for floors, their differences, and the inputs u::

    v = q - q(t-1)
    d = q + W (x(t-1) + v)          what drives each story's springs
    g = sum of share * (d - the spring's elastic part), over them: the plastic part, zero until they yield
    x = q - N g - R (g - g(t-1))    the elastic part
    f = A x + C v                   the restoring and damping forces, for each unit of mass
    q(t+1) = q + v + f + B u

With damage, each stop's yield point changes for good once its story has swung far, as that of steel does.
Each static parameter p scales numbers by a learned power of p: the stiffness A, the damping C, each input, and the
springs' yield points, shares, softness and pinching.
"""

import itertools

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.features.learned import Function, Role
from fnarx_cli.fitting.learning.network import ONE, Link, Network, Row, fixed, learned
from fnarx_cli.fitting.structure.elastic import LOAD_LAGS, Elastic
from fnarx_cli.fitting.structure.layout import Layout

_SHARE = 0.8  # of the stiffness, that a story has lost at first when all its springs yield
_SOFTNESS, _PINCHING = -2.0, 0.0
_DAMAGE = 0.3  # how fast damage grows at first
_MATRIX, _SHARED_POWER, _OWN_POWER = 10.0, 3.0, 100.0  # how strongly these weights are shrunk
_TRAINED_STIFFNESS = 12  # the most other stories whose stiffness terms in a story's equation are trained


def equation_of_motion(layout: Layout, elastic: Elastic) -> Network:
    """With springs whose yield points spread over the design's amplitudes."""
    return _Builder(layout, elastic).network()


class _Builder:
    def __init__(self, layout: Layout, elastic: Elastic) -> None:
        self.layout, self.elastic, self.channels = layout, elastic, layout.channels
        self.rows: dict[str, Row] = {}
        self.parameters = [self._standardised(name) for name in self.channels.parameters]
        self.near = layout.near(self.channels.learn.neighbours)
        self.is_exact = elastic.is_exact and not self.parameters

    def network(self) -> Network:
        channels, layout = self.channels, self.layout
        edges = channels.training.edges
        peaks = np.array([np.abs(layout.deformations(slice(*span))).max(axis=0) for span in itertools.pairwise(edges)])
        loads = [self._scaled(f"{name}.load", "load", name, self._factor(f"{name}.gain")) for name in channels.loads]
        for story in range(len(channels.outputs)):
            self._story(story, peaks[:, story])
            self._motion(story, loads)
        return Network.of(self.rows.values())

    def _story(self, story: int, peaks: Vector) -> None:
        channels, output = self.channels, self.channels.outputs[story]
        parts = [
            (name, weight)
            for name, weight in zip(channels.outputs, self.layout.transform[story], strict=True)
            if weight
        ]
        now, before = ([fixed(name, lag, sign * weight) for name, weight in parts] for lag, sign in ((0, 1), (1, -1)))
        q = self._add(f"{output}.deformation", "deformation", "sum", *now, fixed(ONE, 0, self.layout.offsets[story]))
        v = self._add(f"{output}.velocity", "velocity", "sum", *now, *before)
        self._scaled(f"{output}.damped", "change", v, self._factor("damping"))
        x = q
        if channels.learn.forces:
            self._add(f"{output}.predicted", "change", "sum", fixed(self._of(story, "elastic"), 1), fixed(v, 0))
            couplings = self._links("predicted", np.zeros(len(self.near)), self.near[story])
            drive = self._add(f"{output}.displacement", "displacement", "sum", fixed(q, 0), *couplings)
            self._springs(output, drive, peaks)
            plastic = self._links("plastic", -np.eye(len(self.near))[story], self.near[story], 1.0)
            g = self._of(story, "plastic")
            self._add(f"{output}.plastic_rate", "change", "sum", fixed(g, 0), fixed(g, 1, -1.0))
            plastic += self._links("plastic_rate", np.zeros(len(self.near)), self.layout.near(2)[story], 0.1)
            x = self._add(f"{output}.elastic", "elastic", "sum", fixed(q, 0), *plastic)
        self._scaled(f"{output}.strained", "change", x, self._factor("stiffness", output))

    def _springs(self, output: str, drive: str, peaks: Vector) -> None:
        learn = self.channels.learn
        low, high = np.log(np.quantile(peaks, [0.15, 0.7]) + 1e-9) - [0.8, 0.0]
        plastic, share = list[Link](), _SHARE / learn.forces
        up = self._add(f"{output}.peak_up", "peak", "peak", fixed(drive, 0))
        down = self._add(f"{output}.peak_down", "peak", "peak", fixed(drive, 0, -1.0))
        for k, level in enumerate(np.linspace(low, high, learn.stops), 1):
            yields = self._number(f"{output}.stop{k}.yield", level, f"stop{k}.yield", output)
            if learn.damage:
                gate = self._damage(output, up, down, float(np.exp(low)))
                change = self._add(f"{output}.stop{k}.change", "damage", "exp", learned(gate, 0))
                yields = self._add(f"{output}.stop{k}.damaged_yield", "damage", "product", *_at_once(yields, change))
            plastic.append(learned(self._add(f"{output}.stop{k}", "stop", "slip", *_at_once(drive, yields)), 0, share))
        for k, level in enumerate(np.linspace(low, high, 2 * learn.springs + 1)[1::2], 1):
            name = f"{output}.spring{k}"
            yields = self._number(f"{name}.yield", level, f"spring{k}.yield", output)
            soft = self._number(f"{name}.raw_softness", _SOFTNESS, f"spring{k}.softness")
            pinch = self._number(f"{name}.raw_pinching", _PINCHING, f"spring{k}.pinching")
            softness = self._add(f"{name}.softness", "number", "smooth", fixed(soft, 0))
            pinching = self._add(f"{name}.pinching", "number", "sum", fixed(pinch, 0), fixed(ONE, 0, -1.0))
            numbers = _at_once(yields, softness, pinching)
            force = self._add(name, "spring", "spring", fixed(drive, 0), fixed(up, 1), fixed(down, 1), *numbers)
            held = self._add(f"{name}.elastic", "change", "product", *_at_once(force, yields))
            slip = self._add(f"{name}.slip", "change", "sum", fixed(drive, 0), fixed(held, 0, -1.0))
            plastic.append(learned(slip, 0, share))
        total = self._add(f"{output}.slip", "slip", "sum", *plastic)
        self._scaled(f"{output}.plastic", "plastic", total, self._factor("softening"))

    def _damage(self, output: str, up: str, down: str, level: float) -> str:
        """A row that rises from 0 toward 1, for good, as the story's swing grows past twice the level."""
        weight = _DAMAGE / level
        swing = (
            learned(up, 0, weight, weight**-2),
            learned(down, 0, weight, weight**-2),
            learned(ONE, 0, -2 * _DAMAGE),
        )
        excess = self._add(f"{output}.excess", "damage", "ramp", *swing)
        return self._add(f"{output}.damage", "damage", "smooth", fixed(excess, 0))

    def _motion(self, story: int, loads: list[str]) -> None:
        channels, output = self.channels, self.channels.outputs[story]
        stiffness, damping, loading = (np.linalg.solve(self.layout.transform, m)[story] for m in self.elastic[:3])
        trained = not self.is_exact
        springs = self._links("strained", stiffness, self.layout.near(_TRAINED_STIFFNESS)[story] & trained)
        dashpots = self._links("damped", damping, self.near[story] & trained)
        force = self._add(f"{output}.force", "force", "sum", *springs, *dashpots)
        lags = [
            (load, channels.delay(name) + k)
            for name, load in zip(channels.loads, loads, strict=True)
            for k in range(LOAD_LAGS)
        ]
        pushes = [_link(*at, weight, trained, _MATRIX) for at, weight in zip(lags, loading.tolist(), strict=True)]
        offset = _link(ONE, 0, 0.0, any(channels.scales[name][0] for name in (*channels.loads, output)), 0.0)
        step = self._add(f"{output}.second_difference", "change", "sum", fixed(force, 1), *pushes, offset)
        self.rows[output] = Row(
            output, "output", "output", (fixed(output, 1, 2.0), fixed(output, 2, -1.0), fixed(step, 0))
        )
        if name := channels.accelerations.get(output):
            weight = channels.scales[output][1] / channels.scales[name][1]
            self.rows[name] = Row(name, "output", "output", (fixed(step, 0, weight),))

    def _links(self, part: str, weights: Vector, trained: Flags, shrink: float = _MATRIX) -> list[Link]:
        """To this part of each story."""
        stories = np.flatnonzero(trained | (weights != 0)).tolist()
        return [_link(self._of(k, part), 0, float(weights[k]), bool(trained[k]), shrink) for k in stories]

    def _standardised(self, name: str) -> str:
        """A number with a mean of 0 and a spread of 1 over the runs: of the parameter's logarithm, if it has one."""
        values, (centre, spread) = self.channels.parameter_values(name), self.channels.scales[name]
        source = self._add(f"{name}.value", "number", "sum", fixed(name, 0, spread), fixed(ONE, 0, centre))
        if values.min() > 0:
            source, values = self._add(f"{name}.log", "number", "log", fixed(source, 0)), np.log(values)
        weight = 1 / values.std()
        return self._add(
            f"{name}.standard", "number", "sum", fixed(source, 0, weight), fixed(ONE, 0, -weight * values.mean())
        )

    def _powers(self, shared: str, output: str | None) -> list[Link]:
        """The logarithm of a factor that all stories share and, with ``learn.by_story``, of this story's own."""
        rows = [(f"{shared}.exponent", _SHARED_POWER)]
        if output and self.channels.learn.by_story:
            rows.append((f"{output}.{shared.rpartition('.')[2]}.exponent", _OWN_POWER))
        return [
            fixed(self._add(name, "number", "sum", *(learned(p, 0, 0.0, shrink) for p in self.parameters)), 0)
            for name, shrink in rows * bool(self.parameters)
        ]

    def _number(self, name: str, logarithm: float, shared: str, output: str | None = None) -> str:
        return self._add(name, "number", "exp", learned(ONE, 0, logarithm), *self._powers(shared, output))

    def _factor(self, shared: str, output: str | None = None) -> str | None:
        powers = self._powers(shared, output)
        name = f"{output}.{shared}" if len(powers) > 1 else shared
        return self._add(f"{name}.factor", "number", "exp", *powers) if powers else None

    def _scaled(self, name: str, role: Role, source: str, factor: str | None) -> str:
        if factor and source not in self.rows:  # a product has no weight to carry the channel's scale
            source = self._add(f"{source}.scaled", "change", "sum", fixed(source, 0))
        return self._add(name, role, "product" if factor else "sum", *_at_once(source, *filter(None, [factor])))

    def _of(self, story: int, part: str) -> str:
        return self.channels.name(f"{self.channels.outputs[story]}.{part}")

    def _add(self, wanted: str, role: Role, function: Function, *links: Link) -> str:
        name = self.channels.name(wanted)
        self.rows[name] = Row(name, role, function, links)
        return name


def _link(source: str, lag: int, weight: float, trained: bool, shrink: float) -> Link:
    return learned(source, lag, weight, shrink) if trained else fixed(source, lag, weight)


def _at_once(*sources: str) -> list[Link]:
    return [fixed(source, 0) for source in sources]
