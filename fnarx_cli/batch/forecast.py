"""A forecast from files to files, whose memory does not grow with the number or the length of the traces."""

import hashlib
import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np

from fnarx_cli.batch.cases import Cases, Crossing, require_parameters
from fnarx_cli.batch.distributions import Vary
from fnarx_cli.batch.inputs import read_inputs
from fnarx_cli.batch.merge import join, read_part, settings
from fnarx_cli.batch.shards import Shard
from fnarx_cli.batch.sink import Contents, open_sink
from fnarx_cli.batch.tables import TableSource
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import is_hdf5, open_hdf5
from fnarx_cli.data.write import EXPORTS
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.files import check_output, shown
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecast_file import MOST_SHARDS, Columns, Header, Origin, Rows, Share, StoredQuantity
from fnarx_cli.model.forecaster import Forecaster, Init, Summary
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import Quantities, quantities_of
from fnarx_cli.model.spans import Span
from fnarx_cli.validation.fatigue import checked_slopes, load_quantities
from fnarx_cli.validation.intervals import check_interval, is_calibrated, peak_intervals, quantity_intervals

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
    quantities: Quantities = (),
    cases: TableSource | None = None,
    vary: Vary = (),
    repeat: int = 1,
    vary_seed: int = 0,
    demands: str | Path | None = None,
    float32: bool = False,
    traces: bool = True,
    shard: Shard | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Forecast a design, or the files that ``inputs`` names, into the file ``path`` and the CSV stream ``summary``.

    Either may be None. Without ``traces``, the file holds only the summary. A ``shard`` does its share of the traces,
    unless ``path`` already holds it. ``progress`` gets the traces done and their total. ``read`` states what the
    files do not. ``init`` and ``warmup`` give the start, as in ``forecast``. With ``interval``, each peak gets bounds
    that hold it with that probability. ``float32`` stores the samples in single precision.
    ``jobs`` is the number of threads, by default all cores; an ``executor`` of ``open_executor`` takes their place.

    Each trace is forecast at each factor of ``scale``; or ``cases`` is a table with a row for each forecast, as a file
    or as columns by name. ``vary`` draws parameters for each forecast, with the seed ``vary_seed``, and ``repeat``
    makes so many forecasts of each. The summary gets a damage-equivalent load for each S-N slope in ``fatigue``, and
    a column for each of the model's quantities and of ``quantities``. ``demands`` names a CSV file for pelicun.

    >>> with open("peaks.csv", "w") as summary:
    ...     fnarx.forecast_to_file(fnarx.load_model("model.h5"), "test.h5", "forecast.h5", summary=summary)
    """
    if interval is not None:
        check_interval(model, interval, init)
    if shard and path is not None and Path(path).suffix.lower() in EXPORTS:
        log.warning(
            "%s cannot be merged: only an HDF5 shard records its model and share. To merge, end it in .h5.", path
        )
    slopes, named = checked_slopes(fatigue), quantities_of(model, quantities)
    made, origin = read_inputs(inputs, read, model, init, Crossing(cases, scale, vary, repeat, vary_seed))
    require_parameters(made.design, model)
    design, columns = made.design, _case_columns(made, named)
    for output in filter(None, (path, demands)):
        check_output(output, design.files)
    share = _share(shard, design, origin) if shard else None
    design = design.select(range(share.start, share.stop)) if share else design
    measured = [*named.values(), *load_quantities(model.outputs, slopes)]
    forecaster = Forecaster.prepare(model, design, init, warmup, measured)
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
        collapse=model.collapse,
        columns=Columns(quantities=_stored(model, named, interval, init), cases=list(columns)),
    )
    dtype = None if not traces else "float32" if float32 else "float64"
    ragged = _has_lengths(design)
    contents = Contents(header, design.dt, design.lengths, design.ids, model.units, dtype, ragged, design.starts)
    if share and path is not None and _is_finished(Path(path), contents):
        log.info("%s already holds this shard, from the same model, inputs and options.", path)
        join([read_part(path)], contents, None, summary, demands)
        return
    with ExitStack() as stack:
        sink = stack.enter_context(open_sink(contents, path, summary, demands))
        executor = executor or stack.enter_context(Threads(jobs))  # left first: no thread outlives the file
        for block in summaries(forecaster, executor, sink.take):
            rows, first = _rows(model, header, list(named.values()), block), sink.done + (share.start if share else 0)
            values = [column[first : first + len(rows)] for column in columns.values()]
            sink.add(replace(rows, cases=np.column_stack(values).astype(float)) if values else rows)
            if progress:
                progress(sink.done, len(design))


def summaries(
    forecaster: Forecaster, executor: Executor, take: Callable[[Span], None] | None = None
) -> Iterator[Summary]:
    """Forecast block by block. Remote workers send their samples here, as few file systems let several share a file."""
    blocks = forecaster.blocks(executor.jobs)
    if take is None or isinstance(executor, Threads):
        yield from executor.map(partial(forecaster.run_spans, take=take), blocks)
        return
    for summary, spans in executor.map(partial(_collect, forecaster), blocks):
        for span in spans:
            take(span)
        yield summary


def _collect(forecaster: Forecaster, traces: range) -> tuple[Summary, list[Span]]:
    spans: list[Span] = []
    return forecaster.run_spans(traces, lambda span: spans.append(replace(span, samples=span.samples.copy()))), spans


def _case_columns(cases: Cases, quantities: Collection[str]) -> dict[str, np.ndarray]:
    if cases.columns is None:
        return {}
    if taken := [name for name in cases.columns if name in quantities]:
        raise InputError(f"{taken[0]} names both a quantity and a column of --cases. Rename one of them.")
    return {"trace": np.asarray(cases.traces), **cases.columns}


def _stored(model: Model, named: Mapping[str, Quantity], interval: float | None, init: Init) -> list[StoredQuantity]:
    bounded = [name for name, own in named.items() if interval and is_calibrated(model, own, interval, init)]
    if interval and (others := [name for name in named if name not in bounded]):
        log.warning(
            "The model has no calibration of %s, so --interval gives them no bounds. List them under the "
            "configuration's key quantities, and fit again.",
            listing(others),
        )
    return [
        StoredQuantity(name=name, text=own.text, unit=own.unit, has_interval=name in bounded)
        for name, own in named.items()
    ]


def _rows(model: Model, header: Header, quantities: Sequence[Quantity], summary: Summary) -> Rows:
    """In ``summary``, the damage-equivalent loads follow the named quantities."""
    values, loads = np.split(summary.quantities, [len(quantities)], axis=1)
    rows = Rows(replace(summary, quantities=values))
    if header.fatigue:
        rows = replace(rows, loads=loads.reshape(len(loads), len(model.outputs), len(header.fatigue)))
    if not header.interval:
        return rows
    low, high = np.full((2, *values.shape), np.nan)
    for column, (quantity, own) in enumerate(zip(quantities, values.T, strict=True)):
        if bounds := quantity_intervals(model, quantity, own, summary, header.interval, header.init):
            low[:, column], high[:, column] = bounds
    peaks = peak_intervals(model, summary, header.interval, header.init)
    return replace(rows, intervals=peaks, quantity_intervals=(low, high))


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
