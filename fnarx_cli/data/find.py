"""Finding the files that a user names, and grouping those that may hold channels of the same traces."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fnarx_cli.config.data import PairedFiles, Source, source_files
from fnarx_cli.data.names import folded
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import seekable

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class FileGroup:
    paths: list[Path] = field(default_factory=list)  # files whose names differ only in their suffix
    outputs: dict[Path, str] = field(default_factory=dict)  # paired with them, each with the rest of its name


def find_groups(source: Source, table: str | None) -> list[FileGroup]:
    """The files of the traces. The ``table`` of their parameters may lie among them."""
    if isinstance(source, PairedFiles):
        return _paired(_paths(source.inputs, table), _paths(source.outputs, table))
    groups: dict[tuple[Path, str], FileGroup] = {}
    for path in _paths(source, table):
        groups.setdefault((path.parent, path.stem), FileGroup()).paths.append(path)
    return list(groups.values())


def _paths(source: Source, table: str | None) -> list[Path]:
    tables = {path.resolve() for path in source_files(table or [])}
    if not (paths := [path for path in source_files(source) if not tables or path.resolve() not in tables]):
        raise InputError("No file is named. Give a file, a folder or a glob.")
    return [seekable(path) for path in dict.fromkeys(paths)]


def _paired(inputs: Sequence[Path], outputs: Sequence[Path]) -> list[FileGroup]:
    """An output belongs to the input whose stem is in its own stem or in its folder's name: the longest such stem.

    Failing that, run_7_in goes with run_7_out: what all names of a side end or start with does not count.
    """
    stems = {path: _words(path.stem) for path in inputs}
    if len(set(stems.values())) == 1 < len({path.parent for path in inputs}):
        stems = {path: _words(path.parent.name) for path in inputs}
    known = set(stems.values())
    if len(known) == 1 and not any(_owner(path, known) for path in outputs):
        return [FileGroup(list(inputs), {path: path.stem for path in outputs})]
    if len(known) > 1 and not all(_owner(path, known) for path in outputs):
        stems = dict(zip(stems, _without_affixes(list(stems.values())), strict=True))
    traces: dict[tuple[str, ...], FileGroup] = {}
    for path, stem in stems.items():
        alike = traces.setdefault(stem, FileGroup()).paths
        if alike and alike[0].with_suffix("") != path.with_suffix(""):
            raise InputError(f"{alike[0]} and {path} are named too alike to be paired with outputs. Rename one.")
        alike.append(path)
    for path in outputs:
        if (owner := _owner(path, traces)) is None:
            raise InputError(
                f"{path} belongs to no input file: its name holds none of {listing((p.stem for p in inputs), 4)}.\n"
                "Name each output file, or its folder, after its input file."
            )
        traces[owner[0]].outputs[path] = owner[1]
    if alone := [group.paths[0].name for group in traces.values() if not group.outputs]:
        logger.warning("These inputs have no output file, and are left out: %s.", listing(alone, 5))
    return [group for group in traces.values() if group.outputs]


def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", folded(name)))


def _without_affixes(stems: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while all(len(stem) > 1 for stem in stems) and len({stem[end] for stem in stems}) == 1:
            stems = [stem[rest] for stem in stems]
    return stems


def _owner(path: Path, stems: Collection[tuple[str, ...]]) -> tuple[tuple[str, ...], str] | None:
    """The one longest stem in the file's name or its folder's, and the rest of the file's name."""
    name, folder = _words(path.stem), _words(path.parent.name)
    for size in range(max(len(name), len(folder)), 0, -1):
        found = {folder[at : at + size]: name for at in range(len(folder) - size + 1)}
        found |= {name[at : at + size]: name[:at] + name[at + size :] for at in range(len(name) - size + 1)}
        matches = [(stem, "_".join(rest)) for stem, rest in found.items() if stem in stems]
        if len(matches) > 1:
            raise InputError(f"{path} could belong to more than one input file. Name it after just one.")
        if matches:
            return matches[0]
    return None
