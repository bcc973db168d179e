"""The share of traces that exceed a limit, from each one's forecast and the true outcomes of a few that were drawn.

With p a trace's chance of exceeding and q its chance of being drawn, ``sum(p) + sum((exceeded - p) / q over the draw)``
counts the exceedances without bias, however wrong p is. This is the difference estimator of survey sampling.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector

_NORMAL_95 = 1.959964
_EVEN_SHARE = 0.03  # of a draw is spread over all traces alike, so that none has a chance near zero


@dataclass(frozen=True)
class Estimate:
    """A share of the traces, with its 95% interval."""

    probability: float
    low: float
    high: float

    def widened(self, samples: int) -> Self:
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


def student_quantile(probability: float) -> float:
    """The half-width of the central interval of Student's t with 4 degrees of freedom."""
    sine = 2 * math.sin(math.asin(probability) / 3)
    return 2 * sine / math.sqrt(1 - sine**2)


def exceeding_chance(margins: Vector) -> Vector:
    """The distribution function of that t. Its tails are heavy, as those of a surrogate's errors are."""
    sine = margins / np.sqrt(4 + margins**2)
    return np.asarray((1 + sine) ** 2 * (2 - sine) / 4)


def draw_chances(chances: Matrix, runs: int, eligible: Flags) -> Vector:
    """Each trace's chance of being drawn, from its chances of exceeding, (limits, traces). They sum to ``runs``.

    For one limit, ``sqrt(p (1 - p))`` gives the least variance. Several limits get equal shares of the draw.
    """
    doubts = np.sqrt(chances * (1 - chances) + 1e-30) * eligible
    weights = np.sqrt(((doubts / doubts.sum(axis=1, keepdims=True)) ** 2).sum(axis=0))
    weights = (1 - _EVEN_SHARE) * weights / weights.sum() + _EVEN_SHARE * eligible / eligible.sum()
    certain = np.zeros(len(weights), dtype=bool)
    while (rest := weights[~certain].sum()) > 0:
        shares = np.where(certain, 1.0, weights * (runs - certain.sum()) / rest)
        if not (over := ~certain & (shares > 1 - 1e-9)).any():
            return shares
        certain |= over
    return certain.astype(float)


def draw(shares: Vector, order: Indices, seed: int) -> Indices:
    """Exactly ``sum(shares)`` traces, each with its chance: Madow's systematic sample, along the given order."""
    ends, runs = np.cumsum(shares[order]), round(shares.sum())
    points = (np.random.default_rng(seed).random() + np.arange(runs)) * ends[-1] / runs
    return np.sort(order[np.searchsorted(ends, points, side="right")])


def from_forecasts(margins: Vector, exceeds: Flags) -> Estimate:
    """The forecasts' own count. Its interval lets every peak go to the same end of its 95% interval."""
    reach, count = student_quantile(0.95), int(exceeds.sum())
    expected = round(exceeding_chance(margins).sum(), 6)  # keeps the interval open where no trace is near the limit
    low = min(int((margins > reach).sum()), math.floor(expected), count)
    high = max(int((margins >= -reach).sum()), math.ceil(expected), count)
    return Estimate(count / len(margins), low / len(margins), high / len(margins))


def corrected_outcomes(chances: Vector, shares: Vector, outcomes: Vector) -> Vector:
    """A number for each trace whose mean over all possible draws is its true outcome.

    An outcome is 1 if the trace was run and exceeded, 0 if it was run and did not, and NaN if it was not drawn.
    """
    drawn, corrected = ~np.isnan(outcomes), chances.copy()
    corrected[drawn] += (outcomes[drawn] - chances[drawn]) / shares[drawn]
    return corrected


def from_draw(chances: Vector, shares: Vector, outcomes: Vector) -> Estimate:
    """The corrected share, with the larger of two variances.

    The draw's own is zero if no forecast in it is wrong. The one that the chances imply is too small if the model is
    overconfident, so it grows by as much as the draw's errors are larger than expected.
    """
    drawn, doubts, traces = ~np.isnan(outcomes), chances * (1 - chances), len(chances)
    odds = np.divide(1 - shares, shares, out=np.zeros(traces), where=shares > 0)
    squares = (outcomes[drawn] - chances[drawn]) ** 2
    observed = float(squares @ (odds[drawn] / shares[drawn]))
    implied = float(doubts @ odds) * max(1.0, (squares.sum() + 1) / (doubts[drawn].sum() + 1))
    reach = _NORMAL_95 * math.sqrt(max(observed, implied))
    least, most = outcomes[drawn].sum(), traces - (1 - outcomes[drawn]).sum()  # what the runs themselves prove
    count = float(np.clip(round(corrected_outcomes(chances, shares, outcomes).sum(), 2), least, most)) + 0.0  # not -0
    low, high = max(math.floor(count - reach), least), min(math.ceil(count + reach), most)  # the true count is whole
    return Estimate(count / traces, float(low / traces), float(high / traces))
