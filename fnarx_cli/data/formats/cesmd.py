"""The corrected records (V2) of the Center for Engineering Strong Motion Data: one or several channels to a file."""

import re
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.data.design import checked_step
from fnarx_cli.data.formats.numbers import number
from fnarx_cli.data.formats.titles import unit_in_title
from fnarx_cli.data.record import Record
from fnarx_cli.errors import InputError, listing

_SERIES = re.compile(r" *(\d+) +points of (accel|veloc|displ) data equally spaced at +([\d.]+) +sec(.*)", re.IGNORECASE)
_CHANNEL = re.compile(r"chan(?:nel)? *(\d+) *: *(\w*)", re.IGNORECASE)
_KINDS = {"accel": ("acc", "cm/s^2"), "veloc": ("vel", "cm/s"), "displ": ("disp", "cm")}
_SPELLINGS = {"cm/s2": "cm/s^2", "cm/s/s": "cm/s^2"}


@dataclass(frozen=True)
class _Series:
    name: str
    unit: str
    dt: float
    values: Vector
    channel: tuple[str, str]  # its number and its direction, such as 90 or Up


def is_cesmd(head: str) -> bool:
    return head.lstrip()[:22].lower() == "corrected accelerogram" and "points of accel data" in head.lower()


def read_cesmd(text: str, source: str) -> Record:
    """Each channel gives ``acc``, ``vel`` and ``disp``, with a label if there are several."""
    found: list[_Series] = []
    channel, lines = ("1", ""), text.split("\n")
    for at, line in enumerate(lines):
        if line.lstrip()[:22].lower() == "corrected accelerogram":
            named = _CHANNEL.search("\n".join(lines[at : at + 25]))
            channel = (named[1], named[2]) if named else (str(len({one.channel for one in found}) + 1), "")
        elif match := _SERIES.match(line):
            found.append(_series(match, lines, at + 1, channel, source))
    if not found:
        raise InputError(f"{source} starts like a V2 record of CESMD, but states no count and step. Download it again.")
    labels = _labels(list(dict.fromkeys(series.channel for series in found)))
    named_series = {series.name + labels[series.channel]: series for series in found}
    if len(named_series) < len(found):
        raise InputError(f"{source} holds a channel twice. Give each record a file of its own.")
    kept = {name: series for name, series in named_series.items() if series.dt == found[0].dt}
    lengths = [len(series.values) for series in kept.values()]
    notes = [f"these have another step, and are left out: {listing(sorted(named_series.keys() - kept))}"]
    notes = notes * (len(kept) < len(found))
    notes += [f"its channels are cut to the shortest, of {min(lengths):,} samples"] * (len(set(lengths)) > 1)
    columns = {name: series.values[: min(lengths)] for name, series in kept.items()}
    return Record(columns, {name: one.unit for name, one in kept.items()}, found[0].dt, start=0.0, notes=tuple(notes))


def _series(match: re.Match[str], lines: list[str], first: int, channel: tuple[str, str], source: str) -> _Series:
    """The fields have a fixed width, and touch where a number fills its own."""
    count, (name, usual) = int(match[1]), _KINDS[match[2].lower()]
    form = re.search(r"(?i)\(\d+[fe]([1-9]\d*)\.", match[4])
    width = int(form[1]) if form else 10
    values: list[float] = []
    for at in range(first, len(lines)):
        if len(values) >= count or lines[at].startswith("/&") or _SERIES.match(lines[at]):
            break
        line = lines[at].rstrip()
        cells = [number(line[start : start + width]) for start in range(0, len(line), width)]
        if None in cells or len(line) % width:
            if at < len(lines) - 1:
                raise InputError(f"{source}, line {at + 1} is no row of numbers {width} wide. Download the file again.")
            break
        values += [cell for cell in cells if cell is not None]
    if not 0 < count <= len(values):
        raise InputError(
            f"{source} is cut off: line {first} states {count} samples, and {len(values)} follow. Download it again."
        )
    unit = unit_in_title(f"{name} {match[4].partition('(8')[0]}".strip()) or usual
    return _Series(name, _SPELLINGS.get(unit, unit), checked_step(match[3], source), np.array(values[:count]), channel)


def _labels(channels: list[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """A station's components are H1, H2 and V, as PEER's are. The many channels of a structure keep their numbers."""
    if len(channels) == 1:
        return {channels[0]: ""}
    level = sorted((channel for channel in channels if channel[1].isdecimal()), key=lambda channel: int(channel[1]))
    upright = [channel for channel in channels if channel[1].lower() in ("up", "down", "dwn")]
    if len({direction for _, direction in level}) == len(level) == len(channels) - len(upright) <= 2 > len(upright):
        return {channel: f"_H{count}" for count, channel in enumerate(level, 1)} | dict.fromkeys(upright, "_V")
    return {channel: f"_{channel[0]}" for channel in channels}
