"""From a table to records: which column is the time, which names the traces, and which are parameters."""

import functools
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.blocks import settings_in, traces_of_blocks
from fnarx_cli.data.formats.columns import Column, Table, names_traces
from fnarx_cli.data.formats.date_columns import with_joined_date
from fnarx_cli.data.formats.quantities import with_units_of_cells
from fnarx_cli.data.formats.time_column import find_time
from fnarx_cli.data.formats.titles import motion_unit_in_title, steps_above
from fnarx_cli.data.names import find_name, folded, is_nameless, nameless, require_name, wrapped_advice
from fnarx_cli.data.record import Record
from fnarx_cli.data.spreadsheet import from_spreadsheet
from fnarx_cli.data.timing import (
    STEP_NAMES,
    is_even,
    stated_step,
)
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)


def table_records(table: Table, options: ReadOptions) -> list[Record]:
    """One record, or one for each trace of a long or a wide table."""
    source = table.source
    stated_units = {find_name(name, table.columns, source): unit for name, unit in options.units.items()}
    table = replace(table, units=table.units | {name: unit for name, unit in stated_units.items() if name})
    table = with_joined_date(with_units_of_cells(table, options), options)
    clock = find_time(table, options)
    time, epoch = clock.seconds.values, clock.seconds.epoch
    trace_name = _trace_column(table, time, options)
    traces = (
        _rows_of_traces(table, trace_name) if trace_name else traces_of_blocks(table.blocks, time, len(table.lines))
    )
    settings = {} if trace_name or len(traces) == 1 else table.blocks
    rest = {name: column for name, column in table.columns.items() if name not in (*clock.names, trace_name)}
    numbers = {
        name: column.values for name, column in rest.items() if column.values is not None and column.epoch is None
    }
    firsts = sorted(int(rows[0]) for rows in traces.values())
    lone = [name for name in numbers if len(firsts) < len(table.lines) and _filled_rows(rest[name]) == firsts]
    steps = [name for name in numbers if folded(name) in STEP_NAMES]
    untimed = time is None or len(firsts) == len(table.lines)
    steps = [name for name in steps if name in lone or (untimed and (numbers[name] == numbers[name][0]).all())]
    static = {*lone, *steps}
    channels = {name: values for name, values in numbers.items() if name not in static}
    if not channels:
        texts = [
            f"\nIn line {table.lines[0]}, {name} is '{column.cells[0]:.40}'. If that is several cells, set "
            f"{option('delimiter', 'CHARACTER')}."
            for name, column in rest.items()
            if column.values is None and column.cells
        ]
        raise InputError(
            f"{source} has no column of numbers besides the time. It has: {listing(table.columns)}.{''.join(texts[:1])}"
        )
    if time is not None:
        table = _with_unit_of_title(table, list(channels))
    notes = table.notes + ("its time starts again, so each block of rows is a trace",) * bool(settings)
    if text_names := [name for name in rest if name not in numbers]:
        notes += (f"columns of text are left out: {listing(text_names)}",)
    if time is None and len(traces) == 1 and (line := _line_without_values(table)):
        notes += (f"line {line} has no values and is passed over; with no time column, a lost sample cannot be told",)
    if time is None and len(traces) == 1 and options.wrapped is None and _looks_wrapped(channels):
        logger.warning("%s: each line seems to continue the last. %s", source, wrapped_advice(channels))
    if time is not None and not steps and options.dt is None:
        _refuse_stray_ids(traces, table)
    above, step_notes = steps_above(table.above, options, source) if time is None else ({}, ())
    notes += step_notes * (not steps)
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
                None if epoch is None else 0.0,
                lines=table.lines[part],
                id=label,
                parameters=settings_in(settings.get(int(rows[0]), ""))
                | {name: float(numbers[name][rows[0]]) for name in lone if name not in steps},
                notes=notes,
                epoch=None if epoch is None or time is None else epoch + float(np.fmin.reduce(time[part])),
                dated=clock.seconds.calendar is not None,
            )
        )
    return _wide(records, options, table.headed)


def _line_without_values(table: Table) -> int | None:
    """The first that may be a lost row. In a text with an empty line after every row, none is."""
    skipped = np.diff(table.lines) > 1
    later = int(table.lines[skipped.argmax()]) + 1 if skipped.any() and not skipped.all() else None
    return table.empty_line or later


def _with_unit_of_title(table: Table, channels: list[str]) -> Table:
    """A ground motion beside its time may have its unit in a title."""
    name, *others = channels
    if others or table.units.get(name) or not (is_nameless(name) or re.match(r"acc|vel|dis", folded(name))):
        return table
    unit = motion_unit_in_title("\n".join(table.above))
    return replace(table, units=table.units | {name: unit}) if unit else table


def _refuse_stray_ids(traces: Mapping[str | None, Indices], table: Table) -> None:
    for label, rows in traces.items() if len(traces) > 1 else ():
        if len(rows) == 1:
            others = listing((repr(other) for other in traces if other != label), 4)
            raise InputError(
                f"{table.place(rows[0])}: no other row has the id {label!r:.80}, so that trace has no time step.\n"
                f"Correct the id, or remove the row. The other ids are {others}."
            )


def _looks_wrapped(channels: Mapping[str, Vector]) -> bool:
    """Whether nameless columns run on more smoothly along the lines than down the columns."""
    if not wrapped_advice(channels) or len(rows := np.array([values[:5000] for values in channels.values()]).T) < 10:
        return False
    along = max(abs(np.diff(rows, axis=1)).mean(), abs(rows[1:, 0] - rows[:-1, -1]).mean())
    return bool(along < 0.8 * abs(np.diff(rows, axis=0)).mean())


def _filled_rows(column: Column) -> list[int]:
    return np.flatnonzero(column.filled).tolist() if column.cells else []


def _trace_column(table: Table, time: Vector | None, options: ReadOptions) -> str | None:
    if options.trace is not None:
        return require_name(options.trace, table.columns, table.source, "column") if options.trace else None
    found = []
    for name, column in table.columns.items():
        if names_traces(name):
            restarts = time is None or not is_even(time)
            labels = len(set(map(_plain, column.cells)))
            if folded(name).startswith("trace") or labels == 1 or (restarts and 2 * labels <= len(column.cells)):
                found.append((labels > 1, name))
    if len(varying := [name for varies, name in found if varies]) > 1:
        raise InputError(
            f"{table.source}: any of {listing(varying)} could name the traces. Set {option('trace', varying[0])}."
        )
    return max(found)[1] if found else None


@functools.lru_cache(maxsize=1024)
def _plain(label: str) -> str:
    """A label without the differences that cannot be seen: doubled, no-break and zero-width spaces."""
    return " ".join(re.sub(r"[\u200b-\u200d\u2060\ufeff]", "", unicodedata.normalize("NFC", label)).split())


def _rows_of_traces(table: Table, name: str) -> dict[str | None, Indices]:
    rows: dict[str, list[int]] = {}
    label, cells = "", table.columns[name].labels
    for row, cell in enumerate(cells):
        label = _plain(cell) or label  # spreadsheets often name a trace on its first row only
        rows.setdefault(label, []).append(row)
    spellings = {_plain(cell): cell for cell, _ in reversed(Counter(cells).most_common())}
    return {from_spreadsheet(spellings.get(label, label)): np.array(indices) for label, indices in rows.items()}


def _wide(records: list[Record], options: ReadOptions, headed: bool) -> list[Record]:
    """With ``axes``, each column or each row is a trace of one channel. Empty cells at its end are no samples."""
    if not isinstance(options.axes, list) or sorted(options.axes) != ["steps", "traces"] or len(records) > 1:
        return records
    record, names, by_column = records[0], list(records[0].columns), options.axes[0] == "steps"
    traces = list(record.columns.values()) if by_column else list(np.array(list(record.columns.values())).T)
    wide = []
    for at, values in enumerate(traces):
        part = slice(max(1, len(values) - int(np.argmin(np.isnan(values[::-1])))))
        trace = Record({nameless(1): values[part]}, dt=record.dt, start=record.start, id=str(at), notes=record.notes)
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
