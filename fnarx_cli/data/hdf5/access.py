"""The one place where HDF5 files are opened, and where what they point to is checked."""

import io
import math
import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import Any, Literal

import h5py
import numpy as np

from fnarx_cli.config.reading import option
from fnarx_cli.errors import FnarxError, InputError
from fnarx_cli.files import read_bytes, seekable, shown

MAX_BYTES = 1 << 32  # of an array that is read whole
MAX_EXPANSION = 10_000  # declared over stored size, of an array above _SMALL; gzip reaches about 1,000
_SMALL = 1 << 26
_MAX_LINKS = 8
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HEAD_BYTES = 8200  # within which the signature lies, and the header of any other format
_SCANNED = 1 << 22  # bytes at each end of a file; nothing lists the heaps, and most lie there
_HEAP = re.compile(rb"GCOL\x01\0\0\0")
_ENTRY = struct.Struct("<H6xQ")  # an object's number and size; a heap's own header ends in its size too
_VARIABLE_LENGTH = 9
_LINKED: ContextVar[list[Path] | None] = ContextVar("linked", default=None)


def is_hdf5(path: Path) -> bool:
    return starts_like_hdf5(read_bytes(path, HEAD_BYTES))


def read_head(path: Path) -> bytes:
    """The first bytes, which tell the format. Of a small file they are all, so that it is opened only once."""
    return b"PAR1" if path.is_dir() else read_bytes(path, HEAD_BYTES)


def starts_like_hdf5(head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096, 8192))


class _DeferredErrorFile(io.FileIO):
    """Records a failed write without raising: HDF5 cannot close a file after one, and crashes at exit."""

    failure: OSError | None = None

    def write(self, content: Any, /) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error.with_traceback(None)
            return size or 0


class _WrittenFile(h5py.File):  # type: ignore[misc]
    """Raises the error of a failed write once it is safely closed."""

    def __init__(self, path: Path, mode: str) -> None:
        self._stream = _DeferredErrorFile(path, "w+" if mode == "w" else "r+")
        super().__init__(self._stream, mode)

    def close(self) -> None:
        with self._stream:
            super().close()
        if self._stream.failure:
            raise self._stream.failure


def open_hdf5(path: str | Path, mode: str = "r") -> h5py.File:
    """The open file; ``-`` reads standard input. Locking is off, since it fails on many cluster file systems."""
    if mode != "r":
        return _WrittenFile(Path(path), mode)
    path = seekable(path)
    if not is_hdf5(path):
        cause = "is not an HDF5 file" if path.stat().st_size else "is empty"
        raise InputError(f"{shown(path)} {cause}. Check its name, and the order of the arguments.")
    with reading(path):
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            if "locking" not in str(error):
                raise
            file = h5py.File(path, "r")  # the caller has it open, and HDF5 wants the same setting
        if file.id.get_create_plist().get_sizes()[1] == 8:
            _check_heaps(path)
        _check_types(file["/"])
        return file


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Turns what a library raises on a damaged file into an error for the user."""
    try:
        yield
    except FnarxError:
        raise
    except Exception as error:
        cause = "is cut off" if "truncated" in str(error) else "is damaged or cut off"
        raise InputError(
            f"{shown(path)} {cause} ({str(error)[:200] or type(error).__name__}).\n"
            "Copy or write it again, and check that the program which writes it has finished."
        ) from error


@contextmanager
def linked_files() -> Iterator[list[Path]]:
    """Collects the files that links, virtual datasets and external storage lead to while the block reads."""
    files: list[Path] = []
    token = _LINKED.set(files)
    try:
        yield files
    finally:
        _LINKED.reset(token)


def file_kind(path: str | Path) -> Literal["model", "forecast", "design"]:
    """What a file is meant as. Whatever is neither a model nor a forecast may be a design."""
    if not Path(path := seekable(path)).is_file() or not is_hdf5(path):
        return "design"
    with open_hdf5(path) as file, reading(path):
        return "model" if "fnarx_model_format" in file.attrs else "forecast" if "diverged" in file else "design"


def checked_member(group: h5py.Group, name: str, *, allow_links: bool = False, _links: int = 0) -> Any:
    """The group or dataset at this path. Each link on the way is checked before it is followed."""
    member = group.file["/"] if name.startswith("/") else group
    for part in filter(None, name.split("/")):
        link = member.get(part, getlink=True) if isinstance(member, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            _check_types(member := member[part])
            continue
        place = f"{shown(member.file.filename)}: {PurePosixPath(member.name, part)}"
        if link is None:
            raise InputError(f"{place} is missing. Check that this is the right file, and whole.")
        if _links >= _MAX_LINKS:
            raise InputError(f"{place} is a link that leads in a circle. Store the data itself there.")
        if isinstance(link, h5py.ExternalLink):
            member = open_hdf5(_linked_file(member, link.filename, place, allow_links))
        member = checked_member(member, link.path, allow_links=allow_links, _links=_links + 1)
    return member


def checked_dataset(
    group: h5py.Group, name: str, *, max_bytes: int = MAX_BYTES, allow_links: bool = False, _links: int = 0
) -> h5py.Dataset:
    """A dataset that is safe to read: its data is there, within the file's folder, and of a bounded size."""
    with reading(group.file.filename):
        member = checked_member(group, name, allow_links=allow_links)
        return checked_array(member, max_bytes=max_bytes, allow_links=allow_links, _links=_links)


def checked_array(dataset: Any, *, max_bytes: int, allow_links: bool, _links: int = 0) -> h5py.Dataset:
    """The same checks, of a member that is already open."""
    place = f"{shown(dataset.file.filename)}: {dataset.name}"
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{place} is not an array. Check that this is the right file.")
    stored, itemsize, external = dataset.id.get_storage_size(), dataset.dtype.itemsize, dataset.external
    declared = math.prod(dataset.shape) * itemsize
    for filename, offset, size in external or ():
        if _linked_file(dataset, filename, place, allow_links).stat().st_size < offset + min(size, declared):
            raise InputError(f"{place} takes its data from {filename}, which is cut off. Copy it again.")
    if dataset.is_virtual:
        stored = _virtual_bytes(dataset, place, max_bytes, allow_links, _links)
    chunk = math.prod(dataset.chunks or ()) * itemsize
    if declared > max_bytes or max(declared, chunk) > max(_SMALL, MAX_EXPANSION * stored):
        limit = f"the limit is {max_bytes:,}" if declared > max_bytes else f"only {stored:,} are stored"
        raise InputError(
            f"{place} declares shape {dataset.shape}, {declared:,} bytes, but {limit}.\n"
            "Check that the file is sound; split one that is really so large."
        )
    _load_filters(dataset)
    return _with_storage_folder(dataset) if external else dataset


def _load_filters(dataset: h5py.Dataset) -> None:
    """Blosc, Zstandard and the like are registered only for a dataset that needs them."""
    properties = dataset.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(properties.get_filter(index)[0]) for index in range(properties.get_nfilters())):
        import hdf5plugin  # noqa: F401


def _with_storage_folder(dataset: h5py.Dataset) -> h5py.Dataset:
    """HDF5 looks for external storage in the working directory, unless it is told the file's."""
    file, name = dataset.file, dataset.name
    dataset.id.close()
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_efile_prefix(os.fsencode(Path(file.filename).resolve().parent))
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))


def _virtual_bytes(dataset: h5py.Dataset, place: str, max_bytes: int, allow_links: bool, links: int) -> int:
    if links >= 2:
        raise InputError(f"{place} is a virtual dataset of virtual datasets. Store the data itself.")
    total = 0
    for filename, name in {(source.file_name, source.dset_name) for source in dataset.virtual_sources()}:
        file = dataset.file if filename == "." else open_hdf5(_linked_file(dataset, filename, place, allow_links))
        total += checked_dataset(file, name, max_bytes=max_bytes, allow_links=allow_links, _links=links + 1).nbytes
    return total


def _linked_file(origin: h5py.HLObject, filename: str, place: str, allow_links: bool) -> Path:
    folder = Path(origin.file.filename).resolve().parent
    target = (folder / filename).resolve()
    if not allow_links and not target.is_relative_to(folder):
        raise InputError(
            f"{place} takes its data from {filename}, outside the file's folder.\n"
            f"If this is a design and you trust it, set {option('allow_links', 'true')}."
        )
    if not target.is_file():
        raise InputError(f"{place} takes its data from {filename}, which is missing. Put it back, at {target}.")
    if (files := _LINKED.get()) is not None:
        files.append(target)
    return target


def as_text(value: Any) -> str:
    """An attribute or an element as a string, however its writer stored it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if not isinstance(value, bytes):
        return "" if isinstance(value, h5py.Empty) else str(value)
    try:
        return value.decode()
    except UnicodeError:
        return value.decode("latin-1")


def _check_heaps(path: Path) -> None:
    """The library walks a heap of strings for ever if it meets free space of size zero."""
    size = path.stat().st_size
    with path.open("rb") as file:
        for offset in {0, max(0, size - _SCANNED)}:
            file.seek(offset)
            content = file.read(_SCANNED)
            for heap in _HEAP.finditer(content, 0, len(content) - _ENTRY.size):
                at = heap.start() + _ENTRY.size
                end = min(len(content), heap.start() + _ENTRY.unpack_from(content, heap.start())[1])
                while at + _ENTRY.size <= end:
                    number, length = _ENTRY.unpack_from(content, at)
                    if not number and not length:
                        raise ValueError("a heap of strings is broken")
                    at += _ENTRY.size + length + -length % 8 if number else length


def _check_types(member: Any) -> None:
    """The library crashes on a variable-length type that is neither a sequence nor a string."""
    holders = [h5py.h5a.open(member.id, index=index) for index in range(h5py.h5a.get_num_attrs(member.id))]
    for holder in [*holders, member.id] if isinstance(member, h5py.Dataset) else holders:
        kind, variant = (byte & 0x0F for byte in holder.get_type().encode()[2:4])
        if kind == _VARIABLE_LENGTH and variant > 1:
            raise ValueError(f"a type in {member.name} is broken")
