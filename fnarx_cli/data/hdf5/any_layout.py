"""HDF5 files of any layout, NetCDF-4 and MAT 7.3 among them."""

import re
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fnarx_cli.data.hdf5.access import as_text, checked_array, checked_member
from fnarx_cli.data.hdf5.conventions import Encoding, unit_of, warn_if_unwritten
from fnarx_cli.data.hdf5.disk_arrays import MAX_STORED_BYTES
from fnarx_cli.data.names import folded
from fnarx_cli.data.record import MAX_DEPTH, MAX_ENTRIES, Array, Entries, entries
from fnarx_cli.data.timing import STEP_NAMES

_MOST_TEXT_BYTES = 1 << 26


def read_hdf5(member: Any, allow_links: bool, path: str = "", parents: tuple[Any, ...] = ()) -> Entries:
    """Everything in and under a group. Arrays load only while the file is open."""
    if member.id in parents or len(parents) > MAX_DEPTH or isinstance(member, h5py.Datatype):
        return
    parents = (*parents, member.id)
    attributes = set(member.attrs)
    for name in sorted(attributes):
        if folded(name) in STEP_NAMES:
            yield from entries(f"{path}/{name}".lstrip("/"), np.asarray(member.attrs[name]))
        elif re.search(r"(?i)units?$", name) and (isinstance(member, h5py.Group) or len(name) > len("units")):
            yield f"{path}/{name}".lstrip("/"), as_text(member.attrs[name]).strip()
    if attributes & {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"}:
        return
    if isinstance(member, h5py.Dataset):
        if member.shape is not None and member.size:
            yield from _dataset(member, attributes, allow_links, path, parents)
        return
    for name in member:
        if name not in ("#refs#", "#subsystem#"):
            child = checked_member(member, name, allow_links=allow_links)
            yield from read_hdf5(child, allow_links, f"{path}/{name}".lstrip("/"), parents)


def _dataset(
    dataset: h5py.Dataset, attributes: set[str], allow_links: bool, path: str, parents: tuple[Any, ...]
) -> Entries:
    def text(name: str) -> str:
        return as_text(dataset.attrs[name]).strip() if name in attributes else ""

    dataset = checked_array(dataset, max_bytes=MAX_STORED_BYTES, allow_links=allow_links)
    matlab_class, small = text("MATLAB_class"), dataset.nbytes <= _MOST_TEXT_BYTES
    if text("NAME").startswith("This is a netCDF dimension but not") or dataset.dtype.names == ("real", "imag"):
        return
    if h5py.check_ref_dtype(dataset.dtype) is h5py.Reference:
        parent, _, field = path.rpartition("/")
        for count, reference in enumerate(np.ravel(dataset[()]) if dataset.size <= MAX_ENTRIES else (), 1):
            # MATLAB stores a struct array field by field, and a cell as it is.
            inner = f"{path}/{count}" if matlab_class or not parent else f"{parent}/{count}/{field}"
            yield from read_hdf5(dataset.file[reference], allow_links, inner, parents) if reference else ()
    elif matlab_class == "char" and small:
        rows = np.atleast_2d(dataset[()].T).astype("<u2")
        texts = [row.tobytes().decode("utf-16-le", errors="replace").rstrip(" \0") for row in rows]
        yield from entries(path, np.array(texts, dtype=object))
    elif dataset.dtype.kind in "fiub":
        shape = dataset.shape[::-1] if matlab_class else dataset.shape
        yield path, Array(shape, partial(_values, dataset, bool(matlab_class)), unit_of(dataset))
    elif dataset.dtype.names:
        units = [as_text(unit) for unit in np.ravel(dataset.attrs.get("units", ())).tolist()]
        units = units if len(units) == len(dataset.dtype.names) else [""] * len(dataset.dtype.names)
        for name, unit in zip(dataset.dtype.names, units, strict=True):
            if (field := dataset.dtype[name]).base.kind in "fiub":
                yield f"{path}/{name}", Array(dataset.shape + field.shape, partial(dataset.__getitem__, name), unit)
    elif small and h5py.check_string_dtype(dataset.dtype):
        yield from entries(path, np.asarray(dataset[()]))
    elif h5py.check_vlen_dtype(dataset.dtype) and dataset.ndim == 1 and dataset.size <= MAX_ENTRIES:
        for count, row in enumerate(dataset[()], 1):
            yield from entries(f"{path}/{count}", np.asarray(row))


def _values(dataset: h5py.Dataset, reversed_axes: bool) -> NDArray[Any]:
    warn_if_unwritten(dataset, encoding := Encoding.of(dataset))
    values = encoding.decode(np.asarray(dataset[()]))
    return values.T if reversed_axes else values
