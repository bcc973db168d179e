"""Matching the names that a user gives to those in a file."""

import re
import unicodedata
from collections.abc import Collection

from fnarx_cli.errors import InputError, listing, suggestion


def folded(name: str) -> str:
    """The name without what people do not count as a difference: letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def nameless(position: int) -> str:
    """The name of a column without a header, counted from 1."""
    return f"column{position}"


def is_nameless(name: str) -> bool:
    return re.fullmatch(r"column\d+", name) is not None


def find_name(name: str, known: Collection[str], source: str) -> str | None:
    """The known name that is meant: the same, the same when folded, or a path that ends in it."""
    if name in known:
        return name
    wanted = folded(name).strip("/")
    matches = [other for other in known if folded(other).strip("/") == wanted]
    matches = matches or [other for other in known if folded(other).endswith(f"/{wanted}")]
    if len(matches) > 1:
        raise InputError(f"{source}: {name} could mean any of {listing(matches)}. Spell it exactly.")
    return matches[0] if matches else None


def require_name(name: str, known: Collection[str], source: str, kind: str = "channel", remedy: str = "") -> str:
    """Like ``find_name``, with an error that lists the known names."""
    if (found := find_name(name, known, source)) is None:
        advice = f"{suggestion(name, known)} {remedy}".strip()
        raise InputError(f"{source} has no {kind} {name}. It has: {listing(known, 40)}.\n{advice}".strip())
    return found
