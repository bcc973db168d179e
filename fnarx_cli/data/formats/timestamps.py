"""Dates and clock times in a table, as seconds from the first."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Literal

import numpy as np

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.config.reading import option
from fnarx_cli.data.dates import DAY, EPOCH
from fnarx_cli.errors import InputError

_DATE = r"(\d{1,4})[-/. ](\d{1,2}|[A-Za-z]{3})[-/. ](\d{1,4})"
_CLOCK = r"(?:(\d{1,4}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?) ?([AaPp][Mm])?(?: ?(Z|UTC|[-+]\d\d:?\d\d))?"
_STAMP = re.compile(rf"(?:(?!\d+ \d+ ){_DATE})?(?:(?:^|T|,? +){_CLOCK})?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEARLESS = re.compile(rf"(\d\d)/(\d\d) +{_CLOCK}")  # month and day, as in a typical year of weather
_MIDNIGHT = re.compile(r"(?<![\d:])24(?=:00(:00)?$)")

Calendar = Literal["local", "utc"]  # what dates are on: a clock that may follow summer time, or one that does not

_Instant = tuple[int, float]  # whole and further seconds, apart so that no digit is lost


def is_timestamp(cell: str) -> bool:
    return bool(cell) and (_STAMP.fullmatch(cell) or _YEARLESS.fullmatch(cell)) is not None


def calendar(cell: str, time_format: str) -> Calendar | None:
    """None for a time that does not name its year."""
    if time_format:
        return None if "%y" not in time_format.lower() else "utc" if "%z" in time_format.lower() else "local"
    match = _STAMP.fullmatch(cell)
    return None if not match or not match[1] else "utc" if match[8] else "local"


def _with_years(cells: Sequence[str]) -> list[str]:
    """Times without a year, in a made-up one. It is a leap year only if they have its extra day."""
    year, month, dated = 2004 if any(cell.startswith("02/29") for cell in cells) else 2001, "", []
    for cell in cells:
        year += month == "12" and cell.startswith("01")
        month = cell[:2]
        dated.append(f"{year}/{cell}")
    return dated


def seconds(cells: Sequence[str], lines: Indices, time_format: str | None, source: str) -> tuple[Vector, float]:
    """The times from the first, and the first from ``EPOCH``. Day and month are tried both ways, and must agree."""
    readings: list[Callable[[str], _Instant]] = [partial(_formatted, time_format)] if time_format else []
    if not readings:
        cells = _with_years(cells) if _YEARLESS.fullmatch(cells[0]) else cells
        two_fields = all(cell.count(":") == 1 for cell in cells) and not any("." in c or "," in c for c in cells)
        readings = [partial(_instant, day_first, two_fields) for day_first in (True, False)]
        if two_fields and re.fullmatch(r"\d+:\d\d", cells[0]):
            raise InputError(
                f"{source}, line {lines[0]}: the time {cells[0]} could be hours and minutes, or minutes and seconds.\n"
                f"Say which with {option('time_format', '%H:%M')} or %M:%S."
            )
    results, epochs, reached = [], [], 0
    for reading in readings:
        instants = []
        try:
            for cell in cells:
                instants.append(reading(cell))
        except (ValueError, OverflowError, re.error):
            reached = max(reached, len(instants))
            continue
        whole, further = np.array(instants).T
        results.append((whole - whole[0]) + (further - further[0]))
        epochs.append(float(whole[0] + further[0]))
    if not results:
        raise InputError(
            f"{source}, line {lines[reached]}: '{cells[reached][:40]}' is not a time that can be read.\n"
            f"Repair it, or give its form with {option('time_format', '%d/%m/%Y %H:%M:%S')}."
        )
    if not np.array_equal(results[0], results[-1]):
        at = int(np.argmax(results[0] != results[-1]))
        raise InputError(
            f"{source}, line {lines[at]}: in {cells[at]} either the day or the month could come first.\n"
            f"Say which with {option('time_format', '%d/%m/%Y %H:%M:%S')}."
        )
    if re.fullmatch(_CLOCK, cells[0]):  # a clock without a date turns over at midnight
        results[0][1:] += DAY * np.cumsum(np.diff(results[0]) < -0.9 * DAY)
    return np.asarray(results[0], dtype=float), epochs[0]


def _formatted(time_format: str, cell: str) -> _Instant:
    early, days = _MIDNIGHT.subn("00", cell) if "%H" in time_format else (cell, 0)  # 24:00 ends a day
    moment = datetime.strptime(early, time_format)
    elapsed = moment - EPOCH.replace(tzinfo=moment.tzinfo and UTC)
    return (elapsed.days + days) * DAY + elapsed.seconds, elapsed.microseconds / 1e6


def _instant(day_first: bool, without_seconds: bool, cell: str) -> _Instant:
    if not cell or not (match := _STAMP.fullmatch(cell)):
        raise ValueError(cell)
    first, middle, last, hour, minute, second, half, zone = match.groups(default="")
    days = 0
    if first:
        month = str(_MONTHS.index(middle.lower()) + 1) if middle.isalpha() else middle
        year, day = (first, last) if len(first) > 2 else (last, first)
        if len(first) <= 2 and not day_first and not middle.isalpha():
            day, month = month, day
        days = (datetime(int(year) + 2000 * (len(year) < 3), int(month), int(day)) - EPOCH).days
    if without_seconds or (first and not hour):
        hour, minute, second = minute, second, ""
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    offset = int(zone[:3]) * 60 + int(zone[0] + zone[-2:]) if zone[:1] in ("+", "-") else 0
    return days * DAY + (hours * 60 + int(minute or 0) - offset) * 60, float(second.replace(",", ".") or 0)
