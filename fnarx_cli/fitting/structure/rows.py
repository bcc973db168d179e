"""The rows of a structure's network while it is built, and the numbers among them that parameters scale."""

import numpy as np

from fnarx_cli.features.learned import Function, Role
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Link, Row, fixed, learned

_SHARED_POWER, _OWN_POWER = 3.0, 100.0  # how strongly these weights are shrunk


class Rows:
    """Each method adds a row, or replaces the one of the same name, and gives its name."""

    def __init__(self, channels: Channels) -> None:
        self.channels, self.named = channels, dict[str, Row]()
        self.parameters = [self._standardised(name) for name in channels.parameters]

    def add(self, wanted: str, role: Role, function: Function, *links: Link) -> str:
        name = self.channels.name(wanted)
        self.named[name] = Row(name, role, function, links)
        return name

    def _standardised(self, name: str) -> str:
        """A number with a mean of 0 and a spread of 1 over the runs: of the parameter's logarithm, if it has one."""
        values, (centre, spread) = self.channels.parameter_values(name), self.channels.scales[name]
        source = self.add(f"{name}.value", "number", "sum", fixed(name, 0, spread), fixed(ONE, 0, centre))
        if values.min() > 0:
            source, values = self.add(f"{name}.log", "number", "log", fixed(source, 0)), np.log(values)
        weight = 1 / values.std()
        return self.add(
            f"{name}.standard", "number", "sum", fixed(source, 0, weight), fixed(ONE, 0, -weight * values.mean())
        )

    def _powers(self, shared: str, output: str | None) -> list[Link]:
        """The logarithm of a factor that all stories share and, with ``learn.by_story``, of this story's own."""
        rows = [(f"{shared}.exponent", _SHARED_POWER)]
        if output and self.channels.learn.by_story:
            rows.append((f"{output}.{shared.rpartition('.')[2]}.exponent", _OWN_POWER))
        return [
            fixed(self.add(name, "number", "sum", *(learned(p, 0, 0.0, shrink) for p in self.parameters)), 0)
            for name, shrink in rows * bool(self.parameters)
        ]

    def number(self, name: str, logarithm: float, shared: str, output: str | None = None) -> str:
        """A positive number that is learned, and that the parameters scale as they do all of the kind ``shared``."""
        return self.add(name, "number", "exp", learned(ONE, 0, logarithm), *self._powers(shared, output))

    def factor(self, shared: str, output: str | None = None) -> str | None:
        """By which the parameters scale a property; None if there are none."""
        powers = self._powers(shared, output)
        name = f"{output}.{shared}" if len(powers) > 1 else shared
        return self.add(f"{name}.factor", "number", "exp", *powers) if powers else None

    def scaled(self, name: str, role: Role, source: str, factor: str | None) -> str:
        if factor and source not in self.named:  # a product has no weight to carry the channel's scale
            source = self.add(f"{source}.scaled", "change", "sum", fixed(source, 0))
        return self.add(name, role, "product" if factor else "sum", *at_once(source, *filter(None, [factor])))


def at_once(*sources: str) -> list[Link]:
    """Fixed links to their present samples."""
    return [fixed(source, 0) for source in sources]
