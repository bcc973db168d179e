"""Calendar time: dates as seconds since 2000, the changes of local clocks, and times in words."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.config.reading import option
from fnarx_cli.errors import InputError

EPOCH = datetime(2000, 1, 1)
DAY = 86_400
_HOUR = 3600
_QUARTER = 900  # seconds; clocks change only at whole quarters of an hour
_USUAL_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


def duration(seconds: float, dt: float | None = None) -> str:
    """A length of time in the terms of data at the step ``dt``: 1.5 s, 45 min, 6 h or 12 days.

    Without a step, anything under an hour is in seconds.
    """
    dt = 60 * (seconds >= _HOUR) if dt is None else dt
    units = {"days": DAY, "h": _HOUR, "min": 60} if dt >= 60 else {}
    for unit, size in units.items():
        if (count := seconds / size) >= 1 and (dt >= size or abs(2 * count - round(2 * count)) < 1e-6 or count > 20):
            return f"{round(count, 2):,.10g} {'day' if unit == 'days' and count == 1 else unit}"
    return f"{seconds:g} s"


def axis_unit(dt: float) -> tuple[str, int]:
    """The unit in which to draw the time of data at this step, and the seconds in it."""
    return ("days", DAY) if dt >= _HOUR else ("h", _HOUR) if dt >= 60 else ("s", 1)


def moment(time: float, date: float | None = None, zone: str | None = None) -> str:
    """A time in seconds; or its date, on the clock of ``zone``, if the ``date`` of the time 0 is known."""
    try:
        instant = EPOCH.replace(tzinfo=UTC) + timedelta(seconds=round(time + (np.nan if date is None else date), 5))
    except (ValueError, OverflowError):
        return f"{time:.13g} s"
    text = instant.astimezone(ZoneInfo(zone) if zone else UTC).replace(tzinfo=None).isoformat(" ")
    return text.rstrip("0") if "." in text else text.removesuffix(" 00:00:00")


def since_epoch(date: datetime, zone: str | None = None) -> float:
    """A date as seconds since 2000. One that states no zone is on the clock of ``zone``."""
    known = date if date.tzinfo else date.replace(tzinfo=ZoneInfo(zone) if zone else UTC)
    return (known - EPOCH.replace(tzinfo=UTC)).total_seconds()


def _offsets(clock: Vector, zone: str) -> tuple[Vector, Vector]:
    """By how much these local times are ahead of UTC. The two answers differ in an hour that is skipped or repeated."""
    quarters, places = np.unique(clock // _QUARTER, return_inverse=True)
    info = ZoneInfo(zone)
    dates = [EPOCH + timedelta(seconds=quarter * _QUARTER) for quarter in quarters.tolist()]
    offsets = [
        [(info.utcoffset(d.replace(fold=fold)) or timedelta()).total_seconds() for d in dates] for fold in (0, 1)
    ]
    return np.array(offsets[0])[places], np.array(offsets[1])[places]


def offsets_from_utc(clock: Vector, zone: str, lines: Indices, source: str) -> Vector:
    """What to take off each local time to get UTC. An hour that comes twice is told apart by the order of the rows."""
    before, after = _offsets(clock, zone)
    if (skipped := before < after).any():
        raise InputError(
            f"{source}, line {lines[skipped.argmax()]}: {moment(0, clock[skipped.argmax()])} is in the hour that "
            f"clocks skip in {zone}.\nIf the logger kept one time all year, drop data.read.time_zone."
        )
    offsets, again = before.copy(), False
    for row in np.flatnonzero(before > after).tolist():
        within = row > 0 and before[row - 1] > after[row - 1] and abs(clock[row] - clock[row - 1]) < DAY
        again = bool(within and (again or clock[row] <= clock[row - 1]))
        offsets[row] = after[row] if again else before[row]
    return offsets


def refuse_clock_change(clock: Vector, lines: Indices, source: str) -> None:
    """Name a jump of an hour at a moment when some country's clocks jump so."""
    if len(steps := np.diff(clock)) < 3 or not 0 < (usual := float(np.median(steps))) <= _HOUR:
        return
    jumps = np.flatnonzero(abs(abs(steps - usual) - _HOUR) < usual / 2)
    jumps = jumps[(clock[jumps] + 2 * _HOUR) % DAY < 6 * _HOUR]  # clocks are changed at night
    if not len(jumps):
        return
    known = available_timezones()
    lost = steps[jumps] > usual
    within = np.where(lost, (clock[jumps] + clock[jumps + 1]) / 2, clock[jumps + 1])
    for zone in [*filter(known.__contains__, _USUAL_ZONES), *sorted(name for name in known if "/" in name)]:
        before, after = _offsets(within, zone)
        if (changes := after - before == np.where(lost, _HOUR, -_HOUR)).any():
            row = int(jumps[changes.argmax()])
            change = "begins" if steps[row] > usual else "ends"
            raise InputError(
                f"{source}, line {lines[row + 1]}: the time jumps from {moment(0, clock[row])} to "
                f"{moment(0, clock[row + 1])}, as clocks do when summer time {change}."
                f"\nName the logger's zone, as with {option('time_zone', zone)}; or UTC, if its clock never changes."
            )
