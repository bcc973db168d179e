"""A hazard curve: the annual rate at which a measure of the inputs is exceeded, and the weights that it gives cases."""

import logging
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.batch.tables import TableSource, numbers_in, require, whole_table
from fnarx_cli.data.formats.columns import Table
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError, listing
from fnarx_cli.reliability.measures import Measure, levels_of

log = logging.getLogger(__name__)

_RETURN_PERIOD = re.compile(r"return|^t_?r$|^rp$", re.IGNORECASE)
_RATE = re.compile(r"rate|annual|lambda|λ|exceed|freq|^maf|^afe", re.IGNORECASE)
_PROBABILITY = re.compile(r"\bpoe|prob|\d+ ?y", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Hazard:
    """Straight between its rows in the logarithms of both, and continued so above the last."""

    source: str
    values: Vector  # of the measure, rising
    rates: Vector  # falling, and above 0
    unit: str | None

    def rate_above(self, values: Vector) -> Vector:
        """Nothing is known below the first row, so what lies there does not count."""
        known, rates = np.log(self.values), np.log(self.rates)
        logs = np.log(np.maximum(values, self.values[0]))
        slope = (rates[-1] - rates[-2]) / (known[-1] - known[-2])
        return np.asarray(np.exp(np.interp(logs, known, rates) + slope * np.maximum(logs - known[-1], 0)))

    def in_unit_of(self, measure: Measure) -> Self:
        if not (self.unit and measure.unit):
            if measure.unit or self.unit:
                stated = f"is in {measure.unit}" if measure.unit else f"has no unit, and the table's is {self.unit}"
                log.warning(
                    "%s: its values are taken to be in the unit of %s, which %s. State the table's unit in its header, "
                    "as in 'sa [g]', and the inputs' with --read units.NAME=UNIT.",
                    *(self.source, measure.name, stated),
                )
            return self
        if (factors := conversion(self.unit, measure.unit)) is None or factors[1]:
            raise InputError(
                f"{self.source} is in {self.unit}, but {measure.name} is in {measure.unit}. Give the hazard of that "
                "measure."
            )
        return replace(self, values=self.values * factors[0], unit=measure.unit)

    def weights(self, measure: Measure, within: Vector | None) -> Vector:
        """Each case's annual rate: its level's, shared equally or in proportion to ``within``.

        A level reaches halfway to its neighbours, in the logarithm. The lowest reaches as far below itself as above,
        and the highest stands for all that is stronger.
        """
        values, shares = measure.values, np.ones(len(measure.values)) if within is None else within
        used = (values > 0) & (shares > 0)
        if values.min() < 0 or not used.any() or not (levels := levels_of(values[used])).any():
            raise InputError(
                f"--hazard needs cases at several positive values of {measure.name}, and they span {values.min():.4g} "
                f"to {values.max():.4g}. Add strengths with --scale or --cases."
            )
        if values.max() < self.values[0] or values[used].min() > self.values[-1]:
            raise InputError(
                f"{self.source} spans {self.values[0]:.4g} to {self.values[-1]:.4g}, but the cases' {measure.name} "
                f"spans {values.min():.4g} to {values.max():.4g}. Check the units, and that it is the same measure."
            )
        logs, stops = np.sort(np.log(values[used])), np.cumsum(np.bincount(levels))[:-1]
        edges = (logs[stops - 1] + logs[stops]) / 2
        edges = np.append(logs[0] - (edges[0] - logs[stops[0] - 1]), edges)
        rates = -np.diff(self.rate_above(np.exp(edges)), append=0.0)
        weights = np.zeros(len(values))
        weights[used] = shares[used] * (rates.clip(0) / np.bincount(levels, shares[used]))[levels]
        return weights


def read_hazard(source: TableSource) -> Hazard:
    """A table of two columns: the measure, and its annual rate of exceedance or its return period in years."""
    table = whole_table(source, "--hazard")
    measure, rate = _columns(table)
    values, rates = numbers_in(table, measure), numbers_in(table, rate)
    require(table, measure, values >= 0, "a measure of 0 or more")
    if _RETURN_PERIOD.search(rate):
        require(table, rate, rates > 0, "a return period above 0")
        rates = 1 / rates
    require(table, rate, rates >= 0, "an annual rate of 0 or more")
    rates, order = rates / (100 if table.units.get(rate) == "%" else 1), np.argsort(values, kind="stable")
    if (wrong := (np.diff(rates[order]) > 0) | (np.diff(values[order]) == 0)).any():
        raise InputError(
            f"{table.place(order[wrong.argmax() + 1])}: the rate rises with {measure}, or {measure} is repeated.\n"
            "Give the annual rate at which each value is exceeded, which falls; not the rate of each level."
        )
    if len(kept := order[(values[order] > 0) & (rates[order] > 0)]) < 2:
        raise InputError(f"{table.source} needs two rows or more whose measure and rate are above 0. Add some.")
    return Hazard(table.source, values[kept], rates[kept], table.units.get(measure))


def _columns(table: Table) -> tuple[str, str]:
    """The measure's and the rate's. The measure comes first, unless their names say otherwise."""
    names = [name for name, column in table.columns.items() if column.values is not None or len(table.columns) == 2]
    if len(names) != 2:
        raise InputError(
            f"{table.source} has the columns {listing(table.columns)}. A hazard curve has two columns of numbers: "
            "the measure, and its annual rate of exceedance. Keep just those."
        )
    is_rate = [
        bool(_RATE.search(name.lower().replace("acceleration", "")) or _RETURN_PERIOD.search(name)) for name in names
    ]
    measure, rate = reversed(names) if is_rate == [True, False] else names
    if _PROBABILITY.search(rate) and "annual" not in rate.lower():
        raise InputError(
            f"{table.source}: {rate} seems to be a probability in some years. Give the annual rate, "
            "-log(1 - probability) / years, in a column named rate."
        )
    return measure, rate
