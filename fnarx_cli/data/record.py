"""A trace as a file holds it, before its time step is settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.errors import InputError

MAX_BYTES = 1 << 32  # of the arrays in one file that is read whole


@dataclass(frozen=True, eq=False)
class Record:
    columns: Mapping[str, Samples]  # all of one length
    units: Mapping[str, str] = field(default_factory=dict)
    dt: float | None = None  # as the file states it
    time: Vector | None = None  # seconds
    start: float | None = None  # the time of the first sample, where the file tells it
    lines: Indices | None = None  # of each sample, in a text file
    id: str | None = None  # in a file of several traces
    outputs: frozenset[str] = frozenset()  # where the file gives roles
    parameters: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what the reader assumed or left out

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def size(self) -> int:
        """The bytes that it takes in memory."""
        return sum(array.nbytes for array in (*self.columns.values(), self.lines) if array is not None)


def check_size(size: float, source: str) -> None:
    """Refuse declared sizes before memory is taken for them."""
    if size > MAX_BYTES:
        raise InputError(
            f"{source} comes to {size:,.0f} bytes of samples; the limit for one such file is {MAX_BYTES:,}.\n"
            "Split it, or store it in fnarx's HDF5 layout, which is read a piece at a time."
        )
