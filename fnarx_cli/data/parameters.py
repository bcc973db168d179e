"""A table of parameters with a row for each run, joined to the traces by their ids."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.design import Design, check_names
from fnarx_cli.data.formats.columns import Table, names_traces
from fnarx_cli.data.formats.numbers import is_missing, is_number
from fnarx_cli.data.formats.quantities import with_quantities
from fnarx_cli.data.gaps import marked, marks_of
from fnarx_cli.data.names import folded, for_channel, is_nameless, whole_id
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import find_files, seekable, shown

logger = logging.getLogger(__name__)

_COUNTER = re.compile(r"#|n[or]\.?|num(ber)?|index|idx|unnamed: 0")


def _stem(label: str) -> str:
    return re.sub(r"^.*[/\\]|\.[a-z]\w{0,6}$", "", folded(label))


def _folder(label: str) -> str:
    return folded(label).partition("/")[0]


def _unpadded(label: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", _stem(label))


def _number(label: str) -> str:
    numbers = re.findall(r"\d+", _stem(label.removesuffix(".0")))
    return numbers[0].lstrip("0") or "0" if len(numbers) == 1 else folded(label)


# What an id and a cell may have in common, from the most to the least exact: run07, runs/run07.csv, run07/out, run7, 7.
_KEYS: tuple[Callable[[str], str], ...] = (str, folded, _stem, _folder, _unpadded, _number)


def with_parameter_table(designs: Sequence[Design], options: ReadOptions) -> list[Design]:
    """The designs with the numbers of ``data.read.parameters`` as their parameters."""
    if options.parameters is None:
        return list(designs)
    path, *others = find_files(options.parameters)
    if others:
        raise InputError(f"data.read.parameters: {options.parameters} is several files. Name one table.")
    table = _read(seekable(path), options)
    ids = [whole_id(design.trace_id(trace)) for design in designs for trace in range(len(design))]
    id_column, rows = _rows_of(ids, table)
    if is_number(table.columns[id_column].labels[0]) and not (
        names_traces(id_column) or _counts(id_column, table) or is_nameless(id_column)
    ):
        logger.warning(
            "%s: its column %s is taken for the numbers of the runs. If it is a parameter, add a column of ids.",
            table.source,
            id_column,
        )
    values, text = {}, []
    for name, column in table.columns.items():
        if name == id_column or _counts(name, table):
            continue
        if column.values is None:
            table = with_quantities(table, name, options)
        if (numbers := table.columns[name].values) is None:
            _refuse_typo(table, name)
            text.append(name)
        else:
            values[name] = marked(numbers, [mark for mark in marks_of(name, options) if not isinstance(mark, str)])[
                rows
            ]
            if not (known := np.isfinite(values[name])).all():
                at = int(np.argmin(known))
                raise InputError(f"{table.place(rows[at])}: {name} is missing for {ids[at]}. Give it a value.")
    if not values:
        raise InputError(f"{table.source} has no column of numbers besides the ids. It has: {listing(table.columns)}.")
    if text:
        logger.info("%s: columns of text are left out: %s.", table.source, listing(text))
    units = {
        name: unit for name in values if (unit := for_channel(name, options.units, options) or table.units.get(name))
    }
    result, stops = [], np.cumsum([len(design) for design in designs]).tolist()
    for design, stop in zip(designs, stops, strict=True):
        check_names([*design.channels, *design.parameters, *values], f"{design.source} with {table.source}")
        share = {name: column[stop - len(design) : stop].astype(float) for name, column in values.items()}
        parameters, files = {**design.parameters, **share}, (*design.files, path)
        result.append(replace(design, parameters=parameters, units={**design.units, **units}, files=files))
    return result


def _counts(name: str, table: Table) -> bool:
    """Whether this column only numbers the rows."""
    values = table.columns[name].values
    return bool(_COUNTER.fullmatch(folded(name)) and values is not None and (np.diff(np.sort(values)) == 1).all())


def _refuse_typo(table: Table, name: str) -> None:
    """In a short table, one or two typos are enough to make a column look like text."""
    cells = table.columns[name].cells
    odd = [row for row, cell in enumerate(cells) if not is_number(cell) and not is_missing(cell)]
    if (
        odd
        and any(map(is_number, cells))
        and all(re.fullmatch(r"[-+.,\d]*[OoIl][-+.,\dOo]*", cells[row]) for row in odd)
    ):
        raise InputError(f"{table.place(odd[0])}: '{cells[odd[0]]:.40}' in {name} is not a number. Repair it.")


def refuse_parameter_table(path: Path, stems: Sequence[str], options: ReadOptions, cause: InputError) -> None:
    """If a file that could not be read as a trace has a row for each of the other files, say what it is."""
    rows = None
    with suppress(InputError):
        others = [stem for stem in stems if stem != path.stem]
        if others and len((table := _read(path, options)).lines) <= 10 * len(others):
            rows = _rows_of(others, table)
    if rows is not None:
        raise InputError(
            f"{shown(path)} is no trace, but has a row for each of the other files.\n"
            f"To join it to them as their parameters, set {option('parameters', path)}."
        ) from cause


def _read(path: Path, options: ReadOptions) -> Table:
    """The options that describe the traces' files apply only where the table cannot be read without them."""
    from fnarx_cli.data.formats.detect import read_table  # which loads the readers of all formats

    plain = ReadOptions(encoding=options.encoding, missing=options.missing)
    try:
        return read_table(path, plain)
    except InputError:
        return read_table(path, plain.model_copy(update=options.model_dump(include={"decimal", "delimiter", "sheet"})))


def _rows_of(ids: Sequence[str], table: Table) -> tuple[str, list[int]]:
    """The column that names the traces, and each trace's row."""
    first = next(iter(table.columns))
    labels = {
        name: column.labels
        for name, column in table.columns.items()
        if column.values is None or names_traces(name) or (name == first and (column.values % 1 == 0).all())
    }
    closest = (first, list(ids))
    for key in _KEYS:
        wanted, fitting = [key(trace_id) for trace_id in ids], dict[str, list[int]]()
        for name, cells in labels.items() if len(set(wanted)) == len(set(ids)) else ():
            if key is _number and not any(all(map(is_number, side)) for side in (ids, cells)):
                continue  # run7 is not test7
            keys = [key(cell) for cell in cells]
            rows, counts = {found: row for row, found in enumerate(keys)}, Counter(keys)
            if absent := [trace_id for trace_id, found in zip(ids, wanted, strict=True) if found not in rows]:
                closest = min(closest, (name, absent), key=lambda candidate: len(candidate[1]))
            elif (repeated := [found for found in wanted if counts[found] > 1]) and not fitting:
                row = rows[repeated[0]]
                raise InputError(f"{table.place(row)}: {cells[row]} has a row already. Keep one of them.")
            elif not repeated:
                fitting[name] = [rows[found] for found in wanted]
        if fitting:
            name, *others = [name for name in fitting if names_traces(name)] or fitting
            if other := next((other for other in others if fitting[other] != fitting[name]), None):
                raise InputError(
                    f"{table.source}: either {name} or {other} could name the runs, and they give other rows.\n"
                    "Remove or rename the column that does not."
                )
            return name, fitting[name]
    name, absent = closest
    raise InputError(
        f"{table.source} has no row for {listing(dict.fromkeys(absent), 5)}. Its column {name} has: "
        f"{listing(table.columns[name].labels, 5)}.\nGive each trace a row that holds its id or its file's name."
    )
