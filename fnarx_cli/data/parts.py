"""The designs that single files hold, of which a larger one is put together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fnarx_cli.arrays import Samples
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Channel, Design, Place, checked_parameter
from fnarx_cli.data.formats.detect import read_records
from fnarx_cli.data.hdf5 import file_kind, is_hdf5
from fnarx_cli.data.layout import has_layout, read_layout
from fnarx_cli.data.names import find_name
from fnarx_cli.data.on_demand import OnDemand
from fnarx_cli.data.record import Record
from fnarx_cli.errors import InputError
from fnarx_cli.files import shown


@dataclass(frozen=True)
class Part:
    """A file in the layout of designs, or one trace of any other file."""

    design: Design
    start: float | None = None  # the time of the first sample, where the file tells it
    notes: tuple[str, ...] = ()
    laid_out: bool = False


@dataclass(frozen=True, slots=True)
class _RecordChannel:
    records: OnDemand[list[Record]]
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


def read_parts(path: Path, options: ReadOptions, dt: float | None) -> Sequence[Part]:
    """A file in another layout is parsed now, and again later if memory was short in between."""
    if is_hdf5(path):
        if file_kind(path) == "model":
            raise InputError(f"{shown(path)} is a model, but data is expected here. Check the order of the arguments.")
        if not options.axes and not options.groups and not options.time and has_layout(path):
            return [Part(_with_units(read_layout(path, options), options), laid_out=True)]
    load = partial(read_records, options=options, dt=dt)
    records = load(path)
    held = OnDemand(path, load, sum(record.size for record in records))
    held.keep(records)
    return [
        Part(_with_units(_design(record, held, index, path), options), record.start, record.notes)
        for index, record in enumerate(records)
    ]


def _design(record: Record, held: OnDemand[list[Record]], index: int, path: Path) -> Design:
    assert record.dt is not None
    source = shown(path)
    channels: dict[str, Channel] = {name: _RecordChannel(held, index, name, source) for name in record.columns}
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
    names = [*design.inputs, *design.outputs, *design.parameters]
    given = {
        find_name(options.channels.get(name, name), names, design.source): unit for name, unit in options.units.items()
    }
    return replace(design, units={**design.units, **{name: unit for name, unit in given.items() if name}})
