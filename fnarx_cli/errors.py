"""The exceptions that fnarx raises, and help in wording them."""

import difflib
from collections.abc import Iterable


class FnarxError(Exception):
    """A failure with a message that a user can act on."""


class InputError(FnarxError, ValueError):
    """The user's data, configuration or arguments are wrong. The message names the place, cause and remedy."""


class FitError(FnarxError):
    """The input was sound, but no usable model came of it."""


def listing(names: Iterable[str], most: int = 12) -> str:
    """The names with commas between, cut short if there are many."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to ``name``, with a leading space; empty if none is near."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""
