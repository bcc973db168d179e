"""Dates that a table gives in parts: columns of the year, the month, the day and perhaps the time of day."""

import re
from dataclasses import replace

import numpy as np

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.dates import EPOCH
from fnarx_cli.data.formats.columns import Column, Table
from fnarx_cli.data.formats.timestamps import is_timestamp
from fnarx_cli.data.timing import is_time_name, mentions_time
from fnarx_cli.errors import InputError

# The names of each part, in falling order. MM is the month or the minute, by its place.
_PARTS = [
    re.compile(names, re.IGNORECASE)
    for names in (
        "year|yr|yy|yyyy",
        "month|mnth|mon?|mm",
        "day|dy|dd",
        "hour|hr|hh",
        "minute|min|mm|mn",
        "second|sec|ss",
    )
]
_SECONDS = (3600, 60, 1)


def with_joined_date(table: Table, options: ReadOptions) -> Table:
    """The table with one column of dates in the place of their parts, unless its time or step is told otherwise."""
    names = _names_of_parts(table)
    if len(names) < 3 or options.time is not None or options.dt is not None:
        return table
    rest = {name: column for name, column in table.columns.items() if name not in names}
    if any(map(_may_be_time, rest, rest.values())):
        return table
    year, month, day, *clock = parts = np.array([table.columns[name].values for name in names])
    if not (year >= 1000).any():  # of which century?
        return table
    with np.errstate(invalid="ignore"):
        months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    sound = (parts[:3] % 1 == 0).all(axis=0) & (year >= 1000) & (year < 1e4) & (month >= 1) & (month <= 12)
    if not (sound := sound & (days.astype("datetime64[M]") == months)).all():
        row = int(sound.argmin())
        raise InputError(
            f"{table.place(row)}: {year[row]:g}-{month[row]:g}-{day[row]:g} is no date. Repair it. For a calendar of "
            f"its own, declare the step with {option('dt', 'SECONDS')}."
        )
    seconds = (days - np.datetime64(EPOCH)) / np.timedelta64(1, "s") + sum(map(np.multiply, clock, _SECONDS))
    dates = Column(seconds - seconds[0], epoch=float(seconds[0]), calendar="local")
    return replace(table, columns={"time": dates} | rest)


def _may_be_time(name: str, column: Column) -> bool:
    dated = column.epoch is not None or any(map(is_timestamp, column.cells[:1]))
    return dated or is_time_name(name) or mentions_time(name)


def _names_of_parts(table: Table) -> list[str]:
    """The columns of the year, the month and so on, for as long as the table has each."""
    names: list[str] = []
    for part in _PARTS:
        fitting = (name for name, column in table.columns.items() if part.fullmatch(name) and column.values is not None)
        if (name := next((name for name in fitting if name not in names), None)) is None:
            break
        names.append(name)
    return names
