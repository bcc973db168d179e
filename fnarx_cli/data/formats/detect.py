"""Telling a file's format from its content, and handing it to that format's reader."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats import matlab
from fnarx_cli.data.formats.arrays import tree_records
from fnarx_cli.data.formats.numpy_files import read_npy, read_npz
from fnarx_cli.data.formats.openfast import is_openfast, read_openfast
from fnarx_cli.data.formats.peer import read_peer
from fnarx_cli.data.formats.table import read_table
from fnarx_cli.data.hdf5.access import is_hdf5, open_hdf5, reading
from fnarx_cli.data.hdf5.any_layout import read_hdf5
from fnarx_cli.data.record import MAX_ENTRIES, Entries, Record, Tree, check_size
from fnarx_cli.data.timing import with_even_steps
from fnarx_cli.errors import InputError
from fnarx_cli.files import decode, read_bytes, shown

MAX_TEXT_BYTES = 1 << 30
_FOREIGN = {
    b"\x1f\x8b": "is compressed with gzip. Unpack it, or pipe it in: gunzip -c FILE | fnarx ... -",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV.",
    b"CDF": "is NetCDF-3. Convert it to NetCDF-4: nccopy -k nc4 OLD NEW",
    b"PAR1": "is a Parquet file. Save it as CSV or HDF5.",
    b"\x89HDF": "is cut off. Copy or write it again.",
    b"MATLAB 5.0 MAT": "is a damaged or cut-off MAT file. Copy or save it again.",
    b"MATLAB 7.3 MAT": "is a damaged or cut-off MAT file. Copy or save it again.",
    b"version https://git-lfs": "only points to a file in Git LFS. Fetch that with: git lfs pull",
}


def read_records(path: Path, options: ReadOptions, dt: float | None = None) -> list[Record]:
    """The traces in a file that is read whole, each at an even step. Variable steps are resampled to ``dt``."""
    source = shown(path)
    with np.errstate(all="ignore"):  # what is not finite is reported where it is read, with its trace and time
        records = _read(path, options, source)
        return [
            with_even_steps(record, options, f"{source}, trace {record.id}" if len(records) > 1 else source, dt)
            for record in records
        ]


def _read(path: Path, options: ReadOptions, source: str) -> list[Record]:
    head = read_bytes(path, 200)
    if is_hdf5(path):
        with open_hdf5(path) as file, reading(path):
            return tree_records(_tree(read_hdf5(file, options.allow_links), source), options, source)
    check_size(path.stat().st_size, source)
    with reading(path):
        if head.startswith((b"PK\x03\x04", b"\x93NUMPY")):
            return tree_records((read_npz if head.startswith(b"PK") else read_npy)(path, source), options, source)
        if matlab.is_version_5(head) or matlab.version_4_order(head):
            read = matlab.read_version_5 if matlab.is_version_5(head) else matlab.read_version_4
            return tree_records(_tree(read(read_bytes(path), source), source), options, source)
        if is_openfast(head):
            return [read_openfast(read_bytes(path), source)]
    for signature, advice in _FOREIGN.items():
        if head.startswith(signature) and (signature != b"CDF" or head[3:4] < b"\x06"):
            raise InputError(f"{source} {advice}")
    return _read_text(path, options, source)


def _tree(entries: Entries, source: str) -> Tree:
    found = list(itertools.islice(entries, MAX_ENTRIES + 1))
    if len(found) > MAX_ENTRIES:
        raise InputError(f"{source} holds more than {MAX_ENTRIES:,} arrays. Split it.")
    return dict(found)


def _read_text(path: Path, options: ReadOptions, source: str) -> list[Record]:
    if re.search(r"[\x00-\x08\x0e-\x19]", decode(read_bytes(path, 256), options.encoding)[0]):
        raise InputError(
            f"{source} is in no format that fnarx reads: HDF5, NetCDF-4, MAT, NumPy, OpenFAST, PEER or a text table.\n"
            "Check the name, or save the data in one of these."
        )
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{source} is over {MAX_TEXT_BYTES:,} bytes, the limit for a text file. Split it by trace.")
    text, guess = decode(read_bytes(path, MAX_TEXT_BYTES), options.encoding)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}, line {line} holds zero bytes, as after a crash. Write or copy the file again.")
    if path.suffix.lower() in (".yaml", ".yml") or re.search(r"^data:\s+train:", text[:4000], re.MULTILINE):
        raise InputError(f"{source} is a configuration, but data is expected here. Check the order of the arguments.")
    record = read_peer(text, path.suffix, source)
    records = [record] if record is not None else read_table(text, options, source)
    if guess is None:
        return records
    note = f"its text is read as {guess}; if names come out wrong, set {option('encoding', 'NAME')}"
    return [replace(record, notes=(*record.notes, note)) for record in records]
