"""The probability that the outputs' peaks exceed their limits, with an interval and what it rests on."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Executor
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecaster import Init
from fnarx_cli.model.model import Model
from fnarx_cli.reliability import estimator
from fnarx_cli.reliability.draw import Draw, Results, pair_results, read_draw
from fnarx_cli.reliability.estimator import Estimate
from fnarx_cli.reliability.fragility import Fragility, fragility
from fnarx_cli.reliability.limits import Limit, Limits, parse_limits
from fnarx_cli.reliability.measures import Measure, measure
from fnarx_cli.reliability.population import Forecasting, Population, forecast_population

_LEVELS = 60  # of a curve, at most


@dataclass(frozen=True)
class Probability:
    """The share of the inputs that exceed a limit, or any of several."""

    limits: Sequence[Limit]
    probability: float
    low: float  # the 95% interval on that share
    high: float
    population_low: float  # the wider one, if the inputs are a random sample themselves
    population_high: float
    forecast_exceedances: int  # the count of the forecasts alone
    extrapolating: int  # of those
    wrong_forecasts: int | None  # of the drawn traces, those that the model put on the other side
    fragility: Fragility | None


@dataclass(frozen=True, eq=False, repr=False)
class Exceedance:
    """What ``exceedance`` found: a ``Probability`` for each of the ``limits``, and one for ``any`` of them."""

    model: Model
    population: Population
    results: Results | None
    limits: Sequence[Probability]
    any: Probability
    estimate: Callable[[Limit], Estimate]  # at any other level of the limited outputs

    def __repr__(self) -> str:
        return f"Exceedance({self.any.probability:.3g}, 95% interval {self.any.low:.3g} to {self.any.high:.3g})"

    def drawn_peaks(self, output: str) -> tuple[Vector, Vector]:
        """The simulated and the forecast peaks of the drawn runs that did not fail."""
        if self.results is None:
            return np.zeros(0), np.zeros(0)
        true = self.results.peaks[output]
        forecast = self.population.peaks[output][[trace.number for trace in self.results.draw.drawn]]
        return true[~np.isnan(true)], forecast[~np.isnan(true)]

    def levels(self, output: str, most: int) -> list[float]:
        """At most so many round levels, evenly spaced, that reach the limits and all but a few runaway peaks."""
        peaks = self.population.peaks[output][~(self.population.guarded | self.population.diverged)]
        top = max(limit.value for limit in self.any.limits if limit.output == output)
        top = max(top, min(peaks.max(), 2 * np.quantile(peaks, 0.999))) if len(peaks) else top
        decade = 10.0 ** math.floor(math.log10(top / most))
        step = next(factor * decade for factor in (1, 2, 2.5, 5, 10) if factor * decade * most >= top)
        return [float(f"{k * step:.12g}") for k in range(1, math.ceil(top / step) + 1)]

    def curve(self, output: str, levels: Sequence[float]) -> dict[float, Estimate]:
        """The estimates at rising levels. A draw's noise can make them rise too, so they are put in falling order."""
        estimates = np.array([astuple(self.estimate(Limit(output, level))) for level in levels])
        return {
            level: Estimate(*row) for level, row in zip(levels, np.sort(estimates, axis=0)[::-1].tolist(), strict=True)
        }

    @cached_property
    def curves(self) -> Mapping[str, Mapping[float, Estimate]]:
        """For each limited output, the estimate at its limits and at many other levels."""
        levels = {output: set(self.levels(output, _LEVELS)) for output in self.population.peaks}
        for limit in self.any.limits:
            levels[limit.output].add(limit.value)
        return {output: self.curve(output, sorted(levels[output])) for output in levels}

    def as_json(self) -> dict[str, Any]:
        """Plain values for strict JSON."""
        population, results = self.population, self.results
        marks = {mark: int(getattr(population, mark).sum()) for mark in ("diverged", "guarded", "extrapolating")}
        return {
            "traces": len(population),
            "limits": [asdict(found.limits[0]) | _plain(found) for found in self.limits],
            "any": _plain(self.any),
            **marks,
            "runs": len(results.draw.drawn) if results else 0,
            "failed": list(results.failed) if results else [],
            "calibrated": population.calibrated,
            "data": population.source,
            "model_digest": model_digest(self.model),
            "curves": {
                output: [{"value": level, **asdict(estimate)} for level, estimate in curve.items()]
                for output, curve in self.curves.items()
            },
        }


def _plain(found: Probability) -> dict[str, Any]:
    plain = {key: value for key, value in asdict(found).items() if key != "limits"}
    for part in plain["fragility"]["bins"] if found.fragility else ():
        part |= part.pop("estimate")
    return plain


def exceedance(
    model: Model,
    inputs: Design | Source,
    limits: Limits,
    *,
    draw: Draw | str | Path | None = None,
    runs: Design | Source | None = None,
    failed: Sequence[str] = (),
    by: str | None = None,
    read: ReadOptions | None = None,
    read_runs: ReadOptions | None = None,
    scale: Sequence[float] = (),
    init: Init | None = None,
    warmup: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Exceedance:
    """The share of the inputs whose peaks exceed the limits. ``inputs`` may also name their forecast, or its shards.

    Given a ``draw`` of ``suggest`` and the simulator's ``runs`` for it, the surrogate's bias is corrected. ``failed``
    has the ids on which the simulator failed. ``by`` adds fragility curves against a measure, such as ``"sa(0.95)"``.

    >>> found = fnarx.exceedance(fnarx.load_model("model.h5"), "test.h5", {"x": 1.5})
    >>> found.any.low <= found.any.probability <= found.any.high < 0.5
    True
    """
    if not (parsed := parse_limits(limits, model)):
        raise InputError(f"No limit is given. Give one such as --limit {model.outputs[0]}=0.06.")
    if (draw is None) != (runs is None) or (failed and draw is None):
        raise InputError("--draw and --runs go together: give what fnarx suggest wrote, and the results for it.")
    results = None
    if draw is not None and runs is not None:
        draw = draw if isinstance(draw, Draw) else read_draw(draw)
        draw.check_purpose(model, parsed)
        try:
            runs = runs if isinstance(runs, Design) else read_design(runs, read_runs)
            results = pair_results(draw, model, runs, [failed] if isinstance(failed, str) else [*map(str, failed)])
        except InputError as error:  # the readers' remedies name the option of the inputs
            raise InputError(re.sub(r"--read\b", "--read-runs", str(error))) from error
    outputs = list(dict.fromkeys(limit.output for limit in parsed))
    how = Forecasting(read, scale, init, warmup, jobs, executor, progress)
    population = forecast_population(model, inputs, outputs, how)
    return assess(model, population, parsed, results, None if by is None else measure(by, population.inputs()))


def assess(
    model: Model, population: Population, limits: Sequence[Limit], results: Results | None, by: Measure | None = None
) -> Exceedance:
    """The probabilities, once the inputs are forecast."""
    evidence = _Evidence(model, population, results)
    each = [evidence.probability([limit], by) for limit in limits]
    either = each[0] if len(each) == 1 else evidence.probability(limits, by)
    return Exceedance(model, population, results, each, either, lambda limit: evidence.estimate([limit]))


class _Evidence:
    """The forecasts and, if there is a draw, its results. Several limits stand for the event that any is exceeded."""

    def __init__(self, model: Model, population: Population, results: Results | None) -> None:
        self.population, self.results = population, results
        if results:
            draw = results.draw
            draw.check_inputs(population)
            self.drawn = [trace.number for trace in draw.drawn]
            self.shares = population.draw_chances(draw.limits, len(self.drawn), list(draw.training_runs))
            self.shares[self.drawn] = [trace.chance for trace in draw.drawn]
            self.strata = estimator.strata_of(self.shares, population.draw_order(draw.limits), np.array(self.drawn))
            self.population = population.with_true_peaks(model, draw.training_runs)

    def margins(self, limits: Sequence[Limit]) -> Vector:
        return np.asarray(np.max([self.population.margins(limit.output, limit.value) for limit in limits], axis=0))

    def forecast_exceeds(self, limits: Sequence[Limit]) -> Flags:
        return np.asarray(np.any([self.population.exceeds(limit.output, limit.value) for limit in limits], axis=0))

    def outcomes(self, results: Results, limits: Sequence[Limit], if_failed: float = 1.0) -> Vector:
        outcomes, peaks = np.full(len(self.population), np.nan), np.array([results.peaks[k.output] for k in limits])
        exceeded = (peaks > [[limit.value] for limit in limits]).any(axis=0)
        outcomes[self.drawn] = np.where(np.isnan(peaks[0]), if_failed, exceeded)
        return outcomes

    def misses(self, results: Results, limits: Sequence[Limit]) -> Vector:
        """For each drawn trace, its true margin less its forecast one; NaN where either is unknown."""
        errors = np.array([self.population.errors[limit.output][self.drawn] for limit in limits])
        with np.errstate(divide="ignore", invalid="ignore"):
            true = np.log([results.peaks[limit.output] / limit.value for limit in limits]) / errors
        return np.where(np.isfinite(errors).all(axis=0), true.max(axis=0) - self.margins(limits)[self.drawn], np.nan)

    def estimate(self, limits: Sequence[Limit], among: Flags | slice = slice(None)) -> Estimate:
        """A run that failed counts as exceeding, but the interval reaches down to cover that it did not."""
        margins = self.margins(limits)[among]
        if self.results is None:
            return estimator.from_forecasts(margins, self.forecast_exceeds(limits)[among])
        results = self.results
        at_limit = {(k.output, k.value) for k in limits} <= {(k.output, k.value) for k in results.draw.limits}
        laws = estimator.error_laws(self.misses(results, limits), at_limit)

        def given(if_failed: float) -> Estimate:
            outcomes = self.outcomes(results, limits, if_failed)[among]
            return estimator.from_draw(margins, self.shares[among], self.strata[among], outcomes, laws)

        found = given(1.0)
        least = given(0.0).low if results.failed else found.low
        return Estimate(found.probability, min(least, found.low), found.high)

    def probability(self, limits: Sequence[Limit], by: Measure | None) -> Probability:
        found, exceeds = self.estimate(limits), self.forecast_exceeds(limits)
        wider, unbiased, wrong = found.widened(self.population.independent), exceeds.astype(float), None
        if self.results:
            outcomes = self.outcomes(self.results, limits)
            wrong = int((outcomes != exceeds)[self.drawn].sum())
            chances = estimator.exceeding_chance(self.margins(limits))
            unbiased = estimator.corrected_outcomes(chances, self.shares, outcomes)
        curve = fragility(by, unbiased, lambda among: self.estimate(limits, among)) if by else None
        counts = int(exceeds.sum()), int((exceeds & self.population.extrapolating).sum()), wrong
        return Probability(limits, found.probability, found.low, found.high, wider.low, wider.high, *counts, curve)
