"""A plan under way: the history of some traces, and the ways to start and advance it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled import interpreter
from fnarx_cli.compiled.kernels import bound
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.features.derived import Signal, sources
from fnarx_cli.model.feed import Feed, lanes_of
from fnarx_cli.model.generated import Program
from fnarx_cli.model.plan import Plan
from fnarx_cli.model.sums import in_lanes, no_sums

_NO_ROWS = np.zeros(0, dtype=np.int64)


class Run:
    """Arrays of samples are (channels, traces, steps), with channels in the plan's order.

    ``forecasting`` may be the plan's ``generated_program``. By default, the interpreter runs all of a forecast.
    """

    def __init__(self, plan: Plan, forecasting: Program | None = None) -> None:
        self.plan = plan
        self._forecasting = forecasting or Program(plan.ahead, plan.loop)
        self._buffer = aligned_zeros(plan.rows * plan.stride * LANES)
        self._work = aligned_zeros(2 * len(plan.roots) * LANES)
        self._places = {signal: place for place, signal in enumerate(plan.addresses)}  # in the histories
        self._kept = self._addresses(list(plan.addresses))
        self._histories = aligned_zeros(1, len(self._kept), plan.history, LANES)  # for each group of traces
        self._whole_step = np.vstack([plan.ahead, plan.loop])
        self._inputs = self._addresses(plan.inputs)
        self._known = self._addresses(plan.inputs + plan.outputs)
        self._results = self._addresses(plan.outputs)
        if plan.tally is not None:
            self._results = np.append(self._results, plan.tally)

    def hold(self, inputs: Matrix, outputs: Matrix) -> None:
        """Start at a first sample, (channels, traces), that had been held for ever."""
        self._make_room(inputs.shape[1])
        self._hold(inputs, outputs, ())

    def after_hold(self, inputs: Matrix, outputs: Matrix, signals: Sequence[Signal]) -> Matrix:
        """The signals one step after such a start, under the same inputs. The run itself stays as it was."""
        return self._hold(inputs, outputs, signals)

    def resume(self, past: Callable[[Signal], Matrix]) -> None:
        """Give the channels of the data, and those derived from them, their known past, (history, traces)."""
        known = {*self.plan.inputs, *self.plan.outputs}
        for signal in self.plan.addresses:
            if known.issuperset(sources(signal)):
                samples = past(signal)
                self._make_room(samples.shape[1])
                self._histories[:, self._places[signal]] = samples[:, lanes_of(samples.shape[1])].swapaxes(0, 1)

    def save(self) -> Floats:
        """A copy of every signal's history, for ``restore``."""
        return self._histories.copy()

    def restore(self, histories: Floats) -> None:
        self._histories[:] = histories

    def latest(self, signal: Signal) -> Vector:
        """A signal's last sample, in every lane."""
        return self._histories[:, self._places[signal], -1].flatten()

    def observe(self, inputs: Floats, outputs: Floats, record: Sequence[Signal] = ()) -> Floats:
        """Pass through steps whose outputs are given, and return the signals to record."""
        _, traces, steps = inputs.shape
        if not steps:
            return np.empty((len(record), traces, 0))
        program, feed = (
            Program(self.plan.derived, self.plan.learned),
            Feed.of(np.concatenate([inputs, outputs]), traces),
        )
        return self._advance(program, self._known, feed, self._addresses(record), steps)[0]

    def forecast(self, inputs: Floats, record: Sequence[Signal] = ()) -> Floats:
        """The outputs; then, if the plan has a guard, a row that is 1 where it acted; then the signals to record."""
        taken, (_, traces, steps) = np.append(self._results, self._addresses(record)), inputs.shape
        if not steps:
            return np.empty((len(taken), traces, 0))
        return self._advance(self._forecasting, self._inputs, Feed.of(inputs, traces), taken, steps)[0]

    def forecast_feed(self, inputs: Feed, steps: Indices) -> tuple[Floats, Floats]:
        """The same for at least so many steps of each trace; and the inputs' sums over those steps."""
        return self._advance(self._forecasting, self._inputs, inputs, self._results, steps, self._inputs)

    def sum_up_feed(self, inputs: Feed, steps: Indices) -> tuple[Floats, Floats]:
        """Like ``forecast_feed``, with the sums of the forecast's rows in place of their samples, which is faster."""
        summed = np.append(self._results, self._inputs)
        sums = self._advance(self._forecasting, self._inputs, inputs, _NO_ROWS, steps, summed)[1]
        return sums[:, : len(self._results)], sums[:, len(self._results) :]

    def single_step(self) -> tuple[Vector, Vector, Callable[[], object]]:
        """An array for one trace's inputs, one for what ``forecast`` gives, and a call that takes a step with them."""
        inputs, result = np.zeros((len(self._inputs), 1, 1)), np.zeros((len(self._results), 1, 1))
        feed = self._inputs, Feed.of(inputs, 1).in_groups(), np.ones(1, np.int64), self._results, result
        sums = _NO_ROWS, np.zeros((1, LANES)), no_sums(0, LANES)
        step = bound(interpreter.advance, *self._code_and_state(self._forecasting), *feed, *sums)
        return inputs.ravel(), result.ravel(), step

    def _hold(self, inputs: Matrix, outputs: Matrix, signals: Sequence[Signal]) -> Matrix:
        plan, traces = self.plan, inputs.shape[1]
        first = np.concatenate([inputs, outputs], dtype=np.float64).take(lanes_of(traces), axis=1)
        if len(first) != len(self._known):  # the kernel checks no index
            raise ValueError(f"expected {len(self._known)} channels")
        result = np.empty((len(signals), *first.shape[1:]))
        code = plan.derived, plan.learned, plan.settling, self._whole_step, plan.numbers, plan.indices
        state = self._buffer, self._kept, self._histories
        interpreter.hold(*code, *state, self._known, first, self._addresses(signals), result)
        return result.reshape(len(signals), first.shape[1] * LANES)[:, :traces]

    def _advance(
        self,
        program: Program,
        fed: Indices,
        feed: Feed,
        taken: Indices,
        steps: int | Indices,
        summed: Indices = _NO_ROWS,
    ) -> tuple[Floats, Floats]:
        """The samples of the ``taken`` rows, and the sums of the ``summed`` ones."""
        table, traces = feed.in_groups(), feed.table.shape[1]
        if table.shape[:2] != (len(self._histories), len(fed)):  # the kernel checks no index
            raise ValueError(f"expected {len(fed)} channels of the traces that were started")
        counts = in_lanes(np.broadcast_to(steps, traces))
        ends, sums = counts.max(axis=1).astype(np.int64), no_sums(len(summed), counts.size)
        result = np.empty((len(taken), traces, max(ends.max(), 0)))
        arrays: list[Any] = [fed, table, ends, taken, result, summed, counts, sums]
        interpreter.advance(*self._code_and_state(program), *arrays)
        return result, sums[:, :, :traces]

    def _code_and_state(self, program: Program) -> tuple[Any, ...]:
        plan = self.plan
        code = program.ahead, program.loop, program.address, plan.numbers, plan.indices, plan.roots
        return *code, self._work, self._buffer, plan.tile, self._kept, self._histories

    def _make_room(self, traces: int) -> None:
        if (groups := len(lanes_of(traces))) != len(self._histories):
            self._histories = aligned_zeros(groups, *self._histories.shape[1:])

    def _addresses(self, signals: Sequence[Signal]) -> Indices:
        return np.array([self.plan.addresses[signal] for signal in signals], dtype=np.int64)
