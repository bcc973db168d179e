"""Finding the files that a user names, and grouping those that may hold channels of the same traces."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from fnarx_cli.config.data import PairedFiles, Source, source_files
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.components import Records, possible_labels, records_of
from fnarx_cli.data.names import folded
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import parquet_folder, parquet_parts, seekable

logger = logging.getLogger(__name__)

_DIRECTIONS = {".EW", ".NS", ".UD"}  # K-NET tells the components by their suffix


@dataclass(frozen=True)
class FileGroup:
    name: Path  # its stem names the trace
    paths: list[Path] = field(default_factory=list)  # files whose names differ only in their suffix or component
    components: dict[Path, str] = field(default_factory=dict)  # their labels, if they are components
    outputs: dict[Path, str] = field(default_factory=dict)  # paired with them, each with the rest of its name


@dataclass(frozen=True)
class Grouped:
    """Files that are already sorted by their traces."""

    groups: Sequence[FileGroup]


def recorder_files(source: Source, names: Collection[str]) -> Grouped | None:
    """The outputs of the traces of these names, as in ``run7/drift.out``, ``drift_run7.out`` or ``run7_drift.out``.

    None if no file is named so, if some are named just ``run7.out``, or if there is only one, which may hold them all.
    The files of other traces are passed over.
    """
    paths, groups = source_files(source), dict[str, FileGroup]()
    for path in () if len(paths) < 2 or any(path.stem in names for path in paths) else paths:
        (first, _, after), (before, _, last) = path.stem.partition("_"), path.stem.rpartition("_")
        owners = [(after, first)] * first.isalpha() + [(before, last)] * last.isalpha()
        for name, label in [own for own in [(path.parent.name, path.stem), *owners] if own[0] in names][:1]:
            groups.setdefault(name, FileGroup(Path(f"{name}.record"))).outputs[path] = label
    return Grouped(list(groups.values())) if groups else None


def find_groups(source: Source, options: ReadOptions) -> list[FileGroup]:
    """The files of the traces. The table of their parameters may lie among them."""
    paths = _paths(source.inputs if isinstance(source, PairedFiles) else source, options.parameters)
    groups = _by_record(records_of(paths, options.components)) if options.components else _by_stem(paths)
    if not isinstance(source, PairedFiles):
        return groups
    outputs = _paths(source.outputs, options.parameters)
    alike = any(len({path.suffix for path in group.paths} & _DIRECTIONS) > 1 for group in groups)
    if not options.components and (alike or not _own_all(_stems(groups), outputs)):
        for labels, records in possible_labels(paths):
            stems = _stems(_by_record(records))
            if _own_all(stems, outputs) or (
                _own_all(_without_affixes(stems), outputs) and not _own_all(_without_affixes(_stems(groups)), outputs)
            ):
                return _paired(_by_record(records_of(paths, labels)), outputs)
    return _paired(groups, outputs)


def _by_stem(paths: Sequence[Path]) -> list[FileGroup]:
    groups: dict[tuple[Path, str], FileGroup] = {}
    for path in paths:
        groups.setdefault((path.parent, path.stem), FileGroup(path)).paths.append(path)
    return list(groups.values())


def _by_record(records: Records) -> list[FileGroup]:
    return [FileGroup(Path(f"{record}.record"), list(files), files) for record, files in records.items()]


def _paths(source: Source, table: str | None) -> list[Path]:
    tables = {path.resolve() for path in source_files(table or [])}
    if not (paths := [path for path in source_files(source) if not tables or path.resolve() not in tables]):
        raise InputError("No file is named. Give a file, a folder or a glob.")
    return [seekable(path) for path in _with_whole_tables(list(dict.fromkeys(paths)))]


def _with_whole_tables(paths: Sequence[Path]) -> list[Path]:
    """The paths, with a folder of Parquet parts in the place of its parts if all of them are given."""
    folders = {path: parquet_folder(path) for path in paths}
    given = Counter(folders.values())
    whole = {folder for folder, count in given.items() if folder and count == len(parquet_parts(folder))}
    return list(dict.fromkeys(folder if folder and folder in whole else path for path, folder in folders.items()))


def _paired(groups: Sequence[FileGroup], outputs: Sequence[Path]) -> list[FileGroup]:
    """An output belongs to the input whose stem is in its own stem or in its folder's name: the longest such stem.

    Failing that, run_7_in goes with run_7_out: what all names of a side end or start with does not count.
    """
    stems = _stems(groups)
    if len(groups) == 1 and not any(_owner(path, stems) for path in outputs):
        return [replace(groups[0], outputs={path: path.stem for path in outputs})]
    if not all(map(partial(_owner, stems=set(stems)), outputs)) and len(groups) > 1:
        stems = _without_affixes(stems)
    traces: dict[tuple[str, ...], FileGroup] = {}
    for group, stem in zip(groups, stems, strict=True):
        if (alike := traces.setdefault(stem, group)) is not group:
            raise InputError(
                f"{alike.paths[0]} and {group.paths[0]} are named too alike to be paired with outputs. Rename one."
            )
    for path in outputs:
        if (owner := _owner(path, traces)) is None:
            raise InputError(
                f"{path} belongs to no input file: its name holds none of {listing((g.name.stem for g in groups), 4)}."
                "\nName each output file, or its folder, after its input file. If several input files are the "
                f"components of one record, set {option('components', 'H1,H2')}."
            )
        traces[owner[0]].outputs[path] = owner[1]
    if alone := [group.paths[0].name for group in groups if not group.outputs]:
        logger.warning("These inputs have no output file, and are left out: %s.", listing(alone, 5))
    return [group for group in groups if group.outputs]


def _stems(groups: Sequence[FileGroup]) -> list[tuple[str, ...]]:
    """The words of each group's name; or of its folder's, where that alone tells it from the others."""
    stems = [_words(group.name.stem) for group in groups]
    return [_words(group.name.parent.name) for group in groups] if len(set(stems)) == 1 < len(groups) else stems


def _own_all(stems: Sequence[tuple[str, ...]], outputs: Sequence[Path]) -> bool:
    """Whether each output belongs to one of these stems."""
    known = set(stems)
    try:
        return len(known) == len(stems) and all(_owner(path, known) for path in outputs)
    except InputError:
        return False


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
