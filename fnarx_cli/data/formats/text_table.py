"""Tables in text: CSV, TSV and columns parted by spaces, such as OpenSees recorders and OpenFAST's text output."""

import re
from dataclasses import replace

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.columns import Column, Table, read_columns
from fnarx_cli.data.formats.cut_off import COMPARED, check_last_number
from fnarx_cli.data.formats.dialects import plain_text
from fnarx_cli.data.formats.grid import SPACE, Grid, cells_of, find_grid
from fnarx_cli.data.formats.header import Header, find_header
from fnarx_cli.data.formats.titles import unit_in_title
from fnarx_cli.data.formats.value_lists import refuse_count
from fnarx_cli.data.names import distinct, nameless
from fnarx_cli.errors import InputError, listing


def text_table(text: str, options: ReadOptions, source: str, with_units: bool = False) -> Table:
    """The table in a text. ``with_units`` is for one whose cells may all be such as ``12 kN``."""
    plain = plain_text(text)
    grid = find_grid(plain.text, options, source, with_units)
    first = cells_of(grid.rows[0], grid.delimiter)
    if grid.delimiter == "," and options.delimiter is None and options.decimal is None:
        grid = _one_column_or_two(grid, source)
    found = find_header(grid, options, source)
    if found is None and not options.skip_lines:
        _check_not_numbered(grid, first, source)
    if found is None and grid.above:
        grid = replace(grid, notes=(*grid.notes, f"no line names its {grid.width} columns, so they are numbered"))
    header = found or Header([""] * grid.width, [""] * grid.width, certain=False)
    labels = [name or nameless(at + 1) for at, name in enumerate(header.names)]
    columns = read_columns(grid, labels, options, source)
    if len(columns) == 1 and found is None and not options.skip_lines:
        refuse_count("\n".join(grid.rows[:3]), len(grid.rows), int(grid.lines[0]), source)
    if plain.clock and columns[0].values is not None:
        columns[0] = Column(plain.clock[0] + plain.clock[1] * columns[0].values)
    if not text.endswith("\n") or "e" in grid.rows[-2:][0].lower().replace("d", "e"):  # or nothing could show a cut
        last_cells = [cells_of(row, grid.delimiter)[-1] for row in grid.rows[-COMPARED:]]
        check_last_number(text, last_cells, f"{source}, line {grid.lines[-1]}")
    kept = [at for at, column in enumerate(columns) if column.filled.any()]
    if empty := [name for name, column in zip(header.names, columns, strict=True) if name and not column.filled.any()]:
        grid = replace(grid, notes=(*grid.notes, f"columns without values are left out: {listing(empty)}"))
    if header.certain and not header.names[0] and _counts_rows(columns[0]):  # the index of a data frame
        kept = kept[1:]
    names = distinct([labels[at] for at in kept], [columns[at].values for at in kept])
    units = {name: header.units[at] for name, at in zip(names, kept, strict=True) if header.units[at]}
    if len(names) == 1 and not units and (unit := unit_in_title("\n".join(grid.above))):
        units[names[0]] = unit
    named = dict(zip(names, (columns[at] for at in kept), strict=True))
    table = Table(
        named, units, source, grid.lines, grid.above, header.certain, grid.notes, grid.empty_line, grid.blocks
    )
    return replace(table, unfilled=empty)


def _one_column_or_two(grid: Grid, source: str) -> Grid:
    """Rows such as 12,5 are two whole numbers or one with a decimal comma. Only a header can tell."""
    if grid.width > 2 or not all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", row) for row in grid.rows):
        return grid
    if not grid.above:
        raise InputError(
            f"{source}, line {grid.lines[0]}: {grid.rows[0]} could be two columns, or one with a decimal comma.\n"
            f"Set {option('delimiter', ',')} or {option('decimal', ',')}."
        )
    return grid if len(cells_of(grid.above[-1], ",")) > 1 else replace(grid, delimiter=SPACE, width=1, numbers=None)


def _check_not_numbered(grid: Grid, first: list[str], source: str) -> None:
    labels = [cell for cell in first if cell]
    numbered = any(labels == [str(at) for at in range(start, start + len(labels))] for start in (0, 1))
    if numbered and len(labels) > 1 + (grid.delimiter == SPACE) and "." in "".join(grid.rows[1:2]):
        raise InputError(
            f"{source}, line {grid.lines[0]}: {grid.rows[0][:40]} could number the columns or be a first sample.\n"
            f"Set {option('skip_lines', grid.lines[0])} if it is a header, or {option('names', 'A,B')} if not."
        )


def _counts_rows(column: Column) -> bool:
    values = column.values
    return values is not None and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())
