"""The cells of a table's rows, as columns of numbers or of text."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.grid import Grid, plain_numbers, split
from fnarx_cli.data.formats.numbers import (
    LETTER_SWITCHES,
    SWITCHES,
    decimal_mark,
    is_missing,
    is_number,
    number,
    split_quantity,
)
from fnarx_cli.data.formats.timestamps import Calendar
from fnarx_cli.data.gaps import marks_of
from fnarx_cli.data.names import find_name, folded, wrapped_advice
from fnarx_cli.data.timing import is_time_name
from fnarx_cli.errors import InputError

_PROBE = 200  # cells that tell numbers from text
_TRACE_NAME = re.compile(r"id|(trace|run|record|case|sim|simulation|realization|experiment|series)([ _]?(id|name|no))?")


@dataclass(frozen=True)
class Column:
    values: Vector | None  # None for text
    cells: tuple[str, ...] = ()  # may be left out where every cell is a plain number
    epoch: float | None = None  # of dates, whose values are seconds from the first: that one, in seconds since 2000
    calendar: Calendar | None = None  # of dates that name their year

    @property
    def filled(self) -> Flags:
        if self.values is not None and not self.cells:
            return np.ones(len(self.values), dtype=bool)
        return np.array([bool(cell) for cell in self.cells])

    @property
    def labels(self) -> Sequence[str]:
        """The cells as text, whatever they hold."""
        return self.cells or [
            repr(value).removesuffix(".0") for value in (() if self.values is None else self.values.tolist())
        ]


@dataclass(frozen=True)
class Table:
    """Named columns, from a text, a workbook, a Parquet file or a pandas frame."""

    columns: dict[str, Column]
    units: dict[str, str]
    source: str
    lines: Indices  # of the rows, from 1
    above: Sequence[str] = ()  # the titles and comments over the rows
    headed: bool = True  # whether the names are certain to be a header
    notes: tuple[str, ...] = ()
    empty_line: int | None = None  # of empty cells alone, just over the rows
    blocks: Mapping[int, str] = field(default_factory=dict)  # the title of each, by its first row
    unfilled: Sequence[str] = ()  # the names of the columns that were left out for having no value

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"


def names_traces(name: str) -> bool:
    """Whether a column of this name may tell the trace of each row."""
    return _TRACE_NAME.fullmatch(folded(name)) is not None


def kept_as_text(name: str, options: ReadOptions, source: str) -> bool:
    """Whether the column may name the traces, so that 007 must not become 7."""
    return (
        bool(find_name(options.trace, [name], source))
        if options.trace
        else options.trace is None and names_traces(name)
    )


def read_columns(grid: Grid, names: Sequence[str], options: ReadOptions, source: str) -> list[Column]:
    """The columns under these names. Those that ``data.read.channels`` leaves out may hold anything."""
    width, as_text = len(names), {at for at, name in enumerate(names) if kept_as_text(name, options, source)}
    if not as_text and options.decimal != "," and grid.delimiter != ";":
        table = plain_numbers(grid.rows, grid.delimiter) if grid.numbers is None else grid.numbers
        if table is not None and table.shape[1] == width:
            return [Column(values) for values in np.ascontiguousarray(table.T)]
    rows = list(split(grid.rows, grid.delimiter))
    for cells, line in zip(rows, grid.lines.tolist(), strict=True):
        if len(cells) < grid.width or any(cells[width:]):
            cut = "; the file may be cut off" * (line == int(grid.lines[-1]) and len(cells) < grid.width)
            raise InputError(
                f"{source}, line {line} has {len(cells)} cells, but the table has {width} columns.\n"
                f"Repair or remove the line{cut}. Above the table, use {option('skip_lines', 'N')}."
                f" {wrapped_advice(names)}".strip()
            )
    columns = list(itertools.islice(itertools.zip_longest(*rows, fillvalue=""), width))
    if len(columns) < width:
        raise InputError(
            f"{source}: the header names {width} columns, but line {grid.lines[0]} and the rest have {len(columns)}.\n"
            f"Repair the header, or name the columns with {option('names', 'A,B')}."
        )
    numeric = [cells for at, cells in enumerate(columns) if at not in as_text]
    marks = itertools.chain.from_iterable(zip(*numeric, strict=True))
    decimal = options.decimal or decimal_mark(marks, grid.delimiter, source)
    return [
        Column(None, cells) if at in as_text else text_column(cells, names[at], decimal, grid.lines, options, source)
        for at, cells in enumerate(columns)
    ]


def text_column(
    cells: tuple[str, ...], name: str, decimal: str, lines: Indices, options: ReadOptions, source: str
) -> Column:
    """The cells as numbers if most of them are numbers, or words such as on and off; otherwise as text."""
    joined = "\n".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        with suppress(ValueError):
            return Column(
                np.array(cells if decimal == "." else joined.replace(",", ".").split("\n"), dtype=float), cells
            )
    words = SWITCHES | {mark.lower(): math.nan for mark in marks_of(name, options) if isinstance(mark, str)}
    letters = {cell.lower() for cell in set(cells) if not is_missing(cell)}
    words |= next((pair for pair in LETTER_SWITCHES if pair.keys() == letters), {})

    def value(cell: str, mark: str) -> float | None:
        return words[cell.lower()] if cell.lower() in words else number(cell, mark)

    probe = [cell for cell in cells[:: max(1, len(cells) // _PROBE)] if not is_missing(cell)]
    if 2 * sum(value(cell, ".") is None and value(cell, ",") is None for cell in probe) > len(probe):
        return Column(None, cells)
    values = [value(cell, decimal) for cell in cells]
    if None not in values:
        return Column(np.array(values, dtype=float), cells)
    wanted = [*options.channels.values(), options.time or name * is_time_name(name)]
    if (
        any(split_quantity(cell)[1] == "%" for cell in probe)
        or not any(map(is_number, probe))
        or (options.channels and not any(find_name(key, [name], source) for key in wanted))
    ):
        return Column(None, cells)  # percentages; yes, no and maybe; or a column that nobody asked for
    cell, line = cells[values.index(None)][:40], lines[values.index(None)]
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
        raise InputError(
            f"{source}, line {line}: '{cell}' in {name} may be a negative number, as accountants write it.\n"
            "Save the numbers with the minus sign in front."
        )
    raise InputError(
        f"{source}, line {line}: '{cell}' in {name} is not a number with the decimal mark '{decimal}'.\n"
        f"Repair or remove the line. If it marks a missing sample, set {option('missing', cell)}. "
        f"Lines above the table are passed over with {option('skip_lines', 'N')}."
    )
