"""A plan under way: the history of up to eight traces, and the ways to start and advance it."""

from collections.abc import Callable, Sequence

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled import interpreter
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.features.derived import Signal
from fnarx_cli.model.plan import Plan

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

    def resume(self, past: Callable[[Signal], Matrix]) -> None:
        """Start from every signal's known past, (history, traces)."""
        for signal, address in self.plan.addresses.items():
            values = past(signal)
            self._buffer[address : address + self.plan.history, : values.shape[1]] = values

    def latest(self, signal: Signal) -> Vector:
        """A signal's last sample, in every lane."""
        return np.array(self._buffer[self.plan.addresses[signal] + self.plan.history - 1])

    def observe(self, inputs: Floats, outputs: Floats, record: Sequence[Signal] = ()) -> Floats:
        """Pass through steps whose outputs are given, and return the signals to record."""
        feed = np.concatenate([inputs, outputs])
        return self._advance(self.plan.derived, _NO_CODE, self._known, feed, self._addresses(record))

    def forecast(self, inputs: Floats, record: Sequence[Signal] = ()) -> Floats:
        """The outputs; then, if the plan has a guard, a row that is 1 where it acted; then the signals to record."""
        taken = np.append(self._results, self._addresses(record)) if record else self._results
        return self._advance(self.plan.ahead, self.plan.loop, self._inputs, inputs, taken)

    def _advance(self, ahead: Indices, loop: Indices, fed: Indices, feed: Floats, taken: Indices) -> Floats:
        plan = self.plan
        if feed.ndim != 3 or len(feed) != len(fed) or feed.shape[1] > LANES:
            raise ValueError(f"expected ({len(fed)}, at most {LANES}, steps) samples, not {feed.shape}")
        feed = np.require(feed, np.float64, ["C", "W"])
        result = np.empty((len(taken), *feed.shape[1:]))
        program = ahead, loop, plan.numbers, plan.indices, plan.roots
        state = self._work, self._buffer.ravel(), plan.history, plan.tile, self._kept
        interpreter.advance(*program, *state, fed, feed, taken, result)
        return result

    def _addresses(self, signals: Sequence[Signal]) -> Indices:
        return np.array([self.plan.addresses[signal] for signal in signals], dtype=np.int64)
