"""Computes quantities as the samples come. Forecasts and true outputs alike are measured here, and nowhere else."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.rainflow import count_cycles
from fnarx_cli.compiled.summary import FINAL, LEAST, MOST, SQUARES
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.features.derived import Signal, parse_expression
from fnarx_cli.features.limit import Collapse
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.plan import Plan, compile_plan
from fnarx_cli.model.run import Run
from fnarx_cli.model.spans import batches_of, spans_of
from fnarx_cli.model.sums import extremes_of, merge, no_sums, sums_of


@dataclass(frozen=True, eq=False)
class Measuring:
    """What to measure in the traces of these outputs, besides each output's own peak, RMS and final value."""

    outputs: Sequence[str]
    dt: float
    quantities: Sequence[Quantity] = ()
    collapse: Collapse | None = None  # a trace ends at the first sample that passes it
    skip: int = 0  # the first samples, which were given and do not count
    units: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def signals(self) -> dict[str, Signal]:
        """The signal behind each expression."""
        signals: dict[str, Signal] = {}
        for quantity in (*self.quantities, *([self.collapse.quantity] if self.collapse else [])):
            try:
                signals |= {e: parse_expression(e, self.outputs, self.dt, self.units) for e in quantity.expressions}
            except ValueError as error:
                raise InputError(f"{quantity}: {error}") from None
        return signals

    @cached_property
    def derived(self) -> list[Signal]:
        return [signal for signal in dict.fromkeys(self.signals.values()) if not isinstance(signal, str)]

    @cached_property
    def plan(self) -> Plan:
        return compile_plan([], self.derived)

    @property
    def needs_samples(self) -> bool:
        """Whether the outputs' sums are not enough."""
        kinds = {quantity.kind for quantity in self.quantities}
        return bool(self.derived or self.collapse or kinds - {"peak", "min", "max", "rms"})

    def rows(self, quantity: Quantity) -> list[int]:
        """Where its expressions are, among the outputs and then the derived signals."""
        return [self._rows[self.signals[expression]] for expression in quantity.expressions]

    @cached_property
    def _rows(self) -> dict[Signal, int]:
        return {signal: row for row, signal in enumerate([*self.outputs, *self.derived])}


@dataclass(frozen=True, eq=False)
class Measured:
    """The numbers of some traces. They are NaN where a sample that counts is."""

    peak: Matrix  # (traces, outputs): the largest absolute value
    rms: Matrix
    final: Matrix
    quantities: Matrix  # (traces, quantities)
    collapsed: Flags
    ends: Indices  # the samples up to and with the collapse, or all
    collapse_demand: Vector  # the collapse limit's quantity, had the trace not ended there

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        parts = list(parts)
        return cls(*(np.concatenate([getattr(part, own.name) for part in parts]) for own in fields(cls)))

    def __getitem__(self, traces: Indices) -> Self:
        return type(self)(*(getattr(self, own.name)[traces] for own in fields(self)))


def measure(measuring: Measuring, design: Design) -> Measured:
    """The numbers of the traces that a design holds. Their samples are not checked."""

    def of_batch(traces: Indices) -> Measured:
        meter = Meter(measuring, design.lengths[traces])
        for span in spans_of(design, measuring.outputs, traces):
            meter.add(span.samples)
        return meter.measured()

    return Measured.join(map(of_batch, batches_of(design, measuring.outputs)))


class Meter:
    """Measures a batch of traces of these lengths, whose samples it is given in order."""

    def __init__(self, measuring: Measuring, lengths: Indices) -> None:
        self._measuring, self._lengths, self._done = measuring, lengths, 0
        self.ends, self.collapsed = lengths.copy(), np.zeros(len(lengths), dtype=bool)
        rows = len(measuring.outputs) + len(measuring.derived)
        self._sums, self._uncut = no_sums(rows, len(lengths)), no_sums(rows, len(lengths))
        self._run = Run(measuring.plan) if measuring.derived else None
        residuals = (quantity for quantity in measuring.quantities if quantity.kind == "residual")
        self._tails = {quantity: _Tail(measuring, quantity, lengths) for quantity in residuals}
        self._cycles = _Cycles(measuring, len(lengths))

    def add(self, samples: Floats) -> None:
        """Take the next steps, (outputs, traces, steps). Those after a trace's end may hold anything."""
        if not samples.size:
            return
        blocks, start = [samples, *self._derived(samples)], self._done
        self._done += samples.shape[2]
        if (skipped := self._measuring.skip - start) > 0:
            blocks, start = [block[:, :, skipped:] for block in blocks], start + skipped
        if start >= self._done:
            return
        rows = [row for block in blocks for row in block]
        sums = _summed(blocks, np.minimum(self._lengths, self._done) - start)
        if collapse := self._measuring.collapse:
            merge(self._uncut, sums, self._lengths > start)
            self._find_collapses(collapse, rows, sums, start)
            if len(cut := np.flatnonzero(self.collapsed & (self.ends > start))):
                sums[:, :, cut] = _summed([block[:, cut] for block in blocks], self.ends[cut] - start)
        merge(self._sums, sums, self.ends > start)
        for tail in self._tails.values():
            tail.add(rows, start)
        self._cycles.add(rows, start, self.ends)

    def add_sums(self, sums: Floats, steps: int) -> None:
        """Take the sums of so many next steps in place of their samples. None of the steps may be among the skipped."""
        merge(self._sums, sums, self.ends > self._done)
        self._done += steps

    @property
    def extremes(self) -> Floats:
        """Each output's least and largest value, (outputs, 2, traces); NaN if it diverged."""
        return extremes_of(self._sums)[: len(self._measuring.outputs)]

    def measured(self) -> Measured:
        measuring, outputs = self._measuring, len(self._measuring.outputs)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = _statistics(self._sums) | {"rms": np.sqrt(self._sums[SQUARES] / (self.ends - measuring.skip))}
        quantities = np.empty((len(self.ends), len(measuring.quantities)))
        for column, quantity in enumerate(measuring.quantities):
            rows = measuring.rows(quantity)
            if quantity.kind == "residual":
                each = np.abs(np.where(self.collapsed, self._sums[FINAL, rows], self._tails[quantity].means))
            elif quantity.kind == "del":
                each = self._cycles.loads(
                    rows, quantity.number, (self.ends - measuring.skip).astype(float) * measuring.dt
                )
            else:
                each = values[quantity.kind][rows]
            quantities[:, column] = worst(quantity, np.where(np.isnan(values["peak"][rows]), np.nan, each))
        demand = np.full(len(self.ends), np.nan)
        if measuring.collapse and (quantity := measuring.collapse.quantity):
            demand = worst(quantity, _statistics(self._uncut)[quantity.kind][measuring.rows(quantity)])
        own = (part[:outputs].T for part in (values["peak"], values["rms"], self._sums[FINAL]))
        return Measured(next(own), next(own), next(own), quantities, self.collapsed, self.ends, demand)

    def _derived(self, samples: Floats) -> list[Floats]:
        if self._run is None:
            return []
        run, signals = self._run, self._measuring.derived
        read = samples[[self._measuring.outputs.index(name) for name in run.plan.inputs]]
        if self._done:
            return [run.observe(read, read[:0], signals)]
        run.hold(read[:, :, 0], read[:0, :, 0])
        first = np.array([run.latest(signal)[: samples.shape[1], None] for signal in signals])
        return [np.concatenate([first, run.observe(read[:, :, 1:], read[:0, :, 1:], signals)], axis=2)]

    def _find_collapses(self, collapse: Collapse, rows: list[Matrix], sums: Floats, start: int) -> None:
        """The extremes tell which traces pass the limit in this span; only those are searched for the sample."""
        quantity, watched = collapse.quantity, self._measuring.rows(collapse.quantity)

        def passes(values: Floats) -> Flags:
            sizes = np.abs(values) if quantity.kind == "peak" else values
            return collapse.limit.is_passed_by(quantity.factor * sizes)

        passing = passes(sums[[LEAST, MOST]][:, watched]).any(axis=(0, 1)) & ~self.collapsed & (self._lengths > start)
        for trace in np.flatnonzero(passing).tolist():
            step = int(passes(np.array([rows[row][trace] for row in watched])).any(axis=0).argmax())
            self.collapsed[trace], self.ends[trace] = True, start + step + 1


def worst(quantity: Quantity, each: Matrix) -> Vector:
    """The quantity, from the statistic of each of its expressions, (expressions, traces)."""
    return np.asarray(quantity.factor * (each.min(axis=0) if quantity.kind == "min" else each.max(axis=0)))


def _summed(blocks: Sequence[Floats], counts: Indices) -> Floats:
    return np.concatenate([sums_of(block, counts) for block in blocks], axis=1)


def _statistics(sums: Floats) -> dict[str, Matrix]:
    least, most = extremes_of(sums).swapaxes(0, 1)
    return {"min": least, "max": most, "peak": np.maximum(np.abs(least), np.abs(most))}


class _Tail:
    """The mean of some rows over each trace's last tenth, or its last seconds."""

    def __init__(self, measuring: Measuring, quantity: Quantity, lengths: Indices) -> None:
        wanted = lengths / 10 if quantity.number is None else np.minimum(quantity.number / measuring.dt, lengths)
        self._sizes = np.minimum(np.round(wanted), lengths - measuring.skip).clip(1).astype(np.int64)
        self._rows, self._stops = measuring.rows(quantity), lengths
        self.means = np.zeros((len(self._rows), len(lengths)))

    def add(self, rows: list[Matrix], start: int) -> None:
        firsts = self._stops - self._sizes
        steps = np.arange(max(start, firsts.min()), start + rows[0].shape[1])
        inside = (firsts[:, None] <= steps) & (steps < self._stops[:, None])
        for means, row in zip(self.means, self._rows, strict=True) if len(steps) else ():
            with np.errstate(over="ignore", invalid="ignore"):
                means += rows[row][:, -len(steps) :].sum(axis=1, where=inside) / self._sizes


class _Cycles:
    """The rainflow cycles of the rows that have a damage-equivalent load, counted once for all slopes."""

    def __init__(self, measuring: Measuring, traces: int) -> None:
        loads = [quantity for quantity in measuring.quantities if quantity.kind == "del"]
        self._slopes = np.array(list({quantity.number for quantity in loads}), dtype=float)
        rows = {row for quantity in loads for row in measuring.rows(quantity)}
        self._damage = {row: np.zeros((traces, 1 + len(self._slopes))) for row in rows}
        self._open = {row: [np.zeros(0)] * traces for row in rows}  # the turning points that no cycle has closed yet

    def add(self, rows: list[Matrix], start: int, ends: Indices) -> None:
        for row, damage in self._damage.items():
            held, steps = self._open[row], rows[row].shape[1]
            for trace, (values, left) in enumerate(zip(rows[row], (ends - start).tolist(), strict=True)):
                if left > 0:
                    points = np.concatenate((held[trace], values[:left]))
                    count = count_cycles(points, len(held[trace]), left <= steps, self._slopes, damage[trace])
                    held[trace] = points[: count * (left > steps)].copy()

    def loads(self, rows: list[int], slope: float | None, seconds: Vector) -> Matrix:
        """The range that, at one cycle a second, does the same damage: (rows, traces)."""
        damage, column = np.array([self._damage[row] for row in rows]), self._slopes.tolist().index(slope)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(damage[:, :, 0] * (damage[:, :, 1 + column] / seconds) ** (1 / self._slopes[column]))
