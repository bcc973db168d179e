"""One channel as a run of numbers, any count of them to a line."""

import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.config.reading import option
from fnarx_cli.data.formats.numbers import ends_mid_number, number
from fnarx_cli.errors import InputError

_FIELD = re.compile(rb" *-?\d?\.(\d{1,14})[EeDd][-+]\d\d")  # Fortran's E15.7 and its like
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])  # the powers of ten that a float holds exactly
_SPACE, _MINUS, _PLUS, _POINT, _ZERO = b" -+.0"


def read_values(body: str, first_line: int, source: str) -> Vector:
    """The numbers in the text, in the order in which they are written."""
    last = body.rfind("\n", 0, len(body.rstrip())) + 1  # the last line may be padded, or cut off
    if body.endswith("\n") and (values := _fixed_width(body[:last])) is not None:
        with suppress(ValueError):
            return np.append(values, [float(cell) for cell in body[last:].split()])
    values = None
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


def _fixed_width(body: str) -> Vector | None:
    """The numbers, if all are in fields like the first; None otherwise.

    It works on one character of every field at a time, several times faster than ``float``, and as exactly: a whole
    number of at most 15 digits is multiplied or divided once by an exact power of ten.
    """
    content = body.encode().replace(b"\n", b"").rstrip()
    if (
        not (first := _FIELD.match(content))
        or len(content) % (width := first.end())
        or (point := first.start(1) - 1) < 2
    ):
        return None
    characters = np.frombuffer(content, np.uint8).reshape(-1, width).T.copy()
    digits = characters - np.uint8(_ZERO)
    sign, whole, is_digit = characters[point - 2], characters[point - 1], digits[point - 1] < 10
    sound = (
        (characters[: point - 2] == _SPACE).all()
        and ((sign == _SPACE) | ((sign == _MINUS) & is_digit)).all()
        and (is_digit | (whole == _SPACE) | (whole == _MINUS)).all()
        and (characters[point] == _POINT).all()
        and (characters[-4] == characters[-4, 0]).all()
        and ((characters[-3] == _MINUS) | (characters[-3] == _PLUS)).all()
        and max(digits[point + 1 : -4].max(), digits[-2:].max()) < 10
    )
    if not sound:
        return None
    decimals = len(first[1])
    values: Vector = (digits[point - 1] * is_digit).astype(np.float64)
    for row in digits[point + 1 : -4]:
        values *= 10
        values += row
    exponents = (10 * digits[-2] + digits[-1]).view(np.int8)
    powers = exponents * _signs(characters[-3] == _MINUS) - np.int8(decimals)
    values /= _EXACT_POWERS.take(-powers, mode="clip")
    if powers.max() > 0:
        values *= _EXACT_POWERS.take(powers, mode="clip")
    values *= _signs((sign == _MINUS) | (whole == _MINUS))
    for at in np.flatnonzero(abs(powers) >= len(_EXACT_POWERS)).tolist():
        values[at] = float(content[at * width : (at + 1) * width].upper().replace(b"D", b"E"))
    return values


def _signs(negative: Flags) -> NDArray[np.int8]:
    return 1 - 2 * negative.view(np.int8)
