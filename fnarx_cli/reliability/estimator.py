"""The share of traces that exceed a limit, from each one's forecast and the true outcomes of a few that were drawn.

With p a trace's chance of exceeding and q its chance of being drawn, ``sum(p) + sum((exceeded - p) / q over the draw)``
counts the exceedances without bias, however wrong p is. This is the difference estimator of survey sampling.
With weights, each trace's terms are multiplied by its weight.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector

_NORMAL_95 = 1.959964
_EVEN_SHARE = 0.03  # of a draw is spread over all traces by their weights alone, so that none has a chance near zero
_ENOUGH_RUNS = 30  # to show the law of the errors
_LEAST_SCATTER = 0.3  # of the claimed one

Law: TypeAlias = tuple[float, float]  # logistic errors of the margins: their median, and how far from it 80% reach
_CLAIMED: Law = (0.0, 1.533)  # that of Student's t with 4 degrees of freedom


@dataclass(frozen=True)
class Estimate:
    """A share of the traces, with its 95% interval."""

    probability: float
    low: float
    high: float

    def widened(self, samples: float) -> Self:
        """The interval on the probability in the population, of which the traces are this many random samples.

        Each side adds, in quadrature, that of Clopper and Pearson's interval.
        """
        from scipy.special import betaincinv

        count, rest = self.probability * samples, (1 - self.probability) * samples
        low = betaincinv(count, rest + 1, 0.025) if count > 0 else 0.0
        high = betaincinv(count + 1, rest, 0.975) if rest > 0 else 1.0
        below = math.hypot(self.probability - self.low, self.probability - low)
        above = math.hypot(self.high - self.probability, high - self.probability)
        return type(self)(self.probability, max(self.probability - below, 0.0), min(self.probability + above, 1.0))


def effective_samples(exceeds: Flags, weights: Vector, records: Indices | None) -> float:
    """How many random samples of equal weight would know the share as well as these records do (Korn and Graubard)."""
    groups, shares = np.arange(len(weights)) if records is None else records, weights / weights.sum()
    share = float(shares @ exceeds)
    variance = float((np.bincount(groups, shares * (exceeds - share)) ** 2).sum())
    mixed = 0 < exceeds[weights > 0].mean() < 1 and variance > 1e-12 * share**2 and len(np.unique(groups)) > 1
    return share * (1 - share) / variance if mixed else float(1 / (np.bincount(groups, shares) ** 2).sum())


def student_quantile(probability: float) -> float:
    """The half-width of the central interval of Student's t with 4 degrees of freedom."""
    sine = 2 * math.sin(math.asin(probability) / 3)
    return 2 * sine / math.sqrt(1 - sine**2)


def exceeding_chance(margins: Vector) -> Vector:
    """The distribution function of that t. Its tails are heavy, as those of a surrogate's errors are."""
    sine = margins / np.sqrt(4 + margins**2)
    return np.asarray((1 + sine) ** 2 * (2 - sine) / 4)


def draw_chances(chances: Matrix, runs: int, eligible: Flags, weights: Vector | None = None) -> Vector:
    """Each trace's chance of being drawn, from its chances of exceeding, (limits, traces). They sum to ``runs``.

    For one limit, ``weight * sqrt(p (1 - p))`` gives the least variance. Several limits get equal shares of the draw.
    """
    sizes = eligible * (1.0 if weights is None else np.maximum(weights / weights.max(), 1e-30))
    doubts = np.sqrt(chances * (1 - chances) + 1e-30) * sizes
    needs = np.sqrt(((doubts / doubts.sum(axis=1, keepdims=True)) ** 2).sum(axis=0))
    needs = (1 - _EVEN_SHARE) * needs / needs.sum() + _EVEN_SHARE * sizes / sizes.sum()
    certain = np.zeros(len(needs), dtype=bool)
    while (rest := needs[~certain].sum()) > 0:
        shares = np.where(certain, 1.0, needs * (runs - certain.sum()) / rest)
        if not (over := ~certain & (shares > 1 - 1e-9)).any():
            return shares
        certain |= over
    return certain.astype(float)


def draw(shares: Vector, order: Indices, seed: int) -> Indices:
    """Exactly ``sum(shares)`` traces, each with its chance: one from each stratum, by Deville's method.

    The strata are runs of the given order whose shares sum to 1. A trace that lies in two is never drawn twice.
    """
    ends, runs, rng = np.cumsum(shares[order]), round(shares.sum()), np.random.default_rng(seed)
    ends *= runs / ends[-1]
    places: list[int] = []
    for stratum in range(runs):
        first = int(np.searchsorted(ends, stratum + 1e-9))
        inside = min(ends[first] - stratum, 1.0)
        before = shares[order[first]] - inside
        if first not in places[-1:] and rng.random() * (1 - before) < inside + 1e-9:
            places.append(first)
        else:
            point = rng.uniform(ends[first], stratum + 1 - 1e-9)
            places.append(int(np.searchsorted(ends, point, side="right")))
    return np.sort(order[places])


def strata_of(shares: Vector, order: Indices, drawn: Indices) -> Indices:
    """The stratum of ``draw`` that each trace was drawn from or, if it was not drawn, that holds most of it."""
    strata, ranks = np.empty(len(shares), dtype=np.int64), np.argsort(order)
    strata[order] = np.minimum(np.cumsum(shares[order]) - shares[order] / 2, len(drawn) - 1)
    strata[drawn] = np.argsort(np.argsort(ranks[drawn]))
    return strata


def error_laws(misses: Vector, at_limit: bool) -> list[Law]:
    """The laws that an interval has to allow for, given how far the drawn traces' true margins were from the forecast.

    The draw shows the errors near its own limits. Elsewhere, or with few runs, the model's own claim counts too.
    """
    if not len(misses := misses[np.isfinite(misses)]):
        return [_CLAIMED]
    bias = float(np.median(misses))
    seen = bias, max(float(np.quantile(np.abs(misses - bias), 0.8)), _LEAST_SCATTER * _CLAIMED[1])
    return [seen] if at_limit and len(misses) >= _ENOUGH_RUNS else [seen, _CLAIMED]


def from_forecasts(margins: Vector, exceeds: Flags, weights: Vector | None = None) -> Estimate:
    """The forecasts' own share. Its interval lets every value go to the same end of its 95% interval."""
    sizes, reach = np.ones(len(margins)) if weights is None else weights, student_quantile(0.95)
    count, total = float(sizes[exceeds].sum()), float(sizes.sum())
    # The expected count, in whole traces of the least weight, keeps the interval open where none is near the limit.
    least = max(float(sizes[sizes > 0].min()), 1e-15 * total)
    expected = round(float(sizes @ exceeding_chance(margins)) / least, 6)
    low = min(float(sizes[margins > reach].sum()), math.floor(expected) * least, count)
    high = max(float(sizes[margins >= -reach].sum()), math.ceil(expected) * least, count)
    return Estimate(count / total, low / total, min(high / total, 1.0))


def corrected_outcomes(chances: Vector, shares: Vector, outcomes: Vector) -> Vector:
    """A number for each trace whose mean over all possible draws is its true outcome.

    An outcome is 1 if the trace was run and exceeded, 0 if it was run and did not, and NaN if it was not drawn.
    """
    drawn, corrected = ~np.isnan(outcomes), chances.copy()
    corrected[drawn] += (outcomes[drawn] - chances[drawn]) / shares[drawn]
    return corrected


def from_draw(
    margins: Vector,
    shares: Vector,
    strata: Indices,
    outcomes: Vector,
    laws: Sequence[Law],
    weights: Vector | None = None,
) -> Estimate:
    """The corrected share, with the largest of several variances.

    The draw's own comes from the differences between neighbouring strata, and is zero if no forecast in it is wrong.
    The others are those that the estimate would have if the errors followed each law.
    """
    drawn, chances, traces = ~np.isnan(outcomes), exceeding_chance(margins), len(margins)
    sizes, gains = (
        np.ones(traces) if weights is None else weights,
        np.divide(1, shares, np.zeros(traces), where=shares > 0),
    )
    terms = sizes * (outcomes - chances) * gains * np.sqrt(1 - shares)
    errors = np.bincount(strata[drawn], terms[drawn], minlength=1)
    variances = [float((np.diff(errors, prepend=0, append=0) ** 2).sum() / 2)]
    for bias, scatter in laws:
        true = (1 + np.tanh((margins + bias) / scatter * math.atanh(0.8))) / 2
        off = np.where(shares > 0, sizes * (true - chances), 0.0)
        within_strata = off**2 @ gains - (np.bincount(strata, off) ** 2).sum()
        variances.append((sizes**2 * true * (1 - true)) @ (gains * (1 - shares)) + max(within_strata, 0.0))
    reach, total = _NORMAL_95 * math.sqrt(max(variances)), float(sizes.sum())
    count = float((sizes * corrected_outcomes(chances, shares, outcomes)).sum())
    least, most = float(sizes[outcomes == 1].sum()), float(sizes[outcomes != 0].sum())  # what the runs themselves prove
    count = min(max(round(count, 2) if weights is None else count, least), most) + 0.0  # not -0
    low, high = count - reach, count + reach
    if (
        weights is None
    ):  # the true count is whole. Without the rounding, an error of 1e-16 could add a trace on each side.
        low, high = math.floor(count - round(reach, 4)), math.ceil(count + round(reach, 4))
    return Estimate(count / total, max(low, least) / total, min(high, most) / total)
