"""One channel as a run of numbers, any count of them to a line."""

import re
from contextlib import suppress

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.reading import option
from fnarx_cli.data.formats.numbers import ends_mid_number, number
from fnarx_cli.errors import InputError

_NARROWEST_FIELD = 6  # characters; text with narrower ones is read the slow way


def read_values(body: str, first_line: int, source: str) -> Vector:
    """The numbers in the text, in the order in which they are written."""
    if (values := _plain_decimals(body)) is not None:
        return values
    cells = body.split()
    with suppress(ValueError):
        values = None if "_" in body else np.array(cells, dtype=float)
    if values is None:
        cells = _irregular_cells(body, first_line, source)
        values = np.array([number(cell) for cell in cells], dtype=float)
    if cells and ends_mid_number(body, cells):
        raise InputError(f"{source} is cut off: it ends within sample {len(cells)}.\nDownload or copy it again.")
    return values


def refuse_count(start: str, size: int, line: int, source: str) -> None:
    """Refuse ``size`` real numbers whose first is the count of the samples, perhaps followed by their step."""
    if (match := re.match(r"\s*(\d{1,12})[\s,;]+[-+]?\d*\.\S*", start)) and 2 < size - 2 <= int(match[1]) < size:
        last = line + (match[0].count("\n") if int(match[1]) == size - 2 else 0)
        raise InputError(
            f"{source}, line {line}: {match[1]} is the number of the samples that follow, so it may be a header.\n"
            f"Pass over it with {option('skip_lines', last)}. If it is a sample, write it as {match[1]}.0."
        )


def _irregular_cells(body: str, first_line: int, source: str) -> list[str]:
    """Fixed-width fields touch where a minus sign fills them, and old records close with a line of text."""
    cells = []
    for line, row in enumerate(body.split("\n"), first_line):
        if re.match(r"\W*END OF", row, re.IGNORECASE):
            break
        row = re.sub(r",(?=\s|$|[-+]?\d*\.)|;", " ", row)  # not a comma that may be a decimal mark
        for cell in re.sub(r"(?<=\d)-(?=\d*\.)", " -", row).split():
            if number(cell) is None or "," in cell:
                raise InputError(
                    f"{source}, line {line}: '{cell[:40]}' is not a number. Repair the file, or get it again."
                )
            cells.append(cell)
    return cells


def _plain_decimals(body: str) -> Vector | None:
    """The numbers, if the text is whole lines of nothing but numbers with a decimal point."""
    from fnarx_cli.compiled.decimals import read_decimals  # which loads numba

    if not body.endswith("\n"):
        return None
    text, most = body.encode(), len(body) // _NARROWEST_FIELD
    values, spans = np.empty(most), np.empty((most, 2), dtype=np.int64)
    if (count := read_decimals(np.frombuffer(text, np.uint8), values, spans)) < 0:
        return None
    values = values[:count].copy()
    for at in np.flatnonzero(np.isnan(values)).tolist():
        values[at] = float(text[slice(*spans[at])].upper().replace(b"D", b"E"))
    return values
