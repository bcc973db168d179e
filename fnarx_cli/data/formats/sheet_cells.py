"""What a sheet's cells stand for, where that is not what they store: times, percentages, merged ranges, formulas."""

import functools
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from fnarx_cli.data.dates import DAY
from fnarx_cli.data.formats.header import is_unit
from fnarx_cli.data.names import split_unit
from fnarx_cli.data.timing import is_time_unit

Rows = list[list[Any]]
Range = tuple[int, int, int, int]  # the first column and row, and the last; counted from 1

_FIRST_DATE = 367  # days. Less is a clock that has run past midnight, and no day of 1900.
_PERCENT = re.compile(r"%|\b(per ?cent|pct|prozent)\b|_(pct|percent)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Share:
    """A cell that is shown as a percentage."""

    fraction: float


@functools.lru_cache(maxsize=256)
def _kind(number_format: str) -> str:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    if is_date_format(number_format):
        return "duration" if is_timedelta_format(number_format) else "date"
    return "share" if "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format) else ""


def cell_value(cell: Any, epoch: datetime) -> Any:
    """A cell's value. Its times must not have been converted yet, since openpyxl rounds them to milliseconds."""
    value = cell.value
    if type(value) not in (int, float) or not (kind := _kind(cell.number_format)):
        return value
    if kind == "share":
        return Share(value)
    if not abs(value) < 2e6:  # no date, whatever its format
        return value
    seconds = round(value * DAY, 6 if value < _FIRST_DATE else 5)  # the digits that a workbook keeps
    seconds = round(seconds, 3) if value >= _FIRST_DATE and abs(seconds - round(seconds, 3)) < 2e-5 else seconds
    if kind == "duration" or value < 0:
        return timedelta(seconds=seconds)
    if value >= _FIRST_DATE:
        return epoch + timedelta(seconds=seconds)
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:09.6f}"


def says_percent(text: str) -> bool:
    return _PERCENT.search(text) is not None and not re.search(r"\d ?%", text)


def settle_shares(rows: Rows) -> set[int]:
    """A cell shown as 5% is 5 under a heading that says percent, and otherwise the 0.05 that it stores.

    Returns the columns of the latter.
    """
    in_percent: set[int] = set()
    fractions: set[int] = set()
    width = max(map(len, rows), default=0)
    for row in rows:
        lone = len(row) == 1 < width  # a title, which heads no column
        for at, value in enumerate(row):
            if isinstance(value, Share):
                row[at] = float(f"{100 * value.fraction:.15g}") if at in in_percent else value.fraction
                fractions.add(at)
            elif isinstance(value, str) and says_percent(value) and not lone:
                in_percent.add(at)
    return fractions - in_percent


def fill_merged(rows: Rows, ranges: list[Range]) -> None:
    """Give a merged cell's value to its whole range; but a title, and a heading of two rows, stay where they are."""
    width = max(map(len, rows), default=0)
    for row in rows if ranges else ():
        row += [None] * (width - len(row))
    for left, top, right, bottom in ranges:
        if top > len(rows) or left > width or (value := rows[top - 1][left - 1]) is None:
            continue
        covered, span = rows[top - 1 : bottom], slice(left - 1, min(right, width))
        if not isinstance(value, str) or any(map(_has_numbers, covered[1:] or covered)):
            for row in covered:
                row[span] = [value] * len(row[span])
        elif right > left and any(cell is not None for cell in covered[0][: span.start] + covered[0][span.stop :]):
            _spread_heading(covered[0], rows[bottom] if bottom < len(rows) else [None] * width, span)


def _has_numbers(row: list[Any]) -> bool:
    return any(cell is not None and not isinstance(cell, str) for cell in row)


def _spread_heading(row: list[Any], below: list[Any], span: slice) -> None:
    """``acc`` over ``x`` and ``y`` names acc_x and acc_y, where the row's other names have no second row."""
    heading, parts = row[span.start], below[span]
    name, unit = split_unit(heading)
    if is_unit(heading) or not all(isinstance(part, str) and not is_unit(part) for part in parts):
        row[span] = [heading] * len(parts)
    elif any(
        isinstance(upper, str) and (lower is None or is_time_unit(str(lower).strip("()[] ")))
        for upper, lower in zip(row, below, strict=True)
    ):
        row[span] = [f"{name}_{part}" + f" [{unit}]" * bool(unit) for part in parts]
        below[span] = [None] * len(parts)
