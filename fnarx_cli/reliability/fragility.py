"""The probability of exceedance against a measure of the traces' strength, and the lognormal curve that fits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Vector
from fnarx_cli.reliability.estimator import Estimate
from fnarx_cli.reliability.measures import Measure, levels_of

_BINS = 16
_ITERATIONS = 100


@dataclass(frozen=True)
class Bin:
    """The traces whose measure lies in a narrow range."""

    value: float  # their median
    traces: int
    estimate: Estimate


@dataclass(frozen=True)
class Fragility:
    """``Phi(log(measure / median) / dispersion)`` fits the outcomes; both are None if no such curve does.

    Where the measure makes exceedance rarer, as a strength does, the curve is one minus that.
    """

    measure: str
    unit: str | None
    bins: Sequence[Bin]
    median: float | None
    dispersion: float | None
    median_in_range: bool  # of the traces' measures
    falling: bool = False

    def fitted(self, values: Vector) -> Vector:
        """The lognormal curve at these measures; NaN if there is none."""
        from scipy.special import ndtr

        probits = np.log(values / (self.median or np.nan)) / (self.dispersion or np.nan)
        return np.asarray(ndtr(-probits if self.falling else probits))


def fragility(
    measure: Measure, outcomes: Vector, estimate: Callable[[Flags], Estimate], weights: Vector | None = None
) -> Fragility:
    """``outcomes`` has an unbiased number for each trace, and ``estimate`` gives the share of any of them.

    ``weights`` count among traces of about the same measure. Between levels they say only how often each occurs.
    """
    values, levels = measure.values, levels_of(measure.values)
    shares = np.ones(len(values))
    if weights is not None:
        shares = weights / np.maximum(np.bincount(levels, weights) / np.bincount(levels), 1e-300)[levels]
    used = (values > 0) & (shares > 0)
    fit = fit_lognormal(values[used], outcomes[used], shares[used]) if values.min() >= 0 else None
    numbers = _bin_numbers(values, levels, fit)
    members = [inside for number in np.unique(numbers) if shares[inside := numbers == number].any()]
    bins = [Bin(float(np.median(values[inside])), int(inside.sum()), estimate(inside)) for inside in members]
    if fit is None:
        return Fragility(measure.name, measure.unit, bins, None, None, False)
    in_range = bool(values.min() <= fit[0] <= values.max())
    return Fragility(measure.name, measure.unit, bins, fit[0], abs(fit[1]), in_range, fit[1] < 0)


def _bin_numbers(values: Vector, levels: Indices, fit: tuple[float, float] | None) -> Indices:
    """A few levels are the bins. Otherwise all but the outer two bins lie where the curve changes."""
    if len(distinct := np.unique(values)) <= _BINS:
        return np.searchsorted(distinct, values)
    if levels.max() < _BINS and len(np.unique(np.round(np.log(values.clip(1e-300)), 2))) <= 2 * _BINS < len(distinct):
        return levels
    low, high = np.quantile(values, [0.001, 0.999])
    if fit and low < fit[0] * np.exp(reach := 2.5 * min(abs(fit[1]), 10)) and fit[0] / np.exp(reach) < high:
        low, high = max(low, fit[0] / np.exp(reach)), min(high, fit[0] * np.exp(reach))
    count = int(np.clip(((low <= values) & (values <= high)).sum() // 10, 4, _BINS - 2))
    edges = (np.geomspace if low > 0 else np.linspace)(low, high, count + 1)
    # An outer bin of the very last traces alone would show nothing.
    return np.digitize(
        values, edges[[np.mean(values < low) > 0.002, *[True] * (count - 1), np.mean(values > high) > 0.002]]
    )


def fit_lognormal(values: Vector, outcomes: Vector, shares: Vector | float = 1.0) -> tuple[float, float] | None:
    """The median and dispersion of greatest likelihood: a probit regression on the logarithm, by Fisher scoring.

    The dispersion is negative if the curve falls. A slope that chance explains gives no curve, unless the median is
    among the values. Each outcome counts by its share.

    Its equations are linear in the outcomes, so those that a draw has corrected leave them unbiased.
    """
    from scipy.special import log_ndtr, ndtr, ndtri

    logs = np.log(values)
    if len(np.unique(logs)) < 2 or not 0.5 < outcomes.sum() < len(outcomes) - 0.5:
        return None
    regressors = np.stack([np.ones(len(logs)), (logs - logs.mean()) / logs.std()])
    weights = np.array([ndtri(outcomes.mean()), 0.0])
    for _ in range(_ITERATIONS):
        probits = (weights @ regressors).clip(-8, 8)
        log_density = -(probits**2) / 2 - np.log(2 * np.pi) / 2
        gains = np.exp(log_density - log_ndtr(probits) - log_ndtr(-probits))
        information = (regressors * shares * gains * np.exp(log_density)) @ regressors.T
        step = np.linalg.lstsq(information, regressors @ (shares * gains * (outcomes - ndtr(probits))))[0]
        weights += step / max(1.0, np.abs(step).max() / (1 + np.abs(weights).max() / 2))
        if np.abs(step).max() < 1e-6 * (1 + np.abs(weights).max()):
            slope, error = weights[1], np.sqrt(np.linalg.pinv(information)[1, 1])
            centre = logs.mean() - weights[0] * logs.std() / slope if abs(slope) > 1e-2 else np.inf
            telling = (abs(slope) > 2 * error and abs(centre) < 300) or logs.min() <= centre <= logs.max()
            return (float(np.exp(centre)), float(logs.std() / slope)) if telling else None
    return None  # the measure parts the outcomes perfectly, so the curve is a step
