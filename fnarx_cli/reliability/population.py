"""The forecast peaks of all the inputs, and how uncertain each is. Only these few numbers of a trace are kept."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector
from fnarx_cli.batch.forecast import summaries
from fnarx_cli.batch.inputs import read_inputs
from fnarx_cli.batch.merge import read_shards, shard_files
from fnarx_cli.config.data import PairedFiles, Source, source_files
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, file_kind
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.files import seekable, shown
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecast_file import Header, Rows, open_forecast
from fnarx_cli.model.forecaster import Forecaster, Init, Summary
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record
from fnarx_cli.reliability.estimator import draw_chances, exceeding_chance, student_quantile
from fnarx_cli.reliability.limits import Limit
from fnarx_cli.validation.intervals import check_interval, peak_intervals

ASSUMED_ERROR = 0.2  # the scale of a peak's log error, for a model that was not calibrated

_LEAST_ERROR = 1e-9
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Population:
    source: str
    files: Sequence[Path]
    ids: Sequence[str] | None
    independent: int  # the traces, less their scaled copies
    init: Init
    calibrated: bool
    peaks: Mapping[str, Vector]  # by output; NaN where it diverged
    errors: Mapping[str, Vector]  # the scale of each peak's log error; infinite where it diverged or was guarded
    extrapolating: Flags
    guarded: Flags
    diverged: Flags
    inputs: Callable[[], Design]  # the traces themselves, as their files hold them

    def __len__(self) -> int:
        return len(self.diverged)

    def trace_id(self, trace: int) -> str:
        return str(trace) if self.ids is None else self.ids[trace]

    def margins(self, output: str, level: float) -> Vector:
        """How far each peak lies above a level, in scales of its error. Zero where nothing is known."""
        with np.errstate(divide="ignore", invalid="ignore"):
            margins = np.log(self.peaks[output] / level) / self.errors[output]
        return np.asarray(np.nan_to_num(margins, copy=False).clip(-1e9, 1e9))

    def exceeds(self, output: str, level: float) -> Flags:
        """By the forecasts. One that diverged exceeds every level."""
        return ~(self.peaks[output] <= level)

    def draw_chances(self, limits: Sequence[Limit], runs: int, excluded: Sequence[int]) -> Vector:
        """Each trace's chance of being among this many runs, drawn for these limits."""
        chances = np.array([exceeding_chance(self.margins(limit.output, limit.value)) for limit in limits])
        return draw_chances(chances, runs, ~np.isin(np.arange(len(self)), excluded))

    def draw_order(self, limits: Sequence[Limit]) -> Indices:
        """That of the first limit's margins, so that every draw has its due part of traces on each side of it."""
        return np.argsort(self.margins(limits[0].output, limits[0].value), kind="stable")

    def with_true_peaks(self, model: Model, training_runs: Mapping[int, int]) -> Self:
        """The same, but that traces which trained the model have their true peaks, with no error."""
        traces, runs, true = list(training_runs), list(training_runs.values()), Record.of(model).peaks
        if not traces:
            return self
        peaks, errors = ({name: row.copy() for name, row in part.items()} for part in (self.peaks, self.errors))
        for name in peaks:
            peaks[name][traces], errors[name][traces] = np.take(true[name], runs), _LEAST_ERROR
        return replace(self, peaks=peaks, errors=errors)


@dataclass(frozen=True)
class Forecasting:
    """How to forecast the inputs. For a finished forecast, its own settings hold."""

    read: ReadOptions | None = None
    scale: Sequence[float] = ()
    init: Init | None = None
    warmup: int | None = None
    jobs: int | None = None
    executor: Executor | None = None
    progress: Callable[[int, int], None] | None = None


def forecast_population(model: Model, inputs: Design | Source, outputs: Sequence[str], how: Forecasting) -> Population:
    """Forecast the inputs, or read their finished forecast or its shards, and keep the peaks of these outputs."""
    if not isinstance(inputs, Design | PairedFiles) and (files := _forecast_files(inputs)):
        if len(how.scale) or how.init or how.warmup is not None:
            raise InputError(
                f"{shown(files[0])} is a finished forecast. Give --scale, --init and --warmup to forecast."
            )
        return _from_files(model, files, outputs)
    design, _ = read_inputs(inputs, how.read, model, how.init or "rest", how.scale)
    forecaster = replace(Forecaster.prepare(model, design, how.init or "rest", how.warmup), measures_warmup=True)
    with ExitStack() as stack:
        blocks = summaries(forecaster, how.executor or stack.enter_context(Threads(how.jobs)))
        population = _gathered(model, outputs, forecaster.init, blocks, len(design), how.progress)
    return population(
        source=design.source,
        files=design.files,
        ids=design.ids,
        independent=len(design) // max(len(how.scale), 1),
        inputs=lambda: design,
    )


def _gathered(
    model: Model,
    outputs: Sequence[str],
    init: Init,
    summaries: Iterable[Summary],
    traces: int,
    progress: Callable[[int, int], None] | None = None,
) -> partial[Population]:
    """The population's numbers. It is yet to be told where they came from."""
    columns, probability = [model.outputs.index(name) for name in outputs], _calibrated_probability(model, init)
    peaks, errors = np.empty((2, len(outputs), traces))
    marks, done = np.empty((3, traces), dtype=bool), 0
    for summary in summaries:
        span = slice(done, done := done + len(summary.peak))
        peaks[:, span], errors[:, span] = summary.peak.T[columns], _errors(model, summary, probability, init).T[columns]
        marks[:, span] = summary.extrapolating, summary.guarded, summary.diverged
        if progress:
            progress(done, traces)
    return partial(
        Population,
        init=init,
        calibrated=probability is not None,
        peaks=dict(zip(outputs, peaks, strict=True)),
        errors=dict(zip(outputs, errors, strict=True)),
        extrapolating=marks[0],
        guarded=marks[1],
        diverged=marks[2],
    )


def _calibrated_probability(model: Model, init: Init) -> float | None:
    """That of the model's intervals from which the errors are taken; the second is for few training traces."""
    for probability in (0.9, 0.8):
        with suppress(InputError):
            check_interval(model, probability, init)
            return probability
    return None


def _errors(model: Model, summary: Summary, probability: float | None, init: Init) -> Matrix:
    errors = np.full(summary.peak.shape, ASSUMED_ERROR)
    if probability is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.log(peak_intervals(model, summary, probability, init)[1] / summary.peak) / student_quantile(
                probability
            )
    errors = np.where(summary.peak > 0, np.fmax(errors, _LEAST_ERROR), ASSUMED_ERROR)
    return np.where(np.isnan(summary.peak) | summary.guarded[:, None], np.inf, errors)


def _forecast_files(inputs: str | Path | Sequence[str | Path]) -> list[Path]:
    """The files, if they are forecasts; none if they are inputs."""
    names = [inputs] if isinstance(inputs, str | Path) else inputs
    if names and any(Path(names[0]).glob("*.shard-*.forecast.h5")):
        return shard_files(names)
    files = [seekable(file) for file in source_files(inputs)]
    return files if files and file_kind(files[0]) == "forecast" else []


def _from_files(model: Model, files: Sequence[Path], outputs: Sequence[str]) -> Population:
    ids: Sequence[str] | None
    with open_forecast(files[0]) as file:
        header, traces = Header.read(file), len(checked_dataset(file, "diverged"))
        ids = [as_text(name) for name in checked_dataset(file, "ids")[()].tolist()] if "ids" in file else None
    if header.shard or len(files) > 1:
        parts, whole = read_shards(files)
        files, header, traces, ids = [part.path for part in parts], whole.header, len(whole.lengths), whole.ids
    source = listing(map(shown, files), 1)
    if header.model_digest != model_digest(model):
        raise InputError(f"{source} was forecast by another model. Give that model, or the inputs themselves.")
    population: Population = _gathered(model, outputs, header.init, _summaries(files, header), traces)(
        source=source,
        files=files,
        ids=ids,
        independent=traces // len(header.source.scale or [1]),
        inputs=lambda: _inputs_of(model, header, population),
    )
    return population


def _summaries(files: Sequence[Path], header: Header) -> Iterator[Summary]:
    for path in files:
        with open_forecast(path) as file:
            for start in range(0, len(checked_dataset(file, "diverged")), _ROWS_AT_ONCE):
                yield Rows.read(file, header, slice(start, start + _ROWS_AT_ONCE)).summary


def _inputs_of(model: Model, header: Header, population: Population) -> Design:
    """The inputs that a forecast names. A sample is forecast again, to tell that their files have not changed."""
    origin, source = header.source, population.source
    if origin.files is None:
        raise InputError(f"{source} does not name the files of its inputs, which are needed here. Give those instead.")
    design, _ = read_inputs(origin.files, origin.read, model, header.init, origin.scale or ())
    sample = np.unique(np.linspace(0, len(population) - 1, 8).astype(np.int64))
    sample = sample[~population.guarded[sample]]  # such a forecast may come out otherwise on another processor
    if (same := len(design) == len(population)) and len(sample):
        again = Forecaster.prepare(model, design, header.init, header.warmup or None).run(sample.tolist())
        output, peaks = next(iter(population.peaks.items()))
        same = np.allclose(again.peak[:, model.outputs.index(output)], peaks[sample], 1e-6, 0, equal_nan=True)
    if not same:
        raise InputError(f"{design.source} has changed since {source} was forecast from it. Forecast it again.")
    return design
