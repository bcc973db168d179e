"""Learned channels: signals inside a model whose own numbers were fitted, such as springs and hidden states."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from fnarx_cli.features.derived import Signal

Function: TypeAlias = Literal[
    "sum", "clip", "ramp", "smooth", "peak", "product", "spring", "exp", "log", "slip", "steel"
]
Role: TypeAlias = Literal[
    "displacement", "change", "peak", "stop", "spring", "bouc_wen", "damage", "feature", "state", "limit", "number",
    "deformation", "velocity", "elastic", "slip", "plastic", "force", "load", "drive", "estimate", "error",
    "elapsed", "steel",
]  # fmt: skip

STATE_SETTLING = 24  # steps in which hidden states forget how they began

_OF_SUM: dict[str, Callable[[float], float]] = {
    "sum": float,
    "smooth": lambda s: s / np.hypot(1, s),
    "exp": np.exp,
    "log": np.log,
}
NUMBER_FUNCTIONS = (*_OF_SUM, "product")
WITHOUT_WEIGHTS = {
    "product": 2,
    "slip": 2,
    "spring": 6,
    "steel": 8,
}  # the functions that are not of a sum, and their links


@dataclass(frozen=True)
class LearnedChannel:
    """A function of recent samples of the inputs, the outputs and the other learned channels.

    With s = constant + the sum of weight * signal(t - lag) over the links, the functions are:

    - ``sum``: s. ``clip``: s held within [-1, 1]. ``ramp``: max(s, 0). ``smooth``: s / sqrt(1 + s^2). ``exp``, ``log``.
    - ``peak``: the largest s so far, or 0.
    - ``product``: the product of its two links. It has no weights.
    - ``slip``: the plastic part of an elastic-plastic spring. Its links are the displacement and the yield
      displacement, and it moves only to stay within the second of the first. It has no weights.
    - ``spring``: the force, within [-1, 1], of a peak-oriented spring (see ``compiled.spring``). Its links are the
      displacement, and the peaks of that and of its negative a step ago. Its yield displacement, its softness in
      unloading and its pinching follow, as three more links or in place of weights.
    - ``steel``: the plastic part of a spring whose loops round off. Its links are the displacement and the seven
      further arguments of ``compiled.steel``. It has no weights.

    A channel whose role is ``number`` reads only parameters and other numbers, and is worked out once for a trace.
    That is how several places share a number, how a parameter scales one, and how one is kept positive.
    One whose role is ``elapsed`` reads a count of steps, from which those before a trace's first sample are taken.
    """

    name: str
    role: Role  # what it stands for
    function: Function
    links: tuple[tuple[Signal, int], ...]  # (signal, lag)
    weights: tuple[float, ...]
    constant: float = 0.0


def numbers_of(learned: Iterable[LearnedChannel], parameters: Mapping[str, float]) -> dict[Signal, float]:
    """The value of each number that these parameters determine. The channels come after those that they read."""
    values: dict[Signal, float] = {name: value for name, value in parameters.items()}  # noqa: C416 (a wider key type)
    for channel in learned:
        if channel.role == "number" and all(signal in values for signal, _ in channel.links):
            read = [values[signal] for signal, _ in channel.links]
            if channel.function == "product":
                values[channel.name] = read[0] * read[1]
            else:
                values[channel.name] = float(
                    _OF_SUM[channel.function](channel.constant + np.dot(channel.weights, read))
                )
    return values


def settling_steps(history: int, roles: Iterable[str]) -> int:
    """Learned channels begin at zero, and then see a trace's first sample for this many steps."""
    return history + 1 + (STATE_SETTLING if "state" in roles else 0)
