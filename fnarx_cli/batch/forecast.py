"""A forecast from files to files, whose memory does not grow with the number or the length of the traces."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

from fnarx_cli.arrays import Vector
from fnarx_cli.batch.inputs import read_inputs
from fnarx_cli.batch.merge import join, read_part, settings
from fnarx_cli.batch.shards import Shard
from fnarx_cli.batch.sink import Contents, open_sink
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import is_hdf5, open_hdf5
from fnarx_cli.data.write import EXPORTS
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.files import check_output, shown
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecast_file import MOST_SHARDS, Header, Origin, Rows, Share
from fnarx_cli.model.forecaster import Forecaster, Init, Write
from fnarx_cli.model.model import Model
from fnarx_cli.validation.fatigue import LoadCounter, checked_slopes
from fnarx_cli.validation.intervals import check_interval, peak_intervals

log = logging.getLogger(__name__)


def forecast_to_file(
    model: Model,
    inputs: Design | Source,
    path: str | Path | None,
    *,
    summary: TextIO | None = None,
    read: ReadOptions | None = None,
    init: Init = "rest",
    warmup: int | None = None,
    interval: float | None = None,
    scale: Sequence[float] = (),
    fatigue: Sequence[float] = (),
    float32: bool = False,
    traces: bool = True,
    shard: Shard | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Forecast a design, or the files that ``inputs`` names, into the file ``path`` and the CSV stream ``summary``.

    Either may be None. Without ``traces``, the file holds only the summary. A ``shard`` does its share of the traces,
    unless ``path`` already holds it. Each trace is forecast at each factor of ``scale``, and the summary gets a
    damage-equivalent load for each S-N slope in ``fatigue``. ``progress`` gets the traces done and their total.

    >>> with open("peaks.csv", "w") as summary:
    ...     fnarx.forecast_to_file(fnarx.load_model("model.h5"), "test.h5", "forecast.h5", summary=summary)
    """
    if interval is not None:
        check_interval(model, interval, init)
    if shard and path is not None and Path(path).suffix.lower() in EXPORTS:
        log.warning(
            "%s cannot be merged: only an HDF5 shard records its model and share. To merge, end it in .h5.", path
        )
    slopes = checked_slopes(fatigue)
    design, origin = read_inputs(inputs, read, model, init, scale)
    if path is not None:
        check_output(path, design.files)
    share = _share(shard, design, origin) if shard else None
    design = design.select(range(share.start, share.stop)) if share else design
    forecaster = Forecaster.prepare(model, design, init, warmup)
    header = Header(
        init=init,
        warmup=forecaster.warmup,
        model_digest=model_digest(model),
        source=origin,
        outputs=list(model.outputs),
        has_guard=any(equation.guard for equation in model.equations),
        interval=interval,
        fatigue=slopes or None,
        shard=share,
    )
    dtype = None if not traces else "float32" if float32 else "float64"
    ragged = _has_lengths(design)
    contents = Contents(header, design.dt, design.lengths, design.ids, model.units, dtype, ragged, design.starts)
    if share and path is not None and _is_finished(Path(path), contents):
        log.info("%s already holds this shard, from the same model, inputs and options.", path)
        join([read_part(path)], contents, None, summary)
        return
    with ExitStack() as stack:
        sink = stack.enter_context(open_sink(contents, path, summary))
        executor = executor or stack.enter_context(Threads(jobs))  # left first: no thread outlives the file
        for rows in forecast_rows(forecaster, executor, sink.write, slopes):
            sink.add(replace(rows, intervals=peak_intervals(model, rows.summary, interval, init)) if interval else rows)
            if progress:
                progress(sink.done, len(design))


def forecast_rows(
    forecaster: Forecaster, executor: Executor, write: Write | None = None, slopes: Sequence[float] = ()
) -> Iterator[Rows]:
    """Forecast block by block. Remote workers send their samples here, as few file systems let several share a file."""
    blocks = forecaster.blocks(executor.jobs)
    if write is None or isinstance(executor, Threads):
        yield from executor.map(partial(_forecast_block, forecaster, slopes, write), blocks)
        return
    for rows, pieces in executor.map(partial(_collect, forecaster, slopes), blocks):
        for piece in pieces:
            write(*piece)
        yield rows


def _forecast_block(forecaster: Forecaster, slopes: Sequence[float], write: Write | None, traces: range) -> Rows:
    if not slopes:
        return Rows(forecaster.run(traces, write))
    design = forecaster.design
    counter = LoadCounter(forecaster.model.outputs, design.lengths[traces.start : traces.stop], design.dt, slopes)

    def count_and_write(name: str, trace: int, start: int, values: Vector) -> None:
        counter.add(name, trace - traces.start, start, values)
        if write:
            write(name, trace, start, values)

    return Rows(forecaster.run(traces, count_and_write), loads=counter.loads())


def _collect(
    forecaster: Forecaster, slopes: Sequence[float], traces: range
) -> tuple[Rows, list[tuple[str, int, int, Vector]]]:
    pieces = []

    def keep(name: str, trace: int, start: int, values: Vector) -> None:
        pieces.append((name, trace, start, values.copy()))

    return _forecast_block(forecaster, slopes, keep, traces), pieces


def _share(shard: Shard, design: Design, origin: Origin) -> Share:
    if origin.files is None:
        raise InputError("--shard needs its inputs in files, which every shard can read. Save them, and name them.")
    if shard.count > (most := min(len(design), MOST_SHARDS)):
        raise InputError(f"--shard {shard}: {design.source} has {len(design)} traces. Use at most {most} shards.")
    stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in design.files]
    traces = shard.share(len(design))
    return Share(
        index=shard.index,
        count=shard.count,
        start=traces.start,
        stop=traces.stop,
        inputs=hashlib.sha256(f"{stamps} {origin.read.model_dump_json(exclude_defaults=True)}".encode()).hexdigest(),
        numbered=design.ids is None,
        ragged=_has_lengths(design),
    )


def _has_lengths(design: Design) -> bool:
    one_file = len(design.files) == 1 or design.source in map(shown, design.files[:1])  # with those that it links to
    if not one_file or not is_hdf5(design.files[0]):
        return False
    with open_hdf5(design.files[0]) as file:
        return "lengths" in file


def _is_finished(path: Path, wanted: Contents) -> bool:
    """Whether the file already holds this shard. It is named only once it is whole, so its header is enough."""
    with suppress(InputError):
        if path.is_file():
            found = read_part(path)
            if found.share and wanted.header.shard and found.share.index != wanted.header.shard.index:
                log.warning("%s holds another shard, and is replaced. Give -o a folder, or a name for each.", path)
            return settings(found.contents) == settings(wanted) and found.share == wanted.header.shard
    return False
