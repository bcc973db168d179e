"""The fitted model: all that a forecast needs, and a record of how it was found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.errors import InputError
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import Signal, sources
from fnarx_cli.features.learned import STATE_SETTLING, LearnedChannel


@dataclass(frozen=True, eq=False)
class Window:
    """The features that an equation draws from one channel."""

    channel: str
    signal: Signal
    delay: int  # how many steps before the one being forecast the window ends
    transform: str
    bank: FilterBank

    @property
    def reach(self) -> int:
        """How many steps back its oldest sample lies."""
        return self.bank.samples - 1 + self.delay


@dataclass(frozen=True, eq=False)
class Guard:
    """Bounds that keep a forecast finite. Infinite ones never act."""

    features: Matrix  # (features, 2): the range to which each is clipped in powers and products
    output: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Equation:
    """One output, as a polynomial of the windows' features, which are numbered in turn (Eq. 3, 5, 21 and 35)."""

    output: str
    windows: tuple[Window, ...]
    terms: Indices  # (terms, degree): the features that are multiplied, padded in front with -1
    coefficients: Vector  # (terms,)
    constant: float
    limit: float  # a forecast of this magnitude has diverged
    guard: Guard | None = None

    @property
    def degrees(self) -> Indices:
        return np.asarray((self.terms >= 0).sum(axis=1))

    @property
    def starts(self) -> Indices:
        """The number of each window's first feature, and last the number of features."""
        return np.cumsum([0, *(len(window.bank) for window in self.windows)])

    @property
    def used_windows(self) -> list[Window]:
        used = np.searchsorted(self.starts, self.terms[self.terms >= 0], side="right") - 1
        return [self.windows[index] for index in sorted(set(used.tolist()))]  # np.unique is slow to load

    def linear_coefficients(self) -> Vector:
        """The coefficient of each feature's linear term, or zero."""
        linear = self.degrees == 1
        return np.bincount(self.terms[linear, -1], self.coefficients[linear], self.starts[-1]).astype(np.float64)

    def feedback(self) -> Vector:
        """The linear terms' weights on the output's own samples 1, 2, ... steps back."""
        linear = self.linear_coefficients()
        for window, start in zip(self.windows, self.starts, strict=False):
            if window.signal == self.output:
                return np.asarray((linear[start : start + len(window.bank)] @ window.bank.weights)[::-1])
        return np.zeros(0)

    @property
    def integrates(self) -> bool:
        """Whether the linear feedback forgets an offset only over 10,000 steps or more, as an integrator does."""
        feedback = self.feedback()
        return bool(abs(1 - feedback.sum()) < 1e-4 * abs(feedback @ np.arange(1, len(feedback) + 1)))


@dataclass(frozen=True, eq=False)
class Member:
    """One way to forecast all the outputs: their equations, and the learned channels that those read."""

    equations: tuple[Equation, ...]
    learned: tuple[LearnedChannel, ...] = ()

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(equation.output for equation in self.equations)

    @property
    def signals(self) -> list[Signal]:
        """All that its windows and learned channels read."""
        linked = [signal for channel in self.learned for signal, _ in channel.links]
        return [*(window.signal for equation in self.equations for window in equation.windows), *linked]

    @property
    def memory(self) -> int:
        """How many steps back it looks."""
        lags = [lag for channel in self.learned for _, lag in channel.links]
        hidden = STATE_SETTLING if any(channel.role == "state" for channel in self.learned) else 0
        reach = max([1, hidden, *(window.reach for equation in self.equations for window in equation.windows)])
        return reach + max(lags, default=0)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A surrogate of a dynamical system. ``fit`` makes one, and ``load_model`` reads one."""

    dt: float  # seconds
    inputs: tuple[str, ...]  # the channels of the data that a forecast reads
    parameters: tuple[str, ...]
    derived: Mapping[str, str]  # expressions, by name
    equations: tuple[Equation, ...]
    units: Mapping[str, str]
    ranges: Mapping[str, tuple[float, float]]  # of each input, parameter and output, over the training design
    first_values: Mapping[str, float]  # each output's median first sample in training: where rest is looked for
    starts_at_rest: bool = True  # whether the training traces did
    calibration: Mapping[str, Floats] = field(default_factory=dict)  # by output, for intervals on its peaks
    record: Mapping[str, Any] = field(default_factory=dict)  # JSON: the configuration, versions, digest and search
    learned: tuple[LearnedChannel, ...] = ()
    others: tuple[Member, ...] = ()  # with these it is an ensemble, whose forecast is the median of all its members'
    # Where the training traces did not start at rest, ``calibration`` is of forecasts after a warm-up; this is not.
    calibration_from_rest: Mapping[str, Floats] = field(default_factory=dict)
    collapse: str | None = None  # a limit, such as "peak(drift*) > 0.28": a forecast that passes it stops there
    quantities: Mapping[str, str] = field(default_factory=dict)  # by name. They are calibrated as the outputs are.
    lead: int = 0  # the steps that it reads its inputs ahead. Its equations give the outputs of so many steps ago.

    @property
    def members(self) -> tuple[Member, ...]:
        return Member(self.equations, self.learned), *self.others

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(equation.output for equation in self.equations)

    @property
    def memory(self) -> int:
        """How many time steps back it looks, and so the default warm-up."""
        return max(member.memory for member in self.members)

    def __repr__(self) -> str:
        terms = ", ".join(f"{equation.output}: {len(equation.terms)} terms" for equation in self.equations)
        return f"Model(inputs={list(self.inputs)}, {terms}, dt={self.dt:g})"


def in_order(equations: Sequence[Equation], learned: Sequence[LearnedChannel] = ()) -> list[Equation | LearnedChannel]:
    """The equations and learned channels, each after those that it needs at the same step."""
    named: dict[str, Equation | LearnedChannel] = {equation.output: equation for equation in equations}
    named |= {channel.name: channel for channel in learned}
    needs = {
        equation.output: sources(*(window.signal for window in equation.windows if window.delay == 0))
        for equation in equations
    } | {channel.name: sources(*(signal for signal, lag in channel.links if lag == 0)) for channel in learned}
    return [named[name] for name in chain_order(needs) if name in named]


def chain_order(needs: Mapping[str, Sequence[str]]) -> list[str]:
    """All the names, each after those it needs."""
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(
            f"chain: the outputs need each other at the same step ({' -> '.join(error.args[1])}).\n"
            "Remove one link, or set coupled: true to let each see the others' past."
        ) from None
