"""A state-space network whose states each have a learned time scale, and which is stable by construction.

With the inputs u and the smooth features h, which read the states and the inputs, each state has a drive
``d = B u + E h(t-1) + b``. E is zero without ``learn.states``. With ``learn.integrates``, b is zero and one state is an
integral. The outputs are read off the states, the inputs and the features::

    a lag:        x += r (d - x)                                0 < r < 1
    a resonance:  v += f (d - x) - c v,  x += f (v + d')        0 < c < 1,  0 < f < 2 - c
    an integral:  x += B u

With ``learn.cascade`` no state drives itself through a feature, so the model has one rest under held inputs and always
forgets how it began. Half of the features then drive the slowest lag and every second one, and read only the others.

No output is fed back, but for an observer: while outputs are given, the states take in a share of the error
(see ``observer``).
"""

from dataclasses import replace

import numpy as np

from fnarx_cli.errors import InputError
from fnarx_cli.executor import Threads
from fnarx_cli.features.learned import STATE_SETTLING
from fnarx_cli.fitting.learning.batches import first_samples, is_cut, make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.linear import linear_network
from fnarx_cli.fitting.learning.network import ONE, Link, Network, Row, fixed, learned, number
from fnarx_cli.fitting.learning.objective import Objective, Work, stepped
from fnarx_cli.fitting.learning.one_step import one_step_start
from fnarx_cli.fitting.learning.relevance import with_inputs_weighed
from fnarx_cli.fitting.learning.smooth import samples_of, with_features_on
from fnarx_cli.fitting.training.design import Stretches

_SHORT = 200  # samples of the stretches that the linear model is fitted on
_FAST = 0.2  # a pole that is smaller than this has no state
_SETTLED = 0.1  # the share of its start that a state may keep, to count as settled
_SAME_START = 0.05, 0.25  # of an output's spread: first samples that differ by less are alike, and by more are not
_PARAMETER = 3.0  # how strongly a parameter's effect on a rate is shrunk


def first_states(channels: Channels, stretches: Stretches, threads: Threads, work: Work) -> Network:
    """The poles of a linear model and the slow lags; then their weights; then the features."""
    learn, rng = channels.learn, np.random.default_rng([channels.config.seed, channels.learn.start])
    plain = replace(channels, config=channels.config.model_copy(update={"learn": learn.linear_part}))
    batches = make_batches(plain, stretches, first_samples(plain), _SHORT)
    linear = Objective(plain, linear_network(plain), batches, threads, work)
    poles = _poles(plain, stepped(replace(linear, network=one_step_start(linear)), 10))
    if learn.time_scales:
        times = np.geomspace(_slowest(channels), 2.0, learn.time_scales)
        poles = [*np.exp(-np.exp(0.3 * rng.normal(size=len(times))) / times), *(pole for pole in poles if pole.imag)]
    network = _Builder(channels, rng).network(poles)
    objective = Objective(channels, network, make_batches(channels, stretches, first_samples(channels)), threads, work)

    def on(network: Network) -> Objective:
        return replace(objective, network=network)

    network = _with_unit_states(objective)
    network = stepped(replace(on(network), trained=lambda row, _: row.role == "estimate"), 3)
    network = unweighed = stepped(on(network), 8)
    network = with_inputs_weighed(on(network), unweighed, 3) if learn.time_scales else network
    network = _with_features(on(network), rng)
    network = with_inputs_weighed(on(network), unweighed, 2) if learn.time_scales else network
    return stepped(on(network), 6)


def _with_features(objective: Objective, rng: np.random.Generator) -> Network:
    channels, network, learn = objective.channels, objective.network, objective.channels.learn
    inputs = [(name, channels.input_lags(name, 0)[0]) for name in channels.inputs]
    states = [(row.name, 0) for row in network.with_role("state")]
    into = [(row.name, 0) for row in network.with_role("estimate")]
    if gates := learn.cascade * -(-learn.features // 2):
        later = [channels.name(f"state{k}") for k in range(1, (learn.time_scales or 0) + 1) if k == 1 or k % 2 == 0]
        reads = inputs + [state for state in states if state[0] not in later]
        driven = into + [(f"{name}.drive", 1) for name in later]
        network = with_features_on(objective, gates, reads, driven, driven, rng, inputs)
    elif learn.states:
        into += [(row.name, 1) for row in network.with_role("drive")]
    if count := learn.features - gates:
        tried_into = into[: len(channels.outputs) + 8]
        network = with_features_on(replace(objective, network=network), count, inputs + states, tried_into, into, rng)
    return network


def _slowest(channels: Channels) -> float:
    """In steps. In a lone recording, a slower state than a tenth of it would fit a trend that does not last."""
    design, seconds = channels.training.design, channels.learn.slowest
    share = 0.1 if channels.learn.integrates else min(0.1 * len(design) ** 2, 2.0)
    return seconds / design.dt if seconds else float(share * design.lengths.max())


def have_one_start(channels: Channels) -> bool:
    """Whether all traces begin alike. The states' zero then stands for that start, and training needs no observer.

    First outputs may differ by as much as the fast states move them, as a cell's voltage does with its current.
    """

    def is_alike(output: str) -> bool:
        values = channels.scaled(output)
        quick = (values[STATE_SETTLING:] - values[:-STATE_SETTLING]).std() if len(values) > STATE_SETTLING else 0.0
        return bool(values[channels.training.edges[:-1]].std() < np.clip(quick, *_SAME_START))

    return all(map(is_alike, channels.outputs))


def _poles(channels: Channels, network: Network) -> list[complex]:
    """Those of a linear network that a state can stand for, and one of each pair."""
    outputs, count = channels.outputs, len(channels.outputs)
    step = np.eye(count * channels.order, k=-count)
    for row in network.with_role("output"):
        for source, lag, weight, *_ in (link for link in row.links if link.source in outputs):
            step[outputs.index(row.name), (lag - 1) * count + outputs.index(source)] += weight
    poles = [p for p in np.linalg.eigvals(step) if abs(p) > _FAST and (p.imag > 0 or (p.imag == 0 and p.real > 0))]
    return [pole * min(1.0, 0.9999 / abs(pole)) for pole in poles] or [0.5]


class _Builder:
    def __init__(self, channels: Channels, rng: np.random.Generator) -> None:
        self.channels, self.rng, self.rows = channels, rng, list[Row]()

    def network(self, poles: list[complex]) -> Network:
        channels = self.channels
        count, begun, before = channels.name("steps"), channels.name("begun"), channels.history + STATE_SETTLING
        self.rows += [
            Row(count, "change", "sum", (fixed(count, 1), fixed(ONE, 0))),
            Row(f"{count}.since", "elapsed", "ramp", (fixed(count, 0), fixed(ONE, 0, -before))),
            Row(begun, "change", "clip", (fixed(f"{count}.since", 0),)),
        ]
        for k, pole in enumerate(poles, 1):
            if pole.imag:
                self._resonance(channels.name(f"state{k}"), pole)
            else:
                self._lag(channels.name(f"state{k}"), pole.real)
        if channels.learn.integrates:
            self._integral(channels.name("integral"))
        reads = [(row.name, 0) for row in self.rows if row.role == "state"]
        reads += [(name, lag) for name in channels.inputs for lag in channels.input_lags(name, 1)]
        for output in channels.outputs:
            estimate, miss = channels.name(f"{output}.estimate"), channels.name(f"{output}.miss")
            self.rows += [
                Row(estimate, "estimate", "sum", (Link(ONE, 0), *(learned(*read) for read in reads))),
                Row(output, "output", "output", (fixed(estimate, 0),)),
                Row(miss, "change", "sum", (fixed(output, 0), fixed(estimate, 0, -1.0))),
                # From the second sample on: were the observer at work on the first, any held output would be at rest.
                Row(channels.name(f"{output}.error"), "error", "product", (fixed(miss, 0), fixed(begun, 1))),
            ]
        return Network.of(self.rows)

    def _lag(self, name: str, pole: float) -> None:
        gap = self._drive(f"{name}.drive", True, fixed(name, 1, -1.0))
        rate = self._once_begun(self._share(f"{name}.rate", 1 - pole), pole)
        self._state(name, fixed(self._product(f"{name}.step", gap, rate), 0))

    def _integral(self, name: str) -> None:
        """It has no constant and no leak, so it stands still while the inputs are zero, and cannot act as a clock."""
        channels, links = self.channels, []
        if not (flows := [load for load in channels.loads if channels.training.passes_zero(channels.inputs[load])]):
            raise InputError(
                "learn.integrates with learn.time_scales integrates the inputs that can be zero, as a current "
                "can, and there is none. Drop learn.integrates, or derive such an input under data.derived."
            )
        for flow in flows:
            (centre, spread), lag = channels.scales[flow], channels.delay(flow)
            self.rows.append(Row(f"{name}.{flow}", "change", "sum", (fixed(flow, lag), fixed(ONE, 0, centre / spread))))
            links.append(learned(f"{name}.{flow}", 0, self.rng.normal()))
        self.rows.append(Row(f"{name}.drive", "change", "sum", tuple(links)))
        step = self._product(f"{name}.step", f"{name}.drive", channels.name("begun"))
        self._state(name, fixed(step, 0, 1 / channels.training.design.lengths.max()))

    def _once_begun(self, rate: str, pole: complex) -> str:
        """Before a trace, its first sample is held. A state that is too slow to settle in that time stands still."""
        settles = abs(pole) ** STATE_SETTLING < _SETTLED
        return rate if settles else self._product(f"{rate}.now", self.channels.name("begun"), rate)

    def _resonance(self, name: str, pole: complex) -> None:
        lost = float(np.clip(1 - abs(pole) ** 2, 1e-4, 0.95))
        damping, speed = self._share(f"{name}.damping", lost), f"{name}.speed"
        share = self._share(f"{name}.share", min(abs(1 - pole) / (2 - lost), 0.98))
        self.rows += [
            number(f"{name}.highest", "sum", fixed(ONE, 0, 2.0), fixed(damping, 0, -1.0)),
            number(rate := f"{name}.frequency", "product", fixed(share, 0), fixed(f"{name}.highest", 0)),
            Row(f"{speed}.before", "change", "sum", (fixed(speed, 1),)),
            Row(f"{speed}.loss", "change", "product", (fixed(f"{speed}.before", 0), fixed(damping, 0))),
        ]
        rate = self._once_begun(rate, pole)
        push = self._product(f"{speed}.step", self._drive(f"{speed}.drive", True, fixed(name, 1, -1.0)), rate)
        self._state(speed, fixed(push, 0), fixed(f"{speed}.loss", 0, -1.0))
        self._state(
            name, fixed(self._product(f"{name}.step", self._drive(f"{name}.drive", False, fixed(speed, 0)), rate), 0)
        )

    def _state(self, name: str, *changes: Link) -> None:
        shrink = 1.0 if is_cut(self.channels) or not have_one_start(self.channels) else None
        errors = (Link(self.channels.name(f"{output}.error"), 1, 0.0, shrink) for output in self.channels.outputs)
        self.rows.append(Row(name, "state", "sum", (fixed(name, 1), *changes, *errors)))

    def _drive(self, name: str, is_driven: bool, own: Link) -> str:
        channels = self.channels
        weights = self.rng.normal(size=len(channels.inputs)) * is_driven
        links = [learned(u, channels.input_lags(u, 0)[0], w) for u, w in zip(channels.inputs, weights, strict=True)]
        links += [] if channels.learn.integrates else [learned(ONE, 0)]
        self.rows.append(Row(name, "drive", "sum", (own, *links)))
        return name

    def _share(self, name: str, value: float) -> str:
        """A number between 0 and 1, whose logarithm is trained while it is small."""
        links = (
            learned(ONE, 0, np.log(value / np.sqrt(1 - value**2))),
            *(learned(p, 0, 0.0, _PARAMETER) for p in self.channels.parameters),
        )
        self.rows += [number(f"{name}.raw", "exp", *links), number(name, "smooth", fixed(f"{name}.raw", 0))]
        return name

    def _product(self, name: str, signal: str, factor: str) -> str:
        self.rows.append(Row(name, "change", "product", (fixed(signal, 0), fixed(factor, 0))))
        return name


def _with_unit_states(objective: Objective) -> Network:
    """With each drive scaled so that its state has a size of one."""
    network = objective.network
    states = [row.name for row in network.with_role("state")]
    sizes = np.sqrt(np.mean(samples_of(objective, [(name, 0) for name in states]) ** 2, axis=0)) + 1e-9
    size_of = {f"{name}.drive": float(size) for name, size in zip(states, sizes, strict=True)}

    def scaled(link: Link, size: float) -> Link:
        return link if link.shrink is None else learned(link.source, link.lag, link.weight / size, min(size, 1.0) ** 2)

    return Network.of(
        row._replace(links=tuple(scaled(link, size_of[row.name]) for link in row.links)) if row.name in size_of else row
        for row in network.rows
    )
