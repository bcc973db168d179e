"""Compiles a program's time loop to straight-line vector code in this process, with the LLVM that numba brings.

The code works on the interpreter's buffer, and adds a polynomial's terms in the interpreter's order.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from llvmlite import ir

from fnarx_cli.codegen.formulas import (
    Assignment,
    Call,
    Formula,
    Number,
    Polynomial,
    Sample,
    Span,
    samples_read,
)
from fnarx_cli.codegen.schedule import AtNewPeak, is_held, scheduled
from fnarx_cli.compiled.machine import object_file
from fnarx_cli.compiled.opcodes import LANES

# LLVM's assembly is written as text, since building it of llvmlite's objects takes longer than compiling it.
_NUMBERS = str(ir.DoubleType().as_pointer())
_ARGUMENTS = f"{_NUMBERS} %now, {_NUMBERS} %recent, {_NUMBERS} %table, i1 %fresh"  # of every part of a step
_ZERO = "zeroinitializer"
_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_INTRINSICS = {"fma": ("fmuladd", 3), "abs": ("fabs", 1), "sqrt": ("sqrt", 1), "pow": ("pow", 2)}
_INTRINSICS |= {name: (name, 1) for name in ("sin", "log")}
_ROUNDER = 1.5 * 2**52 + 1023  # added to a number, it leaves the nearest whole one in the last bits, as an exponent
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # the first times a whole number is exact
_PART_LINES = 1500  # the time to compile a function grows faster than its length
_MOST_MOVES = 4  # the longest lag of a row that is kept among the recent samples
_STEPS = """
@numbers = private constant [{count} x double] [{values}]
define void @steps({numbers} %buffer, i64 %first, i64 %stop) nounwind {{
start:
  %table = bitcast [{count} x double]* @numbers to {numbers}
  %recent = alloca double, i64 {room}, align 64
  %origin = mul i64 %first, {lanes}
  %begin = getelementptr double, {numbers} %buffer, i64 %origin
  {first_call}
  br label %step
step:
  %t = phi i64 [%first, %start], [%next, %step]
  %offset = mul i64 %t, {lanes}
  %now = getelementptr double, {numbers} %buffer, i64 %offset
  %fresh = icmp eq i64 %t, %first
  {calls}
  %next = add i64 %t, 1
  %more = icmp slt i64 %next, %stop
  br i1 %more, label %step, label %end
end:
  {last_call}
  ret void
}}
"""


def compile_steps(assignments: Sequence[Assignment], stride: int, lanes: int, results: Collection[int]) -> bytes:
    """An object file with ``void steps(double *buffer, int64 first, int64 stop)``, which makes the assignments.

    It makes them at each of one or more times, in a buffer that begins on a cache line.
    It computes only the first ``lanes`` lanes, a power of two: narrow vectors are quicker for a few long traces.
    The rows among ``results`` get every sample. Most others have just their recent samples, side by side in a small
    table that the processor's fastest cache holds, and at the end get those that a next call reads.
    """
    longest = dict.fromkeys((assignment.row for assignment in assignments), 0)
    for sample in (sample for sample in samples_read(assignments) if sample.row in longest):
        longest[sample.row] = max(longest[sample.row], sample.lag)
    lags = {row: lag for row, lag in longest.items() if lag <= _MOST_MOVES and row not in results}
    held = {assignment.row for assignment in assignments if assignment.row in lags and is_held(assignment)}
    layout = _Layout(stride, lanes, lags, held)
    first, last, *parts = (_Part(layout) for _ in range(3))
    seldom: list[_Part] = []
    for each in scheduled(assignments, held, lags):
        if len(parts[-1].lines) > _PART_LINES:
            parts.append(_Part(layout))
        if isinstance(each, AtNewPeak):
            parts[-1].call_at_new_peak(each.peaks, f"part{len(seldom)}")
            seldom.append(_Part(layout))
            for assignment in each.assignments:
                seldom[-1].assign(assignment)
        else:
            parts[-1].assign(each)
    for row, count in lags.items():
        for lag in range(count, 0, -1):
            first.store(first.emit(f"load {first.vector}, {first.in_buffer(row, lag)}"), first.pointer(row, lag))
            if row not in held:
                parts[-1].store(parts[-1].value(Sample(row, lag - 1)), parts[-1].pointer(row, lag))
            last.store(last.value(Sample(row, lag)), last.in_buffer(row, lag - 1))
    vector, heads = last.vector, [f"void @part{k}({_ARGUMENTS})" for k in range(len(seldom) + len(parts) + 2)]
    first_call, *calls, last_call = (f"call {head}" for head in heads[len(seldom) :])
    first_call = first_call.replace("%now", "%begin").replace("%fresh", "true")
    numbers = np.array(list(layout.numbers), np.float64).view(np.uint64).tolist()
    known = {"count": len(numbers), "values": ", ".join(f"double 0x{bits:016X}" for bits in numbers)}
    known |= {"lanes": LANES, "numbers": _NUMBERS, "room": lanes * len(layout.slots), "calls": "\n".join(calls)}
    lines = [_STEPS.format(first_call=first_call, last_call=last_call, **known)]
    for name, arity in _INTRINSICS.values():
        lines.append(f"declare {vector} @llvm.{name}.v{lanes}f64({', '.join([vector] * arity)})")
    for head, part in zip(heads, [*seldom, first, *parts, last], strict=True):
        lines += [f"define internal {head} nounwind alignstack({8 * LANES}) {{", *part.text(), "ret void }"]
    return object_file("\n".join(lines))


@dataclass
class _Layout:
    """Where the parts find their samples and their numbers."""

    stride: int
    lanes: int
    recent: Collection[int]  # the rows whose samples are in the table of recent ones
    held: Collection[int]  # those of them that never change
    slots: dict[tuple[int, int], int] = field(default_factory=dict)  # in that table, by row and lag
    loaded: set[tuple[int, int]] = field(default_factory=set)  # the samples that some part reads from memory
    numbers: dict[float, int] = field(default_factory=dict)  # their places in their table


class _Part:
    """The instructions of a part of a time step. A value is the name that they give it."""

    def __init__(self, layout: _Layout) -> None:
        self.layout, self.lanes = layout, layout.lanes
        self.vector = f"<{self.lanes} x double>"
        self.vectors = str(ir.VectorType(ir.DoubleType(), self.lanes).as_pointer())
        self.lines: list[str] = []
        self.samples: dict[tuple[int, int], str] = {}  # those at hand, by row and lag
        self.values: dict[Formula, str] = {}
        self.assigned: dict[int, int] = {}  # by row: the line that stores its latest value, until that is loaded

    def assign(self, assignment: Assignment) -> None:
        self.values.clear()
        value = self.samples[assignment.row, 0] = self.value(assignment.value)
        self.store(value, self.pointer(assignment.row, 0))
        if assignment.row in self.assigned:
            self.lines[self.assigned[assignment.row]] = ""
        self.assigned[assignment.row] = len(self.lines) - 1

    def call_at_new_peak(self, peaks: Collection[int], part: str) -> None:
        """Also at the first step, when the part's results are not yet at hand."""
        needed, flags = "%fresh", f"<{self.lanes} x i1>"
        for row in sorted(peaks):
            differs = self.emit(f"fcmp une {self.vector} {self.value(Sample(row))}, {self.value(Sample(row, 1))}")
            bits = self.emit(f"bitcast {flags} {differs} to i{self.lanes}")
            needed = self.emit(f"or i1 {needed}, {self.emit(f'icmp ne i{self.lanes} {bits}, 0')}")
        self.lines += [f"br i1 {needed}, label %{part}, label %after_{part}", f"{part}:"]
        self.lines += [f"call void @{part}({_ARGUMENTS})", f"br label %after_{part}", f"after_{part}:"]
        self.samples.clear()  # the call leaves no register as it was

    def text(self) -> list[str]:
        """The lines, without the stores that nothing reads."""
        layout = self.layout
        idle = {line for row, line in self.assigned.items() if row in layout.recent and (row, 0) not in layout.loaded}
        return [line for number, line in enumerate(self.lines) if number not in idle]

    def store(self, value: str, pointer: str) -> None:
        self.lines.append(f"store {self.vector} {value}, {pointer}")

    def emit(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def pointer(self, row: int, lag: int) -> str:
        if row not in self.layout.recent:
            return self.in_buffer(row, lag)
        slot = self.layout.slots.setdefault((row, 1 if row in self.layout.held else lag), len(self.layout.slots))
        return self.address("%recent", slot * self.lanes)

    def in_buffer(self, row: int, lag: int) -> str:
        return self.address("%now", (row * self.layout.stride - lag) * LANES)

    def address(self, origin: str, offset: int) -> str:
        first = self.emit(f"getelementptr double, {_NUMBERS} {origin}, i64 {offset}")
        whole = self.emit(f"bitcast {_NUMBERS} {first} to {self.vectors}")
        return f"{self.vectors} {whole}, align {8 * self.lanes}"

    def number(self, value: float) -> str:
        """Read from the table at each use, which costs less than keeping a whole vector of it."""
        if value == 0:
            return _ZERO
        place = self.layout.numbers.setdefault(value, len(self.layout.numbers))
        pointer = self.emit(f"getelementptr double, {_NUMBERS} %table, i64 {place}")
        scalar = self.emit(f"load double, {_NUMBERS} {pointer}")
        first = self.emit(f"insertelement {self.vector} undef, double {scalar}, i32 0")
        return self.emit(
            f"shufflevector {self.vector} {first}, {self.vector} undef, <{self.lanes} x i32> zeroinitializer"
        )

    def value(self, part: Formula) -> str:
        if part not in self.values:
            self.values[part] = self.computed(part)
        return self.values[part]

    def computed(self, part: Formula) -> str:
        match part:
            case Number(value):
                return self.number(value)
            case Sample(row, lag):
                if (row, lag) not in self.samples:
                    self.layout.loaded.add((row, lag))
                    if not lag:
                        self.assigned.pop(row, None)
                    self.samples[row, lag] = self.emit(f"load {self.vector}, {self.pointer(row, lag)}")
                return self.samples[row, lag]
            case Call(function, arguments):
                return self.call(function, *map(self.value, arguments))
            case Polynomial():
                return self.polynomial(part)
            case Span(kind, newest, samples, weights):
                window = [newest.earlier(lag) for lag in range(samples)]
                if weights is not None:
                    terms = [(weight, (sample,)) for weight, sample in zip(weights.tolist(), window, strict=True)]
                    return self.polynomial(Polynomial(0.0, tuple(reversed(terms))))
                return reduce(self.add if kind == "sum" else self.larger, map(self.value, window))
        raise TypeError(part)

    def call(self, function: str, *arguments: str) -> str:
        if function == "if_less":
            a, b, x, y = arguments
            less = self.emit(f"fcmp olt {self.vector} {a}, {b}")
            return self.emit(f"select <{self.lanes} x i1> {less}, {self.vector} {x}, {self.vector} {y}")
        if function == "exp":
            return self.exp(*arguments)
        if function in _INSTRUCTIONS:
            return self.emit(f"{_INSTRUCTIONS[function]} {self.vector} {', '.join(arguments)}")
        typed = ", ".join(f"{self.vector} {argument}" for argument in arguments)
        return self.emit(f"call {self.vector} @llvm.{_INTRINSICS[function][0]}.v{self.lanes}f64({typed})")

    def exp(self, x: str) -> str:
        """``2**n * exp(r)`` with a short series in r, as LLVM's own calls the C library for one lane at a time."""
        number, whole = self.number, f"<{self.lanes} x i64>"
        rounded = self.call("fma", x, number(1 / math.log(2)), number(_ROUNDER))
        n, r = self.call("-", rounded, number(_ROUNDER)), x
        for part in _LOG_2:
            r = self.call("fma", n, number(-part), r)
        terms, power = [number(1 / math.factorial(k)) for k in range(1, 14)], r
        while len(terms) > 1:  # Estrin's scheme, whose steps do not wait for each other
            pairs = [self.call("fma", odd, power, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
            terms, power = pairs + terms[2 * len(pairs) :], self.call("*", power, power)
        series = self.call("fma", terms[0], r, number(1.0))
        bits = self.emit(f"bitcast {self.vector} {rounded} to {whole}")
        bits = self.emit(f"shl {whole} {bits}, <{', '.join(['i64 52'] * self.lanes)}>")
        value = self.call("*", series, self.emit(f"bitcast {whole} {bits} to {self.vector}"))
        value = self.call("if_less", x, number(-708.0), number(0.0), value)
        return self.call("if_less", number(709.0), x, number(math.inf), value)

    def add(self, a: str, b: str) -> str:
        return self.call("+", a, b)

    def larger(self, a: str, b: str) -> str:
        return self.call("if_less", a, b, b, a)

    def polynomial(self, polynomial: Polynomial) -> str:
        """The linear terms go into four sums, and those of each higher degree into one."""
        linear = [term for term in polynomial.terms if len(term[1]) == 1]
        odd = len(linear) % 4
        total = self.chain(polynomial.constant, linear[:odd] + linear[odd::4])
        if len(linear) >= 4:
            b, c, d = (self.chain(0.0, linear[odd + k :: 4]) for k in (1, 2, 3))
            total = self.add(self.add(total, b), self.add(c, d))
        for degree in sorted({len(factors) for _, factors in polynomial.terms} - {1}):
            total = self.add(total, self.chain(0.0, [term for term in polynomial.terms if len(term[1]) == degree]))
        return total

    def chain(self, start: float, terms: list[tuple[float, tuple[Formula, ...]]]) -> str:
        total = self.number(start)
        for coefficient, factors in terms:
            product = reduce(lambda a, b: self.call("*", a, b), map(self.value, factors))
            if coefficient != 1:
                total = self.call("fma", self.number(coefficient), product, total)
            else:
                total = product if total == _ZERO else self.add(total, product)
        return total
