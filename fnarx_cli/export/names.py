"""Users' names, made safe as identifiers and in comments."""

import re
import unicodedata
from collections.abc import Iterable


def identifier(name: str) -> str:
    """The letters, digits and underscores that are nearest to a name. It may be empty, or begin with a digit."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[A-Za-z0-9]+", plain))[:40]


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number added to each that an earlier one has."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, number = name, 1
        while candidate in taken:
            candidate = f"{name}_{(number := number + 1)}"
        taken[candidate] = None
    return list(taken)


def printable(text: str) -> str:
    """The text on one line, with escapes for the characters that cannot be shown."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def comment(text: str) -> str:
    """The text in a form that cannot end a comment of C or MATLAB, open one, or make a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable(text))
