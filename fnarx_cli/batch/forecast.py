"""A forecast from files to files, whose memory does not grow with the number or the length of the traces."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TextIO

from fnarx_cli.arrays import Vector
from fnarx_cli.batch.merge import join, read_part, settings
from fnarx_cli.batch.shards import Shard
from fnarx_cli.batch.sink import Contents, open_sink
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import is_hdf5, open_hdf5
from fnarx_cli.data.read import read_design
from fnarx_cli.data.settle import MixedStepsError
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.files import check_output
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecast_file import MOST_SHARDS, Header, Origin, Rows, Share
from fnarx_cli.model.forecaster import Forecaster, Init, Summary, Write
from fnarx_cli.model.model import Model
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
    float32: bool = False,
    traces: bool = True,
    shard: Shard | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Forecast a design, or the files that ``inputs`` names, into the file ``path`` and the CSV stream ``summary``.

    Either may be None. Without ``traces``, the file holds only the summary. A ``shard`` does its share of the traces,
    unless ``path`` already holds it. ``progress`` is called with the traces done and their total.

    >>> with open("peaks.csv", "w") as summary:
    ...     fnarx.forecast_to_file(fnarx.load_model("model.h5"), "test.h5", "forecast.h5", summary=summary)
    """
    if interval is not None:
        check_interval(model, interval)
    design, origin = (inputs, Origin()) if isinstance(inputs, Design) else _read(inputs, read, model, init)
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
        shard=share,
    )
    dtype = None if not traces else "float32" if float32 else "float64"
    contents = Contents(header, design.dt, design.lengths, design.ids, model.units, dtype, _has_lengths(design))
    if share and path is not None and _is_finished(Path(path), contents):
        log.info("%s already holds this shard, from the same model, inputs and options.", path)
        join([read_part(path)], contents, None, summary)
        return
    with ExitStack() as stack:
        sink = stack.enter_context(open_sink(contents, path, summary))
        executor = executor or stack.enter_context(Threads(jobs))  # left first: no thread outlives the file
        for block in _summaries(forecaster, executor, sink.write):
            sink.add(Rows(block, None if interval is None else peak_intervals(model, block, interval)))
            if progress:
                progress(sink.done, len(design))


def _read(source: Source, options: ReadOptions | None, model: Model, init: Init) -> tuple[Design, Origin]:
    """Read the inputs. Files that differ in their time step are all resampled to the model's."""
    origin = Origin.of(source, options or ReadOptions())
    try:
        return read_design(source, options), origin
    except MixedStepsError:
        if init == "data":  # resampling whole outputs would let later samples into the warm-up
            raise
    return read_design(source, options, dt=model.dt), origin.model_copy(update={"dt": model.dt})


def _summaries(forecaster: Forecaster, executor: Executor, write: Write | None) -> Iterator[Summary]:
    """Forecast each block. Threads write their samples; remote workers send them here, as few disks share a file."""
    blocks = forecaster.blocks(executor.jobs)
    if write is None or isinstance(executor, Threads):
        yield from executor.map(partial(forecaster.run, write=write), blocks)
        return
    for summary, pieces in executor.map(partial(_collect, forecaster), blocks):
        for piece in pieces:
            write(*piece)
        yield summary


def _collect(forecaster: Forecaster, traces: range) -> tuple[Summary, list[tuple[str, int, int, Vector]]]:
    pieces = []
    summary = forecaster.run(traces, lambda name, trace, start, values: pieces.append((name, trace, start, +values)))
    return summary, pieces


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
    if len(design.files) != 1 or not is_hdf5(design.files[0]):
        return False
    with open_hdf5(design.files[0]) as file:
        return "lengths" in file


def _is_finished(path: Path, wanted: Contents) -> bool:
    """Whether the file already holds this shard. It is named only once it is whole, so its header is enough."""
    with suppress(InputError):
        if path.is_file():
            found = read_part(path)
            return settings(found.contents) == settings(wanted) and found.share == wanted.header.shard
    return False
