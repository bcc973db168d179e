"""Ground motions of the PEER databases: .AT2, .VT2 and .DT2."""

import re

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.data.design import checked_step
from fnarx_cli.data.formats.numbers import ends_mid_number, number
from fnarx_cli.data.record import Record
from fnarx_cli.errors import InputError

_STEP = r"(?P<dt>[\d.]+(?:E[-+]?\d+)?)"
_SIZE_LINES = (
    re.compile(rf"\s*NPTS\s*=\s*(?P<count>\d{{1,12}})[\s,]*DT\s*=\s*{_STEP}", re.IGNORECASE),
    re.compile(rf"\s*(?P<count>\d{{1,12}})[\s,]+{_STEP}\s+NPTS[\s,]+DT", re.IGNORECASE),
)
_KIND = re.compile(r"(ACC|VEL|DIS)\w* TIME", re.IGNORECASE)
_UNIT = re.compile(r"UNITS OF\s+([\w/^*]+)", re.IGNORECASE)
_CHANNELS = {"a": ("acc", "g"), "v": ("vel", "cm/s"), "d": ("disp", "cm")}
_HEADER_LINES = 12
_MOST_PADDING = 8  # values that fill up the last line


def read_peer(text: str, suffix: str, source: str) -> Record | None:
    """The record, or None if the text is not one."""
    lines = text.split("\n", _HEADER_LINES)
    sizes = (
        (at, size) for at, line in enumerate(lines[:_HEADER_LINES]) for p in _SIZE_LINES if (size := p.match(line))
    )
    at, size = next(sizes, (0, None))
    if size is None:
        if re.match(r"\s*(PEER |PACIFIC ENGINEERING).*STRONG.MOTION", text) and re.fullmatch(
            r"\.[AVD]T2", suffix.upper()
        ):
            raise InputError(f"{source}, line 4: this PEER record does not state NPTS and DT. Download it again.")
        return None
    title, body, count = "\n".join(lines[:at]), "\n".join(lines[at + 1 :]), int(size["count"])
    cells = body.split()
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        cells, values = _irregular_numbers(body, at + 2, source)
    if len(values) < count or not count or ends_mid_number(text, cells[: count + 1]):
        raise InputError(
            f"{source} is cut off: its header states {count} samples, and it ends at sample {len(values)}.\n"
            "Download or copy it again."
        )
    if len(values) > count + _MOST_PADDING:
        raise InputError(
            f"{source}, line {at + 1} states {count} samples, but {len(values)} numbers follow. Correct it."
        )
    kind, unit = _KIND.search(title), _UNIT.search(title)
    name, usual = _CHANNELS.get((kind[1] if kind else suffix[1:])[:1].lower(), _CHANNELS["a"])
    notes = () if unit else (f"its header states no unit, so {name} is taken to be in {usual}",)
    units = {name: unit[1].lower().replace("sec", "s") if unit else usual}
    return Record({name: values[:count]}, units, checked_step(size["dt"], source), start=0.0, notes=notes)


def _irregular_numbers(body: str, first_line: int, source: str) -> tuple[list[str], Vector]:
    """Fixed-width fields touch where a minus sign fills them, and old records close with a line of text."""
    cells = []
    for line, row in enumerate(body.split("\n"), first_line):
        if re.match(r"\W*END OF", row, re.IGNORECASE):
            break
        for cell in re.sub(r"(?<=\d)-(?=\d?\.)", " -", row).split():
            if number(cell) is None:
                raise InputError(f"{source}, line {line}: '{cell[:40]}' is not a number. Download the record again.")
            cells.append(cell)
    return cells, np.array([number(cell) for cell in cells], dtype=float)
