"""What the readers of formats return: records of traces, or a tree of arrays under paths such as ``runs/1/acc``."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.data.hdf5.access import as_text
from fnarx_cli.errors import InputError

MAX_BYTES = 1 << 32  # of the arrays in one file that is read whole
MAX_DEPTH = 32
MAX_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """A trace as a file holds it, before its time step is settled."""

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
    epoch: float | None = None  # where the times are dates: the date of the time 0, in seconds since 2000
    dated: bool = False  # whether that is a date of the calendar, and not just a time of the day or of the year
    is_piece: bool = False  # of a trace that was split at a hole in its time
    uneven: "Record | None" = None  # as it was before its variable steps were resampled

    @property
    def date(self) -> float | None:
        """The date of its first row, if that is known, in seconds since 2000."""
        return self.epoch if self.dated else None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def size(self) -> int:
        """The bytes that it takes in memory."""
        arrays = (*self.columns.values(), self.lines, self.time)
        return sum(array.nbytes for array in arrays if array is not None) + (self.uneven.size if self.uneven else 0)


def check_size(size: float, source: str) -> None:
    """Refuse declared sizes before memory is taken for them."""
    if size > MAX_BYTES:
        raise InputError(
            f"{source} comes to {size:,.0f} bytes of samples; the limit for one such file is {MAX_BYTES:,}.\n"
            "Split it, or store it in fnarx's HDF5 layout, which is read a piece at a time."
        )


@dataclass(frozen=True)
class Array:
    """Real numbers that are loaded only if they are wanted."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    unit: str = ""

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without axes of one element: MATLAB has no vectors."""
        return tuple(size for size in self.shape if size != 1)


Tree: TypeAlias = dict[str, Array | str]
Entries: TypeAlias = Iterator[tuple[str, Array | str]]


def entries(path: str, values: NDArray[Any]) -> Entries:
    """An array in memory: its numbers, the fields of its records, or its texts, numbered from 1."""
    if values.dtype.names:
        for name in values.dtype.names:
            yield from entries(f"{path}/{name}", values[name])
    elif values.dtype.kind in "fiub" and values.size:
        yield path, Array(values.shape, lambda: values)
    elif values.dtype.kind in "mM" and values.size:
        seconds = (values - values.flat[0]) / np.timedelta64(1, "s")
        yield path, Array(values.shape, lambda: seconds, "s")
    elif values.dtype.kind in "SUO" and values.size <= MAX_ENTRIES:
        for count, text in enumerate(values.ravel().tolist(), 1):
            if isinstance(text, str | bytes):
                yield path if values.size == 1 else f"{path}/{count}", as_text(text)
