"""The family of sparse polynomials, the paper's method among them. It improves on its best, one choice at a time."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fnarx_cli.config.method import ChannelConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.data.dates import duration
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.features.derived import steps_in
from fnarx_cli.fitting.auto import proposals
from fnarx_cli.fitting.auto.family import Proposal, Ranking, Trial
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.held_out import FoldFits, cross_validate, steps_for_whole
from fnarx_cli.fitting.paper.windows import feature_grid, output_groups
from fnarx_cli.fitting.polynomial import fit_polynomial
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.fitted import Fitted
from fnarx_cli.fitting.training.folds import Fold

log = logging.getLogger(__name__)

PAPER = "the paper's method"

_ITERATIONS = {"quick": 8, "normal": 16, "thorough": 25}  # of refinement; a lasting leader gets twice as many
_UNREFINED = 200_000  # samples of all outputs, past which only a lasting leader is refined
_LASTING = 3  # choices that a leader has to outlast
_RUNNERS = 3  # the most leaders whose neighbours are all tried
_TRIAL_SHARE = 1 / 12  # of the search's work, after which a trial's refinement ends
_COUPLED = 12  # the most outputs that are coupled at first
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_LAGS = 32  # a longer window is always cut to its leading modes
_SLOW = 32  # steps of correlation, past which the inputs' low-passed parts and integrals are tried
_BASIS = 2_000  # terms; fewer features enter the products where there would be more
_RIDGES = [0.0, 1e-10, 1e-8, 1e-6, 1e-4]
_CUT = ("explained_variance", "components")


@dataclass(frozen=True)
class Choices:
    """What the search can change in a polynomial."""

    memory: int = 4  # steps
    input_memory: float = 1.0  # times the outputs'
    delayed: bool = True  # as the linear pass found. It can take the slow response of a large system for a delay.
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

    def in_words(self, seconds: float) -> str:
        if self.paper:
            return PAPER
        windows = f"{self.components} {self.transform} modes" if self.transform != "lags" else "lags"
        words = [f"polynomial of degree {self.degree} in {windows}", f"memory {duration(seconds)}"]
        words += [
            f"{kind} of the {role}"
            for kind, role in ((self.on_inputs, "inputs"), (self.on_outputs, "outputs"))
            if kind != "none"
        ]
        said = {"memory", "transform", "components", "degree", "on_inputs", "on_outputs"}
        changed = {
            key: value for key, value in vars(self).items() if key not in said and value != getattr(Choices(), key)
        }
        return ", ".join([*words, *(_WORDS[key].format(value) for key, value in changed.items())])


_WORDS = {
    "delayed": "no delays",
    "input_memory": "the inputs' memory {:g} times as long",
    "input_components": "{:g} times as many modes of the inputs",
    "start": "nonlinear terms from the {} fit",
    "terms": "up to {} terms",
    "pool": "{} terms in reserve",
    "nonlinear": "{} features of a channel in products",
    "knots": "{} breakpoints",
    "span": "thresholds over a factor of {:g}",
    "state_memory": "{} lags of derived channels",
    "nonlinear_states": "derived channels in products",
    "coupled": "each output alone",
    "weights": "{} weights",
    "solver": "solver {}",
    "grid_point": "listed features {}",
}


class Polynomial:
    most_work = math.inf

    @classmethod
    def fit(cls, training: Training, config: Config, executor: Executor, checkpoint: Checkpoint) -> Fitted:
        return fit_polynomial(training, config, executor, checkpoint)

    @classmethod
    def is_for(cls, config: Config) -> bool:
        return config.learn is None

    def __init__(self, space: Space) -> None:
        self.space, self.training, self.user = space, space.training, space.user
        design, user = self.training.design, self.user
        self.parameters, self.outputs, self.longest = space.parameters, list(space.outputs), space.longest
        self.inputs = [*design.inputs, *user.data.derived] if user.data.inputs is None else user.data.inputs
        self.points = feature_grid(user.features)
        scales = proposals.time_scales(design, self.outputs)
        self.period = min(steps_in(scales.period, design.dt), self.longest * 2 // 3 + 1)
        self.correlation = min(steps_in(scales.correlation_time, design.dt), self.longest)
        self.memories = [steps for steps in _LADDER if steps <= min(max(2 * self.period, _MOST_LAGS), self.longest)]
        self._warn_of_short_trace(min(max(2 * steps_in(scales.period, design.dt), _MOST_LAGS), _LADDER[-1]))

    def proposals(self, ranking: Ranking) -> Iterator[list[Proposal]]:
        """The starts; then the leader's neighbours along each choice in turn, and when it has none, the runner-up's."""
        if self.user.learn is not None:
            return
        most = _ITERATIONS[self.user.search.effort]
        usual = most if self.space.samples <= _UNREFINED else 0
        opening = self.opening()
        yield [self._proposal(start, usual) for start in opening]
        yield from self._in_pairs([start for start in self.starts() if start not in opening], usual)

        def best_few() -> list[Choices]:
            """Of choices that give the same model, only the first."""
            first = {trial.loss: trial.proposal.settings for trial in reversed(ranking())}
            return list(dict.fromkeys(first[t.loss] for t in ranking() if not t.proposal.settings.paper))[:_RUNNERS]

        axes, rank, unchanged = list(self.axes()), 0, 0
        for axis in itertools.cycle(axes):
            leaders = best_few()
            while rank < len(leaders):
                leader = leaders[rank]
                yield from self._in_pairs([near for near in self.neighbours(leader, axis) if near != leader], usual)
                if (best := best_few()[0]) == leaders[0]:
                    break
                leaders, rank, unchanged = [best], 0, 0  # a step that paid is taken again
            else:
                return
            unchanged += 1
            if unchanged == (_LASTING if usual else 1):
                yield [self._proposal(leader, 2 * most)]
            if unchanged == len(axes):
                rank, unchanged = rank + 1, 0

    def final(self, trial: Trial) -> Config:
        """With the steps of refinement that did best, unless the user fixed them."""
        config = trial.proposal.config
        if not (config.refine.iterations and config.refine.held_out):
            return config
        steps = min(steps_for_whole(trial.steps), config.refine.iterations)
        return config.model_copy(
            update={"refine": config.refine.model_copy(update={"iterations": steps, "held_out": False})}
        )

    def starts(self) -> list[Choices]:
        """The linear pass's memory, short windows, the paper's method, stops, and the correlation time in modes."""
        order = self.space.survey.order
        starts = [
            Choices(memory=order),
            Choices(memory=2, degree=3),
            Choices(memory=math.ceil(1.5 * self.period), paper=True),
            Choices(memory=3, on_outputs="hysteresis", terms=64),
            Choices(memory=4, degree=3),
            Choices(memory=max(order, 16), on_inputs="signed squares", terms=256),
            Choices(memory=8, degree=2),
            Choices(memory=8, degree=3, terms=4),
            Choices(memory=12, degree=2, start="one-step", terms=16),
            Choices(memory=max(16, self.correlation), transform="pca", degree=2),
        ]
        starts = [replace(start, coupled=len(self.outputs) <= _COUPLED) for start in starts]
        return [s if s.paper else replace(s, memory=max(n for n in self.memories if n <= s.memory)) for s in starts]

    def opening(self) -> list[Choices]:
        """The starts by which the family is judged. On a large design, it may get no other turn.

        So that is the time for signed squares, if the inputs may be the speeds of a wind: several, or never zero.
        """
        starts, inputs = self.starts(), list(self.space.inputs.values())
        may_drag = self.space.is_large and (len(inputs) > 1 or not all(map(self.training.passes_zero, inputs)))
        drag = [start for start in starts if start.on_inputs == "signed squares" and may_drag]
        return starts[: 2 if self.space.is_wide else 4] + drag

    def _in_pairs(self, wanted: list[Choices], iterations: int) -> Iterator[list[Proposal]]:
        for first in range(0, len(wanted), 2):
            yield [self._proposal(choices, iterations) for choices in wanted[first : first + 2]]

    def _proposal(self, choices: Choices, iterations: int) -> Proposal:
        longer = iterations > _ITERATIONS[self.user.search.effort]
        words = choices.in_words(self.space.seconds(choices.memory)) + ", refined for longer" * longer
        fit = partial(_cross_validate, _TRIAL_SHARE * self.space.budget * (1 + longer))
        config = self.configuration(choices, iterations)
        return Proposal(config, words, choices.extensions, choices, fit, wins_ties=True, is_reference=words == PAPER)

    def _warn_of_short_trace(self, wanted: int) -> None:
        """The shortest trace bounds every window, so one stub can cost the whole design its memory."""
        design = self.training.design
        shortest = int(design.lengths.argmin())
        stub, name = 4 * design.lengths[shortest] < np.median(design.lengths), design.trace_id(shortest)
        if stub and self.longest < wanted and self.user.features.memory is None and not self.user.data.collapse:
            log.warning(
                "Trace %s has only %d samples, which limits the memory that is searched to %s. "
                "For longer ones, leave it out with data.exclude: [%s].",
                *(name, design.lengths[shortest], duration(self.longest * design.dt), name),
            )

    def axes(self) -> dict[str, list[Any]]:
        """The values of each choice, in the order in which the choices are gone through."""
        return {
            **({"delayed": [True, False]} if self.space.survey.delays else {}),
            "on_outputs": ["none", "hysteresis", "friction", "hinges"],
            "on_inputs": ["none", "signed squares", "hinges", "powers", *["slow parts"] * (self.correlation > _SLOW)],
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

    def neighbours(self, choices: Choices, axis: str) -> Iterator[Choices]:
        """The proposals that differ in this choice: by up to two rungs where it is a size, else in any way."""
        values = self.axes()[axis]
        if not choices.paper:
            at = values.index(getattr(choices, axis))
            ordered = not isinstance(values[0], str) and axis != "grid_point"
            rungs = (2 if axis in ("memory", "terms") else 1) if ordered else len(values)
            for value in values[max(0, at - rungs) : at + rungs + 1]:
                yield replace(choices, **{axis: value})

    def configuration(self, choices: Choices, iterations: int) -> Config:
        """The plain configuration, with at most so many steps of refinement. Like proposals give equal ones."""
        if "iterations" in self.user.refine.model_fields_set:
            iterations = self.user.refine.iterations
        keys = self._paper(choices) if choices.paper else self._extended(choices, iterations)
        user = self.space.user_keys()
        user["features"] = self.points[choices.grid_point].model_dump(exclude_unset=True, exclude_none=True)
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
        user["data"] = user.get("data", {}) | {"derived": self.user.data.derived | derived}
        if self.user.data.inputs is not None:
            user["data"]["inputs"] = [*self.inputs, *derived]
        space = self.space if choices.delayed else replace(self.space, survey=replace(self.space.survey, delays={}))
        delays = {name: space.seconds(steps) for name, steps in space.survey.delays.items()}
        for source, delay in (delays | self.user.features.delays).items():  # what is derived from an input is as late
            late = proposals.pointwise(self.training, choices.on_inputs, [source], choices.knots)
            keys["features"].setdefault("delays", {}).update({name: delay for name in late if name in derived})
        return space.configuration(keys, user)

    def _paper(self, choices: Choices) -> dict[str, Any]:
        features = {"memory": self.space.seconds(choices.memory), "explained_variance": 0.95}
        lars = {"max_iterations": 100, "max_samples": 30_000, "max_traces": 32}
        if self.user.search.effort == "quick":
            lars |= {"max_samples": 8_000, "max_traces": 8}
        return {"derived": {}, "features": features, "basis": {"max_terms": _BASIS}, "lars": lars}

    def _extended(self, choices: Choices, iterations: int) -> dict[str, Any]:
        on_inputs, states = self._derived(choices)
        common = self._window(choices.memory, choices.transform, choices.components)
        steps = min(self.longest, math.ceil(choices.memory * choices.input_memory))
        of_inputs = self._window(steps, choices.transform, math.ceil(choices.components * choices.input_components))
        of_states = {"memory": self.space.seconds(choices.state_memory), "transform": "lags"}
        channels = {name: dict(of_inputs) for name in self.inputs if of_inputs != common}
        channels |= {name: of_inputs | {"nonlinear": 0} for name in on_inputs}
        channels |= {
            name: of_states | {"nonlinear": choices.nonlinear_states * (choices.degree > 1)} for name in states
        }
        coupled = choices.coupled and len(self.outputs) > 1 and not self.user.chain
        if choices.degree > 1:
            seen = len(self.outputs) if coupled else 1
            counts = [of_inputs["components"]] * len(self.inputs) + [common["components"]] * seen
            extra = len(self.parameters) + choices.nonlinear_states * len(states) * seen // len(self.outputs)
            common["nonlinear"] = _most_nonlinear(counts, extra, choices.degree, choices.nonlinear)
        degrees, refine = {"degree": choices.degree, "interaction": 3}, dict[str, Any](iterations=iterations)
        allowed = self.user.basis.model_dump(
            exclude_unset=True
        )  # refinement adds no term that the user's basis rules out
        if iterations and "q_norm" not in allowed:
            given = {key: max(value) if isinstance(value, list) else value for key, value in allowed.items()}
            refine |= {key: min(value, given.get(key, value)) for key, value in degrees.items()} | {
                "pool": choices.pool
            }
        linear = "degree" in refine and choices.start == "linear"
        several = len(self.training.design) > 1
        return {
            "derived": on_inputs | states,
            "features": common | {"channels": channels},
            "basis": degrees | {"degree": 1 if linear else choices.degree, "q_norm": 1.0},
            "lars": {
                "max_iterations": choices.terms,
                "evaluate_every": max(1, choices.terms // 4),
                "min_terms": choices.terms // 2,
                "max_samples": 50_000,
                "max_traces": 32,
            },
            "regression": {
                "solver": choices.solver,
                "ridge": _RIDGES,
                "weights": choices.weights if several else "equal",
            },
            "refine": refine,
            "coupled": coupled,
        }

    def _derived(self, choices: Choices) -> tuple[dict[str, str], dict[str, str]]:
        training, design = self.training, self.training.design
        on_inputs = proposals.pointwise(
            training, choices.on_inputs, [n for n in self.inputs if n in design.inputs], choices.knots
        )
        if choices.on_outputs == "hysteresis":
            states = proposals.hysteresis(training, self.outputs, choices.knots, choices.span)
        elif choices.on_outputs == "friction":
            states = proposals.friction(training, self.outputs)
        else:
            states = proposals.pointwise(training, choices.on_outputs, self.outputs, choices.knots)
        taken = {*design.inputs, *design.outputs, *design.parameters, *self.user.data.derived}
        return _without(on_inputs, taken), _without(states, taken)

    def _window(self, steps: int, transform: str, components: int) -> dict[str, Any]:
        if transform == "lags" and steps > _MOST_LAGS:
            transform, components = "pca", 3 * components
        count = steps + 1 if transform == "lags" else min(components, steps + 1)
        return {"memory": self.space.seconds(steps), "transform": transform, "components": count}


def _most_nonlinear(counts: list[int], extra: int, degree: int, most: int) -> int:
    """The most leading features of each channel whose products make a basis within bounds; at least one."""
    sizes = {
        n: math.comb(sum(min(n, count) for count in counts) + extra + degree, degree)
        for n in range(1, 1 + min(most, max(counts)))
    }
    return max([1, *(n for n, size in sizes.items() if size <= _BASIS)])


def _without(derived: dict[str, str], taken: set[str]) -> dict[str, str]:
    return {name: text for name, text in derived.items() if name not in taken}


def _cross_validate(
    allowance: float, training: Training, config: Config, folds: Sequence[Fold], threads: Threads, _: Checkpoint
) -> FoldFits:
    return cross_validate(training, output_groups(training, config), config.features, config, folds, threads, allowance)
