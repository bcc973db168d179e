"""The forecast quantities of all the cases, and how uncertain each is. Only these few numbers of a case are kept."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector
from fnarx_cli.data.design import Design
from fnarx_cli.errors import listing
from fnarx_cli.features.limit import Limit
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.forecaster import Init, Summary
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import COLLAPSE, from_outputs
from fnarx_cli.model.record import Record
from fnarx_cli.reliability.estimator import draw_chances, exceeding_chance, student_quantile
from fnarx_cli.reliability.limits import collapse_limit
from fnarx_cli.reliability.records import Records
from fnarx_cli.validation.intervals import is_calibrated, quantity_intervals

ASSUMED_ERROR = 0.2  # the scale of the relative error of a quantity that was not calibrated

_LEAST_ERROR = 1e-9
_FOR_RATE = 0.75  # of a draw with a hazard curve. The rest keeps the probabilities and the fragility in check.
_RUNAWAY = 1.5  # how far past the collapse limit, in parts of it, a forecast that then diverges is taken to be


@dataclass(frozen=True, eq=False)
class Provenance:
    """Which cases a population is of."""

    source: str
    files: Sequence[Path]
    ids: Sequence[str] | None
    independent: int  # the records among them: scaled copies and repeats do not count
    init: Init
    warmup: int  # the first samples, which count in no quantity
    records: Callable[[], Records]  # reads the traces themselves
    weights: Vector | None = None
    traces: Indices | None = None  # the record of each case, if they are not just the records


@dataclass(frozen=True, eq=False)
class Population(Provenance):
    """Mappings are by the quantities' names. A collapsed case has its values at the collapse."""

    _: KW_ONLY
    quantities: Mapping[str, Quantity]
    peaks: Mapping[str, Vector]  # each quantity's values; NaN where it diverged
    errors: Mapping[str, Vector]  # their scale, in the logarithm if it is relative; infinite if diverged or guarded
    uncalibrated: Sequence[str]  # the quantities whose errors are assumed
    collapse: Limit | None  # its quantity's values are those that the forecasts would reach if they went on
    extrapolating: Flags
    guarded: Flags
    diverged: Flags
    collapsed: Flags

    def __len__(self) -> int:
        return len(self.diverged)

    @property
    def calibrated(self) -> bool:
        return not self.uncalibrated

    def trace_id(self, trace: int) -> str:
        return str(trace) if self.ids is None else self.ids[trace]

    def inputs(self) -> Design:
        return self.records().cases.design

    def margins(self, limits: Sequence[Limit]) -> Vector:
        """How far each case is past the worst of these limits, in scales of its error. Zero where nothing is known."""
        each = (
            self.distance(own, self.peaks[own.output], self.errors[own.output]) for own in self.with_collapse(limits)
        )
        return np.asarray(np.max([np.nan_to_num(own, copy=False).clip(-1e9, 1e9) for own in each], axis=0))

    def distance(self, limit: Limit, values: Vector, errors: Vector) -> Vector:
        """How far these values are past one limit, over these errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = self.quantities[limit.output].has_relative_errors
            return np.asarray(
                limit.sign * (np.log(values / limit.value) if relative else values - limit.value) / errors
            )

    def with_collapse(self, limits: Sequence[Limit]) -> list[Limit]:
        return list(dict.fromkeys([*limits, *([self.collapse] if self.collapse else [])]))

    def exceeds(self, limits: Sequence[Limit]) -> Flags:
        """Any of them, by the forecasts. One that diverged or collapsed exceeds every limit."""
        each = [own.is_passed_by(values := self.peaks[own.output]) | np.isnan(values) for own in limits]
        return np.asarray(np.any(each, axis=0) | self.collapsed)

    def draw_chances(self, limits: Sequence[Limit], runs: int, excluded: Sequence[int], rates: Vector | None) -> Vector:
        """Each case's chance of being among this many runs, drawn for these limits; mostly for ``rates``, if given."""
        chances = np.array([exceeding_chance(self.margins([limit])) for limit in limits])
        allowed = ~np.isin(np.arange(len(self)), excluded)
        own = draw_chances(chances, runs, allowed, self.weights)
        return own if rates is None else own + _FOR_RATE * (draw_chances(chances, runs, allowed, rates) - own)

    def draw_order(self, limits: Sequence[Limit]) -> Indices:
        """That of the first limit's margins, so that every draw has its due part of cases on each side of it."""
        return np.argsort(self.margins(limits[:1]), kind="stable")

    def trained_values(self, model: Model) -> dict[str, Vector] | None:
        """The true quantities of the training runs, if the peaks in the model's record tell them all."""
        peaks = {name: np.array(values) for name, values in Record.of(model).peaks.items()}
        found = {name: from_outputs(quantity, "peak", peaks) for name, quantity in self.quantities.items()}
        known = {name: values for name, values in found.items() if values is not None}
        return known if len(known) == len(found) and not self.warmup else None

    def with_true_values(self, model: Model, training_runs: Mapping[int, int]) -> Self:
        """The same, but that cases which trained the model have their true values, with no error."""
        traces, runs = list(training_runs), list(training_runs.values())
        if not traces or (true := self.trained_values(model)) is None:
            return self
        peaks, errors = ({name: row.copy() for name, row in part.items()} for part in (self.peaks, self.errors))
        collapsed = self.collapsed.copy()
        for name in peaks:
            peaks[name][traces], errors[name][traces] = (
                true[name][runs],
                _LEAST_ERROR * _size(self.quantities[name], true[name]),
            )
        if self.collapse:
            collapsed[traces] = self.collapse.is_passed_by(true[COLLAPSE][runs])
        return replace(self, peaks=peaks, errors=errors, collapsed=collapsed)


def uncalibrated(model: Model, population: Population) -> str:
    """Which quantities have no calibration, and how they get one."""
    if not is_calibrated(model, Quantity.of_output("peak", model.outputs[0]), 0.8):
        return "The model is not calibrated: fit it with intervals: true, on five traces or more."
    names = listing(population.uncalibrated, 4)
    return f"The model has no calibration of {names}: list it under the configuration's key quantities, and fit again."


def gathered(
    model: Model,
    quantities: Mapping[str, Quantity],
    provenance: Provenance,
    blocks: Iterable[Summary],
    count: int,
    progress: Callable[[int, int], None] | None = None,
) -> Population:
    """``blocks`` has the summaries of so many cases in order, with these ``quantities``."""
    collapse, init = (collapse_limit(model) or [None])[0] if COLLAPSE in quantities else None, provenance.init
    # The errors are taken from intervals of this probability. The second is for few training traces.
    levels = {
        name: next((level for level in (0.9, 0.8) if is_calibrated(model, quantity, level, init)), None)
        for name, quantity in quantities.items()
    }
    values, errors = np.empty((2, len(quantities), count))
    marks, done = np.empty((4, count), dtype=bool), 0
    for summary in blocks:
        span = slice(done, done := done + len(summary.peak))
        marks[:, span] = summary.extrapolating, summary.guarded, summary.diverged, summary.collapsed
        for row, (name, quantity) in enumerate(quantities.items()):
            values[row, span] = own = summary.quantities[:, row]
            errors[row, span] = _errors(model, quantity, own, summary, levels[name], init)
            if collapse and name == COLLAPSE:
                demand, runaway = (
                    summary.collapse_demand,
                    collapse.value + collapse.sign * _RUNAWAY * abs(collapse.value),
                )
                values[row, span] = np.where(summary.collapsed & np.isnan(demand), runaway, demand)
        if progress:
            progress(done, count)
    _settle_errors(quantities.values(), values, errors, marks[1])
    return Population(
        **vars(provenance),
        quantities=quantities,
        peaks=dict(zip(quantities, values, strict=True)),
        errors=dict(zip(quantities, errors, strict=True)),
        uncalibrated=[name for name, level in levels.items() if level is None],
        collapse=collapse,
        extrapolating=marks[0],
        guarded=marks[1],
        diverged=marks[2],
        collapsed=marks[3],
    )


def _errors(
    model: Model, quantity: Quantity, values: Vector, summary: Summary, level: float | None, init: Init
) -> Vector:
    """The scale of each value's error; NaN where this block cannot tell it."""
    if level and (bounds := quantity_intervals(model, quantity, values, summary, level, init)):
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.log(bounds[1] / values) if quantity.has_relative_errors else bounds[1] - values
        return np.where((values > 0) | (not quantity.has_relative_errors), reach / student_quantile(level), np.nan)
    if quantity.has_relative_errors or not quantity.is_of_plain_outputs:
        return np.full(len(values), np.nan)
    # An output that moves about a level, as a clearance does, is off by a part of its swing and not of that level.
    swings = np.array([np.ptp(model.ranges[name]) / 2 for name in quantity.outputs])
    sizes = np.minimum(summary.peak[:, [model.outputs.index(name) for name in quantity.outputs]], swings).max(axis=1)
    return np.asarray(ASSUMED_ERROR * abs(quantity.factor) * np.maximum(sizes, np.abs(values) * quantity.is_size))


def _settle_errors(quantities: Iterable[Quantity], values: Matrix, errors: Matrix, guarded: Flags) -> None:
    """Assume those that are not known, and make none zero."""
    for quantity, own, scales in zip(quantities, values, errors, strict=True):
        size = _size(quantity, own[~guarded])
        np.copyto(scales, ASSUMED_ERROR * size, where=np.isnan(scales))
        np.maximum(scales, _LEAST_ERROR * size, out=scales)
        scales[np.isnan(own) | guarded] = np.inf


def _size(quantity: Quantity, values: Vector) -> float:
    """What an error of 100% is, on the scale of this quantity's errors."""
    if quantity.has_relative_errors or not len(sizes := np.abs(values[np.isfinite(values)])):
        return 1.0
    return float(np.quantile(sizes, 0.9)) or 1.0
