"""Getting a population: by forecasting the inputs, or from their finished forecast or its shards."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.batch.cases import Cases, Crossing, require_parameters
from fnarx_cli.batch.forecast import summaries
from fnarx_cli.batch.inputs import crossing_of, read_inputs
from fnarx_cli.batch.merge import read_shards, shard_files
from fnarx_cli.config.data import PairedFiles, Source, source_files
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, file_kind
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.files import seekable, shown
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecast_file import Header, Origin, Rows, open_forecast, read_forecast
from fnarx_cli.model.forecaster import Forecaster, Init, Summary
from fnarx_cli.model.meter import Measuring, measure
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import COLLAPSE, collapse_of, from_outputs, from_same_statistic, named_quantities
from fnarx_cli.reliability.population import Population, Provenance, gathered
from fnarx_cli.reliability.records import Records

_ROWS_AT_ONCE = 1 << 16
_SCREENED_CASES = 200
_PIECE = re.compile(r"@[-+.e\d]+s(@|$)")  # in the id of a piece of a trace


@dataclass(frozen=True)
class Forecasting:
    """How to forecast the inputs. For a finished forecast, its own settings hold."""

    read: ReadOptions | None = None
    crossing: Crossing = field(default_factory=Crossing)
    init: Init | None = None
    warmup: int | None = None
    jobs: int | None = None
    executor: Executor | None = None
    progress: Callable[[int, int], None] | None = None
    measures_warmup: bool = False  # as some stored draws did


def forecast_population(
    model: Model, inputs: Design | Source, quantities: Mapping[str, Quantity], how: Forecasting
) -> Population:
    """Forecast the inputs, or read their finished forecast or its shards, and keep these quantities."""
    if not isinstance(inputs, Design | PairedFiles) and (files := forecast_files(inputs)):
        crossing = how.crossing
        if len(crossing.scale) or crossing.table is not None or crossing.vary or how.init or how.warmup is not None:
            raise InputError(
                f"{shown(files[0])} is a finished forecast. Give --scale, --cases, --vary, --init and --warmup to "
                "forecast."
            )
        return _from_files(model, files, quantities, how.measures_warmup)
    cases, origin = read_whole_inputs(inputs, how.read, model, how.init or "rest", how.crossing)
    require_parameters(cases.design, model)
    design, records = cases.design, _records(cases, origin, inputs)
    forecaster = Forecaster.prepare(model, design, how.init or "rest", how.warmup, list(quantities.values()))
    forecaster = replace(forecaster, measures_warmup=how.measures_warmup)
    independent = len(design) if cases.traces is None else len(np.unique(cases.traces))
    start = forecaster.init, forecaster.measuring.skip
    provenance = Provenance(
        design.source, design.files, design.ids, independent, *start, lambda: records, cases.weights, cases.traces
    )
    with ExitStack() as stack:
        blocks = summaries(forecaster, how.executor or stack.enter_context(Threads(how.jobs)))
        population = gathered(model, quantities, provenance, blocks, len(design), how.progress)
    # A faulty sample that matters makes its case stand out.
    sizes = np.nan_to_num(np.abs(next(iter(population.peaks.values()))), nan=np.inf)
    records.warn_of_faults(model.inputs, np.lexsort([-sizes, ~population.extrapolating])[:_SCREENED_CASES])
    return population


def read_whole_inputs(
    inputs: Design | Source, options: ReadOptions | None, model: Model, init: Init, crossing: Crossing
) -> tuple[Cases, Origin]:
    """Like ``read_inputs``, but no trace may be split or lost, since each has to count once."""
    cases, origin = read_inputs(inputs, options, model, init, crossing)
    if origin.split:
        raise _split_error(cases.design.source)
    return cases, origin


def _split_error(source: str) -> InputError:
    return InputError(
        f"{source}: some traces lack samples, and were split or left out. Their pieces would each start anew and count "
        "as a trace, which makes a probability wrong.\nRepair or remove those traces, or bridge their holes with "
        "--read gaps=bridge and a larger longest_bridge."
    )


def _records(cases: Cases, origin: Origin, source: Design | Source) -> Records:
    return Records(cases, None if origin.dt is None or isinstance(source, Design) else (source, origin.read))


def forecast_files(inputs: str | Path | Sequence[str | Path]) -> list[Path]:
    """The files, if they are forecasts; none if they are inputs."""
    names = [inputs] if isinstance(inputs, str | Path) else inputs
    if names and any(Path(names[0]).glob("*.shard-*.forecast.h5")):
        return shard_files(names)
    files = [seekable(file) for file in source_files(inputs)]
    return files if files and file_kind(files[0]) == "forecast" else []


def _from_files(
    model: Model, files: Sequence[Path], quantities: Mapping[str, Quantity], measures_warmup: bool
) -> Population:
    ids: Sequence[str] | None
    with open_forecast(files[0]) as file:
        header, count = Header.read(file), len(checked_dataset(file, "diverged"))
        ids = [as_text(name) for name in checked_dataset(file, "ids")[()].tolist()] if "ids" in file else None
    if header.shard or len(files) > 1:
        parts, whole = read_shards(files)
        files, header, count, ids = [part.path for part in parts], whole.header, len(whole.lengths), whole.ids
    source, origin = listing(map(shown, files), 1), header.source
    if header.model_digest != model_digest(model):
        raise InputError(f"{source} was forecast by another model. Give that model, or the inputs themselves.")
    if origin.split or (origin.read.gaps and any(map(_PIECE.search, ids or ()))):
        raise _split_error(source)
    weights, numbers = (_case_column(files, header, name) for name in ("weight", "trace"))
    traces: Indices = np.arange(count) // len(origin.scale or [1]) if numbers is None else numbers.astype(np.int64)
    records = cache(lambda: _records_of(model, header, files, count, source))
    start = header.init, 0 if measures_warmup else header.warmup
    provenance = Provenance(source, files, ids, len(np.unique(traces)), *start, records, weights, traces)
    return gathered(model, quantities, provenance, _summaries(model, files, header, quantities), count)


def _blocks(path: Path, header: Header) -> Iterator[tuple[int, Rows]]:
    with open_forecast(path) as file:
        for start in range(0, len(checked_dataset(file, "diverged")), _ROWS_AT_ONCE):
            yield start, Rows.read(file, header, slice(start, start + _ROWS_AT_ONCE))


def _case_column(files: Sequence[Path], header: Header, name: str) -> Vector | None:
    if name not in (names := header.columns.cases):
        return None
    tables = (rows.cases for path in files for _, rows in _blocks(path, header))
    return np.concatenate([table[:, names.index(name)].copy() for table in tables if table is not None])


def _summaries(
    model: Model, files: Sequence[Path], header: Header, quantities: Mapping[str, Quantity]
) -> Iterator[Summary]:
    """The stored summaries with these quantities: from the stored numbers if they tell, or else from the traces."""
    stored = named_quantities({own.name: own.text for own in header.columns.quantities}, model.outputs, model.units)
    for path in files:
        for start, rows in _blocks(path, header):
            found = {name: _stored_values(model, header, rows, stored, name, own) for name, own in quantities.items()}
            if missing := {name: quantities[name] for name, values in found.items() if values is None}:
                found |= _measured(model, header, path, range(start, start + len(rows)), missing)
            yield replace(rows.summary, quantities=np.array(list(found.values())).T)


def _stored_values(
    model: Model, header: Header, rows: Rows, stored: Mapping[str, Quantity], name: str, quantity: Quantity
) -> Vector | None:
    summary = rows.summary
    if name == COLLAPSE and (collapse := collapse_of(model)):
        return np.where(summary.collapsed, collapse.limit.value, summary.collapse_demand)
    known = list(zip(stored.values(), summary.quantities.T, strict=True))
    candidates = [from_same_statistic(quantity, known)]
    columns = {"peak": summary.peak, "rms": summary.rms}
    if rows.loads is not None and quantity.number in (slopes := header.fatigue or []):
        columns["del"] = rows.loads[:, :, slopes.index(quantity.number)]
    for kind, values in columns.items():
        candidates.append(from_outputs(quantity, kind, dict(zip(header.outputs, values.T, strict=True))))
    return next((values for values in candidates if values is not None), None)


def _measured(
    model: Model, header: Header, path: Path, traces: range, quantities: Mapping[str, Quantity]
) -> dict[str, Vector]:
    with open_forecast(path) as file:
        if "outputs" not in file:
            first = next(iter(quantities.values()))
            raise InputError(
                f"{shown(path)} holds neither {first} nor the traces to measure it in.\n"
                f"Forecast again with --quantity '{first}', or give the inputs themselves."
            )
    design = read_forecast(path).design.select(traces)
    measured = list(quantities.values())
    measuring = Measuring(model.outputs, design.dt, measured, collapse_of(model), header.warmup, model.units)
    return dict(zip(quantities, measure(measuring, design).quantities.T, strict=True))


def _records_of(model: Model, header: Header, files: Sequence[Path], count: int, source: str) -> Records:
    """The inputs that a forecast names. A sample is forecast again, to tell that their files have not changed."""
    if (origin := header.source).files is None:
        raise InputError(f"{source} does not name the files of its inputs, which are needed here. Give those instead.")
    cases, _ = read_inputs(origin.files, origin.read, model, header.init, crossing_of(origin))
    sample, parts, done = np.unique(np.linspace(0, count - 1, 8).astype(np.int64)), [], 0
    for _, rows in (block for path in files for block in _blocks(path, header)):
        parts.append(rows.summary[sample[(done <= sample) & (sample < done + len(rows))] - done])
        done += len(rows)
    sound = np.flatnonzero(~(stored := Summary.join(parts)).guarded)  # a guarded one may differ on another processor
    sample, stored = sample[sound], stored[sound]
    if (same := len(cases.design) == count) and len(sample):
        again = Forecaster.prepare(model, cases.design, header.init, header.warmup or None).run(sample.tolist())
        # Some files count the warm-up in their peaks, so after a warm-up the final values are compared.
        now, then = (again.final, stored.final) if header.warmup else (again.peak, stored.peak)
        same = np.allclose(now, then, 0, 1e-6 * np.nan_to_num(again.peak), equal_nan=True)
    if not same:
        raise InputError(f"{cases.design.source} has changed since {source} was forecast from it. Forecast it again.")
    return _records(cases, origin, origin.files)
