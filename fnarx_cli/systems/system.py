"""What the catalog needs of a simulator."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from numpy.random import Generator

from fnarx_cli.arrays import Floats, Matrix, Vector


class System(Protocol):
    """A structure under a random excitation. Each trace draws from a generator of its own."""

    @property
    def dt(self) -> float:
        """Seconds between samples."""

    @property
    def steps(self) -> int:
        """Samples in each trace."""

    @property
    def inputs(self) -> Sequence[str]: ...

    @property
    def outputs(self) -> Sequence[str]: ...

    @property
    def units(self) -> Mapping[str, str]: ...

    @property
    def block_samples(self) -> int:
        """About how many samples of one channel ``run`` should be asked for at once."""

    def parameters(self, generators: Iterable[Generator]) -> dict[str, Vector]:
        """The static parameters that ``run`` draws from these generators, each ``(traces,)``."""

    def run(self, generators: Sequence[Generator], inputs_only: bool) -> dict[str, Matrix]:
        """The channels, each ``(traces, steps)``. A trace depends on its own generator alone."""

    @property
    def needed_parameters(self) -> Sequence[str]:
        """Those without which the inputs do not determine the response."""

    def respond(self, inputs: Floats, parameters: Mapping[str, Vector]) -> Floats:
        """The ``(outputs, traces, steps)`` response to given ``(inputs, traces, steps)``."""
