"""The small tables that describe an assessment, such as its cases or a hazard curve: from a file, or from memory."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.formats.columns import Column, Table
from fnarx_cli.data.formats.frames import Frame
from fnarx_cli.data.formats.numbers import is_number
from fnarx_cli.data.formats.text_table import text_table
from fnarx_cli.data.names import split_unit
from fnarx_cli.errors import InputError
from fnarx_cli.files import STANDARD_STREAM, seekable, shown

TableSource: TypeAlias = str | Path | Mapping[str, Any] | Frame  # a file, or columns by name

_ROWS_AT_ONCE = 20_000
_LARGE_BYTES = 1 << 20


def table_file(source: TableSource | None) -> Path | None:
    return Path(source) if isinstance(source, str | Path) else None


def whole_table(source: TableSource, flag: str) -> Table:
    """``flag`` is the option that names it."""
    from fnarx_cli.data.formats.detect import read_table  # which loads the readers of all formats

    if (path := table_file(source)) is None:
        return _in_memory(source, flag)
    if str(path) != STANDARD_STREAM and (path.is_dir() or not path.exists()):
        raise InputError(f"{flag} {path}: there is no such file. Give a table, as CSV, a workbook or Parquet.")
    try:
        return read_table(seekable(path), ReadOptions())
    except InputError as error:
        raise InputError(_without_reading_options(str(error))) from None


def _without_reading_options(message: str) -> str:
    """Those describe the inputs, and never reach these tables, so a remedy that names one would not help."""
    cause, *remedies = re.split(r"(?<=\.)\s+(?=[A-Z])", message)
    if all("data.read." not in remedy for remedy in remedies):
        return message
    kept = [remedy for remedy in remedies if "data.read." not in remedy]
    return f"{cause}\n{' '.join(kept) or 'Save it as one plain table: a header, then rows with decimal points.'}"


def table_parts(source: TableSource, flag: str) -> Iterator[Table]:
    """The table's rows, in order. A large text comes in parts, since its cells take many times its size in memory."""
    path, done = table_file(source), 0
    if (
        path
        and path.suffix.lower() in (".csv", ".tsv", ".txt")
        and path.is_file()
        and path.stat().st_size > _LARGE_BYTES
    ):
        try:
            for part in _text_parts(path):
                yield part
                done += len(part.lines)
            return
        except (InputError, UnicodeError):
            pass  # reading it whole finds the encoding, or names the right line
    table = whole_table(source, flag)
    rest = {
        name: Column(None if column.values is None else column.values[done:], column.cells[done:])
        for name, column in table.columns.items()
    }
    yield replace(table, columns=rest, lines=table.lines[done:])


def _text_parts(path: Path) -> Iterator[Table]:
    heading, names, skipped = list[str](), list[str](), 0
    with path.open(encoding="utf-8-sig") as file:
        while lines := list(itertools.islice(file, _ROWS_AT_ONCE)):
            part = text_table("".join(heading + lines), ReadOptions(), shown(path))
            if list(part.columns) != (names := names or list(part.columns)):
                raise InputError("its parts differ in their columns")
            yield replace(part, lines=part.lines + skipped)
            skipped += len(lines) - (0 if heading else part.lines[0] - 1)
            heading = heading or lines[: part.lines[0] - 1]


def _in_memory(columns: Any, flag: str) -> Table:
    source, found, units = f"the table of {flag}", {}, dict[str, str]()
    for label, given in columns.items():
        (name, unit), values = split_unit(str(label)), np.ravel(given)
        numeric = values.dtype.kind in "fiu"
        found[name] = Column(values.astype(float)) if numeric else Column(None, tuple(map(str, values.tolist())))
        units |= {name: unit} if unit else {}
    if len(sizes := {len(column.filled) for column in found.values()}) != 1 or not (rows := sizes.pop()):
        raise InputError(f"{source} needs columns of one length, with a row or more. Give it those.")
    return Table(found, units, source, np.arange(1, rows + 1))


def numbers_in(table: Table, name: str) -> Vector:
    """A column that must hold a finite number in every row."""
    column = table.columns[name]
    if column.values is None:
        row = next((row for row, cell in enumerate(column.cells) if not is_number(cell)), 0)
        raise InputError(
            f"{table.place(row)}: {name} is {column.cells[row][:40]!r}. Give a plain number, with any unit in the "
            "header, as in 'mass [kg]'."
        )
    require(table, name, np.isfinite(column.values), "a finite number")
    return np.asarray(column.values, dtype=float)


def require(table: Table, name: str, sound: Flags, wanted: str) -> None:
    """Refuse the first row of a column that is not sound."""
    if not sound.all():
        cell = table.columns[name].labels[row := int(sound.argmin())]
        shown_cell = "missing" if cell in ("", "nan") else cell[:40]
        raise InputError(f"{table.place(row)}: {name} is {shown_cell}. Give {wanted}.")
