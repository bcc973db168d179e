"""The probability of exceedance against a measure of the traces' strength, and the lognormal curve that fits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.reliability.estimator import Estimate
from fnarx_cli.reliability.measures import Measure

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
    """``Phi(log(measure / median) / dispersion)`` fits the outcomes; both are None if no such rising curve does."""

    measure: str
    unit: str | None
    bins: Sequence[Bin]
    median: float | None
    dispersion: float | None
    median_in_range: bool  # of the traces' measures


def fragility(measure: Measure, outcomes: Vector, estimate: Callable[[Flags], Estimate]) -> Fragility:
    """``outcomes`` has an unbiased number for each trace, and ``estimate`` gives the share of any of them."""
    values = measure.values
    positive, distinct = values > 0, np.unique(values)
    edges = (
        distinct
        if len(distinct) <= _BINS
        else np.linspace(distinct[0], np.quantile(values, 0.999), _BINS, endpoint=False)
    )
    numbers = np.digitize(values, edges)
    members = (numbers == number for number in np.unique(numbers))
    bins = [Bin(float(np.median(values[inside])), int(inside.sum()), estimate(inside)) for inside in members]
    median, dispersion = (values.min() >= 0 and fit_lognormal(values[positive], outcomes[positive])) or (None, None)
    return Fragility(
        measure.name, measure.unit, bins, median, dispersion, bool(median and values.min() <= median <= values.max())
    )


def fit_lognormal(values: Vector, outcomes: Vector) -> tuple[float, float] | None:
    """The median and dispersion of greatest likelihood: a probit regression on the logarithm, by Fisher scoring.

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
        information = (regressors * gains * np.exp(log_density)) @ regressors.T
        step = np.linalg.lstsq(information, regressors @ (gains * (outcomes - ndtr(probits))))[0]
        weights += step / max(1.0, np.abs(step).max() / (1 + np.abs(weights).max() / 2))
        if np.abs(step).max() < 1e-6 * (1 + np.abs(weights).max()):
            dispersion = logs.std() / weights[1] if weights[1] > 1e-2 else 0.0
            return (float(np.exp(logs.mean() - weights[0] * dispersion)), float(dispersion)) if dispersion else None
    return None  # the measure parts the outcomes perfectly, so the curve is a step
