"""Telling a file's format from its content, and handing it to that format's reader."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.even_steps import at_even_steps
from fnarx_cli.data.formats import matlab
from fnarx_cli.data.formats.arrays import tree_records
from fnarx_cli.data.formats.cesmd import is_cesmd, read_cesmd
from fnarx_cli.data.formats.columns import Table
from fnarx_cli.data.formats.excel import excel_tables, is_workbook
from fnarx_cli.data.formats.foreign import OCTAVE, refuse_foreign
from fnarx_cli.data.formats.ground_motions import HEAD, read_ground_motion, read_ground_motion_header
from fnarx_cli.data.formats.laboratory import is_labview, is_uff, read_labview, read_uff
from fnarx_cli.data.formats.modelica import is_modelica, read_modelica
from fnarx_cli.data.formats.numpy_files import read_npy, read_npz
from fnarx_cli.data.formats.openfast import is_openfast, read_openfast
from fnarx_cli.data.formats.parquet import parquet_table
from fnarx_cli.data.formats.table import table_records
from fnarx_cli.data.formats.text_table import text_table
from fnarx_cli.data.hdf5.access import HEAD_BYTES, open_hdf5, read_head, reading, starts_like_hdf5
from fnarx_cli.data.hdf5.any_layout import read_hdf5
from fnarx_cli.data.record import MAX_ENTRIES, Entries, Record, Tree, check_size
from fnarx_cli.data.timing import settled_step
from fnarx_cli.errors import InputError
from fnarx_cli.files import decode, read_bytes, shown

MAX_TEXT_BYTES = 1 << 30


def read_records(path: Path, options: ReadOptions, dt: float | None = None, head: bytes | None = None) -> list[Record]:
    """The traces in a file that is read whole, each at an even step. Variable steps are resampled to ``dt``."""
    source = shown(path)
    with np.errstate(all="ignore"):  # what is not finite is reported where it is read, with its trace and time
        return at_even_steps(_read(path, head or read_head(path), options, source), options, source, dt)


def read_header(path: Path, head: bytes, options: ReadOptions) -> list[Record] | None:
    """What ``read_records`` would give, but for the samples, if the file's header alone tells that."""
    source, head = shown(path), head[:HEAD]
    if not head.isascii() or b"\0" in head or options.encoding:
        return None
    record = read_ground_motion_header(decode(head)[0], path.suffix, options, source)
    if record is None or len(record) > path.stat().st_size:
        return None
    return [replace(record, dt=settled_step(record.dt, options, source))]


def read_table(path: Path, options: ReadOptions) -> Table:
    """The one table in a text, a workbook or a Parquet file, as it stands."""
    source, head = shown(path), read_bytes(path, HEAD_BYTES)
    if (tables := _binary_tables(path, head, options, source, with_units=True)) is None:
        return text_table(_text(path, head, path.stat().st_size, options, source)[0], options, source, with_units=True)
    if len(tables) > 1:
        raise InputError(f"{source} has several sheets, but one table is expected. Give it a workbook of its own.")
    return next(iter(tables.values()))


def _read(path: Path, head: bytes, options: ReadOptions, source: str) -> list[Record]:
    if starts_like_hdf5(head):
        with open_hdf5(path) as file, reading(path):
            return tree_records(_tree(read_hdf5(file, options.allow_links), source), options, source)
    if (tables := _binary_tables(path, head, options, source)) is not None:
        return [
            replace(record, id="/".join(filter(None, [name, record.id]))) if len(tables) > 1 else record
            for name, table in tables.items()
            for record in table_records(table, options)
        ]
    check_size(size := path.stat().st_size, source)
    with reading(path):
        if head.startswith((b"PK\x03\x04", b"\x93NUMPY")):
            return tree_records((read_npz if head.startswith(b"PK") else read_npy)(path, source), options, source)
        if is_modelica(head):
            matrices = matlab.version_4_matrices(read_bytes(path), source)
            return [read_modelica({name: values for name, values, _ in matrices}, options, source)]
        if matlab.is_version_5(head) or matlab.version_4_order(head):
            read = matlab.read_version_5 if matlab.is_version_5(head) else matlab.read_version_4
            return tree_records(_tree(read(read_bytes(path), source), source), options, source)
        if is_openfast(head):
            return [read_openfast(read_bytes(path), source)]
        if is_uff(head):
            return [read_uff(path, source)]
        if is_labview(head) and not options.skip_lines:
            return read_labview(_text(path, head, size, options, source)[0], source)
    text, notes = _text(path, head, size, options, source)
    if is_cesmd(text[:HEAD]):
        return [read_cesmd(text, source)]
    if (motion := read_ground_motion(text, path.suffix, options, source)) is not None:
        return [replace(motion, notes=motion.notes + notes)]
    table = text_table(text, options, source)
    return table_records(replace(table, notes=table.notes + notes), options)


def _binary_tables(
    path: Path, head: bytes, options: ReadOptions, source: str, with_units: bool = False
) -> dict[str, Table] | None:
    with reading(path):
        if head.startswith(b"PAR1"):
            return {"": parquet_table(path, options, source)}
        if head.startswith(b"PK\x03\x04") and is_workbook(path):
            return excel_tables(path, options, source, with_units)
    return None


def _tree(entries: Entries, source: str) -> Tree:
    found = list(itertools.islice(entries, MAX_ENTRIES + 1))
    if len(found) > MAX_ENTRIES:
        raise InputError(f"{source} holds more than {MAX_ENTRIES:,} arrays. Split it.")
    return dict(found)


def _text(path: Path, head: bytes, size: int, options: ReadOptions, source: str) -> tuple[str, tuple[str, ...]]:
    """The text of a file that may be a table or a ground motion, and a note if its encoding had to be assumed."""
    refuse_foreign(head, source)
    if re.search(r"[\x00-\x08\x0e-\x19]", decode(head[:256], options.encoding)[0]):
        raise InputError(
            f"{source} is in no format that fnarx reads: HDF5, NetCDF-4, MAT, NumPy, OpenFAST, Excel, Parquet or text."
            "\nCheck the name, or save the data in one of these."
        )
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{source} is over {MAX_TEXT_BYTES:,} bytes, the limit for a text file. Split it by trace.")
    text, guess = decode(head if size == len(head) else read_bytes(path, size or MAX_TEXT_BYTES), options.encoding)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}, line {line} holds zero bytes, as after a crash. Write or copy the file again.")
    if path.suffix.lower() in (".yaml", ".yml") or re.search(r"\ndata:\s+train:", f"\n{text[:4000]}"):
        raise InputError(f"{source} is a configuration, but data is expected here. Check the order of the arguments.")
    if "# name: " in text[:HEAD] and "# type: " in text[:HEAD] and (text.count("# name: ") > 1 or "# ndims: " in text):
        raise InputError(f"{source} {OCTAVE}")
    return text, (f"its text is read as {guess}; if names come out wrong, set {option('encoding', 'NAME')}",) * bool(
        guess
    )
