"""Compiles equations into a program for the interpreter. What needs no forecast value runs ahead of the time loop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli import limits
from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.compiled import fourier
from fnarx_cli.compiled.filter_sums import sum_numbers
from fnarx_cli.compiled.opcodes import LANES, Op
from fnarx_cli.errors import InputError
from fnarx_cli.features.derived import Operation, Signal, ancestry, sources
from fnarx_cli.features.learned import LearnedChannel, settling_steps
from fnarx_cli.model.ensemble import with_distinct_names
from fnarx_cli.model.folding import Factor, Filter, FilterSum, Folding, Terms
from fnarx_cli.model.model import Equation, Member, in_order

_TILE = 192  # steps; a few rows of this length stay in the processor's cache
_FUNCTIONS: dict[str, tuple[Op, tuple[float, ...]]] = {
    "clip": (Op.CLIP, (-1.0, 1.0)),
    "ramp": (Op.CLIP, (0.0, np.inf)),
    "smooth": (Op.SMOOTH, ()),
    "peak": (Op.MAX, ()),
    "exp": (Op.EXP, ()),
    "log": (Op.LOG, ()),
}


@dataclass(frozen=True, eq=False)
class Plan:
    inputs: tuple[str, ...]  # what is fed, in order
    outputs: tuple[str, ...]
    first_member: tuple[str, ...]  # the signals of its outputs, which in an ensemble are not the model's
    addresses: dict[Signal, int]  # of every channel, derived or not
    tally: int | None  # the address of the row that marks the steps at which a guard acts
    rows: int
    history: int
    tile: int
    stride: int
    derived: Indices  # the instructions of the derived channels alone, which copy given outputs to the members too
    learned: Indices  # those of the learned channels alone. While outputs are given, they run after the derived ones.
    learned_rows: Indices  # their addresses
    settling: int  # at a start they are zero, and run for so many steps while all other rows are held
    ahead: Indices
    loop: Indices
    numbers: Vector
    indices: Indices
    roots: Vector


def compile_plan(equations: Sequence[Equation], extra: Sequence[Signal] = ()) -> Plan:
    """A program that forecasts these outputs, and computes the extra signals besides."""
    return compile_members([Member(tuple(equations))], extra)


def compile_members(members: Sequence[Member], extra: Sequence[Signal] = ()) -> Plan:
    """The same for a model's members. Each runs on its own forecasts, and the outputs are their medians."""
    outputs = members[0].outputs
    members = with_distinct_names(members) if len(members) > 1 else members
    equations = [equation for member in members for equation in member.equations]
    learned = [channel for member in members for channel in member.learned]
    computed = [*outputs, *(equation.output for equation in equations), *(channel.name for channel in learned)]
    reads = [(window.signal, window.reach) for equation in equations for window in equation.used_windows]
    reads += [link for channel in learned for link in channel.links]
    signals = ancestry([*computed, *extra, *(signal for signal, _ in reads)])
    running = [signal.samples for signal in signals if isinstance(signal, Operation)]
    builder = _Builder(signals, set(computed), max([2, *running, *(lag for _, lag in reads)]))
    builder.settling = settling_steps(builder.history, [channel.role for channel in learned]) if learned else 0
    polynomials = {equation.output: builder.folding.terms(equation) for equation in equations}
    tallies: list[int] = []
    for member in members:
        builder.tally = None
        for part in in_order(member.equations, member.learned):
            if isinstance(part, Equation):
                builder.emit_equation(part, polynomials[part.output])
            else:
                builder.emit_learned(part)
        tallies += [] if builder.tally is None else [builder.tally]
    if len(members) > 1:
        builder.emit_medians(outputs, members, tallies)
    for signal in signals:
        builder.emit_signal(signal)
    if builder.rows * builder.stride * LANES * 8 > limits.MODEL_BYTES:
        raise InputError(
            "The model's forecast needs a buffer of over 1 GB. Lower features.memory or the features' count."
        )
    return Plan(
        inputs=tuple(name for name in sources(*signals) if name not in computed),
        outputs=outputs,
        first_member=members[0].outputs,
        addresses=builder.addresses,
        tally=builder.tally,
        rows=builder.rows,
        history=builder.history,
        tile=builder.tile,
        stride=builder.stride,
        derived=_table(builder.derived),
        learned=_table(builder.learned),
        learned_rows=np.array([builder.addresses[channel.name] for channel in learned], dtype=np.int64),
        settling=builder.settling,
        ahead=_table(builder.code[False]),
        loop=_table(builder.code[True]),
        numbers=np.concatenate([*builder.numbers, np.zeros(1)]),
        indices=np.array(builder.indices, dtype=np.int64),
        roots=fourier.twiddles(builder.fourier_size) if builder.uses_fourier else np.zeros(0),
    )


class _Builder:
    def __init__(self, signals: list[Signal], computed: set[str], history: int) -> None:
        self.history = history
        self.fourier_size = next(4**k for k in range(4, 16) if 4**k >= 2.5 * history)
        self.tile = self.fourier_size - history if history > 16 else _TILE
        self.stride = (history + self.tile) | 1  # odd, so that rows spread over the cache's sets
        self.rows = self.settling = 0
        self.addresses = {signal: self._new_rows(1) for signal in signals}
        self.looped = {signal: not computed.isdisjoint(sources(signal)) for signal in signals}
        self.folding = Folding(self.looped, self.tile, self.fourier_size)
        self.code: dict[bool, list[list[int]]] = {False: [], True: []}  # by whether it is in the loop
        self.derived: list[list[int]] = []
        self.learned: list[list[int]] = []
        self.numbers: list[Vector] = []
        self.indices: list[int] = []
        self.tally: int | None = None
        self.uses_fourier = False
        self._pooled = 0
        self._emitted: set[Signal] = set()
        self._placed: dict[Filter, int] = {}
        self._guarded: dict[tuple[Factor, int], int] = {}  # by the row that tallies it

    def emit_equation(self, equation: Equation, polynomial: tuple[float, Terms]) -> None:
        constant, terms = polynomial
        parts: dict[bool, list[tuple[float, list[int]]]] = {False: [], True: []}
        for coefficient, factors in terms:
            looped = any(self.folding.is_looped(value) for value, _ in factors)
            parts[looped].append((coefficient, [self._place(factor) for factor in factors]))
        if len(parts[False]) > 1:
            parts[False] = [(1.0, [self._emit_polynomial(False, self._new_rows(1), 0.0, parts[False])])]
        target = self._emit_polynomial(True, self.addresses[equation.output], constant, parts[False] + parts[True])
        if equation.guard:
            self._emit(True, Op.GUARD, target, target, self._tally(), equation.guard.output)
        self._emit(True, Op.CHECK, target, target, numbers=[equation.limit])

    def emit_signal(self, signal: Signal) -> None:
        if isinstance(signal, Operation) and signal not in self._emitted:
            self._emitted.add(signal)
            for operand in signal.operands:
                self.emit_signal(operand)
            operands = [self.addresses[operand] for operand in (*signal.operands, signal, signal)]
            looped = self.looped[signal]
            self._emit(
                looped, signal.op, self.addresses[signal], operands[0], operands[1], signal.numbers, signal.samples
            )
            self.derived.append(self.code[looped][-1])

    def emit_learned(self, channel: LearnedChannel) -> None:
        target, links = self.addresses[channel.name], [self._sample(*link) for link in channel.links]
        first = len(self.code[True])
        if channel.function in ("spring", "steel"):
            links += [self._emit_polynomial(True, self._new_rows(1), number, []) for number in channel.weights]
            self._emit(True, Op[channel.function.upper()], target, links[0], indices=len(self.indices))
            self.indices += links[1:]
        elif channel.function in ("product", "slip"):
            self._emit(True, Op[channel.function.upper()], target, links[0], links[1])
        else:
            terms = [(weight, [link]) for weight, link in zip(channel.weights, links, strict=True)]
            before = self.settling - 1 if channel.role == "elapsed" else 0
            self._emit_polynomial(True, target, channel.constant - before, terms)
            if channel.function != "sum":
                op, numbers = _FUNCTIONS[channel.function]
                self._emit(True, op, target, target, target, numbers)
        self.learned += self.code[True][first:]
        if channel.role == "number":  # the start works it out, and a forecast only hands it on
            del self.code[True][first:]
            self._emit(False, Op.LINEAR, target, target - 1, target - 1, (1.0, 0.0, 0.0))

    def emit_medians(self, outputs: tuple[str, ...], members: Sequence[Member], tallies: list[int]) -> None:
        """An ensemble's outputs. Its guard counts as acting where that of half its members does."""
        for index, output in enumerate(outputs):
            rows = [self.addresses[member.outputs[index]] for member in members]
            self._emit_median(self.addresses[output], rows)
            for row in rows:
                self._emit(True, Op.LINEAR, row, self.addresses[output], self.addresses[output], (1.0, 0.0, 0.0))
                self.derived.insert(0, self.code[True].pop())
        self.tally = self._emit_median(self._new_rows(1), tallies) if tallies else None

    def _emit_median(self, target: int, rows: list[int]) -> int:
        self._emit(True, Op.MEDIAN, target, count=len(rows), indices=len(self.indices))
        self.indices += rows
        return target

    def _place(self, factor: Factor) -> int:
        """The factor's address. The instructions that compute it are emitted when it is first needed."""
        value, bounds = factor
        if bounds is not None:
            if (key := (factor, self._tally())) not in self._guarded:
                source, self._guarded[key] = self._place((value, None)), self._new_rows(1)
                self._emit(self.folding.is_looped(value), Op.GUARD, self._guarded[key], source, self._tally(), bounds)
            return self._guarded[key]
        if isinstance(value, FilterSum):
            return self._emit_sum(value)
        if not isinstance(value, Filter):
            return self._sample(*value)
        if value not in self._placed:
            self._emit_bank(value.signal, value.delay, len(value.weights) // 8)
        return self._placed[value]

    def _sample(self, signal: Signal, lag: int) -> int:
        if lag == 0 or not self.looped[signal]:  # a looped signal's past is there already; its present may come later
            self.emit_signal(signal)
        return self.addresses[signal] - lag

    def _emit_bank(self, signal: Signal, delay: int, samples: int) -> None:
        filters = list(self.folding.banks[signal, delay, samples])
        oldest, target = self._sample(signal, delay) - samples + 1, self._new_rows(len(filters))
        self._placed.update({feature: target + k * self.stride for k, feature in enumerate(filters)})
        weights = np.array([np.frombuffer(feature.weights) for feature in filters])
        numbers = [np.array([feature.offset for feature in filters]), weights.ravel()]
        break_even = self.tile + 1 if self.looped[signal] else self.folding.break_even(len(filters), weights.size)
        if break_even <= self.tile:
            numbers.append(fourier.spectra(weights, self.fourier_size))
            self.uses_fourier = True
        pooled = np.concatenate(numbers)
        self._emit(
            self.looped[signal], Op.FILTER, target, oldest, self.stride, pooled, samples, len(filters), break_even
        )

    def _emit_sum(self, value: FilterSum) -> int:
        (count, samples), target = value.weights.shape, self._new_rows(1)
        windows = [self._sample(signal, samples - 1) for signal in value.signals]
        numbers, self.uses_fourier = sum_numbers(value.weights, self.fourier_size), True
        self._emit(False, Op.FILTER_SUM, target, 0, value.break_even, numbers, samples, count, len(self.indices))
        self.indices += windows
        return target

    def _emit_polynomial(self, looped: bool, target: int, constant: float, terms: list[tuple[float, list[int]]]) -> int:
        first, coefficients = len(self.indices), [constant]
        degrees = max([1, *(len(factors) for _, factors in terms)])
        for degree in range(1, degrees + 1):
            alike = [term for term in terms if len(term[1]) == degree]
            coefficients += [coefficient for coefficient, _ in alike]
            self.indices += [len(alike), *(address for _, factors in alike for address in factors)]
        self._emit(looped, Op.POLYNOMIAL, target, numbers=coefficients, count=degrees, indices=first)
        return target

    def _tally(self) -> int:
        if self.tally is None:
            self.tally = self._new_rows(1)
            self._emit(False, Op.CLEAR, self.tally)
        return self.tally

    def _new_rows(self, count: int) -> int:
        self.rows += count
        return (self.rows - count) * self.stride

    def _emit(
        self,
        looped: bool,
        op: Op,
        target: int,
        first: int = 0,
        second: int = 0,
        numbers: Sequence[float] | Vector = (),
        samples: int = 0,
        count: int = 0,
        indices: int = 0,
    ) -> None:
        self.code[looped].append([op, target, first, second, samples, count, self._pooled, indices])
        self.numbers.append(np.asarray(numbers, dtype=np.float64))
        self._pooled += len(numbers)


def _table(instructions: list[list[int]]) -> Indices:
    return np.array(instructions, dtype=np.int64).reshape(-1, 8)
