"""Which column of a table is the time. A counter is not, and two columns that could be must agree."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.dates import DAY, EPOCH, offsets_from_utc, refuse_clock_change
from fnarx_cli.data.formats import timestamps
from fnarx_cli.data.formats.columns import Column, Table
from fnarx_cli.data.formats.numbers import is_missing
from fnarx_cli.data.formats.titles import steps_above, time_unit_above
from fnarx_cli.data.names import is_nameless, nameless, require_name
from fnarx_cli.data.timing import (
    counts,
    given_time_unit,
    in_seconds,
    is_counter_name,
    is_time_name,
    is_time_unit,
    mentions_time,
    rises,
    rises_evenly,
    unit_in_name,
    warn_of_counter,
)
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Time:
    names: list[str]  # of the columns that are no channels: the time, a clock beside its date, a count of the rows
    seconds: Column  # without values if the table has no time


def find_time(table: Table, options: ReadOptions) -> Time:
    """The table's time in seconds, and the columns that it takes."""
    if options.time is False:
        return Time([], Column(None))
    stamps = [
        name
        for name, column in table.columns.items()
        if column.values is None and timestamps.is_timestamp(_middle_cell(column))
    ]
    counters = _counters(table, options)
    if options.time:
        name = require_name(options.time, table.columns, table.source, "column")
    elif candidates := _time_columns(table, counters, options) or [
        name for name in stamps if len(set(table.columns[name].cells)) > 1
    ]:
        name = candidates[0]
    else:
        return Time(counters, Column(None))
    time = _read_time(table, name, stamps, options)
    if not options.time:
        _refuse_other_times(table, time, stamps, options)
    return Time([*time.names, *counters], _without_clock_changes(time.seconds, table, options))


def _counters(table: Table, options: ReadOptions) -> list[str]:
    """The first column, if it only counts the rows or a solver's steps, and stands where a time would."""
    (name, column), *others = table.columns.items()
    if column.values is None or not others or name in options.channels.values():
        return []
    if table.headed and not re.fullmatch(r"(?i)time[ _]?step", name):
        return []
    if is_nameless(name):
        if options.time or not counts(column.values):
            return []
        return [name] * ((options.dt or 1) != 1 or bool(steps_above(table.above, options, table.source)[0]))
    return [name] * (is_counter_name(name) and bool((column.values % 1 == 0).all()) and rises_evenly(column.values))


def _time_columns(table: Table, counters: list[str], options: ReadOptions) -> list[str]:
    numbers = {name: one.values for name, one in table.columns.items() if one.values is not None}
    # T is as often a temperature, so it has to rise.
    if named := [name for name in table.columns if is_time_name(name) and (name != "T" or name not in numbers)]:
        return sorted(named, key=lambda name: (name not in numbers, len(name) == 1))
    if dated := [name for name in numbers if table.columns[name].epoch is not None and numbers[name].any()]:
        return dated
    timed = [name for name in numbers if name == "T"]
    timed += [name for name in numbers if is_time_unit(table.units.get(name, ""))]
    timed += [name for name in numbers if mentions_time(name) and options.dt is None]
    first = [name for name in list(table.columns)[:1] if name in numbers and len(table.columns) > 1]
    rising = [name for name in first if name in timed and name != "T" and rises(numbers[name])]  # perhaps unevenly
    unheaded = [name for name in first if not table.headed and name not in counters]
    unheaded = [name for name in unheaded if is_nameless(name) or options.dt == 1 or not counts(numbers[name])]
    return [name for name in timed + unheaded if rises_evenly(numbers[name])] or rising


def _stated_unit(table: Table, name: str, options: ReadOptions) -> str:
    return given_time_unit(name, table.columns, options) or table.units.get(name) or unit_in_name(name)


def _read_time(table: Table, name: str, stamps: list[str], options: ReadOptions) -> Time:
    column, form = table.columns[name], options.time_format or ""
    if column.values is not None and (column.epoch is not None or not re.fullmatch(r"(%[YymdHMS]){2,}", form)):
        unit = _stated_unit(table, name, options) or time_unit_above(table.above)
        return Time([name], replace(column, values=in_seconds(column.values, name, unit, table.source), cells=()))
    apart = name in stamps[:2] and [":" in table.columns[other].cells[0] for other in stamps[:2]] == [False, True]
    names = stamps[:2] if apart else [name]
    cells = [" ".join(parts) for parts in zip(*(table.columns[name].labels for name in names), strict=True)]
    if column.values is not None:  # digits alone, as in 20240131, which may have lost a leading zero
        cells = [cell if is_missing(cell) else cell.zfill(len(EPOCH.strftime(form))) for cell in cells]
    rows, seconds = [row for row, cell in enumerate(cells) if not is_missing(cell.strip())], np.full(len(cells), np.nan)
    seconds[rows], epoch = timestamps.seconds(
        [cells[row] for row in rows], table.lines[rows], options.time_format, table.source
    )
    return Time(names, Column(seconds, epoch=epoch, calendar=timestamps.calendar(cells[rows[0]], form)))


def _middle_cell(column: Column) -> str:
    return next((cell for cell in column.cells[len(column.cells) // 2 :] if not is_missing(cell)), "")


def _without_clock_changes(time: Column, table: Table, options: ReadOptions) -> Column:
    if time.calendar != "local" or time.values is None or time.epoch is None:
        return time
    known = np.isfinite(time.values)
    clock, lines = time.epoch + time.values[known], table.lines[known]
    if options.time_zone is None:
        refuse_clock_change(clock, lines, table.source)
        return time
    offsets, seconds = offsets_from_utc(clock, options.time_zone, lines, table.source), time.values.copy()
    if (seconds[known] % DAY).any():  # a daily value stands for its day, however long that is
        seconds[known] -= offsets - offsets[0]
    return replace(time, values=seconds, epoch=time.epoch - float(offsets[0]))


def _refuse_other_times(table: Table, time: Time, stamps: list[str], options: ReadOptions) -> None:
    """Loggers give each channel its own time, solvers their steps and the wall clock's, and numbers may be anything."""
    name, seconds = time.names[0], time.seconds.values
    if seconds is None or len(seconds) < 3:
        return
    bare = time.seconds.epoch is None and not (_stated_unit(table, name, options) or time_unit_above(table.above))
    counting = bare and counts(seconds)
    for other, column in table.columns.items():
        if other in time.names or (column.values is None and other not in stamps):
            continue
        if is_nameless(name):
            rival = column.values is not None and _is_nameless_time(seconds, other, column.values, bare)
        else:
            rival = _is_rival(table, name, other, bare, counting, stamps)
        if rival and _disagrees(table, time, other, stamps, options):
            raise InputError(
                f"{table.source}: either {name} or {other} could be the time, and they disagree.\nSay which is meant, "
                f"as with {option('time', other)}. Give channels with other times a file of their own."
            )
    if is_nameless(name) and bare and options.dt is None and not (seconds % 1).any():
        warn_of_counter(name, table.source, float(np.median(np.diff(seconds))))


def _is_nameless_time(first: Vector, name: str, values: Vector, bare: bool) -> bool:
    """Whether a column follows whole numbers that may only count, or lies between the times of the first."""
    between = name == nameless(3) and (first[:-1] < values[:-1]).all() and (values[:-1] < first[1:]).all()
    return bool(between or (bare and (first % 1 == 0).all()))


def _is_rival(table: Table, name: str, other: str, bare: bool, counting: bool, stamps: list[str]) -> bool:
    """Whether another column has as good a claim, by its name, or a better one, by stating what it counts."""
    stems = [re.sub(r"[#._ ]?\d+$", "", one) for one in (name, other)]
    if stems[0] == stems[1] and table.units.get(name) == table.units.get(other):
        return True
    dated = other in stamps or table.columns[other].epoch is not None
    timely = is_time_name(other) or mentions_time(other)
    if bare and (dated or (timely and (counting or is_time_unit(table.units.get(other) or unit_in_name(other))))):
        return True
    if is_time_name(name) or name in stamps or table.columns[name].epoch is not None:
        return is_time_name(other) and len(other) > 1 and not dated and bare
    return timely or is_time_unit(table.units.get(other, ""))


def _disagrees(table: Table, time: Time, other: str, stamps: list[str], options: ReadOptions) -> bool:
    """Whether the other column is an even time too, with another step or between the first's times."""
    with suppress(InputError):
        own, found = time.seconds.values, _read_time(table, other, stamps, options.model_copy(update={"units": {}}))
        if own is None or (seconds := found.seconds.values) is None or not rises_evenly(seconds):
            return False
        step, others = (float(np.nanmedian(np.diff(times))) for times in (own, seconds))
        shifted = found.seconds.epoch is None and step / 10 < abs(seconds[0] - own[0]) < step * 0.9
        return abs(others - step) > 0.02 * abs(step) or bool(shifted)
    return False
