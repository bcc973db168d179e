"""Parsing files into designs, and putting side by side those that hold channels of the same traces."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fnarx_cli.arrays import Samples
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.design import Channel, Design, Place, check_names, checked_parameter, common_lengths
from fnarx_cli.data.file_cache import CachedFile
from fnarx_cli.data.find import FileGroup
from fnarx_cli.data.formats.detect import read_records
from fnarx_cli.data.hdf5.access import file_kind, is_hdf5
from fnarx_cli.data.hdf5.layout import has_layout, read_layout
from fnarx_cli.data.names import find_name, is_nameless
from fnarx_cli.data.record import Record
from fnarx_cli.data.resample import resampled, same_step
from fnarx_cli.data.settle import at_one_step
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import shown

_END_SLACK = 2  # steps by which an analysis usually runs past its excitation, or stops short of it


@dataclass(frozen=True)
class Parsed:
    """A file in the layout of designs, or one trace of any other file."""

    design: Design
    start: float | None = None  # the time of the first sample, where the file tells it
    notes: tuple[str, ...] = ()
    laid_out: bool = False


ParsedFile = tuple[Path, Sequence[Parsed]]


@dataclass(frozen=True, slots=True)
class _RecordChannel:
    records: CachedFile[list[Record]]
    index: int
    name: str
    source: str

    def read(self, trace: int, start: int, stop: int) -> Samples:
        # A copy, since a view that the caller keeps would hold all of the file in memory.
        return self.records.get()[self.index].columns[self.name][start:stop].copy()

    def locate(self, trace: int, step: int) -> Place:
        record = self.records.get()[self.index]
        time = (record.start or 0) + step * (record.dt or 0)
        line = None if record.lines is None else int(record.lines[step])
        return Place(self.index, step, self.source, self.name, time, line)


def parse_group(group: FileGroup, options: ReadOptions, dt: float | None) -> list[ParsedFile]:
    """The group's files, merged into one if they are paired, or share no channel as .AT2 and .VT2 do."""
    if group.outputs:
        return [_parse_paired(group, options, dt)]
    files = {path: _parse_file(path, options, dt) for path in group.paths}
    names = Counter(name for parts in files.values() for part in parts for name in part.design.channels)
    if len(files) > 1 and max(names.values()) == 1 and not any(map(is_nameless, names)):
        return [(group.paths[0], [_side_by_side([parts[0] for parts in files.values()], options, dt)])]
    return list(files.items())


def _parse_file(path: Path, options: ReadOptions, dt: float | None) -> Sequence[Parsed]:
    """A file in another layout is parsed now, and again later if memory was short in between."""
    if is_hdf5(path):
        if file_kind(path) == "model":
            raise InputError(f"{shown(path)} is a model, but data is expected here. Check the order of the arguments.")
        if not options.axes and not options.groups and not options.time and has_layout(path):
            return [Parsed(_with_units(read_layout(path, options), options), laid_out=True)]
    load = partial(read_records, options=options, dt=dt)
    records = load(path)
    cached = CachedFile(path, load, sum(record.size for record in records))
    cached.keep(records)
    return [
        Parsed(_with_units(_design(record, cached, index, path), options), record.start, record.notes)
        for index, record in enumerate(records)
    ]


def _design(record: Record, cached: CachedFile[list[Record]], index: int, path: Path) -> Design:
    assert record.dt is not None
    source = shown(path)
    channels: dict[str, Channel] = {name: _RecordChannel(cached, index, name, source) for name in record.columns}
    place = f"{source}, trace {record.id}" if record.id else source
    return Design(
        record.dt,
        np.array([len(record)], dtype=np.int64),
        {name: channel for name, channel in channels.items() if name not in record.outputs},
        {name: channel for name, channel in channels.items() if name in record.outputs},
        None if record.id is None else [record.id],
        {name: checked_parameter(name, value, 1, place) for name, value in record.parameters.items()},
        {name: unit for name, unit in record.units.items() if name in channels or name in record.parameters},
        source,
        (path,),
    )


def _with_units(design: Design, options: ReadOptions) -> Design:
    if not options.units:
        return design
    names = [*design.channels, *design.parameters]
    given = {
        find_name(options.channels.get(name, name), names, design.source): unit for name, unit in options.units.items()
    }
    return replace(design, units={**design.units, **{name: unit for name, unit in given.items() if name}})


def _parse_paired(group: FileGroup, options: ReadOptions, dt: float | None) -> ParsedFile:
    input_options, several = options.model_copy(update={"names": None, "time": None}), len(group.outputs) > 1
    files = [[_as_role(part, False) for part in _parse_file(path, input_options, dt)] for path in group.paths]
    taken = {name for parts in files for name in parts[0].design.channels}
    for path, label in group.outputs.items():
        parts = _parse_file(path, options, dt)
        names = parts[0].design.channels
        apart = taken.intersection(names) or (several and all(map(is_nameless, names)))
        prefix = f"{label if label and several else 'outputs'}/" if apart else ""
        files.append([_as_role(part, True, prefix) for part in parts])
    ids = [[part.design.ids for part in parts] for parts in files]
    if len(set(map(len, ids))) > 1 or len({str(file_ids) for file_ids in ids if file_ids[0] is not None}) > 1:
        named = listing(map(shown, [*group.paths, *group.outputs]))
        raise InputError(f"{named} do not hold the same traces in one order.")
    return group.paths[0], [_side_by_side(parts, options, dt) for parts in zip(*files, strict=True)]


def _as_role(part: Parsed, outputs: bool, prefix: str = "") -> Parsed:
    """The part with all its channels as inputs, or all as outputs."""
    design = part.design
    channels = {prefix + name: channel for name, channel in design.channels.items()}
    units = {prefix * (name not in design.parameters) + name: unit for name, unit in design.units.items()}
    roles: tuple[Mapping[str, Channel], ...] = ({}, channels) if outputs else (channels, {})
    return replace(part, design=replace(design, inputs=roles[0], outputs=roles[1], units=units))


def _side_by_side(parts: Sequence[Parsed], options: ReadOptions, dt: float | None) -> Parsed:
    """The channels of all parts over the time that they share."""
    if len(parts) == 1:
        return parts[0]
    first, source = parts[0].design, " with ".join(part.design.source for part in parts[:2])
    step = dt or at_one_step([part.design for part in parts], None)[0].dt
    starts = [part.start for part in parts if part.start is not None]
    origin = parts[0].start
    if origin is None and starts and 0 < min(starts) < 1.5 * step:
        origin = 0.0  # a bare list of values starts at 0 s, and a recorder writes its first row a step later
    begin = max([*starts, origin or 0.0]) if origin is not None else 0.0
    begin = 0.0 if origin is None else origin + math.ceil((begin - origin) / step - 1e-3) * step
    designs = []
    for part in parts:
        start = origin if part.start is None else part.start
        offset = 0.0 if origin is None or start is None else max(0.0, begin - start)
        design = part.design if dt else replace(part.design, dt=step)
        designs.append(resampled(design, step, offset))
    lengths = {design.source: design.lengths for design in designs}
    notes = [note for part in parts for note in part.notes]
    if all(len(design) == 1 for design in designs):
        shortest, longest = (extreme(designs, key=lambda design: design.lengths[0]) for extreme in (min, max))
        late = 0 if origin is None else round((begin - min([origin, *starts])) / step)
        excess, slack = int(longest.lengths[0] - shortest.lengths[0]), _END_SLACK if starts else 0
        if shortest.lengths[0] < 1 or (max(late, excess) > slack and not options.trim):
            spans = (f"{p.design.source} has {p.design.lengths[0]} samples from {p.start or 0:g} s" for p in parts)
            raise InputError(
                f"The files of one trace cover different times: {listing(spans)}.\n"
                f"Check that the analysis ran to its end. To keep what they share, set {option('trim', 'true')}."
            )
        lengths = {source: shortest.lengths}
        notes += ["it is cut to the time that it shares with its other files"] * bool(late or excess)
    check_names([name for design in designs for name in design.channels], source)
    merged = Design(
        step,
        common_lengths(lengths, source),
        {name: channel for design in designs for name, channel in design.inputs.items()},
        {name: channel for design in designs for name, channel in design.outputs.items()},
        first.ids,
        {name: values for design in designs for name, values in design.parameters.items()},
        {name: unit for design in designs for name, unit in design.units.items()},
        source,
        tuple(file for design in designs for file in design.files),
    )
    if dt and any(not same_step(part.design.dt, dt) for part in parts):
        notes.append(f"it is resampled to {dt:g} s")
    return Parsed(merged, begin, tuple(notes))
