"""Choosing the next runs of the simulator: a draw that corrects a probability, or runs that teach the model."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fnarx_cli.arrays import Indices, Matrix
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Executor
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecaster import Init
from fnarx_cli.model.model import Model
from fnarx_cli.reliability import estimator
from fnarx_cli.reliability.draw import Draw, DrawnTrace, checksums, peak_of
from fnarx_cli.reliability.limits import Limit, Limits, parse_limits
from fnarx_cli.reliability.population import Forecasting, Population, forecast_population
from fnarx_cli.reliability.run_files import check_destination, write_runs
from fnarx_cli.validation.overlap import training_runs

log = logging.getLogger(__name__)

_SHORTLIST = 10  # times as many traces as are wanted: the most uncertain


@dataclass(frozen=True, eq=False)
class Suggestion:
    """The inputs to run, with their ids; and with limits, the record of their draw."""

    design: Design
    draw: Draw | None


def suggest(
    model: Model,
    inputs: Design | Source,
    runs: int,
    path: str | Path | None = None,
    *,
    limits: Limits = (),
    seed: int = 0,
    read: ReadOptions | None = None,
    scale: Sequence[float] = (),
    init: Init | None = None,
    warmup: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Suggestion:
    """Choose ``runs`` of the inputs for the simulator, and write them to the file or folder ``path``, if one is given.

    With ``limits`` they are a seeded random draw for ``exceedance``. Without, they are those that would teach the model
    most. Inputs that trained the model are never chosen. ``inputs`` may also name their forecast, or its shards.

    >>> chosen = fnarx.suggest(fnarx.load_model("model.h5"), "test.h5", 10, "draw.h5", limits={"x": 1.5})
    >>> len(chosen.design), chosen.draw.traces
    (10, 70)
    """
    parsed = parse_limits(limits, model)
    if runs < 1 or seed < 0:
        raise InputError(f"-n is {runs} and --seed is {seed}. Give 1 run or more, and a seed of 0 or more.")
    if path is not None:
        check_destination(path, bool(parsed))
    outputs = list(dict.fromkeys(limit.output for limit in parsed)) or model.outputs
    how = Forecasting(read, scale, init, warmup, jobs, executor, progress)
    population = forecast_population(model, inputs, outputs, how)
    design = replace(population.inputs(), outputs={})
    conformed = conform(design, model.inputs, (), model.parameters, model.units)
    if trained := training_runs(model, conformed):
        log.info("%d of the inputs trained the model, and are not chosen again.", len(trained))
    if runs > (most := len(population) - len(trained)):
        raise InputError(f"-n is {runs}, but {population.source} has {most} traces to choose from. Ask for fewer.")
    if not population.calibrated:
        log.warning("The model is not calibrated, so the runs are chosen less well. Fit it with intervals: true.")
    if parsed:
        draw = random_draw(model, population, conformed, trained, parsed, runs, seed)
        chosen = Suggestion(design.select(trace.number for trace in draw.drawn), draw)
    else:
        chosen = Suggestion(design.select(_most_instructive(model, population, conformed, list(trained), runs)), None)
    if repeated := [name for name, count in Counter(chosen.design.ids).items() if count > 1]:
        raise InputError(
            f"{design.source} repeats the ids {listing(repeated, 5)}, which name the runs. Make them differ."
        )
    if path is not None:
        write_runs(chosen.design, chosen.draw, path, population.files)
    return chosen


def random_draw(
    model: Model,
    population: Population,
    inputs: Design,
    trained: dict[int, int],
    limits: Sequence[Limit],
    runs: int,
    seed: int,
) -> Draw:
    """``inputs`` has the model's names and units, and ``trained`` is of those that trained the model."""
    shares = population.draw_chances(limits, runs, list(trained))
    drawn = [
        DrawnTrace(
            id=population.trace_id(trace),
            number=trace,
            chance=shares[trace],
            seconds=(inputs.lengths[trace] - 1) * inputs.dt,
            input_peak=peak_of(inputs, model.inputs[0], trace) if model.inputs else 0.0,
        )
        for trace in estimator.draw(shares, population.draw_order(limits), seed).tolist()
    ]
    return Draw(
        model_digest=model_digest(model),
        limits=list(limits),
        source=population.source,
        traces=len(population),
        dt=inputs.dt,
        checksums=checksums(population),
        seed=seed,
        drawn=drawn,
        training_runs=trained,
    )


def _most_instructive(model: Model, population: Population, inputs: Design, trained: list[int], runs: int) -> Indices:
    """The traces with the largest expected errors are ranked into groups, and each gives one unlike those before."""
    relative = {name: peaks / np.abs(model.ranges[name]).max() for name, peaks in population.peaks.items()}
    doubts = np.nan_to_num(sum(relative[name] * population.errors[name] for name in relative), nan=np.inf)
    doubts[trained] = -1.0
    shortlist = np.argsort(-doubts, kind="stable")[: min(_SHORTLIST * runs, len(population) - len(trained))]
    responses = np.log(np.nan_to_num([peaks[shortlist] for peaks in relative.values()], nan=10.0).clip(1e-6, 10))
    points = np.vstack([_standardised(responses), _standardised(_input_measures(inputs, shortlist))])
    chosen: list[int] = []
    distances = np.full(len(shortlist), np.inf)  # to the nearest of those chosen
    for group in np.array_split(np.arange(len(shortlist)), runs):
        # The least like the others would be an oddity, which teaches little about the rest.
        chosen.append(group[np.argsort(-distances[group], kind="stable")[(len(group) - 1) // 3 * bool(chosen)]])
        distances = np.minimum(distances, ((points - points[:, chosen[-1:]]) ** 2).sum(axis=0))
    return np.sort(shortlist[chosen])


def _input_measures(inputs: Design, traces: Indices) -> Matrix:
    """(measures, traces): each input's mean, spread, peak and rate of change, and the parameters."""

    def measures(name: str, trace: int) -> list[float]:
        values = inputs.read(name, trace).astype(np.float64)
        spread, steps = values.std(), np.diff(values, prepend=values[0])
        return [values.sum(), spread, np.abs(values).max(), steps.std() / (spread or 1)]

    rows = [np.transpose([measures(name, trace) for trace in traces.tolist()]) for name in inputs.inputs]
    return np.vstack([*rows, *(values[traces] for values in inputs.parameters.values()), inputs.lengths[traces]])


def _standardised(measures: Matrix) -> Matrix:
    """Each measure with the same spread, and all together with a variance of 1."""
    spreads = measures.std(axis=1, keepdims=True)
    varying = spreads[:, 0] > 1e-9 * np.abs(measures).max(axis=1)
    return np.asarray(measures[varying] / spreads[varying] / np.sqrt(max(varying.sum(), 1)))
