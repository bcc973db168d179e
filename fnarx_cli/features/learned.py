"""Learned channels: signals inside a model whose own numbers were fitted, such as springs and hidden states."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from fnarx_cli.features.derived import Signal

Function: TypeAlias = Literal["sum", "clip", "ramp", "smooth", "peak", "product", "spring"]
Role: TypeAlias = Literal[
    "displacement", "change", "peak", "stop", "spring", "bouc_wen", "damage", "feature", "state", "limit"
]

STATE_SETTLING = 24  # steps in which hidden states forget how they began


@dataclass(frozen=True)
class LearnedChannel:
    """A function of recent samples of the inputs, the outputs and the other learned channels.

    With s = constant + the sum of weight * signal(t - lag) over the links, the functions are:

    - ``sum``: s. ``clip``: s held within [-1, 1]. ``ramp``: max(s, 0). ``smooth``: s / sqrt(1 + s^2).
    - ``peak``: the largest s so far, or 0.
    - ``product``: the product of its two links. It has no weights.
    - ``spring``: the force, within [-1, 1], of a peak-oriented spring (see ``compiled.spring``). Its links are the
      displacement, and the peaks of that and of its negative a step ago. In place of weights it has its yield
      displacement, its softness in unloading and its pinching.
    """

    name: str
    role: Role  # what it stands for, for people to read
    function: Function
    links: tuple[tuple[Signal, int], ...]  # (signal, lag)
    weights: tuple[float, ...]
    constant: float = 0.0


def settling_steps(history: int, roles: Iterable[str]) -> int:
    """Learned channels begin at zero, and then see a trace's first sample for this many steps."""
    return history + 1 + (STATE_SETTLING if "state" in roles else 0)
