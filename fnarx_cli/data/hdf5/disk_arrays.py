"""HDF5 arrays that stay on disk.

h5py holds one lock for all threads, so plain contiguous arrays are read and written at their place in the file.
"""

import math
import os
import threading
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, overload

import h5py
import numpy as np
from numpy.typing import NDArray

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.data.design import Place, Spans
from fnarx_cli.data.file_cache import CachedFile
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, open_hdf5, reading
from fnarx_cli.data.hdf5.conventions import Encoding
from fnarx_cli.errors import InputError

MAX_STORED_BYTES = 1 << 44
_CACHE_BYTES = (1 << 22, 1 << 28)  # least and most, for the decompressed chunks of one array
_TEXT_BLOCK = 4096
_LARGE_WRITE = 1 << 16  # bytes


class RawFile:
    """Reads and writes at given offsets, from any number of threads."""

    def __init__(self, path: Path, flags: int = os.O_RDONLY) -> None:
        self._path, self._lock = path, threading.Lock()
        self._descriptor = os.open(path, flags | getattr(os, "O_BINARY", 0))
        self.close = weakref.finalize(self, os.close, self._descriptor)

    def read_into(self, array: NDArray[Any], offset: int) -> None:
        rest = array.view(np.uint8).data
        while rest:
            if hasattr(os, "preadv"):
                count = os.preadv(self._descriptor, [rest], offset)
            else:
                with self._lock, open(self._descriptor, "rb", buffering=0, closefd=False) as file:
                    file.seek(offset)
                    count = file.readinto(rest)
            if not count:
                raise InputError(f"{self._path} is cut off at byte {offset:,}. Copy or write it again.")
            rest, offset = rest[count:], offset + count

    def write(self, array: NDArray[Any], offset: int) -> None:
        rest, place = array.view(np.uint8).data, offset
        while rest:
            if hasattr(os, "pwrite"):
                count = os.pwrite(self._descriptor, rest, place)
            else:
                with self._lock:
                    os.lseek(self._descriptor, place, os.SEEK_SET)
                    count = os.write(self._descriptor, rest)
            rest, place = rest[count:], place + count
        if array.nbytes >= _LARGE_WRITE and hasattr(os, "posix_fadvise"):
            # This starts the way to the disk now, so that the sync at the end has little left to wait for.
            os.posix_fadvise(self._descriptor, offset, array.nbytes, os.POSIX_FADV_DONTNEED)


@dataclass(frozen=True)
class _ContiguousArray:
    file: CachedFile[RawFile]
    offset: int
    dtype: np.dtype[Any]

    def read(self, start: int, stop: int) -> NDArray[Any]:
        values = np.empty(stop - start, self.dtype)
        self.file.get().read_into(values, self.offset + start * self.dtype.itemsize)
        return values


@dataclass(frozen=True)
class _LibraryArray:
    dataset: CachedFile[h5py.Dataset]
    width: int | None  # of a 2-D array

    def read(self, start: int, stop: int) -> NDArray[Any]:
        row, column = divmod(start, self.width) if self.width else (0, start)
        span = slice(column, column + stop - start)
        with reading(self.dataset.path):
            return np.asarray(self.dataset.get()[(row, span) if self.width else span])


def disk_array(
    dataset: h5py.Dataset, name: str, file: CachedFile[RawFile], allow_links: bool
) -> _ContiguousArray | _LibraryArray:
    """A 1-D or 2-D dataset as one run of numbers, to be read within a row at a time."""
    plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype) and not dataset.file.userblock_size
    here = Path(dataset.file.filename).resolve() == file.path.resolve()
    if plain and here and dataset.id.get_offset() is not None and not dataset.external:
        return _ContiguousArray(file, dataset.id.get_offset(), dataset.dtype)
    load = partial(_open_dataset, name=name, cache=_cache_bytes(dataset), allow_links=allow_links)
    return _LibraryArray(CachedFile(file.path, load), dataset.shape[1] if dataset.ndim == 2 else None)


def _cache_bytes(dataset: h5py.Dataset) -> int:
    """Room for the chunks that two neighbouring traces touch, so that none is decompressed twice in a pass."""
    chunks: Sequence[int] = dataset.chunks or (1,)
    across = math.ceil(dataset.shape[1] / chunks[1]) if len(chunks) == 2 and chunks[0] > 1 else 2
    chunk = math.prod(chunks) * dataset.dtype.itemsize
    return int(max(min(2 * across * chunk, _CACHE_BYTES[1]), _CACHE_BYTES[0], chunk))


def _open_dataset(path: Path, name: str, cache: int = 0, allow_links: bool = False) -> h5py.Dataset:
    dataset = checked_dataset(open_hdf5(path), name, max_bytes=MAX_STORED_BYTES, allow_links=allow_links)
    if dataset.chunks is None or not cache:
        return dataset
    file, name = dataset.file, dataset.name
    dataset.id.close()  # the first handle of a dataset sets its cache
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(10_007, cache, 0.0)
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access), readonly=True)


@dataclass(frozen=True)
class DiskChannel:
    """A channel whose traces start at known places in a stored array."""

    array: _ContiguousArray | _LibraryArray
    encoding: Encoding
    firsts: Indices | range
    source: str
    name: str
    dt: float
    starts: Vector | None  # seconds

    def read(self, trace: int, start: int, stop: int) -> Samples:
        first = int(self.firsts[trace])
        return self._decoded(first + int(start), first + int(stop))

    def read_spans(self, traces: Indices, starts: Indices, stops: Indices) -> Spans:
        """Spans that follow each other in the file take one read, since threads wait on each other at every read."""
        known = self.firsts
        firsts = known.start + known.step * traces if isinstance(known, range) else known[traces]
        begins, ends = (firsts + starts).tolist(), (firsts + stops).tolist()
        if begins[1:] != ends[:-1] or not isinstance(self.array, _ContiguousArray):
            return list(map(self._decoded, begins, ends))
        values = self._decoded(begins[0], ends[-1])
        if not np.ptp(stops - starts):
            return values.reshape(len(traces), len(values) // len(traces))
        return [values[begin - begins[0] : end - begins[0]] for begin, end in zip(begins, ends, strict=True)]

    def _decoded(self, begin: int, end: int) -> Samples:
        if end <= begin:
            return np.empty(0)
        values = self.encoding.decode(self.array.read(begin, end))
        return values if values.dtype == np.float32 else values.astype(float, copy=False)

    def locate(self, trace: int, step: int) -> Place:
        start = 0.0 if self.starts is None else float(self.starts[trace])
        return Place(trace, step, self.source, self.name, start + step * self.dt)


class DiskIds(Sequence[str]):
    """The ids of very many traces, read a block at a time."""

    def __init__(self, path: Path, count: int, allow_links: bool) -> None:
        self._dataset = CachedFile(path, partial(_open_dataset, name="ids", allow_links=allow_links))
        self._count = count
        self._block: tuple[int, list[str]] = (-1, [])

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        for start in range(0, self._count, _TEXT_BLOCK):
            yield from self._read(start)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[position] for position in range(self._count)[index]]
        number, within = divmod(range(self._count)[index], _TEXT_BLOCK)
        if (block := self._block)[0] != number:
            block = self._block = (number, self._read(number * _TEXT_BLOCK))
        return block[1][within]

    def _read(self, start: int) -> list[str]:
        with reading(self._dataset.path):
            return [as_text(value) for value in self._dataset.get()[start : start + _TEXT_BLOCK].tolist()]
