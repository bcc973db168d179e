"""How well a quantity is forecast, and whether collapses are."""

import math
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.features.quantity import Quantity


@dataclass(frozen=True)
class QuantityScore:
    """Of the traces in which neither the forecast nor the true run collapsed."""

    traces: int
    bias: float  # the median error, over the true value's size: -0.1 if forecasts are typically 10% too low
    within_10pct: float  # a fraction of the traces; one that diverged is not within
    within_20pct: float
    rmse: float  # infinite if a forecast diverged
    r_squared: float  # the share of the true values' variance that the forecasts explain; NaN if they do not vary


@dataclass(frozen=True, eq=False)
class QuantityErrors:
    """A quantity's true and forecast values, for each trace."""

    quantity: Quantity
    true: Vector
    forecast: Vector  # NaN where it diverged
    standing: Flags  # neither collapsed

    @property
    def score(self) -> QuantityScore:
        if not len(true := self.true[self.standing]):
            return QuantityScore(0, *[math.nan] * 5)
        errors = np.nan_to_num(self.forecast[self.standing] - true, nan=np.inf, posinf=np.inf, neginf=-np.inf)
        with np.errstate(over="ignore"):
            mse, shares = float(np.mean(errors**2)), errors[true != 0] / np.abs(true[true != 0])
        near, far = (float((np.abs(errors) <= share * np.abs(true)).mean()) for share in (0.1, 0.2))
        explained = 1 - mse / float(true.var()) if np.ptp(true) else math.nan
        bias = float(np.median(shares)) if len(shares) else math.nan
        return QuantityScore(len(true), bias, near, far, math.sqrt(mse), explained)


@dataclass(frozen=True, eq=False)
class Collapses:
    """Which runs passed the collapse limit, and which forecasts did."""

    limit: str
    true: Flags
    forecast: Flags
    last: Flags  # the run's inputs end where it collapses, so a forecast that is a moment late never gets there
    reached: Vector  # the forecast's value over the limit's; NaN where that says nothing of how near it came

    @property
    def counts(self) -> dict[str, int]:
        missed, invented = self.true & ~self.forecast, self.forecast & ~self.true
        flags = {"true": self.true, "forecast": self.forecast, "missed": missed, "invented": invented}
        flags["missed_at_end"] = missed & self.last
        return {name: int(which.sum()) for name, which in flags.items()}
