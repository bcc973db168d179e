"""Parsing one file into designs, whose channels read from it when they are asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fnarx_cli.arrays import Indices, Samples
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import ArrayChannel, Channel, Design, Place, checked_parameter
from fnarx_cli.data.even_steps import at_even_steps
from fnarx_cli.data.file_cache import CachedFile
from fnarx_cli.data.gaps import with_bridges, with_marks
from fnarx_cli.data.hdf5.access import file_kind, linked_files, read_head, starts_like_hdf5
from fnarx_cli.data.hdf5.layout import has_layout, read_layout
from fnarx_cli.data.names import find_name, matching, piece_id
from fnarx_cli.data.record import Record
from fnarx_cli.errors import InputError
from fnarx_cli.files import parquet_parts, shown


@dataclass(frozen=True)
class Parsed:
    """A file in the layout of designs, or one trace of any other file."""

    design: Design
    start: float | None = None  # the time of the first sample, where the file tells it
    notes: tuple[str, ...] = ()
    laid_out: bool = False
    epoch: float | None = None  # where the times are dates: the date of the time 0
    is_piece: bool = False  # of a trace that was split at a hole in its time
    early_end: tuple[float, float] | None = None  # when its outputs end and when its inputs do, if that is later


ParsedFile = tuple[Path, Sequence[Parsed]]


@dataclass(frozen=True, slots=True)
class _RecordChannel:
    records: CachedFile[list[Record]]
    index: int
    name: str
    source: str
    uneven: bool = False  # whether it gives the samples as they were before variable steps were resampled

    def _record(self) -> Record:
        record = self.records.get()[self.index]
        return record.uneven if self.uneven and record.uneven is not None else record

    def read(self, trace: int, start: int, stop: int) -> Samples:
        # A copy, since a view that the caller keeps would hold all of the file in memory.
        return self._record().columns[self.name][start:stop].copy()

    def locate(self, trace: int, step: int) -> Place:
        record = self._record()
        time = (record.start or 0) + step * (record.dt or 0) if record.time is None else float(record.time[step])
        line = None if record.lines is None else int(record.lines[step])
        return Place(self.index, step, self.source, self.name, time, line)

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices] | None:
        record = self._record()
        if record.uneven is None or (time := record.uneven.time) is None:
            return None
        rows = np.searchsorted(time - time[0], steps * (record.dt or 0))
        return replace(self, uneven=True), trace, np.minimum(rows, len(time) - 1)


def parse_file(path: Path, options: ReadOptions, dt: float | None, lazy: bool = False) -> Sequence[Parsed]:
    """A file in another layout than that of designs is parsed now, and again if memory was short in between.

    If ``lazy``, the samples of a format whose header tells their number are parsed only when they are needed.
    """
    head = read_head(path)
    if starts_like_hdf5(head) and _is_laid_out(path, options):
        design = with_sample_options(read_layout(path, options), options)
        return [Parsed(design, design.start(0) or None if len(design) == 1 else None, laid_out=True)]
    from fnarx_cli.data.formats.detect import read_header, read_records  # which loads the readers of all formats

    load = partial(read_records, options=options, dt=dt)
    linked: list[Path] = []
    parts = parquet_parts(path) if head == b"PAR1" and path.is_dir() else []
    if lazy and not parts and (records := read_header(path, head, options)):
        cached = CachedFile(path, load, 8 * len(records[0]))
    else:
        with linked_files() as linked:
            records = load(path, head=head)
        cached = CachedFile(path, load, sum(record.size for record in records))
        cached.keep(records)
    source, files = shown(path), (*(parts or [path]), *sorted(set(linked)))
    return [
        _parsed(
            record,
            {name: _RecordChannel(cached, at, name, source) for name in record.columns},
            options,
            source,
            files,
        )
        for at, record in enumerate(records)
    ]


def parse_frame(frame: Any, options: ReadOptions, dt: float | None) -> Sequence[Parsed]:
    """A pandas frame, read like a table in a file."""
    from fnarx_cli.data.formats.frames import frame_table
    from fnarx_cli.data.formats.table import table_records

    source = "the frame"
    return [
        _parsed(record, {name: ArrayChannel([values]) for name, values in record.columns.items()}, options, source, ())
        for record in at_even_steps(table_records(frame_table(frame, options, source), options), options, source, dt)
    ]


def _is_laid_out(path: Path, options: ReadOptions) -> bool:
    if file_kind(path) == "model":
        raise InputError(f"{shown(path)} is a model, but data is expected here. Check the order of the arguments.")
    return not options.axes and not options.groups and not options.time and has_layout(path)


def _parsed(
    record: Record, channels: Mapping[str, Channel], options: ReadOptions, source: str, files: tuple[Path, ...]
) -> Parsed:
    assert record.dt is not None
    place = f"{source}, trace {record.id}" if record.id else source
    design = Design(
        record.dt,
        np.array([len(record)], dtype=np.int64),
        {name: channel for name, channel in channels.items() if name not in record.outputs},
        {name: channel for name, channel in channels.items() if name in record.outputs},
        None if record.id is None else [piece_id(record.id, record.start or 0) if record.is_piece else record.id],
        {name: checked_parameter(name, value, 1, place) for name, value in record.parameters.items()},
        {name: unit for name, unit in record.units.items() if name in channels or name in record.parameters},
        source,
        files,
        np.array([record.start]) if record.start else None,
        dates=None if record.date is None else np.array([record.date]),
    )
    if record.uneven is not None:  # its samples were marked before they were resampled
        options = options.model_copy(update={"missing": []})
    return Parsed(
        with_sample_options(design, options), record.start, record.notes, epoch=record.epoch, is_piece=record.is_piece
    )


def with_sample_options(design: Design, options: ReadOptions) -> Design:
    """The design with the units that the user states, and with its missing samples marked and bridged."""
    if options.units:
        names = [*design.channels, *design.parameters]
        stated: dict[str | None, str] = {
            name: options.units[pattern]
            for pattern in sorted(options.units.keys() - set(names), key=len)  # the longest pattern holds
            for name in matching(pattern, names)
        }
        stated |= {
            find_name(options.channels.get(name, name), names, design.source): unit
            for name, unit in options.units.items()
        }
        design = replace(design, units={**design.units, **{name: unit for name, unit in stated.items() if name}})
    design = with_bridges(with_marks(design, options), options)
    return replace(design, reading=options) if options.interpolation else design
