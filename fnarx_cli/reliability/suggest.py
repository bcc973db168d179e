"""Choosing the next runs of the simulator: a draw that corrects a probability, or runs that teach the model."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.batch.cases import Crossing
from fnarx_cli.batch.distributions import Vary
from fnarx_cli.batch.tables import TableSource
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.conform import conform, match_channels
from fnarx_cli.data.design import Design
from fnarx_cli.data.units import in_units
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Executor
from fnarx_cli.features.limit import Limit
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecaster import Init
from fnarx_cli.model.model import Model
from fnarx_cli.reliability import estimator
from fnarx_cli.reliability.draw import Draw, DrawnHazard, DrawnTrace, checksums
from fnarx_cli.reliability.forecasting import Forecasting, forecast_population
from fnarx_cli.reliability.hazard import read_hazard
from fnarx_cli.reliability.limits import Limits, by_name, parse_limits
from fnarx_cli.reliability.measures import measure_cases
from fnarx_cli.reliability.population import Population, uncalibrated
from fnarx_cli.reliability.run_files import as_one, check_destination, write_runs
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
    by: str | None = None,
    hazard: TableSource | None = None,
    read: ReadOptions | None = None,
    scale: Sequence[float] = (),
    cases: TableSource | None = None,
    vary: Vary = (),
    repeat: int = 1,
    vary_seed: int = 0,
    init: Init | None = None,
    warmup: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Suggestion:
    """Choose ``runs`` of the inputs for the simulator, and write them to the file or folder ``path``, if one is given.

    With ``limits`` they are a seeded random draw for ``exceedance``. Without, they are those that would teach the model
    most. ``inputs`` may also name their forecast, or its shards. ``scale``, ``cases``, ``vary``, ``repeat`` and
    ``vary_seed`` make cases of them, as in ``forecast_to_file``; the chosen ones are scaled, and have their parameters.
    With a ``hazard`` table of the measure ``by``, the draw is made for the annual rate. ``read``, ``init``,
    ``warmup``, ``jobs``, ``executor`` and ``progress`` are as in ``forecast_to_file`` too.

    >>> chosen = fnarx.suggest(fnarx.load_model("model.h5"), "test.h5", 10, "draw.h5", limits={"x": 1.5})
    >>> len(chosen.design), chosen.draw.traces
    (10, 70)
    """
    parsed = parse_limits(limits, model)
    if runs < 1 or seed < 0:
        raise InputError(f"-n is {runs} and --seed is {seed}. Give 1 run or more, and a seed of 0 or more.")
    if (by is None) != (hazard is None) or (by is not None and not parsed):
        raise InputError("--by and --hazard make a draw for an annual rate. Give both, and a --limit; or neither.")
    curve = None if hazard is None else read_hazard(hazard)
    if path is not None:
        check_destination(path, bool(parsed))
    quantities = (
        by_name(parsed, model) if parsed else {name: Quantity.of_output("peak", name) for name in model.outputs}
    )
    how = Forecasting(read, Crossing(cases, scale, vary, repeat, vary_seed), init, warmup, jobs, executor, progress)
    population = forecast_population(model, inputs, quantities, how)
    design = replace(population.inputs(), outputs={})
    conformed = conform(design, model.inputs, (), model.parameters, model.units)
    # A draw leaves out only those training runs whose outcomes the model's record tells.
    trained = training_runs(model, conformed) if not parsed or population.trained_values(model) else {}
    if trained:
        log.info("%d of the inputs trained the model, and are not chosen again.", len(trained))
    if runs > (most := len(population) - len(trained)):
        raise InputError(f"-n is {runs}, but {population.source} has {most} traces to choose from. Ask for fewer.")
    if population.uncalibrated:
        log.warning("%s The runs are chosen less well for it.", uncalibrated(model, population))
    rated = None
    if curve and by is not None:
        curve = curve.in_unit_of(measure := measure_cases(by, population.records()))
        rated = (
            DrawnHazard(by=by, values=curve.values.tolist(), rates=curve.rates.tolist()),
            curve.weights(measure, population.weights),
        )
    draw = random_draw(model, population, trained, list(parsed), runs, seed, rated) if parsed else None
    numbers = (
        [trace.number for trace in draw.drawn]
        if draw
        else _most_instructive(model, population, conformed, list(trained), runs).tolist()
    )
    if repeated := [name for name, count in Counter(map(design.trace_id, numbers)).items() if count > 1]:
        raise InputError(
            f"{design.source} repeats the ids {listing(repeated, 5)}, which name the runs. Make them differ."
        )
    chosen = list(population.records().as_recorded(numbers))
    if path is not None:
        write_runs(chosen, draw, path, population.files)
    return Suggestion(as_one(chosen), draw)


def random_draw(
    model: Model,
    population: Population,
    trained: dict[int, int],
    limits: Sequence[Limit],
    runs: int,
    seed: int,
    rated: tuple[DrawnHazard, Vector] | None = None,
) -> Draw:
    """``trained`` has the cases that trained the model, and are left out. ``rated`` is a hazard and its weights."""
    hazard, rates = rated or (None, None)
    shares, records = population.draw_chances(limits, runs, list(trained), rates), population.records()
    numbers = estimator.draw(shares, population.draw_order(limits), seed).tolist()
    inputs = conform(
        as_one(chosen := list(records.as_recorded(numbers))), model.inputs, (), model.parameters, model.units
    )
    names, drawn = match_channels(chosen[0], model.inputs, ()), []
    for place, (case, own) in enumerate(zip(numbers, chosen, strict=True)):
        own = in_units(own, {names[name]: model.units[name] for name in model.inputs[:1] if name in model.units})
        samples = np.abs([own.read(name, 0) for name in names.values()]).reshape(-1, own.lengths[0])
        drawn.append(
            DrawnTrace(
                id=population.trace_id(case),
                number=case,
                chance=shares[case],
                seconds=(own.lengths[0] - 1) * own.dt,
                input_peak=samples[:1].max(initial=0),
                dt=own.dt,
                driven_seconds=np.flatnonzero(samples.any(axis=0)).max(initial=0) * own.dt,
                parameters={name: values[place] for name, values in inputs.parameters.items()},
            )
        )
    return Draw(
        model_digest=model_digest(model),
        limits=list(limits),
        source=population.source,
        traces=len(population),
        dt=records.cases.design.dt,
        checksums=checksums(population),
        seed=seed,
        drawn=drawn,
        training_runs=trained,
        counts_warmup=False,
        hazard=hazard,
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
