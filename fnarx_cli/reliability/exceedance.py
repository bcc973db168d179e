"""The probability and the annual rate at which limits are exceeded, with intervals and what they rest on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.batch.cases import Crossing
from fnarx_cli.batch.distributions import Vary
from fnarx_cli.batch.tables import TableSource
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Executor
from fnarx_cli.features.limit import Limit
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecaster import Init
from fnarx_cli.model.model import Model
from fnarx_cli.reliability.draw import Draw, read_draw
from fnarx_cli.reliability.estimator import Estimate
from fnarx_cli.reliability.evidence import Evidence, Probability
from fnarx_cli.reliability.forecasting import Forecasting, forecast_population
from fnarx_cli.reliability.hazard import Hazard, read_hazard
from fnarx_cli.reliability.limits import Limits, by_name, parse_limits
from fnarx_cli.reliability.measures import Measure, measure_cases
from fnarx_cli.reliability.population import Population
from fnarx_cli.reliability.results import Results, pair_results
from fnarx_cli.reliability.results import read_runs as read_results

_LEVELS = 60  # of a curve, at most


@dataclass(frozen=True, eq=False, repr=False)
class Exceedance:
    """What ``exceedance`` found: a ``Probability`` for each of the ``limits``, and one for ``any`` of them.

    Where a method takes an ``output``, that is a limit's: the name of an output for its peak, or a quantity's.
    """

    model: Model
    population: Population
    results: Results | None
    limits: Sequence[Probability]
    any: Probability
    estimate: Callable[[Limit], Estimate]  # at any other level of the limited quantities
    rate: Callable[[Limit], Estimate | None]  # likewise, if there are weights or a hazard curve
    hazard: Hazard | None = None

    def __repr__(self) -> str:
        return f"Exceedance({self.any.probability:.3g}, 95% interval {self.any.low:.3g} to {self.any.high:.3g})"

    @property
    def limited(self) -> dict[str, Limit]:
        """The first limit on each quantity that has a curve. A collapse has none, since forecasts stop there."""
        found: dict[str, Limit] = {}
        for limit in self.any.limits:
            found |= {} if limit.is_collapse or limit.output in found else {limit.output: limit}
        return found

    def drawn_peaks(self, output: str) -> tuple[Vector, Vector]:
        """The simulated and the forecast values of the drawn runs that are whole."""
        if (results := self.results) is None:
            return np.zeros(0), np.zeros(0)
        forecast = self.population.peaks[output][[trace.number for trace in results.draw.drawn]]
        return results.peaks[output][results.whole], forecast[results.whole]

    def levels(self, output: str, most: int) -> list[float]:
        """At most so many round levels, evenly spaced, that reach the limits and all but a few runaway values."""
        population, limits = self.population, [limit.value for limit in self.any.limits if limit.output == output]
        values = population.peaks[output][~(population.guarded | population.diverged)]
        values, is_size = values if len(values) else np.array(limits), population.quantities[output].is_size
        lowest, middle, highest = np.quantile(values, [0.001, 0.5, 0.999])
        bottom = 0.0 if is_size else min(*limits, max(values.min(), 2 * lowest - middle))
        top = max(*limits, min(values.max(), 2 * highest - (0 if is_size else middle)))
        least = ((top - bottom) or abs(top) or 1.0) / (most if is_size else most - 2)
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(factor * decade for factor in (1, 2, 2.5, 5, 10) if factor * decade >= least * (1 - 1e-12))
        first = 1 if is_size else math.floor(bottom / step)
        return [float(f"{k * step:.12g}") for k in range(first, math.ceil(top / step) + 1)]

    def curve(self, output: str, levels: Sequence[float], *, rates: bool = False) -> dict[float, Estimate]:
        """The shares, or the rates, at rising levels. They are put in order, which a draw's noise can upset."""
        side = self.limited[output].side
        found = ((self.rate if rates else self.estimate)(Limit(output, level, side=side)) for level in levels)
        ordered = np.sort([astuple(estimate) for estimate in found if estimate], axis=0)[:: -1 if side == ">" else 1]
        return {level: Estimate(*row) for level, row in zip(levels, ordered.tolist(), strict=False)}

    @cached_property
    def curves(self) -> Mapping[str, Mapping[float, Estimate]]:
        """For each limited quantity, the estimate at its limits and at many other levels."""
        own = {name: {limit.value for limit in self.any.limits if limit.output == name} for name in self.limited}
        return {name: self.curve(name, sorted(values | {*self.levels(name, _LEVELS)})) for name, values in own.items()}

    @cached_property
    def rate_curves(self) -> Mapping[str, Mapping[float, Estimate]]:
        """The rates at the same levels; none without weights or a hazard curve."""
        if self.any.rate is None:
            return {}
        return {name: self.curve(name, list(curve), rates=True) for name, curve in self.curves.items()}

    def as_json(self) -> dict[str, Any]:
        """Plain values for strict JSON."""
        population, results = self.population, self.results
        marks = ("diverged", "guarded", "extrapolating", "collapsed")
        return {
            "traces": len(population),
            "limits": [self._limit(found.limits[0]) | _plain(found) for found in self.limits],
            "any": _plain(self.any),
            **{mark: int(getattr(population, mark).sum()) for mark in marks},
            "runs": len(results.draw.drawn) if results else 0,
            "failed": list(results.failed) if results else [],
            "calibrated": population.calibrated,
            "data": population.source,
            "model_digest": model_digest(self.model),
            "curves": {name: [self._point(name, level) for level in curve] for name, curve in self.curves.items()},
        }

    def _limit(self, limit: Limit) -> dict[str, Any]:
        stated = {"output": limit.output, "value": limit.value, "unit": limit.unit, "side": limit.side}
        return stated | {"quantity": self.population.quantities[limit.output].text}

    def _point(self, output: str, level: float) -> dict[str, float]:
        point = {"value": level, **asdict(self.curves[output][level])}
        if rates := self.rate_curves.get(output):
            point |= zip(("rate", "rate_low", "rate_high"), astuple(rates[level]), strict=True)
        return point


def _plain(found: Probability) -> dict[str, Any]:
    items = asdict(found).items()
    plain = {key: value for key, value in items if key != "limits" and not (value is None and "rate" in key)}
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
    hazard: TableSource | None = None,
    read: ReadOptions | None = None,
    read_runs: ReadOptions | None = None,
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
) -> Exceedance:
    """The share of the inputs that exceed the limits. ``inputs`` may also name their forecast, or its shards.

    Given a ``draw`` of ``suggest`` and the simulator's ``runs`` for it, the surrogate's bias is corrected. ``failed``
    has the ids on which the simulator failed. ``by`` adds fragility curves against a measure, such as ``"sa(0.95)"``,
    and a ``hazard`` table of that measure and its annual rate of exceedance adds annual rates. ``scale``, ``cases``,
    ``vary``, ``repeat`` and ``vary_seed`` make cases of the inputs, as in ``forecast_to_file``. So are ``read``,
    ``init``, ``warmup``, ``jobs``, ``executor`` and ``progress``. ``read_runs`` is ``read`` for the runs' files.

    >>> found = fnarx.exceedance(fnarx.load_model("model.h5"), "test.h5", {"x": 1.5})
    >>> found.any.low <= found.any.probability <= found.any.high < 0.5
    True
    """
    if not (parsed := parse_limits(limits, model)):
        raise InputError(f"No limit is given. Give one such as --limit {model.outputs[0]}=0.06.")
    if (draw is None) != (runs is None) or (failed and draw is None):
        raise InputError("--draw and --runs go together: give what fnarx suggest wrote, and the results for it.")
    if hazard is not None and by is None:
        raise InputError("--hazard needs the measure that its table is of. Add one such as --by 'sa(1.2)'.")
    curve, simulated = None if hazard is None else read_hazard(hazard), None
    if (draw := draw if isinstance(draw, Draw | None) else read_draw(draw)) and runs is not None:
        draw.check_purpose(model, list(parsed))
        simulated = read_results(runs, read_runs, model.dt, draw)
    crossing, counts_warmup = Crossing(cases, scale, vary, repeat, vary_seed), bool(draw and draw.counts_warmup)
    how = Forecasting(read, crossing, init, warmup, jobs, executor, progress, counts_warmup)
    population, results = forecast_population(model, inputs, by_name(parsed, model), how), None
    if draw and simulated:
        draw.check_inputs(population)
        names = [failed] if isinstance(failed, str) else [*map(str, failed)]
        results = pair_results(draw, model, population.quantities, simulated, names, population.warmup * draw.dt)
    measure = None if by is None else measure_cases(by, population.records())
    return assess(
        model, population, list(parsed), results, measure, curve.in_unit_of(measure) if curve and measure else None
    )


def assess(
    model: Model,
    population: Population,
    limits: Sequence[Limit],
    results: Results | None,
    by: Measure | None = None,
    hazard: Hazard | None = None,
) -> Exceedance:
    """The probabilities, once the inputs are forecast."""
    evidence = Evidence(model, population, results, by, hazard)
    each = [evidence.probability([limit]) for limit in limits]
    either = each[0] if len(each) == 1 else evidence.probability(limits)
    at_others = (lambda limit: evidence.share([limit])), (lambda limit: evidence.rate([limit]))
    return Exceedance(model, population, results, each, either, *at_others, hazard)
