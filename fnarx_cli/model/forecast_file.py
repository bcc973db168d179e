"""A forecast as its file holds it: the traces, a few numbers for each, and where they came from."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import h5py
import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from fnarx_cli.arrays import Floats, Matrix, Vector
from fnarx_cli.config.data import PairedFiles, Source, source_files
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.config.section import Section
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, file_kind, open_hdf5, reading
from fnarx_cli.data.hdf5.layout import read_layout
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError
from fnarx_cli.files import STANDARD_STREAM, seekable, shown
from fnarx_cli.model.forecaster import Init, Summary

MOST_SHARDS = 1_000_000

_NUMBERS = ("peak", "rms", "final")  # in /summary, each (traces, outputs)
_BOUNDS = ("peak_low", "peak_high")
_MARKS = ("extrapolating", "guarded", "restless")
_SIDES = ("low", "high")


class Origin(Section):
    """The inputs of a forecast, in a form that finds them again from any folder."""

    files: list[str] | PairedFiles | None = None  # absolute; none for a pipe, or for arrays in memory
    read: ReadOptions = ReadOptions()
    dt: PositiveFloat | None = None  # the step to which files of several steps were brought
    scale: list[PositiveFloat] | None = None  # the factors at which each trace was forecast in turn
    cases: str | None = None  # the table's file
    vary: dict[str, str] = Field(default={})  # the distribution of each parameter that was drawn
    repeat: PositiveInt = 1
    vary_seed: NonNegativeInt = 0
    split: bool = False  # some traces were split or left out, since they lack samples

    @classmethod
    def of(cls, source: Source, options: ReadOptions) -> Self:
        def absolute(part: Source) -> list[str]:
            return [os.path.abspath(file) for file in source_files(part)]  # noqa: PTH100 (a link's name is its id)

        options = options.relative_to(Path.cwd())
        if isinstance(source, PairedFiles):
            return cls(
                files=PairedFiles(inputs=absolute(source.inputs), outputs=absolute(source.outputs)), read=options
            )
        files = source_files(source)
        piped = any(str(file) == STANDARD_STREAM or not file.is_file() for file in files)
        return cls(files=None if piped else absolute(files), read=options)


class Share(Section):
    """Which part of a larger forecast a file is."""

    index: NonNegativeInt
    count: Annotated[int, Field(ge=1, le=MOST_SHARDS)]
    start: NonNegativeInt  # its traces, numbered as in the whole
    stop: PositiveInt
    inputs: str  # a hash of the input files' names, sizes and times, and of the reading options
    numbered: bool  # the inputs have no ids, so this file's are the traces' numbers
    ragged: bool  # the inputs have /lengths


class StoredQuantity(Section):
    name: str
    text: str
    unit: str | None = None
    has_interval: bool = False


class Columns(Section):
    """What a summary holds besides the numbers of each output."""

    quantities: list[StoredQuantity] = Field(default=[])  # the columns of /summary/quantities
    cases: list[str] = Field(default=[])  # those of /summary/cases. The first is `trace`: each input's number


class Header(Section):
    """The root attributes of the file. ``source``, ``shard`` and ``columns`` are stored as JSON."""

    init: Init = "rest"
    warmup: NonNegativeInt = 0
    model_digest: str = ""
    source: Origin = Origin()
    outputs: list[str] = Field(default=[])  # the columns of the arrays in /summary
    has_guard: bool = False
    interval: float | None = None  # the probability of the intervals on the peaks
    fatigue: list[PositiveFloat] | None = None  # the S-N slopes of the damage-equivalent loads
    shard: Share | None = None
    collapse: str | None = None  # the model's limit
    columns: Columns = Columns()

    def write(self, file: h5py.File) -> None:
        for name in type(self).model_fields:
            if isinstance(value := getattr(self, name), Section):
                file.attrs[name] = value.model_dump_json(exclude_defaults=True)
            elif value is not None:
                file.attrs[name] = value

    @classmethod
    def read(cls, file: h5py.File) -> Self:
        found = {}
        with reading(file.filename):
            for name in cls.model_fields.keys() & file.attrs.keys():
                value = file.attrs[name]
                if name in ("source", "shard", "columns"):
                    found[name] = json.loads(as_text(value))
                else:
                    found[name] = as_text(value) if isinstance(value, bytes) else np.asarray(value).tolist()
            return cls.model_validate(found)


@dataclass(frozen=True, eq=False)
class Rows:
    """The summary of some consecutive traces."""

    summary: Summary
    intervals: tuple[Matrix, Matrix] | None = None  # the low and high bounds on the peaks
    loads: Floats | None = None  # damage-equivalent, (traces, outputs, slopes)
    quantity_intervals: tuple[Matrix, Matrix] | None = None  # NaN for a quantity that has none
    cases: Matrix | None = None  # (traces, columns): what tells each case from the others of its input

    def __len__(self) -> int:
        return len(self.summary.peak)

    def datasets(self, header: Header) -> Iterator[tuple[str, np.ndarray]]:
        summary = self.summary
        yield "diverged", summary.diverged
        yield from ((name, getattr(summary, name)) for name in _MARKS)
        yield from ((f"summary/{name}", getattr(summary, name)) for name in _NUMBERS)
        yield from ((f"summary/{name}", bound) for name, bound in zip(_BOUNDS, self.intervals or (), strict=False))
        if self.loads is not None:
            yield "summary/del", self.loads
        if header.collapse:
            yield from (("collapsed", summary.collapsed), ("summary/collapse_demand", summary.collapse_demand))
        if header.columns.quantities:
            yield "summary/quantities", summary.quantities
            for side, bounds in zip(_SIDES, self.quantity_intervals or (), strict=False):
                yield f"summary/quantities_{side}", bounds
        if self.cases is not None:
            yield "summary/cases", self.cases

    @classmethod
    def read(cls, file: h5py.File, header: Header, span: slice = slice(None)) -> Self:
        traces = len(checked_dataset(file, "diverged"))

        def array(name: str, kind: type, *columns: int) -> np.ndarray:
            if (dataset := checked_dataset(file, name)).shape != (traces, *columns):
                raise ValueError(f"/{name} has shape {dataset.shape}")
            return np.asarray(dataset[span], dtype=kind)

        with reading(file.filename):
            names = _NUMBERS + (_BOUNDS if header.interval else ())
            peak, rms, final, *bounds = (array(f"summary/{name}", float, len(header.outputs)) for name in names)
            marks = [array(name, bool) for name in _MARKS]
            loads = array("summary/del", float, len(header.outputs), len(header.fatigue)) if header.fatigue else None
            collapsed, demand = np.zeros(len(peak), dtype=bool), np.full(len(peak), np.nan)
            if header.collapse:
                collapsed, demand = array("collapsed", bool), array("summary/collapse_demand", float)
            count, width = len(header.columns.quantities), len(header.columns.cases)
            quantities = array("summary/quantities", float, count) if count else peak[:, :0]
            sides = [array(f"summary/quantities_{side}", float, count) for side in _SIDES if count and header.interval]
            cases = array("summary/cases", float, width) if width else None
        summary = Summary(peak, rms, final, marks[0], marks[1], marks[2], collapsed, demand, quantities)
        intervals = (bounds[0], bounds[1]) if bounds else None
        return cls(summary, intervals, loads, (sides[0], sides[1]) if sides else None, cases)


@dataclass(frozen=True, eq=False)
class StoredForecast:
    """A forecast file. Its samples stay on disk; read them by ``design.channel``, since they may hold NaN."""

    design: Design  # the forecasts are its outputs
    header: Header
    summary: Summary | None  # with the marks; none in a file that another program wrote
    intervals: tuple[Matrix, Matrix] | None  # each (traces, outputs), at the probability ``header.interval``
    loads: Floats | None = None  # damage-equivalent, (traces, outputs, slopes), for the slopes ``header.fatigue``
    quantity_intervals: tuple[Matrix, Matrix] | None = None  # each (traces, quantities)

    @property
    def quantities(self) -> dict[str, Vector]:
        """By name, for each trace."""
        names = (quantity.name for quantity in self.header.columns.quantities)
        return dict(zip(names, self.summary.quantities.T, strict=True)) if self.summary else {}

    @property
    def collapse(self) -> str | None:
        return self.header.collapse

    @property
    def init(self) -> Init:
        return self.header.init

    @property
    def warmup(self) -> int:
        return self.header.warmup

    @property
    def source(self) -> Origin:
        return self.header.source

    def read_source(self, source: Source | None = None, options: ReadOptions | None = None) -> Design:
        """The data to compare with: ``source``, or the files that were forecast."""
        if source is None and self.source.files is None:
            raise InputError(
                f"{self.design.source} does not name the file of its inputs, which may have come from a pipe.\n"
                "Give the data with the true outputs as the second argument."
            )
        made_with = {"--scale": self.source.scale, "--cases": self.source.cases, "--vary": self.source.vary}
        if source is None and (flags := [flag for flag, given in made_with.items() if given]):
            raise InputError(
                f"{self.design.source} was made with {flags[0]}, so its inputs' file has no true outputs for it.\n"
                "Give the simulator's results for its cases as the second argument."
            )
        given = options.model_dump(exclude_unset=True) if options else {}
        options = (ReadOptions() if source else self.source.read).model_copy(update=given)
        return read_design(
            source or self.source.files or [], options, dt=self.source.dt, may_end_early=bool(self.collapse)
        )


def open_forecast(path: str | Path) -> h5py.File:
    """The open file, if it is a forecast."""
    if (kind := file_kind(path)) != "forecast":
        open_hdf5(path).close()  # raises the error for a file that is missing or is no HDF5
        raise InputError(f"{shown(path)} is a {kind}, not a forecast. Give a file that fnarx forecast wrote.")
    return open_hdf5(path)


def read_forecast(path: str | Path) -> StoredForecast:
    """Read a file that ``fnarx forecast`` wrote; ``-`` is standard input.

    >>> fnarx.forecast_to_file(fnarx.load_model("model.h5"), "test.h5", "forecast.h5")
    >>> fnarx.read_forecast("forecast.h5").summary.peak.shape
    (70, 2)
    """
    with open_forecast(path) as file:
        if "outputs" not in file:
            raise InputError(f"{shown(path)} holds only the summary of a forecast. Forecast without --no-traces.")
        header = Header.read(file)
        rows = Rows.read(file, header) if "summary" in file else None
    design = read_layout(seekable(path), ReadOptions())
    if rows is None:
        return StoredForecast(design, header, None, None)
    return StoredForecast(design, header, rows.summary, rows.intervals, rows.loads, rows.quantity_intervals)
