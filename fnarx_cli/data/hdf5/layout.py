"""The HDF5 layout of designs and forecasts: reading it lazily, and writing it trace by trace."""

import itertools
import logging
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import (
    Channel,
    Design,
    check_count,
    check_names,
    checked_parameter,
    common_lengths,
    nonzero_starts,
)
from fnarx_cli.data.file_cache import CachedFile
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, checked_member, linked_files, open_hdf5, reading
from fnarx_cli.data.hdf5.conventions import Encoding, unit_of, warn_if_unwritten
from fnarx_cli.data.hdf5.disk_arrays import MAX_STORED_BYTES, DiskChannel, DiskIds, RawFile, disk_array
from fnarx_cli.data.timing import (
    JITTER,
    STEP_NAMES,
    STEP_TOLERANCE,
    in_seconds,
    is_time_name,
    is_time_unit,
    settled_step,
    stated_step,
)
from fnarx_cli.errors import InputError
from fnarx_cli.files import atomic_path, read_bytes, shown

logger = logging.getLogger(__name__)

MAX_TRACES = 100_000_000
_IDS_IN_MEMORY = 20_000
_ROLES = ("inputs", "outputs")
_ESCAPED = re.compile(r"%(25|2F|2E|00)")


def has_layout(path: Path) -> bool:
    """Whether an HDF5 file is meant to have this layout. One that tells its time in another way has not."""
    with open_hdf5(path) as file, reading(path):
        names = [*file, *file.attrs]
        if "dt" not in names and any(is_time_name(name) or name.lower() in STEP_NAMES for name in names):
            return False
        links = {role: link for role in _ROLES if (link := file.get(role, getlink=True))}
        groups = [
            not isinstance(link, h5py.HardLink) or isinstance(file[role], h5py.Group) for role, link in links.items()
        ]
        return bool(groups) and all(groups) and not read_bytes(path, 6).startswith(b"MATLAB")


def read_layout(path: Path, options: ReadOptions) -> Design:
    """The design in a file of this layout. Only its description is read now."""
    source, links = shown(path), options.allow_links
    with open_hdf5(path) as file, reading(path), linked_files() as linked:
        dt = settled_step(_stated_step(file, source), options, source)
        members = {role: _members(file, role, links) for role in (*_ROLES, "parameters")}
        check_names([name for group in members.values() for name in group], source)
        stored = {key: dataset for role in _ROLES for key, dataset in members[role].values()}
        given = _given_lengths(file, source, links)
        shapes = {key: trace_starts(dataset.shape, given, f"{source}: {key}") for key, dataset in stored.items()}
        lengths = common_lengths({key: lengths for key, (_, lengths) in shapes.items()}, source)
        raw, starts = CachedFile(path, RawFile), _starts(file, len(lengths), source, links)
        starts = _starts_of_time(file, dt, lengths, source, links) if starts is None else starts
        channels: dict[str, Channel] = {
            key: DiskChannel(
                disk_array(dataset, key, raw, links), Encoding.of(dataset), shapes[key][0], source, key, dt, starts
            )
            for key, dataset in stored.items()
        }
        inputs, outputs = ({name: channels[key] for name, (key, _) in members[role].items()} for role in _ROLES)
        parameters = {}
        for name, (key, dataset) in members["parameters"].items():
            check_count(key, dataset.shape, len(lengths), source)
            parameters[name] = checked_parameter(
                name, Encoding.of(dataset).decode(np.asarray(dataset[()])), len(lengths), source
            )
        units = {
            name: unit
            for group in members.values()
            for name, (_, dataset) in group.items()
            if (unit := unit_of(dataset))
        }
        ids = _ids(file, path, len(lengths), links)
    files = tuple(dict.fromkeys([path, *sorted(linked)]))
    return Design(dt, lengths, inputs, outputs, ids, parameters, units, source, files, starts)


def trace_starts(shape: tuple[int, ...], lengths: Indices | None, place: str) -> tuple[Indices | range, Indices]:
    """Where each trace starts in a flattened channel of this shape, and its length."""
    if len(shape) == 1 and lengths is None:
        return range(1), np.array(shape, dtype=np.int64)
    if len(shape) == 1 and lengths is not None:
        if lengths.max(initial=0) > shape[0] or lengths.sum() != shape[0]:
            raise InputError(f"{place} has {shape[0]} samples, but /lengths sums to {lengths.sum()}. Make them agree.")
        return np.cumsum(lengths) - lengths, lengths
    if len(shape) != 2 or shape[0] > MAX_TRACES:
        raise InputError(f"{place} has shape {shape}. Store it as (traces, steps), with at most {MAX_TRACES:,} traces.")
    if lengths is None:
        lengths = np.broadcast_to(np.int64(shape[1]), shape[:1])
    elif len(lengths) != shape[0] or lengths.max(initial=0) > shape[1]:
        raise InputError(f"{place} has shape {shape}, which does not hold the traces of /lengths. Make them agree.")
    return range(0, math.prod(shape), shape[1] or 1), lengths


def checked_lengths(values: ArrayLike, source: str) -> Indices:
    lengths = np.ravel(values)
    if lengths.dtype.kind not in "iuf" or not ((lengths >= 0) & (lengths < 2**53) & (lengths == lengths.round())).all():
        raise InputError(f"{source}: /lengths must hold a whole, positive number of samples for each trace.")
    return lengths.astype(np.int64)


def _given_lengths(file: h5py.File, source: str, links: bool) -> Indices | None:
    if "lengths" not in file:
        return None
    return checked_lengths(checked_dataset(file, "lengths", max_bytes=8 * MAX_TRACES, allow_links=links)[()], source)


def _members(file: h5py.File, role: str, links: bool) -> dict[str, tuple[str, h5py.Dataset]]:
    """The datasets of a group with their paths, by channel name."""
    members = {}
    for stored_name in checked_member(file, role, allow_links=links) if role in file else ():
        key = f"/{role}/{stored_name}"
        dataset = checked_dataset(file, key, max_bytes=MAX_STORED_BYTES, allow_links=links)
        if dataset.dtype.kind not in "fiub":
            raise InputError(f"{shown(file.filename)}: {key} does not hold real numbers. Store it as floats.")
        warn_if_unwritten(dataset, Encoding.of(dataset))
        members[_ESCAPED.sub(lambda code: chr(int(code[1], 16)), stored_name)] = key, dataset
    return members


def _stated_step(file: h5py.File, source: str) -> float | None:
    unit = unit_of(file, "dt") or unit_of(file, "time") or unit_of(file) * is_time_unit(unit_of(file))
    if "dt" in file.attrs:
        return stated_step({"dt": (file.attrs["dt"], unit)}, source)
    if "dt" not in file:
        return None
    dataset = checked_dataset(file, "dt", max_bytes=8)
    return stated_step({"dt": (Encoding.of(dataset).decode(np.asarray(dataset[()])), unit_of(dataset) or unit)}, source)


def _starts_of_time(file: h5py.File, dt: float, lengths: Indices, source: str, links: bool) -> Vector | None:
    """A ``/time`` that all traces share tells their origin, if it agrees with ``dt``."""
    if not isinstance(file.get("time", getlink=True), h5py.HardLink) or not isinstance(file["time"], h5py.Dataset):
        return None
    dataset = checked_dataset(file, "time", max_bytes=MAX_STORED_BYTES, allow_links=links)
    if dataset.shape != (lengths.max(initial=0),) or dataset.size < 2 or dataset.dtype.kind not in "fiu":
        return None
    ends = Encoding.of(dataset).decode(np.array([dataset[0], dataset[-1]]))
    with suppress(InputError):
        first, last = in_seconds(ends, "time", unit_of(dataset) or unit_of(file, "time") or "s", source)
        if math.isclose((last - first) / dt, dataset.size - 1, rel_tol=STEP_TOLERANCE, abs_tol=JITTER):
            return nonzero_starts(np.full(len(lengths), first))
    logger.warning("%s: /time does not run in even steps of its dt, %g s, and is not used. Check both.", source, dt)
    return None


def _starts(file: h5py.File, traces: int, source: str, links: bool) -> Vector | None:
    if "starts" not in file:
        return None
    dataset = checked_dataset(file, "starts", max_bytes=8 * traces, allow_links=links)
    starts = checked_parameter("/starts", dataset[()], traces, source)
    return nonzero_starts(in_seconds(starts, "/starts", unit_of(dataset) or "s", source))


def _ids(file: h5py.File, path: Path, traces: int, links: bool) -> Sequence[str] | None:
    if "ids" not in file:
        return None
    dataset = checked_dataset(file, "ids", allow_links=links)
    check_count("/ids", dataset.shape, traces, shown(path))
    if traces > _IDS_IN_MEMORY and dataset.ndim == 1:
        return DiskIds(path, traces, links)
    return [as_text(value) for value in np.ravel(dataset[()]).tolist()]


@dataclass(frozen=True)
class DesignWriter:
    """Takes the samples of a new file, in any order and from any thread. Every sample must be written."""

    file: h5py.File  # for further datasets and attributes
    _raw: RawFile
    _offsets: Mapping[str, int]
    _edges: Indices  # (traces + 1,): where each trace begins in a channel, and the last ends
    _dtype: np.dtype[Any]

    def write(self, name: str, trace: int, start: int, values: ArrayLike) -> None:
        rows = np.asarray(values)[None]
        self.write_rows(name, np.array([trace]), start, np.array([rows.size]), rows)

    def write_rows(self, name: str, traces: Indices, start: int, counts: Indices, rows: Samples) -> None:
        """The first ``counts`` samples of each trace's row. Those that follow each other in the file take one write."""
        begins = self._edges[traces] + start
        ends = begins + counts
        if rows.ndim != 2 or min(traces.min(), start) < 0 or ((ends > self._edges[traces + 1]) & (counts > 0)).any():
            raise ValueError(f"{rows.shape[1:]} samples from step {start} do not fit the traces {traces} of {name}")
        apart = np.flatnonzero((begins[1:] != ends[:-1]) | (counts[1:] != counts[:-1])) + 1
        for first, stop in itertools.pairwise([0, *apart.tolist(), len(traces)]):
            with np.errstate(over="ignore"):
                samples = np.ascontiguousarray(rows[first:stop, : counts[first]], dtype=self._dtype).ravel()
            self._raw.write(samples, self._offsets[name] + int(begins[first]) * self._dtype.itemsize)


@contextmanager
def create_design(
    path: str | Path,
    *,
    dt: float,
    lengths: ArrayLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    ids: Sequence[str] | None = None,
    starts: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    units: Mapping[str, str] | None = None,
    dtype: DTypeLike = np.float64,
    keep_lengths: bool = False,
) -> Iterator[DesignWriter]:
    """A new file of this layout, which takes its name only if the block ends well.

    Traces of one length are stored as ``(traces, steps)``, unless ``keep_lengths`` asks for the ragged form.
    """
    parameters, units, sizes = parameters or {}, units or {}, np.asarray(lengths, dtype=np.int64)
    check_names([*inputs, *outputs, *parameters], str(path))
    edges = np.concatenate([[0], np.cumsum(sizes)])
    ragged = keep_lengths or not len(sizes) or bool(np.ptp(sizes))
    shape = (int(edges[-1]),) if ragged else (len(sizes), int(sizes[0]))
    with (
        atomic_path(path) as temporary,
        open_hdf5(temporary, "w") as file,
        closing(RawFile(temporary, os.O_WRONLY)) as raw,
    ):
        file.attrs["dt"] = float(dt)
        datasets = {}
        for role, names in (("inputs", inputs), ("outputs", outputs), ("parameters", parameters)):
            group = file.create_group(role, track_order=True) if names else None
            for name in names:
                key = re.sub(r"%(?=25|2F|2E|00)|/|\x00|^\.$", lambda match: f"%{ord(match[0]):02X}", name)
                content = {"data": np.asarray(parameters[name], float)} if name in parameters else _unfilled(shape)
                datasets[name] = h5py.Group.create_dataset(
                    group, key, dtype=float if name in parameters else dtype, **content
                )
                if units.get(name):
                    datasets[name].attrs["units"] = units[name]
        if ragged:
            file["lengths"] = sizes
        if starts is not None:
            file["starts"] = np.asarray(starts, dtype=float)
        if ids is not None:
            file.create_dataset("ids", data=np.array(list(ids), dtype=object), dtype=h5py.string_dtype())
        offsets = {name: datasets[name].id.get_offset() for name in (*inputs, *outputs)}
        yield DesignWriter(file, raw, offsets, edges, np.dtype(dtype))


def _unfilled(shape: tuple[int, ...]) -> dict[str, Any]:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return {"shape": shape, "dcpl": properties}
