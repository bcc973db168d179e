"""Forecasts a design in pieces, so that memory grows with neither the number nor the length of its traces."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal, Self, TypeAlias, get_args

import numpy as np

from fnarx_cli.arrays import Flags, Floats, Indices, Matrix, Samples, Vector
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import BLOCK, Design
from fnarx_cli.data.resample import StreamResampler, resample, resampled, same_step
from fnarx_cli.errors import InputError, listing
from fnarx_cli.features.derived import steps_in
from fnarx_cli.model.model import Model
from fnarx_cli.model.plan import Plan, compile_members
from fnarx_cli.model.rest import equilibrium
from fnarx_cli.model.run import Run

log = logging.getLogger(__name__)

Init: TypeAlias = Literal["rest", "zero", "data"]
Write: TypeAlias = Callable[[str, int, int, Vector], None]  # output, trace, first step, samples; from any thread

_SPAN_SAMPLES = 1 << 21  # of all channels and lanes, read and forecast at once
_BLOCK_SAMPLES = 1 << 22  # of one channel, in the traces of one task
_RANGE_SLACK = 0.05  # of the training range, by which a trace may pass it and not count as extrapolating


@dataclass(frozen=True, eq=False)
class Summary:
    """A few numbers for each trace. Those of an output that diverged are NaN."""

    peak: Matrix  # (traces, outputs): the largest absolute value
    rms: Matrix
    final: Matrix
    extrapolating: Flags  # (traces,): an input or the response left the range of the training design
    guarded: Flags  # the guard acted
    restless: Flags  # no equilibrium was found, so it started where the training traces did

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

    @classmethod
    def prepare(cls, model: Model, design: Design, init: Init = "rest", warmup: int | None = None) -> Self:
        if init not in get_args(Init):
            raise InputError(f"--init {init} is no start. Use {listing(get_args(Init))}.")
        if init == "rest" and warmup:
            raise InputError("--warmup gives samples, but --init rest takes none. Add --init data, or drop --warmup.")
        if init != "rest" and warmup is not None and warmup < 1:
            raise InputError(f"--init {init} needs a --warmup of 1 or more. To give no sample, use --init rest.")
        design = conform(design, model.inputs, model.outputs if init == "data" else (), model.parameters, model.units)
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
            log.info(
                "%s: its step of %g s is resampled to the model's %g s, and back.", design.source, design.dt, model.dt
            )
        if init == "rest" and not model.starts_at_rest:
            log.warning("The training traces did not start at rest. If these do not either, use --init data.")
        return cls(model, design, init, warmup)

    @cached_property
    def plan(self) -> Plan:
        return compile_members(self.model.members)

    @cached_property
    def _inputs(self) -> Design:
        return resampled(self.design, self.model.dt)

    @cached_property
    def _constants(self) -> list[str]:
        """The channels that never varied in training. No term uses them, so their effect is unknown, not nil."""
        ranges = self.model.ranges
        return [name for name in (*self.model.inputs, *self.model.parameters) if ranges[name][0] == ranges[name][1]]

    def blocks(self, tasks: int = 1) -> Iterator[range]:
        """The traces in consecutive ranges, one for each task: several for each of ``tasks`` workers if possible."""
        count = len(self.design)
        wanted = min(count / (4 * tasks) if tasks > 1 else count, _BLOCK_SAMPLES / self.design.lengths.mean(), 1024)
        size = LANES * max(1, int(wanted) // LANES)
        return (range(first, min(first + size, count)) for first in range(0, count, size))

    def run(self, traces: Sequence[int], write: Write | None = None) -> Summary:
        """Forecast these traces, handing their samples to ``write`` as they come."""
        order = np.argsort(self.design.lengths[traces], kind="stable")  # traces of a length share the lanes best
        chosen, run = np.asarray(traces)[order], Run(self.plan)
        parts = [self._run_lanes(run, chosen[k : k + LANES].tolist(), write) for k in range(0, len(chosen), LANES)]
        return Summary.join(parts)[np.argsort(order)]

    def _run_lanes(self, run: Run, traces: list[int], write: Write | None) -> Summary:
        model, lengths = self.model, self._inputs.lengths[traces].tolist()
        collector = _Collector(self, traces, write)
        for name in self._constants:
            collector.extrapolating |= [self._departs(name, trace) for trace in traces]
        if self.init == "rest":
            inputs = self._first_inputs(traces, 1, collector)
            first, found = equilibrium(model, run, inputs[:, :, 0])
            known = first[:, :, None]
            collector.restless = ~found
        else:
            known = self._warm_up(traces, collector)
            inputs = self._first_inputs(traces, known.shape[2], collector)
        run.hold(inputs[:, :, 0], known[:, :, 0])
        run.observe(inputs[:, :, 1:], known[:, :, 1:])
        collector.add(known, [known.shape[2]] * len(traces))
        span = self.plan.tile * max(1, _SPAN_SAMPLES // (LANES * (len(inputs) + len(known)) * self.plan.tile))
        for start in range(known.shape[2], max(lengths), span):
            stop = min(start + span, max(lengths))
            collector.add(self._span(run, traces, start, stop, collector), [min(n, stop) - start for n in lengths])
        return collector.summary()

    def _warm_up(self, traces: list[int], collector: "_Collector") -> Floats:
        """The given outputs at the model's step. They are cut off first, so that no later sample gets in."""
        given = np.zeros((len(self.model.outputs), len(traces), self.warmup))
        for rows, name in zip(given, self.design.outputs, strict=False):
            rows[:] = [self.design.read(name, trace, 0, self.warmup) for trace in traces]
        if same_step(self.design.dt, self.model.dt):
            return given
        collector.given = given
        length = 1 + int((self.warmup - 1) * self.design.dt / self.model.dt + 1e-6)
        return np.apply_along_axis(resample, 2, given, self.design.dt, self.model.dt, length)

    def _first_inputs(self, traces: list[int], steps: int, collector: "_Collector") -> Floats:
        """The inputs' first samples, (inputs, traces, steps)."""
        inputs = np.empty((len(self.plan.inputs), len(traces), steps))
        for name, rows in zip(self.plan.inputs, inputs, strict=True):
            rows[:] = [self._read(name, trace, 0, steps) for trace in traces]
        self._check(traces, 0, steps, np.stack([inputs.min(axis=2), inputs.max(axis=2)], axis=1), collector)
        return inputs

    def _span(self, run: Run, traces: list[int], start: int, stop: int, collector: "_Collector") -> Floats:
        """Forecast the steps from ``start`` to ``stop``, and check the inputs by the extremes that the kernel saw."""
        feed = [[self._read(name, trace, start, stop) for trace in traces] for name in self.plan.inputs]
        result, extremes = run.forecast_traces(feed, len(traces), stop - start)
        self._check(traces, start, stop, extremes[:, :, : len(traces)], collector)
        return result

    def _check(self, traces: list[int], start: int, stop: int, extremes: Floats, collector: "_Collector") -> None:
        """Check a span of the inputs by their least and largest values, (inputs, 2, traces)."""
        for row, _, lane in np.argwhere(~np.isfinite(extremes)):
            self._inputs.read(self.plan.inputs[row], traces[lane], start, stop)  # raises the error that says where
        collector.extrapolating |= _outside(self.model, self.plan.inputs, extremes)

    def _departs(self, name: str, trace: int) -> bool:
        """Whether a channel that was constant in training has another value here, float32's rounding aside."""
        starts = range(0, 1 if name in self.design.parameters else self._inputs.lengths[trace], BLOCK)
        spans = (self._read(name, trace, start, start + BLOCK) for start in starts)
        return not all(np.allclose(span, self.model.ranges[name][0], rtol=1e-6, atol=0) for span in spans)

    def _read(self, name: str, trace: int, start: int, stop: int) -> Samples:
        """An input at the model's step. A parameter, or a trace that has ended, gives the one value to hold."""
        if name in self.design.parameters:
            return self.design.parameters[name][trace : trace + 1]
        length = int(self._inputs.lengths[trace])
        return self._inputs.channel(name).read(trace, min(start, length - 1), min(stop, length))


def _outside(model: Model, names: Sequence[str], extremes: Floats) -> Flags:
    """Which traces leave the training range, by the channels' extremes, (channels, 2, traces). NaN is outside."""
    low, high = np.array([model.ranges[name] for name in names]).reshape(-1, 2).T[:, :, None]
    slack = _RANGE_SLACK * (high - low) / 2
    return np.asarray(~((low - slack <= extremes[:, 0]) & (extremes[:, 1] <= high + slack)).all(axis=0))


class _Collector:
    """Takes the forecast of a few traces span by span: resamples it, writes it, and sums it up."""

    def __init__(self, forecaster: Forecaster, traces: list[int], write: Write | None) -> None:
        self.model, self.traces, self.write = forecaster.model, traces, write
        design, shape = forecaster.design, (len(traces), len(self.model.outputs))
        self.squares, self.final = np.zeros((2, *shape))
        self.least, self.most = np.full(shape, np.inf), np.full(shape, -np.inf)
        self.extrapolating, self.guarded, self.restless = np.zeros((3, len(traces)), dtype=bool)
        self.done = np.zeros(shape, dtype=np.int64)
        self.given: Floats | None = None  # a warm-up that resampling must not alter
        self.resamplers = {
            (lane, output): StreamResampler(self.model.dt, design.dt, int(length), int(design.lengths[trace]))
            for lane, (trace, length) in enumerate(zip(traces, forecaster._inputs.lengths[traces], strict=True))
            for output in range(0 if same_step(design.dt, self.model.dt) else shape[1])
        }

    def add(self, result: Floats, counts: list[int]) -> None:
        outputs = self.model.outputs
        for lane, count in enumerate(counts):
            if count > 0:
                self.guarded[lane] |= result[len(outputs) :, lane, :count].any()
                for output in range(len(outputs)):
                    self._add_samples(lane, output, result[output, lane, :count])

    def _add_samples(self, lane: int, output: int, values: Vector) -> None:
        at, name = (lane, output), self.model.outputs[output]
        start = int(self.done[at])
        if self.resamplers:
            values = self.resamplers[at].push(values)
            if self.given is not None:
                given = self.given[output, lane, start : start + len(values)]
                values[: len(given)] = given
        if len(values):
            self.least[at] = np.minimum(self.least[at], values.min())
            self.most[at] = np.maximum(self.most[at], values.max())
            self.squares[at] += values @ values
            self.final[at] = values[-1]
            self.done[at] += len(values)
            if self.write:
                self.write(name, self.traces[lane], start, values)

    def summary(self) -> Summary:
        rms = np.sqrt(self.squares / self.done)
        outside = _outside(self.model, self.model.outputs, np.stack([self.least.T, self.most.T], axis=1))
        peak = np.maximum(-self.least, self.most) + 0.0  # never -0.0
        return Summary(peak, rms, self.final, self.extrapolating | outside, self.guarded, self.restless)
