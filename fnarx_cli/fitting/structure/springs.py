"""The springs of a story. Each gives a plastic part of the displacement that drives it, and has a learned share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.features.learned import Role
from fnarx_cli.fitting.learning.network import ONE, fixed, learned
from fnarx_cli.fitting.structure.rows import Rows, at_once

# First values.
_SHARE = 0.8  # of the stiffness, that a story has lost when all its springs yield
_SOFTNESS, _PINCHING, _ROUNDNESS = -2.0, 0.0, 0.9
_DAMAGE = 0.3  # how fast damage grows
_TOGETHER = 0.3  # how much all other outputs' stops add to the load of a biaxial one

_FOLLOWING = 3.0  # a move of the least yield point over this counts in full as a reversal


def add_springs(rows: Rows, output: str, drive: str, peaks: Vector) -> None:
    """Up to the row ``plastic``. The yield points spread over the ``peaks`` of the story in the design's runs."""
    learn = rows.channels.learn
    low, high = np.log(np.quantile(peaks, [0.15, 0.7]) + 1e-9) - [0.8, 0.0]
    story = _Story(rows, output, drive, float(np.exp(low)))
    parts = [story.stop(k, level) for k, level in enumerate(np.linspace(low, high, learn.stops), 1)]
    for kind, count in ((story.spring, learn.springs), (story.steel, learn.steel)):
        parts += [kind(k, level) for k, level in enumerate(np.linspace(low, high, 2 * count + 1)[1::2], 1)]
    total = rows.add(f"{output}.slip", "slip", "sum", *(learned(part, 0, _SHARE / len(parts)) for part in parts))
    rows.scaled(f"{output}.plastic", "plastic", total, rows.factor("softening"))


@dataclass(frozen=True)
class _Story:
    """A spring's method takes its number and the logarithm of its first yield point, and gives its plastic part."""

    rows: Rows
    output: str
    drive: str
    least_yield: float

    def stop(self, k: int, level: float) -> str:
        """Elastic-plastic. With damage, its yield point changes for good once the story has swung far."""
        rows, name = self.rows, f"{self.output}.stop{k}"
        yields = rows.number(f"{name}.yield", level, f"stop{k}.yield", self.output)
        if rows.channels.learn.damage:
            change = rows.add(f"{name}.change", "damage", "exp", learned(self._damage, 0))
            yields = rows.add(f"{name}.damaged_yield", "damage", "product", *at_once(yields, change))
        if rows.channels.learn.biaxial:
            return rows.add(name, "stop", "sum", fixed(self.drive, 0), fixed(self._biaxial(k, yields), 0, -1.0))
        return rows.add(name, "stop", "slip", *at_once(self.drive, yields))

    def spring(self, k: int, level: float) -> str:
        """Peak-oriented: see ``compiled.spring``."""
        rows, name = self.rows, f"{self.output}.spring{k}"
        yields = rows.number(f"{name}.yield", level, f"spring{k}.yield", self.output)
        soft = rows.number(f"{name}.raw_softness", _SOFTNESS, f"spring{k}.softness")
        pinch = rows.number(f"{name}.raw_pinching", _PINCHING, f"spring{k}.pinching")
        softness = rows.add(f"{name}.softness", "number", "smooth", fixed(soft, 0))
        pinching = rows.add(f"{name}.pinching", "number", "sum", fixed(pinch, 0), fixed(ONE, 0, -1.0))
        links = fixed(self.drive, 0), *(fixed(peak, 1) for peak in self._peaks), *at_once(yields, softness, pinching)
        held = rows.add(
            f"{name}.elastic", "change", "product", *at_once(rows.add(name, "spring", "spring", *links), yields)
        )
        return rows.add(f"{name}.slip", "change", "sum", fixed(self.drive, 0), fixed(held, 0, -1.0))

    def steel(self, k: int, level: float) -> str:
        """See ``compiled.steel``."""
        rows, name = self.rows, f"{self.output}.steel{k}"
        yields = rows.number(f"{name}.yield", level, f"steel{k}.yield", self.output)
        rate = rows.add(f"{name}.rate", "number", "exp", learned(ONE, 0))
        roundness = rows.add(f"{name}.roundness", "number", "sum", learned(ONE, 0, _ROUNDNESS))
        past = (fixed(row, 1) for row in (self._turn("low", -1.0), self._turn("high", 1.0), *self._peaks))
        return rows.add(name, "steel", "steel", fixed(self.drive, 0), *past, *at_once(yields, rate, roundness))

    @cached_property
    def _peaks(self) -> list[str]:
        sides = ("up", 1.0), ("down", -1.0)
        return [self.rows.add(f"{self.output}.peak_{to}", "peak", "peak", fixed(self.drive, 0, w)) for to, w in sides]

    @cached_property
    def _damage(self) -> str:
        """A row that rises from 0 toward 1, for good, as the swing grows past twice the least yield point."""
        weight = _DAMAGE / self.least_yield
        swing = (learned(peak, 0, weight, weight**-2) for peak in self._peaks)
        excess = self.rows.add(f"{self.output}.excess", "damage", "ramp", *swing, learned(ONE, 0, -2 * _DAMAGE))
        return self.rows.add(f"{self.output}.damage", "damage", "smooth", fixed(excess, 0))

    def _turn(self, part: str, side: float) -> str:
        """A row that follows the drive while it moves to this side, and so keeps where that move ended."""
        rows, drive, gain = self.rows, self.drive, side * _FOLLOWING / self.least_yield
        name = rows.channels.name(f"{self.output}.{part}")
        moved = rows.add(f"{name}.moved", "change", "ramp", fixed(drive, 0, gain), fixed(drive, 1, -gain))
        share = rows.add(f"{name}.share", "change", "clip", fixed(moved, 0))
        gap = rows.add(f"{name}.gap", "change", "sum", fixed(drive, 0), fixed(name, 1, -1.0))
        step = rows.add(f"{name}.step", "change", "product", *at_once(share, gap))
        return rows.add(name, "change", "sum", fixed(name, 1), fixed(step, 0))

    def _biaxial(self, k: int, yields: str) -> str:
        """The elastic part of a stop that yields together with the stops of the same number on other outputs.

        Let t be a stop's force over its yield force, were the step elastic. Where t^2 + the sum of c times the others'
        t^2 is above 1, the force is divided by the root of that, and so returns to an ellipse. Each c is learned.
        """
        rows, channels, name = self.rows, self.rows.channels, f"{self.output}.stop{k}"

        def power(part: str, exponent: float, *sources: str) -> str:
            role: Role = "number" if rows.named[sources[0]].role == "number" else "change"
            logarithm = rows.add(f"{name}.{part}.log", role, "log", *at_once(*sources))
            return rows.add(f"{name}.{part}", role, "exp", fixed(logarithm, 0, exponent))

        trial = rows.add(f"{name}.trial", "change", "sum", fixed(self.drive, 0), fixed(channels.name(name), 1, -1.0))
        load = rows.add(f"{name}.load", "change", "product", *at_once(trial, power("inverse", -1.0, yields)))
        own = rows.add(f"{name}.square", "change", "product", *at_once(load, load))
        others = (channels.name(f"{other}.stop{k}.square") for other in channels.outputs if other != self.output)
        links = (learned(other, 0, _TOGETHER / len(channels.outputs)) for other in others)
        excess = rows.add(f"{name}.excess", "change", "ramp", fixed(own, 0), *links, fixed(ONE, 0, -1.0))
        return rows.add(f"{name}.elastic", "change", "product", *at_once(trial, power("share", -0.5, excess, ONE)))
