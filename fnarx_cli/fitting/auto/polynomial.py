"""The models that ``preset: auto`` chooses among: each is a proposal, which spells out a plain configuration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from fnarx_cli.config.data import DataConfig
from fnarx_cli.config.method import ChannelConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.data.conform import conform
from fnarx_cli.features.derived import sources, steps_in
from fnarx_cli.fitting.auto import proposals
from fnarx_cli.fitting.paper.windows import feature_grid, output_groups
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import MANY_TRACES

_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_LAGS = 32  # a longer window is always cut to its leading modes
_BASIS = 2_000  # terms; fewer features enter the products where there would be more
_RIDGES = [0.0, 1e-10, 1e-8, 1e-6, 1e-4]
_CUT = ("explained_variance", "components")


@dataclass(frozen=True)
class Proposal:
    memory: int = 4  # steps
    input_memory: float = 1.0  # times the outputs'
    transform: str = "lags"
    components: int = 6
    input_components: float = 1.0  # times the outputs'
    degree: int = 1
    start: str = "linear"  # refinement adds the nonlinear terms; or "one-step", where the regression does
    terms: int = 32
    pool: int = 100
    nonlinear: int = 32  # leading features of each channel
    on_inputs: str = "none"
    on_outputs: str = "none"
    knots: int = 5
    span: float = 3.0
    state_memory: int = 2  # steps, of the channels that are derived from outputs
    nonlinear_states: int = 0
    coupled: bool = True
    weights: str = "variance"
    solver: str = "forward"
    grid_point: int = 0  # of the lists among the user's features
    paper: bool = False

    @property
    def extensions(self) -> int:
        """How far it goes beyond a linear model of the data's own channels."""
        return self.degree - 1 + (self.on_inputs != "none") + (self.on_outputs != "none") + self.nonlinear_states

    def __str__(self) -> str:
        return self.change_from(Proposal(memory=0))

    def change_from(self, other: "Proposal") -> str:
        """In words."""
        if self.paper:
            return "the paper's method"
        changed = [field.name for field in fields(self) if getattr(self, field.name) != getattr(other, field.name)]
        words = [f"{name.replace('_', ' ')} {getattr(self, name)}".lower() for name in changed]
        return ", ".join(words).replace(f"memory {self.memory}", f"memory {self.memory} steps", "memory" in changed)


class SearchSpace:
    """The proposals for one design. Whatever the user has set stays set in all of them."""

    def __init__(self, training: Training, user: Config) -> None:
        self.training, self.user = training, user
        design = training.design
        self.parameters = list(design.parameters) if user.data.parameters is None else user.data.parameters
        self.outputs = [output for group in output_groups(training, user) for output in group.outputs]
        self.inputs = [*design.inputs, *user.data.derived] if user.data.inputs is None else user.data.inputs
        self.points = feature_grid(user.features)
        scales = proposals.time_scales(conform(design, (), self.outputs, (), {}))
        self.longest = max(1, min(int(design.lengths.min()) // 8, _LADDER[-1]))
        self.wanted = min(max(2 * steps_in(scales.period, design.dt), _MOST_LAGS), _LADDER[-1])  # steps of memory
        self.period = min(steps_in(scales.period, design.dt), self.longest * 2 // 3 + 1)
        self.correlation = min(steps_in(scales.correlation_time, design.dt), self.longest)
        self.memories = [steps for steps in _LADDER if steps <= min(max(2 * self.period, _MOST_LAGS), self.longest)]

    def starts(self) -> list[Proposal]:
        """Where the search begins: short windows of lags, the correlation time in modes, and the paper's method."""
        starts = [
            Proposal(memory=2),
            Proposal(memory=2, degree=3),
            Proposal(memory=4, degree=3),
            Proposal(memory=8, degree=2),
            Proposal(memory=8, degree=3, terms=4),
            Proposal(memory=12, degree=2, start="one-step", terms=16),
            Proposal(memory=3, on_outputs="hysteresis", terms=64),
            Proposal(memory=16),
            Proposal(memory=max(16, self.correlation), transform="pca", degree=2),
        ]
        fitting = [replace(r, memory=max(steps for steps in self.memories if steps <= r.memory)) for r in starts]
        return [*fitting, Proposal(memory=math.ceil(1.5 * self.period), paper=True)]

    def axes(self) -> dict[str, list[Any]]:
        """The values of each choice, in the order in which the choices are gone through."""
        return {
            "on_outputs": ["none", "hysteresis", "friction", "hinges"],
            "on_inputs": ["none", "signed squares", "hinges", "powers"],
            "memory": self.memories,
            "degree": [1, 2, 3, 4, 5],
            "terms": [4, 8, 16, 32, 64, 128, 256],
            "input_memory": [0.5, 1.0, 2.0, 4.0, 8.0],
            "start": ["linear", "one-step"],
            "transform": ["lags", "pca", "legendre", "fourier", "wavelet"],
            "components": [2, 3, 4, 6, 8, 12, 16, 24],
            "input_components": [0.5, 1.0, 2.0],
            "span": [2.0, 3.0, 6.0, 15.0, 50.0],
            "knots": [1, 3, 5, 8, 12],
            "state_memory": [1, 2, 3, 5],
            "nonlinear": [1, 2, 4, 32],
            "nonlinear_states": [0, 1],
            "pool": [50, 100, 200],
            "coupled": [True, False],
            "weights": ["variance", "equal"],
            "solver": ["forward", "lars"],
            "grid_point": list(range(len(self.points))),
        }

    def neighbours(self, proposal: Proposal, axis: str) -> Iterator[Proposal]:
        """The proposals that differ in this choice: by up to two rungs where it is a size, else in any way."""
        values = self.axes()[axis]
        if not proposal.paper:
            at = values.index(getattr(proposal, axis))
            ordered = not isinstance(values[0], str) and axis != "grid_point"
            rungs = (2 if axis in ("memory", "terms") else 1) if ordered else len(values)
            for value in values[max(0, at - rungs) : at + rungs + 1]:
                yield replace(proposal, **{axis: value})

    def configuration(self, proposal: Proposal, iterations: int) -> Config:
        """The plain configuration, with at most so many steps of refinement. Like proposals give equal ones."""
        if "iterations" in self.user.refine.model_fields_set:
            iterations = self.user.refine.iterations
        keys = self._paper(proposal) if proposal.paper else self._extended(proposal, iterations)
        # Many traces are judged by the typical one. The few stretches of a recording all count.
        knee = 0.01 if len(self.training.design) >= MANY_TRACES else 0.1
        keys |= {"preset": "paper", "selection": {"knee": knee}, "guard": 2.5}
        user = self.user.model_dump(exclude_unset=True, exclude={"preset", "search"})
        user["features"] = self.points[proposal.grid_point].model_dump(exclude_unset=True, exclude_none=True)
        # A setting for all channels, or a cut of either kind, displaces the proposal's.
        named = user["features"].get("channels", {})
        for name, section in [(None, keys["features"]), *keys["features"].get("channels", {}).items()]:
            given = {*user["features"], *named.get(name, ())} & set(ChannelConfig.model_fields)
            for key in given | (set(_CUT) if given.intersection(_CUT) else set()):
                section.pop(key, None)
            if "explained_variance" in given and section.get("transform") == "lags":  # which would ignore that cut
                section["transform"] = "pca"
        if "lars" in user:
            keys["lars"].pop("min_terms", None)
            keys["lars"]["max_iterations"] = max(keys["lars"]["max_iterations"], self.user.lars.min_terms)
        derived = keys.pop("derived")
        user["data"] = user.get("data", {}) | {
            "derived": self.user.data.derived | derived,
            "parameters": self.parameters,
        }
        if self.user.data.inputs is not None:
            user["data"]["inputs"] = [*self.inputs, *derived]
        return Config.model_validate(_merged(keys, user))

    def linear(self, iterations: int) -> Config:
        """A small linear model of the data's own channels, whatever the user has set."""
        signals = [signal for group in output_groups(self.training, self.user) for signal in group.channels.values()]
        inputs = [name for name in self.training.design.inputs if name in sources(*signals)]
        data = DataConfig(inputs=inputs or None, outputs=self.outputs, parameters=self.parameters or None)
        bare = SearchSpace(self.training, Config(data=data, seed=self.user.seed))
        return bare.configuration(bare.starts()[0], iterations)

    def _paper(self, proposal: Proposal) -> dict[str, Any]:
        features = {"memory": self._seconds(proposal.memory), "explained_variance": 0.95}
        lars = {"max_iterations": 100, "max_samples": 30_000, "max_traces": 32}
        return {"derived": {}, "features": features, "basis": {"max_terms": _BASIS}, "lars": lars}

    def _extended(self, proposal: Proposal, iterations: int) -> dict[str, Any]:
        on_inputs, states = self._derived(proposal)
        common = self._window(proposal.memory, proposal.transform, proposal.components)
        steps = min(self.longest, math.ceil(proposal.memory * proposal.input_memory))
        of_inputs = self._window(steps, proposal.transform, math.ceil(proposal.components * proposal.input_components))
        of_states = {"memory": self._seconds(proposal.state_memory), "transform": "lags"}
        channels = {name: dict(of_inputs) for name in self.inputs if of_inputs != common}
        channels |= {name: of_inputs | {"nonlinear": 0} for name in on_inputs}
        channels |= {
            name: of_states | {"nonlinear": proposal.nonlinear_states * (proposal.degree > 1)} for name in states
        }
        coupled = proposal.coupled and len(self.outputs) > 1 and not self.user.chain
        if proposal.degree > 1:
            seen = len(self.outputs) if coupled else 1
            counts = [of_inputs["components"]] * len(self.inputs) + [common["components"]] * seen
            extra = len(self.parameters) + proposal.nonlinear_states * len(states) * seen // len(self.outputs)
            common["nonlinear"] = _most_nonlinear(counts, extra, proposal.degree, proposal.nonlinear)
        degrees, refine = {"degree": proposal.degree, "interaction": 3}, dict[str, Any](iterations=iterations)
        allowed = self.user.basis.model_dump(
            exclude_unset=True
        )  # refinement adds no term that the user's basis rules out
        if iterations and "q_norm" not in allowed:
            given = {key: max(value) if isinstance(value, list) else value for key, value in allowed.items()}
            refine |= {key: min(value, given.get(key, value)) for key, value in degrees.items()} | {
                "pool": proposal.pool
            }
        linear = "degree" in refine and proposal.start == "linear"
        several = len(self.training.design) > 1
        return {
            "derived": on_inputs | states,
            "features": common | {"channels": channels},
            "basis": degrees | {"degree": 1 if linear else proposal.degree, "q_norm": 1.0},
            "lars": {
                "max_iterations": proposal.terms,
                "evaluate_every": max(1, proposal.terms // 4),
                "min_terms": proposal.terms // 2,
                "max_samples": 50_000,
                "max_traces": 32,
            },
            "regression": {
                "solver": proposal.solver,
                "ridge": _RIDGES,
                "weights": proposal.weights if several else "equal",
            },
            "refine": refine,
            "coupled": coupled,
        }

    def _derived(self, proposal: Proposal) -> tuple[dict[str, str], dict[str, str]]:
        training, design = self.training, self.training.design
        on_inputs = proposals.pointwise(
            training, proposal.on_inputs, [n for n in self.inputs if n in design.inputs], proposal.knots
        )
        if proposal.on_outputs == "hysteresis":
            states = proposals.hysteresis(training, self.outputs, proposal.knots, proposal.span)
        elif proposal.on_outputs == "friction":
            states = proposals.friction(training, self.outputs)
        else:
            states = proposals.pointwise(training, proposal.on_outputs, self.outputs, proposal.knots)
        taken = {*design.inputs, *design.outputs, *design.parameters, *self.user.data.derived}
        return _without(on_inputs, taken), _without(states, taken)

    def _window(self, steps: int, transform: str, components: int) -> dict[str, Any]:
        if transform == "lags" and steps > _MOST_LAGS:
            transform, components = "pca", 3 * components
        count = steps + 1 if transform == "lags" else min(components, steps + 1)
        return {"memory": self._seconds(steps), "transform": transform, "components": count}

    def _seconds(self, steps: int) -> float:
        return float(f"{steps * self.training.design.dt:.8g}")


def _most_nonlinear(counts: list[int], extra: int, degree: int, most: int) -> int:
    """The most leading features of each channel whose products make a basis within bounds; at least one."""
    sizes = {
        n: math.comb(sum(min(n, count) for count in counts) + extra + degree, degree)
        for n in range(1, 1 + min(most, max(counts)))
    }
    return max([1, *(n for n, size in sizes.items() if size <= _BASIS)])


def _without(derived: dict[str, str], taken: set[str]) -> dict[str, str]:
    return {name: text for name, text in derived.items() if name not in taken}


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    both = {key for key, value in over.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | over | {key: _merged(base[key], over[key]) for key in both}
