"""Where the results of a forecast go as they come: a file, a summary, or both."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TextIO

import h5py

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.batch.demands import DemandWriter, open_demands
from fnarx_cli.batch.summary_csv import SummaryWriter
from fnarx_cli.data.hdf5.layout import DesignWriter, create_design
from fnarx_cli.data.write import EXPORTS, write_design
from fnarx_cli.errors import InputError
from fnarx_cli.model.forecast import count_marks, warn_of_marks
from fnarx_cli.model.forecast_file import Header, Rows, read_forecast
from fnarx_cli.model.spans import Span, Write


@dataclass(frozen=True)
class Contents:
    """The header, shape and names of a forecast file, which are known before its first sample."""

    header: Header
    dt: float
    lengths: Indices
    ids: Sequence[str] | None
    units: Mapping[str, str]
    dtype: str | None  # of the samples; none where only the summary is kept
    ragged: bool  # whether the file has /lengths even if all are equal
    starts: Vector | None = None  # the time of each trace's first sample


class Sink:
    """Takes samples in any order and from any thread, and the rows of the summary in order."""

    def __init__(
        self, contents: Contents, writer: DesignWriter | None, summary: TextIO | None, demands: DemandWriter | None
    ) -> None:
        self._contents, self._writer, self._demands = contents, writer, demands
        self._csv = SummaryWriter(summary, contents.header) if summary else None
        self.write: Write | None = writer.write if writer and contents.dtype else None
        self.take = partial(_write_span, writer) if writer and contents.dtype else None
        self._datasets: dict[str, h5py.Dataset] = {}  # of the summary, kept open
        self.done = 0
        self.marks: Counter[str] = Counter()

    def add(self, rows: Rows) -> None:
        start, stop, ids = self.done, self.done + len(rows), self._contents.ids
        if self._writer:
            for name, values in rows.datasets(self._contents.header):
                if name not in self._datasets:
                    shape = len(self._contents.lengths), *values.shape[1:]
                    self._datasets[name] = self._writer.file.create_dataset(name, shape, values.dtype)
                self._datasets[name][start:stop] = values
        if self._demands:
            self._demands.write(rows)
        if self._csv:
            try:
                self._csv.write(map(str, range(start, stop)) if ids is None else ids[start:stop], rows)
            except BrokenPipeError:
                if not (self._writer or self._demands):
                    raise
                self._csv = None  # its reader has seen enough, but the file is still wanted
        self.marks.update(count_marks(rows.summary))
        self.done = stop


def _write_span(writer: DesignWriter, span: Span) -> None:
    for name, rows in zip(span.outputs, span.samples, strict=True):
        writer.write_rows(name, span.traces, span.start, span.counts, rows)


@contextmanager
def open_sink(
    contents: Contents, path: str | Path | None, summary: TextIO | None, demands: str | Path | None
) -> Iterator[Sink]:
    """The file appears under ``path``, in the format of its suffix, only if the block ends well."""
    with ExitStack() as stack:
        table = None if demands is None else stack.enter_context(open_demands(demands, contents.header))
        writer = None if path is None else stack.enter_context(_create(contents, Path(path)))
        sink = Sink(contents, writer, summary, table)
        yield sink
    warn_of_marks(sink.marks, sink.done)


@contextmanager
def _create(contents: Contents, path: Path) -> Iterator[DesignWriter]:
    if path.suffix.lower() in EXPORTS:
        if contents.dtype is None:
            raise InputError(f"{path} would hold traces, but none are kept. For a table, use --summary > {path.name}.")
        with tempfile.TemporaryDirectory(prefix=".fnarx-", dir=path.parent, ignore_cleanup_errors=True) as folder:
            with _create(contents, staged := Path(folder, "forecast.h5")) as writer:
                yield writer
            write_design(read_forecast(staged).design, path, contents.dtype)
        return
    with create_design(
        path,
        dt=contents.dt,
        lengths=contents.lengths,
        inputs=(),
        outputs=contents.header.outputs if contents.dtype else (),
        ids=contents.ids,
        units=contents.units,
        starts=contents.starts,
        dtype=contents.dtype or float,
        keep_lengths=contents.ragged or not contents.dtype,
    ) as writer:
        contents.header.write(writer.file)
        yield writer
