"""Forecasts a design in pieces, so that memory grows with neither the number nor the length of its traces."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Literal, Self, TypeAlias, get_args

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.resampling import BLOCK
from fnarx_cli.data.conform import conform
from fnarx_cli.data.dates import duration
from fnarx_cli.data.design import Design, read_spans
from fnarx_cli.data.resample import ResampledChannel, Resampler, resampled, resampling_note, same_step
from fnarx_cli.data.units import radians_in
from fnarx_cli.errors import InputError, listing
from fnarx_cli.features.derived import steps_in
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.collector import Collector
from fnarx_cli.model.feed import Feed, Traces
from fnarx_cli.model.generated import generated_program
from fnarx_cli.model.marks import parameters_outside, trusted_ranges, unread_parameters
from fnarx_cli.model.meter import Measuring
from fnarx_cli.model.model import Model
from fnarx_cli.model.plan import Plan, compile_members
from fnarx_cli.model.quantities import collapse_of
from fnarx_cli.model.resampling import resample_span, resample_traces, with_interpolation_of
from fnarx_cli.model.rest import RestSearch, equilibrium_near, shared_inverse
from fnarx_cli.model.run import Run
from fnarx_cli.model.spans import Span, Write
from fnarx_cli.model.sums import extremes_of

log = logging.getLogger(__name__)

Init: TypeAlias = Literal["rest", "zero", "data"]

_SPAN_SAMPLES = 1 << 22  # of all channels and lanes, read and forecast at once
_BLOCK_SAMPLES = 1 << 22  # of one channel, in the traces of one task
_STEPS_TO_COMPILE = 3_000_000  # the times to interpret these and to compile are alike, and both grow with the plan


@dataclass(frozen=True, eq=False)
class Summary:
    """A few numbers for each trace, after its warm-up and up to any collapse. Those that diverged are NaN."""

    peak: Matrix  # (traces, outputs): the largest absolute value
    rms: Matrix
    final: Matrix
    extrapolating: Flags  # (traces,): an input, a parameter or the response left the range of the training design
    guarded: Flags  # the guard acted
    restless: Flags  # no equilibrium was found, so it started where the training traces did
    collapsed: Flags  # it passed the model's collapse limit, and stopped there
    collapse_demand: Vector  # that limit's quantity, had the forecast gone on; NaN if it would have diverged
    quantities: Matrix  # (traces, quantities): those that were asked for

    @property
    def diverged(self) -> Flags:
        return np.asarray(np.isnan(self.peak).any(axis=1))

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        parts = list(parts)
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, traces: Indices | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[traces] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model and the design to forecast with it. It pickles with the design's files as references."""

    model: Model
    design: Design  # at its own time step, with the model's names and units
    init: Init
    warmup: int  # given samples, at the design's time step
    quantities: Sequence[Quantity] = ()
    measures_warmup: bool = False  # as some stored draws did

    @classmethod
    def prepare(
        cls,
        model: Model,
        design: Design,
        init: Init = "rest",
        warmup: int | None = None,
        quantities: Sequence[Quantity] = (),
    ) -> Self:
        if init not in get_args(Init):
            raise InputError(f"--init {init} is no start. Use {listing(get_args(Init))}.")
        if init == "rest" and warmup:
            raise InputError("--warmup gives samples, but --init rest takes none. Add --init data, or drop --warmup.")
        if init != "rest" and warmup is not None and warmup < 1:
            raise InputError(f"--init {init} needs a --warmup of 1 or more. To give no sample, use --init rest.")
        parameters = [*model.parameters, *unread_parameters(model, design)]
        design = conform(design, model.inputs, model.outputs if init == "data" else (), parameters, model.units)
        same = same_step(design.dt, model.dt)
        if warmup is None:
            warmup = (
                0
                if init == "rest"
                else model.memory
                if same
                else 1 + steps_in((model.memory - 1) * model.dt, design.dt)
            )
        if design.lengths[shortest := int(np.argmin(design.lengths))] <= warmup:
            raise InputError(
                f"{design.source}: trace {design.trace_id(shortest)} is too short: its {design.lengths[shortest]} "
                f"samples leave nothing to forecast after a warm-up of {warmup}.\nLower --warmup, or use --init rest."
            )
        if not same:
            design = replace(design, reading=with_interpolation_of(model, design.reading, design.dt))
            steps = f"its step of {duration(design.dt)} is resampled to the model's {duration(model.dt)}, and back"
            log.info("%s: %s%s.", design.source, steps, resampling_note(resampled(design, model.dt)))
        if init == "rest" and not model.starts_at_rest:
            log.warning("The training traces did not start at rest. If these do not either, use --init data.")
        return cls(model, design, init, warmup, quantities)

    @cached_property
    def measuring(self) -> Measuring:
        model, skip = self.model, 0 if self.measures_warmup else self.warmup
        return Measuring(model.outputs, self.design.dt, self.quantities, collapse_of(model), skip, model.units)

    @cached_property
    def plan(self) -> Plan:
        return compile_members(self.model.members)

    @cached_property
    def _inputs(self) -> Design:
        return resampled(self.design, self.model.dt)

    @cached_property
    def _trusted(self) -> dict[str, tuple[float, float]]:
        return trusted_ranges(self.model, self.plan)

    @cached_property
    def _rest_search(self) -> RestSearch:
        return RestSearch.of(self.model)

    @cached_property
    def _rest_inverse(self) -> Matrix:
        """Under inputs at zero, or in the middle of a range that does not hold it."""
        ranges = (self.model.ranges[name] for name in self.plan.inputs)
        usual = np.array([0.0 if low <= 0 <= high else (low + high) / 2 for low, high in ranges])
        return shared_inverse(self._rest_search, Run(self.plan), usual)

    @cached_property
    def _repays_compiling(self) -> bool:
        lengths = self._inputs.lengths
        return bool(max(lengths.sum(), LANES * lengths.max()) >= _STEPS_TO_COMPILE)

    def blocks(self, tasks: int = 1) -> Iterator[range]:
        """The traces in consecutive ranges, one for each task: several for each of ``tasks`` workers if possible."""
        count = len(self.design)
        wanted = min(count / (4 * tasks) if tasks > 1 else count, _BLOCK_SAMPLES / self.design.lengths.mean(), 4096)
        size = LANES * max(1, int(wanted) // LANES)
        return (range(first, min(first + size, count)) for first in range(0, count, size))

    def run(self, traces: Sequence[int], write: Write | None = None) -> Summary:
        """Forecast these traces, handing their samples to ``write`` as they come, a trace and an output at a time."""
        return self.run_spans(traces, None if write is None else lambda span: span.hand_to(write))

    def run_spans(self, traces: Sequence[int], take: Callable[[Span], None] | None = None) -> Summary:
        """The same, but that ``take`` gets the samples of many traces at once."""
        order = np.argsort(-self.design.lengths[traces], kind="stable")  # traces of a length share the lanes best
        waiting, parts = np.asarray(traces)[order], []
        run = Run(self.plan, generated_program(self.plan, len(self.design)) if self._repays_compiling else None)
        while len(waiting):
            size = self._batch_size(int(self._inputs.lengths[waiting[0]]), self._needs_samples(take))
            batch, waiting = np.split(waiting, [size])
            parts.append(self._run_batch(run, batch, take))
        return Summary.join(parts)[np.argsort(order)]

    def _needs_samples(self, take: Callable[[Span], None] | None) -> bool:
        """Whether the outputs' samples have to leave the kernel, or only their sums."""
        resamples = not same_step(self.design.dt, self.model.dt)
        return bool(take or resamples or self.model.lead or self.measuring.needs_samples)

    def _samples_in_step(self, with_outputs: bool = True) -> float:
        """Of the channels, in one of the model's steps, at the finer of its step and the design's."""
        channels = len(self.plan.inputs) + with_outputs * len(self.plan.outputs)
        return channels * max(1.0, self.model.dt / self.design.dt)

    def _batch_size(self, steps: int, with_outputs: bool) -> int:
        """How many traces are forecast together: short ones share the cost of each call."""
        samples = steps * self._samples_in_step(with_outputs) + len(self.plan.addresses) * self.plan.history
        return LANES * max(1, int(_SPAN_SAMPLES / (LANES * samples)))

    def _run_batch(self, run: Run, traces: Indices, take: Callable[[Span], None] | None) -> Summary:
        lengths = self._inputs.lengths[traces]
        collector = Collector(self.measuring, traces, self.design.lengths[traces], self.model.dt, lengths, take)
        known = self._warm_up(traces, collector)
        lead = self.model.lead  # it gives each output so many steps late
        if known is not None:
            known = np.pad(known, [(0, 0), (0, 0), (lead, 0)], mode="edge")
        given, lengths = 1 if known is None else known.shape[2], lengths + lead
        extremes = np.tile([[np.inf], [-np.inf]], (len(self.plan.inputs), 1, len(traces)))
        restless, needs_samples = np.zeros(len(traces), dtype=bool), self._needs_samples(take)
        span = BLOCK * -(
            -max(given, lead + 1, self.plan.tile, int(_SPAN_SAMPLES / (LANES * self._samples_in_step()))) // BLOCK
        )
        for start in range(0, lengths.max(), span):
            stop = min(start + span, lengths.max())
            channels = [self._read(name, traces, start, stop) for name in self.plan.inputs]
            feed, steps = Feed.of(channels, len(traces)), np.minimum(lengths, stop) - start
            if start == 0:
                first = _first_samples(channels, len(traces), given)
                self._check(traces, 0, given, np.stack([first.min(axis=2), first.max(axis=2)], axis=1), extremes)
                if known is None:
                    rest, found = equilibrium_near(self._rest_search, run, first[:, :, 0], self._rest_inverse)
                    known, restless = rest[:, :, None], ~found
                run.hold(first[:, :, 0], known[:, :, 0])
                run.observe(first[:, :, 1:], known[:, :, 1:])
                if given > lead:
                    collector.add(known[:, :, lead:], np.full(len(traces), given - lead))
                feed, steps = feed.after(given), steps - given
            result, seen = (run.forecast_feed if needs_samples else run.sum_up_feed)(feed, steps)
            self._check(traces, start, stop, np.where(steps > 0, extremes_of(seen), extremes), extremes)
            if needs_samples:
                early = max(lead - max(start, given), 0)
                collector.add(result[:, :, early:], steps - early)
                collector.flush()
            else:
                collector.add_sums(result, steps)
        outside = self._outside(self.plan.inputs, extremes) | self._departures(traces)
        outside |= parameters_outside(self.model, self.design, traces)
        outside |= self._outside(self.model.outputs, collector.meter.extremes)
        if known is not None:
            outside |= self._outside(self.model.outputs, np.stack([known.min(axis=2), known.max(axis=2)], axis=1))
        own = collector.meter.measured()
        marks = outside, collector.guarded, restless, own.collapsed
        return Summary(own.peak, own.rms, own.final, *marks, own.collapse_demand, own.quantities)

    def _warm_up(self, traces: Indices, collector: Collector) -> Floats | None:
        """The given outputs at the model's step, if any. They are cut off first, so that no later sample gets in."""
        if self.init == "rest":
            return None
        given = np.zeros((len(self.model.outputs), len(traces), self.warmup))
        for rows, name in zip(given, self.design.outputs, strict=False):
            rows[:] = [self.design.read(name, trace, 0, self.warmup) for trace in traces.tolist()]
        if same_step(self.design.dt, self.model.dt):
            return given
        collector.given = given
        length = 1 + int((self.warmup - 1) * self.design.dt / self.model.dt + 1e-6)
        known, rows = np.empty((*given.shape[:2], length)), given.reshape(-1, self.warmup)
        resampler, lengths = Resampler(self.design.dt, self.model.dt), np.full(len(rows), self.warmup)
        resample_span(resampler, lambda *_: rows, lengths, 0, known.reshape(-1, length))
        return known

    def _read(self, name: str, traces: Indices, start: int, stop: int) -> Traces:
        """An input at the model's step. A parameter, or a trace that has ended, gives one value to hold."""
        design = self.design
        if name in design.parameters:
            return design.parameters[name][traces, None]
        channel, angle = self._inputs.channel(name), radians_in(design.units.get(name))  # an angle may wrap around
        if same_step(design.dt, self.model.dt) or angle or not isinstance(channel, ResampledChannel):
            return _spans(self._inputs, name, traces, start, stop)
        result = np.empty((len(traces), stop - start))
        resample_traces(channel, partial(_spans, design, name, traces), traces, start, result)
        for row, steps in zip(result, (self._inputs.lengths[traces] - start).tolist(), strict=True):
            if 0 < steps < len(row):
                row[steps:] = row[steps - 1]
        return result

    def _check(self, traces: Indices, start: int, stop: int, seen: Floats, extremes: Floats) -> None:
        """Check a span of the inputs by their least and largest values, (inputs, 2, traces), and widen ``extremes``."""
        for row, _, trace in np.argwhere(~np.isfinite(seen)).tolist():
            self._inputs.read(
                self.plan.inputs[row], int(traces[trace]), start, stop
            )  # raises the error that says where
        np.minimum(extremes[:, 0], seen[:, 0], out=extremes[:, 0])
        np.maximum(extremes[:, 1], seen[:, 1], out=extremes[:, 1])

    def _outside(self, names: Sequence[str], extremes: Floats) -> Flags:
        """Which traces leave the trusted ranges, by the channels' extremes, (channels, 2, traces). NaN is outside."""
        low, high = np.array([self._trusted[name] for name in names]).reshape(-1, 2).T[:, :, None]
        return np.asarray(~((low <= extremes[:, 0]) & (extremes[:, 1] <= high)).all(axis=0))

    def _departures(self, traces: Indices) -> Flags:
        """Which traces have another value in an input that never varied in training, and so is not fed."""
        departs, ranges = np.zeros(len(traces), dtype=bool), self.model.ranges
        for name in (name for name in self.model.inputs if np.ptp(ranges[name]) == 0):
            longest, span = self._inputs.lengths[traces].max(), BLOCK * (1 + _SPAN_SAMPLES // (BLOCK * len(traces)))
            for start in range(0, longest, span):
                spans = self._read(name, traces, start, min(start + span, longest))
                extremes = np.array([(samples.min(), samples.max()) for samples in spans], dtype=float).T
                departs |= self._outside([name], extremes[None]) & (start < self._inputs.lengths[traces])
        return departs


def _spans(design: Design, name: str, traces: Indices, start: int, stop: int) -> Traces:
    lengths = design.lengths[traces]
    return read_spans(design.channel(name), traces, np.minimum(start, lengths - 1), np.minimum(stop, lengths))


def _first_samples(channels: list[Traces], traces: int, steps: int) -> Floats:
    first = np.empty((len(channels), traces, steps))
    for rows, channel in zip(first, channels, strict=True):
        at = np.arange(steps)  # a trace that is shorter is held at its last value
        rows[:] = (
            channel.take(at, 1, mode="clip")
            if isinstance(channel, np.ndarray)
            else [trace.take(at, mode="clip") for trace in channel]
        )
    return first
