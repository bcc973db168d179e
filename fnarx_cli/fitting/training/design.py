"""The training design in memory, with the derived channels and filter banks that candidates share."""

import itertools
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import Signal
from fnarx_cli.fitting.training.clock import Clock
from fnarx_cli.fitting.training.memory import require_memory
from fnarx_cli.model.plan import compile_plan
from fnarx_cli.model.run import Run

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Stretches:
    """Spans of time, each within one trace. Positions count through the traces end to end."""

    traces: Indices
    starts: Indices
    stops: Indices

    def __len__(self) -> int:
        return len(self.traces)

    def __getitem__(self, chosen: Any) -> "Stretches":
        return Stretches(self.traces[chosen], self.starts[chosen], self.stops[chosen])

    @property
    def lengths(self) -> Indices:
        return self.stops - self.starts

    def groups(self) -> list[Indices]:
        """The stretches' numbers, in groups of much the same length that fill the kernel's lanes."""
        order = np.argsort(-self.lengths, kind="stable")
        return [order[first : first + LANES] for first in range(0, len(order), LANES)]


class Training:
    """The design that is fitted (Eq. 4). It pickles as its files, so a worker elsewhere reads the data for itself."""

    def __init__(
        self, design: Design, banks: Mapping[str, FilterBank] | None = None, clock: Clock | None = None
    ) -> None:
        self.design, self.clock = design, clock or Clock()
        self.banks = dict(banks or {})  # the user's own, by channel
        self.edges = np.cumsum([0, *design.lengths])
        self._kept: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type["Training"], tuple[Design, dict[str, FilterBank], Clock]]:
        return Training, (self.design, self.banks, self.clock)

    @cached_property
    def whole(self) -> Stretches:
        return Stretches(np.arange(len(self.design)), self.edges[:-1], self.edges[1:])

    def after(self, stretches: Stretches, samples: int) -> Stretches:
        """What remains of the stretches without each trace's first samples."""
        starts = np.maximum(stretches.starts, self.edges[stretches.traces] + samples)
        return Stretches(stretches.traces, starts, stretches.stops)[starts < stretches.stops]

    def with_lead_in(self, steps: int) -> "Training":
        """The design with each trace's first sample held for so many steps before it."""
        design = self.design
        require_memory({"lead_in": 16 * steps * len(design) * (len(design.inputs) + len(design.outputs))})
        inputs, outputs = (
            {name: [np.pad(trace, (steps, 0), mode="edge") for trace in self.traces(name)] for name in names}
            for names in (design.inputs, design.outputs)
        )
        training = self._with_traces(inputs, outputs)
        for name in outputs:
            moved = self.missing(name) + steps * np.searchsorted(self.edges, self.missing(name), side="right")
            training.keep(("missing", name), moved.copy)
        return training

    def with_inputs_earlier(self, steps: int) -> "Training":
        """The design without each trace's first samples of the inputs, and its last ones of the outputs."""
        design = self.design
        inputs = {name: [trace[steps:] for trace in self.traces(name)] for name in design.inputs}
        outputs = {name: [trace[:-steps] for trace in self.traces(name)] for name in design.outputs}
        training = self._with_traces(inputs, outputs)
        for name in outputs:
            traces = np.searchsorted(self.edges, gaps := self.missing(name), side="right") - 1
            training.keep(("missing", name), (gaps - steps * traces)[gaps < self.edges[traces + 1] - steps].copy)
        return training

    def _with_traces(self, inputs: dict[str, list[Vector]], outputs: dict[str, list[Vector]]) -> "Training":
        old = self.design
        design = Design.from_arrays(old.dt, inputs, outputs, parameters=old.parameters, ids=old.ids, units=old.units)
        return Training(design, self.banks, self.clock)

    def begins_still(self, output: str) -> bool:
        """Whether the first two samples of most traces are at one level, to a small part of the output's usual step."""
        values = self.values(output)
        first = values[np.minimum(self.edges[:-1, None] + np.arange(2), self.edges[1:, None] - 1)]
        return bool(np.median(np.abs(first - np.median(first)).max(axis=1)) < 0.01 * np.abs(np.diff(values)).mean())

    def keep(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Compute a value once."""
        if key not in self._kept:
            with self._lock:
                if key not in self._kept:
                    self._kept[key] = compute()
        value: Value = self._kept[key]
        return value

    def values(self, signal: Signal) -> Vector:
        """A signal over all traces, end to end. One derived from an output follows the true output."""
        return self.keep(signal, lambda: self._read(signal) if isinstance(signal, str) else self._derive(signal))

    def missing(self, output: str) -> Indices:
        """The positions at which ``values`` holds a placeholder for a missing sample."""

        def compute() -> Indices:
            masks = ((start, self.design.missing(output, trace)) for trace, start in enumerate(self.edges[:-1]))
            return np.concatenate([self.edges[:0], *(start + np.flatnonzero(m) for start, m in masks if m is not None)])

        return self.keep(("missing", output), compute)

    def residuals(self, output: str, start: int, forecast: Vector) -> Vector:
        """The truth less a forecast that begins at this position; zero where the truth is missing."""
        residuals, missing = self.values(output)[start : start + len(forecast)] - forecast, self.missing(output)
        if len(missing):
            residuals[missing[slice(*np.searchsorted(missing, [start, start + len(forecast)]))] - start] = 0.0
        return residuals

    def traces(self, signal: Signal) -> Iterator[Vector]:
        return (self.values(signal)[start:stop] for start, stop in itertools.pairwise(self.edges))

    def range(self, signal: Signal) -> tuple[float, float]:
        values = self.values(signal)
        return self.keep(("range", signal), lambda: (float(values.min()), float(values.max())))

    def passes_zero(self, signal: Signal) -> bool:
        return bool(self.values(signal).min() <= 0 <= self.values(signal).max())

    def is_constant(self, signal: Signal) -> bool:
        """Whether a signal varies by no more than rounding over the whole design."""
        low, high = self.range(signal)
        return high - low <= 1e-13 * max(-low, high)

    def variances(self, name: str, gamma: float | None) -> Vector:
        """Each trace's variance, plus gamma."""
        variances = self.keep(("variances", name), lambda: np.array([trace.var() for trace in self.traces(name)]))
        overall = self.keep(("variance", name), lambda: float(self.values(name).var()))
        return np.asarray(np.maximum(variances + (1e-8 * overall if gamma is None else gamma), 1e-30 * overall))

    def listed_weights(self, weights: object) -> Vector:
        """Each trace's weight, where ``weights`` lists them by id; otherwise ones."""
        if not isinstance(weights, dict):
            return np.ones(len(self.design))
        ids = [self.design.trace_id(trace) for trace in range(len(self.design))]
        if unknown := [name for name in weights if name not in ids]:
            raise InputError(
                f"regression.weights: {unknown[0]} is not among {listing(ids)}.{suggestion(unknown[0], ids)}"
            )
        if not any(weights.get(name, 1.0) for name in ids):
            raise InputError("regression.weights: every trace has a weight of 0. Give some a positive one.")
        return np.array([weights.get(name, 1.0) for name in ids])

    def lanes(self, signals: Sequence[Signal], stretches: Stretches) -> Floats:
        """The signals over the stretches, (signals, stretches, steps). Shorter ones are held at their last value."""
        block = np.empty((len(signals), len(stretches), stretches.lengths.max()))
        for rows, values in zip(block, map(self.values, signals), strict=True):
            for row, start, stop in zip(rows, stretches.starts.tolist(), stretches.stops.tolist(), strict=True):
                row[: stop - start] = values[start:stop]
                row[stop - start :] = values[stop - 1]
        return block

    def past(self, signal: Signal, stretches: Stretches, samples: int, given: int) -> Matrix:
        """The samples before each stretch, (samples, stretches). The first that is given is held before it."""
        positions = np.maximum(
            stretches.starts + np.maximum(np.arange(-samples, 0), -given)[:, None], self.edges[stretches.traces]
        )
        return np.asarray(self.values(signal)[positions])

    def _read(self, name: str) -> Vector:
        if name in self.design.parameters:
            return np.repeat(self.design.parameters[name].astype(np.float64), self.design.lengths)
        return np.concatenate([self.design.read(name, trace) for trace in range(len(self.design))], dtype=np.float64)

    def _derive(self, signal: Signal) -> Vector:
        run, values = Run(compile_plan([], [signal])), np.empty(self.edges[-1])
        for group in self.whole.groups():
            traces = self.whole[group]
            feed = self.lanes(run.plan.inputs, traces)
            run.hold(feed[:, :, 0], feed[:0, :, 0])
            values[traces.starts] = run.latest(signal)[: len(traces)]
            rest = run.observe(feed[:, :, 1:], feed[:0, :, 1:], [signal])[0]
            for row, start, stop in zip(rest, traces.starts, traces.stops, strict=True):
                values[start + 1 : stop] = row[: stop - start - 1]
        return values
