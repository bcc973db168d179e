"""Matching the names that a user gives to those in a file."""

import functools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar

import numpy as np

from fnarx_cli.arrays import Samples
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.errors import InputError, listing, suggestion

Setting = TypeVar("Setting")


@functools.lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """The name without what people do not count as a difference: letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def nameless(position: int) -> str:
    """The name of a column without a header, counted from 1."""
    return f"column{position}"


def is_nameless(name: str) -> bool:
    return re.fullmatch(r"(.*/)?column\d+", name) is not None


def expanded(names: Sequence[str], width: int) -> list[str]:
    """Names for so many columns. Those that end in ``*`` take turns to number the columns that the others leave."""
    parts = [split_unit(name) for name in names]
    starred = [at for at, (name, _) in enumerate(parts) if name.endswith("*")]
    count, rest = divmod(width - len(names) + len(starred), len(starred) or 1)
    if not starred or count < 1 or rest or starred[-1] - starred[0] >= len(starred):
        return list(names)
    numbered = [
        f"{name[:-1] or 'column'}{number}" + f" [{unit}]" * bool(unit)
        for number in range(1, count + 1)
        for name, unit in parts[starred[0] : starred[-1] + 1]
    ]
    return [*names[: starred[0]], *numbered, *names[starred[-1] + 1 :]]


def piece_id(trace_id: str, start: float) -> str:
    """The id of the piece of a trace that begins at this time, after a split."""
    return f"{whole_id(trace_id)}@{start:.13g}s"


def whole_id(trace_id: str) -> str:
    """The id of the trace that this is a piece of, or is."""
    return re.sub(r"@[-+.e\d]+s$", "", trace_id)


def split_unit(label: str) -> tuple[str, str]:
    """The name and the unit in ``acc [g]`` or ``acc (g)``. The brackets of ``x(2)`` and ``x(t)`` hold no unit."""
    match = re.fullmatch(r"(.*\S)\s*\[([^\[\]]*)\]|(.*?\S)\s*\(((?:[^()]|\([^()]*\))*)\)", label[:500])
    if match is None or re.fullmatch(r".*\S[(\[]([\d, ]+|[tk])[)\]]|.*\([\d, ]+\)", label):
        return label, ""
    return match[1] or match[3], (match[2] or match[4] or "").strip()


def distinct(names: Sequence[str], columns: Sequence[Samples | None]) -> list[str]:
    """Repeats of a name are numbered. So is the first if their values differ, lest one be taken for another."""
    positions: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        positions.setdefault(name, []).append(at)
    result = list(names)
    for name, (first, *others) in positions.items():
        values = columns[first]
        if any(values is None or not np.array_equal(values, np.asarray(columns[at])) for at in others):
            result[first] = f"{name}#1"
        for count, at in enumerate(others, 2):
            result[at] = f"{name}#{count}"
    return result


def find_name(name: str, known: Collection[str], source: str) -> str | None:
    """The known name that is meant: the same, the same when folded, or a path that ends in it."""
    if name in known:
        return name
    wanted = folded(name).strip("/")
    matches = [other for other in known if folded(other).strip("/") == wanted]
    matches = matches or [other for other in known if folded(other).endswith(f"/{wanted}")]
    if len(matches) > 1:
        grouped = f" If each group holds one trace, set {option('groups', 'PATTERN')}." * ("/" in matches[0])
        raise InputError(f"{source}: {name} could mean any of {listing(matches)}.\nSpell it exactly.{grouped}")
    return matches[0] if matches else None


def matching(pattern: str, known: Collection[str]) -> list[str]:
    """The known names that begin like one which ends in ``*``."""
    start = folded(pattern[:-1])
    return [name for name in known if folded(name).startswith(start)] if pattern.endswith("*") else []


def for_channel(name: str, settings: Mapping[str, Setting], options: ReadOptions) -> Setting | None:
    """The setting of the channel that has this name in its file. Keys may be the new names of ``channels``."""
    keys = (key for key in settings if find_name(options.channels.get(key, key), [name], "data.read"))
    return settings[name] if name in settings else next((settings[key] for key in keys), None)


def require_name(name: str, known: Collection[str], source: str, kind: str = "channel", remedy: str = "") -> str:
    """Like ``find_name``, with an error that lists the known names."""
    if (found := find_name(name, known, source) or find_name(split_unit(name)[0], known, source)) is None:
        advice = f"{suggestion(name, known)} {remedy}".strip()
        raise InputError(f"{source} has no {kind} {name}. It has: {listing(known, 40)}.\n{advice}".strip())
    return found


def wrapped_advice(names: Collection[str]) -> str:
    """Advice for a file with these channels, if they may be the columns of one that is wrapped over lines."""
    wrapped = len(names) > 1 and nameless(1) in names and all(map(is_nameless, names))
    return f"If its numbers are one channel, written several to a line, set {option('wrapped', 'true')}." * wrapped
