"""Tables: CSV, TSV and columns parted by spaces, such as OpenSees recorders and OpenFAST's text output."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats import timestamps
from fnarx_cli.data.formats.columns import Column, read_columns
from fnarx_cli.data.formats.grid import SPACE, Grid, cells_of, find_grid
from fnarx_cli.data.formats.header import Header, find_header
from fnarx_cli.data.formats.numbers import ends_mid_number, number
from fnarx_cli.data.names import distinct, find_name, folded, nameless, require_name
from fnarx_cli.data.record import Record
from fnarx_cli.data.spreadsheet import from_spreadsheet
from fnarx_cli.data.timing import STEP_NAMES, in_seconds, is_even, is_time_name, rises_evenly, stated_step
from fnarx_cli.errors import InputError, listing

_TRACE_NAME = re.compile(r"id|(trace|run|record|case|sim|simulation|realization|experiment|series)([ _]?(id|name|no))?")
_STATED_STEP = re.compile(
    r"""\b(dt|ts|fs)"?\s*[=:,;\t]\s*"?([\d.,]*\d(?:e[-+]?\d+)?)(?![\d./])"""
    r""" *(?:([mu]?s|sec|min|k?hz)\b|"?(?:[,;\t]|$))""",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Table:
    grid: Grid
    columns: dict[str, Column]
    units: dict[str, str]
    headed: bool
    source: str


def read_table(text: str, options: ReadOptions, source: str) -> list[Record]:
    """One record, or one for each trace of a long or a wide table."""
    table = _parse(text, options, source)
    time_names, time = _time(table, options)
    trace_name = _trace_column(table, time, options)
    traces = _rows_of_traces(table, trace_name)
    rest = {name: column for name, column in table.columns.items() if name not in (*time_names, trace_name)}
    numbers = {name: column.values for name, column in rest.items() if column.values is not None}
    firsts = sorted(int(rows[0]) for rows in traces.values())
    lone = [name for name in numbers if len(firsts) < len(table.grid.rows) and _filled_rows(rest[name]) == firsts]
    steps = [name for name in numbers if folded(name) in STEP_NAMES]
    untimed = time is None or len(firsts) == len(table.grid.rows)
    steps = [name for name in steps if name in lone or (untimed and (numbers[name] == numbers[name][0]).all())]
    channels = {name: values for name, values in numbers.items() if name not in lone + steps}
    if not channels:
        raise InputError(f"{source} has no column of numbers besides the time. It has: {listing(table.columns)}.")
    notes = table.grid.notes
    if text_names := [name for name in rest if name not in numbers]:
        notes += (f"columns of text are left out: {listing(text_names)}",)
    if time is None and len(traces) == 1 and (skipped := np.diff(table.grid.lines) > 1).any() and not skipped.all():
        line = table.grid.lines[skipped.argmax()] + 1
        notes += (f"line {line} has no values and is passed over; with no time column, a lost sample cannot be told",)
    above = _steps_above(table.grid) if time is None else {}
    records = []
    for label, rows in traces.items():
        stated = {name: (numbers[name][rows[0]], table.units.get(name, "")) for name in steps}
        part = rows if len(traces) > 1 else slice(None)
        records.append(
            Record(
                {name: values[part] for name, values in channels.items()},
                table.units,
                stated_step(above | stated, source),
                None if time is None else time[part],
                lines=table.grid.lines[part],
                id=label,
                parameters={name: float(numbers[name][rows[0]]) for name in lone if name not in steps},
                notes=notes,
            )
        )
    return _wide(records, options, table.headed)


def _parse(text: str, options: ReadOptions, source: str) -> _Table:
    grid = find_grid(text, options, source)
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
    as_text = {
        at
        for at, name in enumerate(labels)
        if (options.trace and find_name(options.trace, [name], source))
        or (options.trace is None and _TRACE_NAME.fullmatch(folded(name)))
    }
    columns = read_columns(grid, len(labels), as_text, options, source)
    if ends_mid_number(text, [cells_of(row, grid.delimiter)[-1] for row in grid.rows[-12:]]):
        raise InputError(f"{source}, line {grid.lines[-1]} ends within a number: the file is cut off. Copy it again.")
    kept = [at for at, column in enumerate(columns) if column.filled.any()]
    if empty := [name for at, name in enumerate(header.names) if name and at not in kept]:
        grid = replace(grid, notes=(*grid.notes, f"columns without values are left out: {listing(empty)}"))
    if header.certain and not header.names[0] and _counts_rows(columns[0]):  # the index of a data frame
        kept = kept[1:]
    names = distinct([labels[at] for at in kept], [columns[at].values for at in kept])
    units = {name: header.units[at] for name, at in zip(names, kept, strict=True) if header.units[at]}
    units |= {column: unit for name, unit in options.units.items() if (column := find_name(name, names, source))}
    return _Table(grid, dict(zip(names, (columns[at] for at in kept), strict=True)), units, header.certain, source)


def _one_column_or_two(grid: Grid, source: str) -> Grid:
    """Rows such as 12,5 are two whole numbers or one with a decimal comma. Only a header can tell."""
    if grid.width > 2 or not all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", row) for row in grid.rows):
        return grid
    if not grid.above:
        raise InputError(
            f"{source}, line {grid.lines[0]}: {grid.rows[0]} could be two columns, or one with a decimal comma.\n"
            f"Set {option('delimiter', ',')} or {option('decimal', ',')}."
        )
    return grid if len(cells_of(grid.above[-1], ",")) > 1 else replace(grid, delimiter=SPACE, width=1)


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


def _filled_rows(column: Column) -> list[int]:
    return np.flatnonzero(column.filled).tolist() if column.cells else []


def _time(table: _Table, options: ReadOptions) -> tuple[list[str], Vector | None]:
    """The columns that hold the time (a date and a clock may be apart), and the time in seconds."""
    stamps = [
        name
        for name, column in table.columns.items()
        if column.values is None and timestamps.is_timestamp(column.cells[len(column.cells) // 2])
    ]
    if options.time is False:
        return [], None
    if options.time:
        name = require_name(options.time, table.columns, table.source, "column")
    elif candidates := _time_columns(table) or [name for name in stamps if len(set(table.columns[name].cells)) > 1]:
        name = candidates[0]
    else:
        return [], None
    if (values := table.columns[name].values) is not None:
        return [name], in_seconds(values, name, table.units.get(name, ""), table.source)
    apart = name in stamps[:2] and [":" in table.columns[other].cells[0] for other in stamps[:2]] == [False, True]
    names = stamps[:2] if apart else [name]
    cells = [" ".join(parts) for parts in zip(*(table.columns[name].cells for name in names), strict=True)]
    return names, timestamps.seconds(cells, table.grid.lines, options.time_format, table.source)


def _time_columns(table: _Table) -> list[str]:
    numbers = {name: column.values for name, column in table.columns.items() if column.values is not None}
    # T is as often a temperature, so it has to rise.
    named = [name for name in table.columns if is_time_name(name) and (name != "T" or name not in numbers)]
    named = sorted(named, key=lambda name: (name not in numbers, len(name) == 1))
    timed = [name for name in numbers if name == "T" or table.units.get(name, "").lower() in ("s", "sec", "ms")]
    if not table.headed and len(table.columns) > 1:
        timed += [name for name in list(table.columns)[:1] if name in numbers]
    return named or [name for name in timed if rises_evenly(numbers[name])]


def _trace_column(table: _Table, time: Vector | None, options: ReadOptions) -> str | None:
    if options.trace is not None:
        return require_name(options.trace, table.columns, table.source, "column") if options.trace else None
    restarts = time is None or not is_even(time)
    found = []
    for name, column in table.columns.items():
        if _TRACE_NAME.fullmatch(folded(name)):
            labels = len(set(column.cells))
            if folded(name).startswith("trace") or labels == 1 or (restarts and 2 * labels <= len(column.cells)):
                found.append((labels > 1, name))
    if len(varying := [name for varies, name in found if varies]) > 1:
        raise InputError(
            f"{table.source}: any of {listing(varying)} could name the traces. Set {option('trace', varying[0])}."
        )
    return max(found)[1] if found else None


def _rows_of_traces(table: _Table, name: str | None) -> dict[str | None, Indices]:
    if name is None:
        return {None: np.arange(len(table.grid.rows))}
    rows: dict[str, list[int]] = {}
    label = ""
    for row, cell in enumerate(table.columns[name].cells):
        label = cell or label  # spreadsheets often name a trace on its first row only
        rows.setdefault(label, []).append(row)
    return {from_spreadsheet(label): np.array(indices) for label, indices in rows.items()}


def _steps_above(grid: Grid) -> dict[str, tuple[object, str]]:
    """Steps stated in a title or a comment, as in ``# dt = 0.01 s``."""
    matches = [match for line in grid.above for match in _STATED_STEP.finditer(line.strip())]
    return {match[1]: (number(match[2].replace(",", ".")), match[3] or "") for match in matches}


def _wide(records: list[Record], options: ReadOptions, headed: bool) -> list[Record]:
    """With ``axes``, each column or each row is a trace of one channel. Empty cells at its end are no samples."""
    if not isinstance(options.axes, list) or sorted(options.axes) != ["steps", "traces"] or len(records) > 1:
        return records
    record, names, by_column = records[0], list(records[0].columns), options.axes[0] == "steps"
    traces = list(record.columns.values()) if by_column else list(np.array(list(record.columns.values())).T)
    wide = []
    for at, values in enumerate(traces):
        part = slice(max(1, len(values) - int(np.argmin(np.isnan(values[::-1])))))
        trace = Record({nameless(1): values[part]}, dt=record.dt, id=str(at), notes=record.notes)
        if by_column:
            trace = replace(
                trace,
                units={nameless(1): record.units[names[at]]} if names[at] in record.units else {},
                time=None if record.time is None else record.time[part],
                lines=None if record.lines is None else record.lines[part],
                id=names[at] if headed else str(at),
            )
        wide.append(trace)
    return wide
