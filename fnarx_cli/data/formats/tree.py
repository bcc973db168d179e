"""What HDF5, MAT and NumPy files have in common: arrays and texts under paths such as ``runs/1/acc``."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.data.hdf5 import as_text

MAX_DEPTH = 32
MAX_ENTRIES = 2_000_000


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
