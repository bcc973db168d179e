"""The channels that a network reads and forecasts: their scales, bounds, delays and neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.config.method import LearnConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError, listing
from fnarx_cli.features.derived import Signal, sources, steps_in
from fnarx_cli.fitting.paper.equations import bounded
from fnarx_cli.fitting.paper.windows import check_reach, delay_of, output_groups
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.model.model import Equation

_ALL_COUPLED = 4  # with more outputs than this, each reads the learned channels of its nearest ones only


@dataclass(frozen=True, eq=False)
class Channels:
    training: Training
    config: Config
    inputs: dict[str, Signal]  # without those that never vary
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, training: Training, config: Config) -> "Channels":
        groups = output_groups(training, config)
        outputs = tuple(output for group in groups for output in group.outputs)
        read = {name: signal for group in groups for name, signal in group.channels.items() if name not in outputs}
        if looped := [name for name, signal in read.items() if not set(outputs).isdisjoint(sources(signal))]:
            raise InputError(
                f"data.derived.{looped[0]} is derived from an output, which a model with a learn section cannot read.\n"
                "Leave it out of data.inputs, and let learn.stops, learn.springs or learn.features take its place."
            )
        channels = cls(training, config, {n: s for n, s in read.items() if not training.is_constant(s)}, outputs)
        check_reach(training, outputs[0], channels.history)
        for name, (low, high) in (channels.learn.limits or {}).items():
            if name not in outputs:
                raise InputError(f"learn.limits: {name} is not among the outputs, which are {listing(outputs)}.")
            if low is not None and high is not None and low >= high:
                raise InputError(f"learn.limits.{name}: {low:g} is not below {high:g}. Give the lower limit first.")
        return channels

    @property
    def learn(self) -> LearnConfig:
        assert self.config.learn is not None
        return self.config.learn

    @property
    def needs_whole_past(self) -> bool:
        return bool(self.learn.springs or self.learn.damage or self.learn.motion or self.learn.time_scales)

    @cached_property
    def parameters(self) -> list[str]:
        return [name for name in self.inputs if name in self.training.design.parameters]

    def parameter_values(self, name: str) -> Vector:
        return np.asarray(self.training.values(name)[self.training.edges[:-1]])

    @cached_property
    def loads(self) -> list[str]:
        """The inputs that vary in time."""
        return [name for name in self.inputs if len(self.input_lags(name, 1)) > 1]

    @cached_property
    def accelerations(self) -> dict[str, str]:
        """For each output whose second difference counts in the loss, the name of that."""
        counted = self.outputs if self.learn.motion and self.learn.accelerations else ()
        return {output: self.name(f"{output}.acceleration") for output in counted}

    @cached_property
    def targets(self) -> tuple[str, ...]:
        """What the loss compares with the truth."""
        return *self.outputs, *self.accelerations.values()

    def values(self, name: str) -> Vector:
        """An input or a target over all traces, end to end."""
        if name not in self.accelerations.values():
            return self.training.values(self.inputs.get(name, name))
        output = self.outputs[self.targets.index(name) - len(self.outputs)]

        def second_differences() -> Vector:
            return np.concatenate([np.diff(y, 2, prepend=y[[0, 0]]) for y in self.training.traces(output)])

        return self.training.keep(("second differences", output), second_differences)

    def variances(self, target: str) -> Vector:
        """Of the scaled target in each trace."""
        if target in self.outputs:
            return self.training.variances(target, self.config.selection.gamma) / self.scales[target][1] ** 2
        edges, lengths = self.training.edges[:-1], self.training.design.lengths
        return self.training.keep(
            ("variances", target), lambda: np.add.reduceat(self.scaled(target) ** 2, edges) / lengths + 1e-6
        )

    def missing(self, target: str) -> Indices:
        """The positions whose truth is not known."""
        number = self.targets.index(target)
        gaps = self.training.missing(self.outputs[number % len(self.outputs)])
        return gaps if target in self.outputs else np.concatenate([gaps, gaps + 1, gaps + 2])

    @property
    def order(self) -> int:
        """The lags of each channel."""
        memory = self.config.features.memory
        assert isinstance(memory, float | int)
        return max(1, steps_in(memory, self.training.design.dt))

    def delay(self, name: str) -> int:
        return delay_of(self.config.features, name, self.training.design.dt)

    def input_lags(self, name: str, most: int) -> range:
        static = set(sources(self.inputs[name])) <= set(self.training.design.parameters)
        return range(1) if static else range(self.delay(name), self.delay(name) + most + 1)

    @property
    def history(self) -> int:
        """No link of a network reaches further back."""
        return max(map(self.delay, self.inputs), default=0) + max(self.order, 2)

    def name(self, wanted: str) -> str:
        """A name for a row that no channel of the data has."""
        design = self.training.design
        while any(
            wanted in names for names in (design.inputs, design.outputs, design.parameters, self.config.data.derived)
        ):
            wanted += "_"
        return wanted

    @cached_property
    def scales(self) -> dict[str, tuple[float, float]]:
        """Each channel's centre and spread. One that swings about zero keeps its zero, where a structure rests."""
        found = {}
        for name, signal in (self.inputs | {name: name for name in self.targets}).items():
            values = self.values(name)
            mean, spread = self.training.keep(("spread", signal), lambda v=values: (float(v.mean()), float(v.std())))  # type: ignore[misc]
            found[name] = (mean if abs(mean) > spread / 2 else 0.0, spread)
        return found

    def scaled(self, name: str, positions: Indices | slice = slice(None)) -> Vector:
        centre, spread = self.scales[name]
        return (self.values(name)[positions] - centre) / spread

    def neighbours(self, output: str, most: int = 2) -> list[str]:
        """The output and those that act on it most directly; all of them where there are few."""
        if not self.config.coupled:
            return [output]
        if len(self.outputs) <= max(_ALL_COUPLED, most + 1):
            return list(self.outputs)
        nearest = np.argsort(-self._closeness[self.outputs.index(output)], kind="stable")[: most + 1]
        return [self.outputs[index] for index in sorted(nearest)]

    @cached_property
    def _closeness(self) -> Matrix:
        """The size of the partial correlations between the outputs' changes."""
        changes = np.array([np.diff(self.scaled(name)) for name in self.outputs])
        precision = np.linalg.inv(np.corrcoef(changes) + 1e-6 * np.eye(len(changes)))
        return np.asarray(np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision))))

    def bounds(self, output: str) -> tuple[float, float]:
        """The scaled range that an output is kept in: by its limits, and by the guard or the limit of divergence."""
        if output not in self.outputs:
            return -np.inf, np.inf
        equation = self.bounded(Equation(output, (), np.zeros((0, 1), int), np.zeros(0), 0, 0))
        ends = np.clip(equation.guard.output if equation.guard else [-np.inf, np.inf], -equation.limit, equation.limit)
        centre, spread = self.scales[output]
        low, high = np.clip((ends - centre) / spread, *self.limits(output))
        return low, high

    def limits(self, output: str) -> tuple[float, float]:
        """Those of ``learn.limits``, scaled."""
        (low, high), (centre, spread) = (self.learn.limits or {}).get(output, (None, None)), self.scales[output]
        return -np.inf if low is None else (low - centre) / spread, np.inf if high is None else (high - centre) / spread

    def bounded(self, equation: Equation) -> Equation:
        extents = np.tile([0.0, np.inf], (len(equation.terms), 1))  # it has no products to guard
        return bounded(equation, self.training, extents, self.config.guard, self.learn.integrates)
