"""Angles that wrap around, as a rotor's azimuth does at 360 degrees. They are interpolated the short way round."""

import math
from dataclasses import dataclass, field

import numpy as np

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.data.design import Channel
from fnarx_cli.data.units import radians_in

_SLACK = 0.01  # of a turn, for rounded and packed values


@dataclass(frozen=True)
class Wrap:
    """The range of an angle, from ``low`` over one ``turn``. The default leaves values as they are."""

    low: float = 0.0
    turn: float = 0.0

    def undo(self, values: Samples) -> Samples:
        if not self.turn:
            return values
        continuous, known = values.astype(float), np.isfinite(values)
        continuous[known] = np.unwrap(continuous[known], period=self.turn)
        return continuous

    def apply(self, values: Vector) -> Vector:
        return (values - self.low) % self.turn + self.low if self.turn else values


def find_wrap(values: Samples, unit: str | None) -> Wrap:
    """An angle wraps if it stays within one turn, and its jumps across that are no larger than its other steps."""
    if (radians := radians_in(unit)) is None or len(values := values[np.isfinite(values)]) < 3:
        return Wrap()
    turn = math.tau / radians
    low = 0.0 if values.min() >= -_SLACK * turn else -turn / 2
    steps = abs(np.diff(values)) / turn
    jumps, others = 1 - steps[steps > 0.5], steps[steps <= 0.5]
    inside = low - _SLACK * turn <= values.min() and values.max() <= low + (1 + _SLACK) * turn
    if inside and len(jumps) and len(others) and np.median(jumps) <= min(4 * np.quantile(others, 0.9) + _SLACK, 0.3):
        return Wrap(low, turn)
    return Wrap()


@dataclass(frozen=True)
class Wraps:
    """The wrap of each trace of a channel, found when it is first needed."""

    channel: Channel
    lengths: Indices
    unit: str | None
    _found: dict[int, Wrap] = field(default_factory=dict)

    def of(self, trace: int) -> Wrap:
        if radians_in(self.unit) is None:
            return Wrap()
        if trace not in self._found:
            self._found[trace] = find_wrap(self.channel.read(trace, 0, int(self.lengths[trace])), self.unit)
        return self._found[trace]
