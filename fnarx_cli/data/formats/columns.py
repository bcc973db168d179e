"""The cells of a table's rows, as columns of numbers or of text."""

import itertools
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.grid import SPACE, Grid, split
from fnarx_cli.data.formats.numbers import decimal_mark, is_missing, number
from fnarx_cli.errors import InputError

_PROBE = 200  # cells that tell numbers from text


@dataclass(frozen=True)
class Column:
    values: Vector | None  # None for text
    cells: tuple[str, ...] = ()  # may be left out where every cell is a plain number

    @property
    def filled(self) -> Flags:
        if self.values is not None and not self.cells:
            return np.ones(len(self.values), dtype=bool)
        return np.array([bool(cell) for cell in self.cells])


def read_columns(grid: Grid, width: int, as_text: set[int], options: ReadOptions, source: str) -> list[Column]:
    """The columns, ``width`` at the most. Those in ``as_text`` keep their spelling."""
    if not as_text and options.decimal != "," and grid.delimiter != ";":
        with suppress(ValueError):  # most large tables are plain, and numpy reads those several times faster
            delimiter = None if grid.delimiter == SPACE else grid.delimiter
            table = np.loadtxt(grid.rows, delimiter=delimiter, comments=None, ndmin=2)
            if table.shape == (len(grid.rows), width):
                return [Column(values) for values in np.ascontiguousarray(table.T)]
    rows = list(split(grid.rows, grid.delimiter))
    for cells, line in zip(rows, grid.lines.tolist(), strict=True):
        if len(cells) < grid.width or any(cells[width:]):
            raise InputError(
                f"{source}, line {line} has {len(cells)} cells, but the table has {width} columns.\n"
                f"Repair or remove the line; the file may be cut off. Above the table, use {option('skip_lines', 'N')}."
            )
    columns = list(itertools.islice(itertools.zip_longest(*rows, fillvalue=""), width))
    numeric = [cells for at, cells in enumerate(columns) if at not in as_text]
    marks = itertools.chain.from_iterable(zip(*numeric, strict=True))
    decimal = options.decimal or decimal_mark(marks, grid.delimiter, source)
    return [
        Column(None if at in as_text else _numbers(cells, decimal, grid, f"column {at + 1}", source), cells)
        for at, cells in enumerate(columns)
    ]


def _numbers(cells: tuple[str, ...], decimal: str, grid: Grid, label: str, source: str) -> Vector | None:
    joined = "\n".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        with suppress(ValueError):
            return np.array(cells if decimal == "." else joined.replace(",", ".").split("\n"), dtype=float)
    probe = [cell for cell in cells[:: max(1, len(cells) // _PROBE)] if not is_missing(cell)]
    if 2 * sum(number(cell, ".") is None and number(cell, ",") is None for cell in probe) > len(probe):
        return None
    values = [number(cell, decimal) for cell in cells]
    if None in values:
        at = values.index(None)
        raise InputError(
            f"{source}, line {grid.lines[at]}: '{cells[at][:40]}' in {label} is not a number with the decimal mark "
            f"'{decimal}'.\nRepair or remove the line. Lines above the table are passed over with "
            f"{option('skip_lines', 'N')}."
        )
    return np.array(values, dtype=float)
