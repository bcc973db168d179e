"""Numbers as programs and spreadsheets write them."""

import math
import re
from collections import Counter
from collections.abc import Iterable

from fnarx_cli.config.reading import option
from fnarx_cli.errors import InputError

PLAIN_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"  # a pattern

_PLAIN = re.compile(PLAIN_NUMBER)
_QUANTITY = re.compile(r"([-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)(?:\s*(%)|\s+([^\d\s].*))")
_MISSING = re.compile(r"|[-+]?(nan(\(\w*\))?|1\.#\w+)|n/?a|#[\w/]+[!?]?|<na>|nat|null|none|-+|\*+", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'\u2019 \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'\u2019 \xa0\u202f]\d{3})+(,\d*)?"),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_BARE_EXPONENT = re.compile(r"(?<=\.)(\d+)([-+]\d{3})$")  # Fortran drops the letter from 1.0E-100
SWITCHES = dict.fromkeys(("true", "on", "yes", "wahr", "vrai", "verdadero", ".true.", "ein", "ja", "oui"), 1.0)
SWITCHES |= dict.fromkeys(("false", "off", "no", "falsch", "faux", "falso", ".false.", "aus", "nein", "non"), 0.0)
LETTER_SWITCHES = ({"t": 1.0, "f": 0.0}, {"y": 1.0, "n": 0.0})  # only where a column has both letters


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if _PLAIN.fullmatch(cell):
        return True
    return any(number(cell, mark) is not None for mark in ".,") and not is_missing(cell)


def split_quantity(cell: str) -> tuple[str, str]:
    """The number and the unit in ``5%`` or ``12 kN``. Any other cell is given whole, with no unit."""
    match = _QUANTITY.fullmatch(cell)
    return (match[1], match[2] or match[3]) if match else (cell, "")


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_doubtful(cell: str) -> bool:
    """Whether the mark in a number such as 1,234 could be a decimal mark or set off thousands."""
    return _EITHER.fullmatch(cell) is not None


def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value; NaN if it marks a missing one; None if it is no number."""
    cell = cell.replace("\u2212", "-").replace("\uff0e", ".")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    if "_" in cell or (decimal == "," and "." in cell):
        return None
    try:
        return float(_BARE_EXPONENT.sub(r"\1e\2", cell.replace(decimal, ".").lower().replace("d", "e")))
    except ValueError:
        return math.nan if is_missing(cell) else None


def decimal_mark(cells: Iterable[str], delimiter: str, source: str) -> str:
    """The mark that the numbers show. Only 1,234 and 1.234 could be read either way."""
    votes: Counter[str] = Counter()
    doubtful = None
    for cell in cells:
        if is_doubtful(cell):
            doubtful = cell if "," in cell or delimiter == ";" else doubtful
        elif "," in cell or "." in cell:
            votes.update(mark for mark in ".," if number(cell, mark) is not None)
            if votes.total() > 1000:
                break
    if votes:
        return votes.most_common(1)[0][0]
    if doubtful:
        raise InputError(
            f"{source}: the mark in {doubtful} could be a decimal mark or set off thousands.\n"
            f"Say which is the decimal mark with {option('decimal', ',')} or decimal=."
        )
    return "."
