"""A plan under way: the history of up to eight traces, and the ways to start and advance it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Samples, Vector
from fnarx_cli.compiled import interpreter
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.features.derived import Signal, sources
from fnarx_cli.model.plan import Plan

Feed: TypeAlias = Sequence[Sequence[Samples]] | Floats  # by channel and trace; a short trace is held at its last value

_NO_CODE = np.zeros((0, 8), dtype=np.int64)


class Run:
    """Arrays of samples are (channels, traces, steps), with channels in the plan's order."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._buffer = aligned_zeros(plan.rows * plan.stride, LANES)
        self._work = aligned_zeros(2 * len(plan.roots) * LANES)
        self._kept = self._addresses(list(plan.addresses))
        self._inputs = self._addresses(plan.inputs)
        self._known = self._addresses(plan.inputs + plan.outputs)
        self._results = self._addresses(plan.outputs)
        if plan.tally is not None:
            self._results = np.append(self._results, plan.tally)

    def hold(self, inputs: Matrix, outputs: Matrix) -> None:
        """Start at a first sample, (channels, traces), that had been held for ever."""
        for address, values in zip(self._known, [*inputs, *outputs], strict=True):
            self._buffer[address : address + self.plan.history, : len(values)] = values
        interpreter.settle(self.plan.derived, self.plan.numbers, self._buffer.ravel(), self.plan.history)
        if learned := self.plan.learned_rows.tolist():
            for address in learned:
                self._buffer[address : address + self.plan.history] = 0.0
            held, result = np.setdiff1d(self._kept, learned), np.empty((0, LANES, self.plan.settling))
            self._advance(_NO_CODE, self.plan.learned, held, self._buffer[held][:, :, None], held[:0], result)

    def resume(self, past: Callable[[Signal], Matrix]) -> None:
        """Give the channels of the data, and those derived from them, their known past, (history, traces)."""
        known = {*self.plan.inputs, *self.plan.outputs}
        for signal, address in self.plan.addresses.items():
            if known.issuperset(sources(signal)):
                values = past(signal)
                self._buffer[address : address + self.plan.history, : values.shape[1]] = values

    def save(self) -> Floats:
        """A copy of every signal's history, for ``restore``."""
        return self._buffer.take(self._kept[:, None] + np.arange(self.plan.history), axis=0)

    def restore(self, histories: Floats) -> None:
        self._buffer[self._kept[:, None] + np.arange(self.plan.history)] = histories

    def latest(self, signal: Signal) -> Vector:
        """A signal's last sample, in every lane."""
        return np.array(self._buffer[self.plan.addresses[signal] + self.plan.history - 1])

    def observe(self, inputs: Floats, outputs: Floats, record: Sequence[Signal] = ()) -> Floats:
        """Pass through steps whose outputs are given, and return the signals to record."""
        result = np.empty((len(record), *inputs.shape[1:]))
        self._advance(
            self.plan.derived,
            self.plan.learned,
            self._known,
            np.concatenate([inputs, outputs]),
            self._addresses(record),
            result,
        )
        return result

    def forecast(self, inputs: Floats, record: Sequence[Signal] = ()) -> Floats:
        """The outputs; then, if the plan has a guard, a row that is 1 where it acted; then the signals to record."""
        return self.forecast_traces(inputs, inputs.shape[1], inputs.shape[2], record)[0]

    def forecast_traces(
        self, inputs: Feed, traces: int, steps: int, record: Sequence[Signal] = ()
    ) -> tuple[Floats, Floats]:
        """The same from arrays that are read where they lie; and each input's extremes, (inputs, 2, lanes)."""
        taken = np.append(self._results, self._addresses(record)) if record else self._results
        result = np.empty((len(taken), traces, steps))
        return result, self._advance(self.plan.ahead, self.plan.loop, self._inputs, inputs, taken, result)

    def single_step(self) -> tuple[Vector, Vector, Callable[[], None]]:
        """An array for one trace's inputs, one for what ``forecast`` gives, and a call that takes a step with them."""
        inputs, result = np.zeros((len(self._inputs), 1, 1)), np.zeros((len(self._results), 1, 1))
        plan, table = self.plan, _located(inputs, 1)[0].repeat(LANES, axis=1)
        program = plan.ahead, plan.loop, plan.numbers, plan.indices, plan.roots
        state = self._work, self._buffer.ravel(), plan.history, plan.tile, self._kept
        transfers = self._inputs, table, np.zeros((len(inputs), 2, LANES)), self._results, result
        return inputs.ravel(), result.ravel(), partial(interpreter.advance, *program, *state, *transfers)

    def _advance(
        self, ahead: Indices, loop: Indices, fed: Indices, feed: Feed, taken: Indices, result: Floats
    ) -> Floats:
        plan, (_, traces, steps) = self.plan, result.shape
        extremes = np.tile([[np.inf], [-np.inf]], (len(fed), 1, LANES))
        if not steps:
            return extremes
        table, _alive = _located(feed, traces)  # the kernel has only the arrays' addresses
        if table.shape != (len(fed), traces, 3) or not 0 < traces <= LANES or not (table[:, :, 1] > 0).all():
            raise ValueError(f"expected {len(fed)} channels of {traces} traces that are not empty; at most {LANES}")
        table = table.take(np.arange(LANES) % traces, axis=1)  # spare lanes repeat the others
        program = ahead, loop, plan.numbers, plan.indices, plan.roots
        state = self._work, self._buffer.ravel(), plan.history, plan.tile, self._kept
        interpreter.advance(*program, *state, fed, table, extremes, taken, result)
        return extremes

    def _addresses(self, signals: Sequence[Signal]) -> Indices:
        return np.array([self.plan.addresses[signal] for signal in signals], dtype=np.int64)


def _located(feed: Feed, traces: int) -> tuple[Indices, object]:
    """Each trace's address, length and bytes of a sample, (channels, traces, 3); and the arrays that these are of."""
    if isinstance(feed, np.ndarray):
        block = _readable(feed)
        table = np.tile([block.ctypes.data, block.shape[2], block.itemsize], (*block.shape[:2], 1))
        table[:, :, 0] += np.arange(table[:, :, 0].size).reshape(block.shape[:2]) * block.shape[2] * block.itemsize
        return table, block
    arrays = [[_readable(trace) for trace in row] for row in feed]
    entries = [[(array.ctypes.data, array.size, array.itemsize) for array in row] for row in arrays]
    return np.array(entries, dtype=np.int64).reshape(len(arrays), traces, 3), arrays


def _readable(samples: Samples) -> Samples:
    return np.ascontiguousarray(samples, dtype=np.float32 if samples.dtype == np.float32 else np.float64)
