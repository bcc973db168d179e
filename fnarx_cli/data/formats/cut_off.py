"""Whether a text stops inside its last number, as it does when a copy or a download is cut short."""

import logging
import re
from collections.abc import Sequence

from fnarx_cli.data.formats.numbers import is_number, number
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)

COMPARED = 50  # of the last numbers or lines
_FEWEST = 10  # that have to be written alike, for one that is not to stand out
_FULL_EXPONENT = re.compile(r"[eEdD][-+]\d\d+$")
_FORM = str.maketrans("123456789+eDd,", "000000000-EEE.")


def check_last_number(text: str, cells: Sequence[str], place: str) -> None:
    """Refuse 1.5E-0 after numbers such as 1.5E-04. Warn of a last number that is only shorter: it may be typed so."""
    if len(cells) < 4:
        return
    *earlier, last = cells[-COMPARED:]
    at_end = text.endswith(last)
    if not at_end and (_form(last) == _form(earlier[-1]) or not last.strip("-0.")):  # or a zero, as padding
        return
    forms = set(map(_form, earlier))
    shorter = len(forms) == 1 and _form(last) not in forms and min(forms).startswith(_form(last))
    if all(map(_FULL_EXPONENT.search, earlier[-11:])):
        doubtful = (shorter or (at_end and not _FULL_EXPONENT.search(last))) and number(last) != 0
        if doubtful and (at_end or "E" in _form(last)):
            raise InputError(f"{place} ends within a number, {last}: the file is cut off. Download or copy it again.")
    else:
        doubtful = at_end and ((shorter and len(earlier) >= _FEWEST) or _ends_within_field(text))
    if doubtful and is_number(last):
        logger.warning(
            "%s ends in %s, which is shorter than the numbers before it, so the file may be cut off.\n"
            "Download or copy it again; if the number is right, write it like the others.",
            *(place, last),
        )


def _form(cell: str) -> str:
    """How a number is written from its decimal mark on: ``.00E-00`` for -1.25e+03."""
    _, mark, rest = cell.translate(_FORM).rpartition(".")
    return mark and mark + rest


def _ends_within_field(text: str) -> bool:
    """Whether the cells end in the same columns in every line, and the last line ends short of one."""
    *lines, last = text.rsplit("\n", COMPARED)[1:] or [""]
    ends = {tuple(cell.end() for cell in re.finditer(r"\S+", line)) for line in lines[len(lines) // 4 :]}  # no titles
    return len(lines) >= _FEWEST and len(ends) == 1 and len(last) not in min(ends) and len(last) < len(lines[-1])
