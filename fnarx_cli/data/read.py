"""From the files that a user names to one design."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from fnarx_cli.config.data import PairedFiles, Source, source_files
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.join import at_one_step, joined
from fnarx_cli.data.names import find_name, is_nameless, require_name
from fnarx_cli.data.pairs import as_role, paired_files, side_by_side
from fnarx_cli.data.parts import Part, read_parts
from fnarx_cli.data.timing import is_time_name
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import seekable, shown

logger = logging.getLogger(__name__)

_Files = tuple[Path, Sequence[Part]]  # the parts that one file, or several side by side, hold


def read_design(source: Source, options: ReadOptions | None = None, *, dt: float | None = None) -> Design:
    """The design in a file, a folder, a glob, a list of these, ``-``, or paired files; at the step ``dt`` if given."""
    options = options or ReadOptions()
    if isinstance(source, PairedFiles):
        files = list(_read_pairs(source, options, dt))
    else:
        files = _read_files(_paths(source), options, dt)
    _log_notes([part for _, parts in files for part in parts])
    design = joined(at_one_step(_with_ids(files), dt), _title(source, files))
    return _chosen_channels(design, options)


def _paths(source: Source) -> list[Path]:
    if not (paths := source_files(source)):
        raise InputError("No file is named. Give a file, a folder or a glob.")
    return [seekable(path) for path in dict.fromkeys(paths)]


def _title(source: Source, files: Sequence[_Files]) -> str:
    if len(files) == 1:
        return files[0][1][0].design.source
    return str(source) if isinstance(source, str | Path) else listing((shown(path) for path, _ in files), 1)


def _read_files(paths: Sequence[Path], options: ReadOptions, dt: float | None) -> list[_Files]:
    """Files that differ only in their suffix and share no channel, like .AT2 and .VT2, make one trace."""
    siblings: dict[tuple[Path, str], list[_Files]] = {}
    for path in paths:
        siblings.setdefault((path.parent, path.stem), []).append((path, read_parts(path, options, dt)))
    files: list[_Files] = []
    for group in siblings.values():
        names = Counter(name for _, parts in group for part in parts for name in _channels(part))
        if len(group) > 1 and max(names.values()) == 1 and not any(map(is_nameless, names)):
            files.append((group[0][0], [side_by_side([parts[0] for _, parts in group], options, dt)]))
        else:
            files += group
    return files


def _channels(part: Part) -> list[str]:
    return [*part.design.inputs, *part.design.outputs]


def _read_pairs(source: PairedFiles, options: ReadOptions, dt: float | None) -> Iterator[_Files]:
    input_options = options.model_copy(update={"names": None, "time": None})
    for inputs, outputs in paired_files(_paths(source.inputs), _paths(source.outputs)):
        columns = [[as_role(part, False) for part in read_parts(path, input_options, dt)] for path in inputs]
        taken = {name for parts in columns for name in _channels(parts[0])}
        for path, label in outputs.items():
            parts = read_parts(path, options, dt)
            names = _channels(parts[0])
            apart = taken.intersection(names) or (len(outputs) > 1 and all(map(is_nameless, names)))
            prefix = f"{label if label and len(outputs) > 1 else 'outputs'}/" if apart else ""
            columns.append([as_role(part, True, prefix) for part in parts])
        ids = [[part.design.ids for part in parts] for parts in columns]
        if len({len(own) for own in ids}) > 1 or len({str(own) for own in ids if own[0] is not None}) > 1:
            raise InputError(f"{listing(map(shown, [*inputs, *outputs]))} do not hold the same traces in one order.")
        yield inputs[0], [side_by_side(parts, options, dt) for parts in zip(*columns, strict=True)]


def _with_ids(files: Sequence[_Files]) -> list[Design]:
    """A trace is named by its file's stem, or by as much of the path as tells it from the others."""
    paths = [path for path, _ in files]
    labels = [path.stem for path in paths]
    if len(set(labels)) < len(labels):
        root = os.path.commonpath([path.absolute().parent for path in paths])
        relative = [path.absolute().relative_to(root) for path in paths]
        labels = [path.with_suffix("").as_posix() for path in relative]
        labels = labels if len(set(labels)) == len(labels) else [path.as_posix() for path in relative]
    if len(files) == 1 and (len(files[0][1]) > 1 or files[0][1][0].laid_out):
        return [part.design for part in files[0][1]]
    own = Counter(name for _, parts in files for part in parts for name in part.design.ids or ())
    designs = []
    for label, (_, parts) in zip(labels, files, strict=True):
        for design in (part.design for part in parts):
            if design.ids is None and len(design) == 1:
                design = replace(design, ids=[label])
            elif design.ids is None or any(own[name] > 1 for name in design.ids):
                design = replace(design, ids=[f"{label}/{design.trace_id(trace)}" for trace in range(len(design))])
            designs.append(design)
    return designs


def _log_notes(parts: Sequence[Part]) -> None:
    sources: dict[str, dict[str, None]] = {}
    for part in parts:
        for note in part.notes:
            sources.setdefault(note, {})[part.design.source] = None
    for note, names in list(sources.items())[:10]:
        logger.info("%s: %s.", listing(names, 1), note)


def _chosen_channels(design: Design, options: ReadOptions) -> Design:
    names = [*design.inputs, *design.outputs, *design.parameters]
    for name in options.units:
        timing = is_time_name(name) or name == options.time or name == "column1"
        if not timing and not find_name(name, [*names, *options.channels], design.source):
            require_name(name, names, design.source, remedy="Correct the name under data.read.units.")
    if not options.channels:
        return design
    own = {name: require_name(stored, names, design.source) for name, stored in options.channels.items()}
    return replace(
        design,
        inputs={name: design.inputs[stored] for name, stored in own.items() if stored in design.inputs},
        outputs={name: design.outputs[stored] for name, stored in own.items() if stored in design.outputs},
        parameters={name: design.parameters[stored] for name, stored in own.items() if stored in design.parameters},
        units={name: design.units[stored] for name, stored in own.items() if stored in design.units}
        | {name: unit for name, unit in options.units.items() if name in own},
    )
