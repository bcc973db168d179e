"""From the forecasts, and from a draw's results if there are any, to the probability of an event."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.features.limit import Limit
from fnarx_cli.model.model import Model
from fnarx_cli.reliability import estimator
from fnarx_cli.reliability.estimator import Estimate
from fnarx_cli.reliability.fragility import Fragility, fragility
from fnarx_cli.reliability.hazard import Hazard
from fnarx_cli.reliability.measures import Measure, levels_of
from fnarx_cli.reliability.population import Population
from fnarx_cli.reliability.results import Results


@dataclass(frozen=True)
class Probability:
    """The share of the cases that exceed a limit, or any of several. With weights, it is their weighted share."""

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
    rate: float | None = None  # the sum of the weights that exceed: the table's, or those that a hazard curve gives
    rate_low: float | None = None
    rate_high: float | None = None
    population_rate_low: float | None = None
    population_rate_high: float | None = None
    rate_below_cases: float | None = None  # with a hazard curve, the most that weaker inputs than these could add
    rate_above_cases: float | None = None  # and stronger ones


class Evidence:
    """Several limits stand for the event that any is exceeded."""

    def __init__(
        self,
        model: Model,
        population: Population,
        results: Results | None,
        by: Measure | None = None,
        hazard: Hazard | None = None,
    ) -> None:
        self.population, self.results, self.by, self.hazard = population, results, by, hazard
        self.rates = hazard.weights(by, population.weights) if hazard and by else population.weights  # of each case
        if results:
            draw = results.draw
            self.drawn = [trace.number for trace in draw.drawn]
            rates = draw.hazard.weights(population) if draw.hazard else None
            self.shares = population.draw_chances(draw.limits, len(self.drawn), list(draw.training_runs), rates)
            self.shares[self.drawn] = [trace.chance for trace in draw.drawn]
            self.strata = estimator.strata_of(self.shares, population.draw_order(draw.limits), np.array(self.drawn))
            self.population = population.with_true_values(model, draw.training_runs)

    def share(self, limits: Sequence[Limit], among: Flags | slice = slice(None)) -> Estimate:
        return self._estimate(limits, self.population.weights, among)

    def rate(self, limits: Sequence[Limit]) -> Estimate | None:
        """As a sum of weights, if there are any."""
        return None if self.rates is None else _times(self._estimate(limits, self.rates), float(self.rates.sum()))

    def probability(self, limits: Sequence[Limit]) -> Probability:
        population, found = self.population, self.share(limits)
        exceeds = population.exceeds(limits)
        unbiased, likely, wrong = exceeds.astype(float), exceeds.copy(), None
        if self.results:
            outcomes = self._outcomes(self.results, limits, 1.0)
            wrong, likely[self.drawn] = int((outcomes != exceeds)[self.drawn].sum()), outcomes[self.drawn] == 1
            chances = estimator.exceeding_chance(population.margins(limits))
            unbiased = estimator.corrected_outcomes(chances, self.shares, outcomes)
        wider = found.widened(self._samples(likely, population.weights))
        curve = fragility(self.by, unbiased, partial(self.share, limits), population.weights) if self.by else None
        counts = int(exceeds.sum()), int((exceeds & population.extrapolating).sum()), wrong
        event = Probability(limits, found.probability, found.low, found.high, wider.low, wider.high, *counts, curve)
        return replace(event, **self._rates(limits, likely))

    def _rates(self, limits: Sequence[Limit], likely: Flags) -> dict[str, Any]:
        if self.rates is None:
            return {}
        share, total = self._estimate(limits, self.rates), float(self.rates.sum())
        rate, wider = _times(share, total), _times(share.widened(self._samples(likely, self.rates)), total)
        found = {"rate": rate.probability, "rate_low": rate.low, "rate_high": rate.high}
        found |= {"population_rate_low": wider.low, "population_rate_high": wider.high}
        if self.hazard and self.by:
            # If the probability rises with the measure, the weakest and the strongest cases bound it beyond them.
            values = self.by.values
            levels, positive = levels_of(values[values > 0]), likely[values > 0]
            weakest, strongest = (positive[levels == level].mean() for level in (0, levels.max()))
            found["rate_below_cases"] = float(weakest * max(self.hazard.rates[0] - total, 0.0))
            found["rate_above_cases"] = float((1 - strongest) * self.hazard.rate_above(values.max(keepdims=True))[0])
        return found

    def _samples(self, exceeds: Flags, weights: Vector | None) -> float:
        population = self.population
        if weights is None:
            return population.independent
        return estimator.effective_samples(exceeds, weights, population.traces)

    def _estimate(
        self, limits: Sequence[Limit], weights: Vector | None, among: Flags | slice = slice(None)
    ) -> Estimate:
        """A run with no known outcome counts as exceeding. The interval reaches down to cover that it did not."""
        all_margins = self.population.margins(limits)
        margins, weights = all_margins[among], None if weights is None else weights[among]
        if (results := self.results) is None:
            return estimator.from_forecasts(margins, self.population.exceeds(limits)[among], weights)
        drawn_for = {(limit.output, limit.side, limit.value) for limit in results.draw.limits}
        at_limit = all((limit.output, limit.side, limit.value) in drawn_for for limit in limits)
        misses = self._true_margins(results, limits) - all_margins[self.drawn]
        # A run that ended early shows only that its margin was at least so large.
        cut = ~results.whole & np.isfinite(misses)
        laws = estimator.error_laws(misses[~cut | (misses > 0)], at_limit and not cut.any())

        def given(if_unknown: float) -> Estimate:
            outcomes = self._outcomes(results, limits, if_unknown)[among]
            return estimator.from_draw(margins, self.shares[among], self.strata[among], outcomes, laws, weights)

        found = given(1.0)
        least = given(0.0).low if np.isnan(results.outcomes(limits)).any() else found.low
        return Estimate(found.probability, min(least, found.low), found.high)

    def _outcomes(self, results: Results, limits: Sequence[Limit], if_unknown: float) -> Vector:
        outcomes = np.full(len(self.population), np.nan)
        outcomes[self.drawn] = np.nan_to_num(results.outcomes(limits), nan=if_unknown)
        return outcomes

    def _true_margins(self, results: Results, limits: Sequence[Limit]) -> Vector:
        """Those of the drawn runs, in the scales of their forecasts' errors; NaN where either is unknown."""
        population, judged = self.population, self.population.with_collapse(limits)
        errors = np.array([population.errors[limit.output][self.drawn] for limit in judged])
        each = [
            population.distance(own, results.peaks[own.output], row) for own, row in zip(judged, errors, strict=True)
        ]
        known = np.isfinite(errors).all(axis=0) & ~np.isnan(results.outcomes(limits))
        return np.where(known, np.max(each, axis=0), np.nan)


def _times(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(estimate.probability * factor, estimate.low * factor, estimate.high * factor)
