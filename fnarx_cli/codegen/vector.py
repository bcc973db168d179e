"""Compiles a program's time loop to straight-line vector code in this process, with the LLVM that numba brings.

The code works on the interpreter's buffer, and adds a polynomial's terms in the interpreter's order.
"""

import math
from collections.abc import Collection, Sequence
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
    parts_of,
    samples_read,
)
from fnarx_cli.compiled.machine import object_file
from fnarx_cli.compiled.opcodes import LANES

# LLVM's assembly is written as text, since building it of llvmlite's objects takes longer than compiling it.
_NUMBERS = str(ir.DoubleType().as_pointer())
_ZERO = "zeroinitializer"
_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_INTRINSICS = {"fma": ("fmuladd", 3), "abs": ("fabs", 1), "sqrt": ("sqrt", 1), "pow": ("pow", 2)}
_INTRINSICS |= {name: (name, 1) for name in ("sin", "log")}
_ROUNDER = 1.5 * 2**52 + 1023  # added to a number, it leaves the nearest whole one in the last bits, as an exponent
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # the first times a whole number is exact
_PART_LINES = 1200  # the time to compile a function grows faster than its length
_MOST_MOVES = 4  # the longest lag of a row that stays in place
_STEPS = """
@numbers = private constant [{count} x double] [{values}]
define void @steps({numbers} %buffer, i64 %first, i64 %stop) nounwind {{
start:
  %table = bitcast [{count} x double]* @numbers to {numbers}
  %origin = mul i64 %first, {lanes}
  %fixed = getelementptr double, {numbers} %buffer, i64 %origin
  br label %step
step:
  %t = phi i64 [%first, %start], [%next, %step]
  %offset = mul i64 %t, {lanes}
  %now = getelementptr double, {numbers} %buffer, i64 %offset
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
    The rows among ``results`` get every sample. Most others stay in place, where the processor's fastest cache holds
    them, and at the end get just the last samples that a next call reads.
    """
    longest = dict.fromkeys((assignment.row for assignment in assignments), 0)
    for sample in (sample for sample in samples_read(assignments) if sample.row in longest):
        longest[sample.row] = max(longest[sample.row], sample.lag)
    in_place = {row: lag for row, lag in longest.items() if lag <= _MOST_MOVES and row not in results}
    places: dict[float, int] = {}
    last, *parts = (_Part(stride, lanes, places, in_place) for _ in range(2))
    for assignment in _independent_together(assignments):
        if len(parts[-1].lines) > _PART_LINES:
            parts.append(_Part(stride, lanes, places, in_place))
        parts[-1].assign(assignment)
    for row, lags in in_place.items():
        for lag in range(lags):
            parts[-1].store(parts[-1].value(Sample(row, lags - lag - 1)), row, lags - lag)
            last.store(last.value(Sample(row, lag + 1)), row, lag, "%now")
    vector, arguments = last.vector, ", ".join(f"{_NUMBERS} %{name}" for name in ("now", "fixed", "table"))
    heads = [f"void @part{k}({arguments})" for k in range(len(parts) + 1)]
    *calls, last_call = (f"call {head}" for head in heads)
    values = ", ".join(f"double 0x{bits:016X}" for bits in np.array(list(places), np.float64).view(np.uint64).tolist())
    known = {"lanes": LANES, "numbers": _NUMBERS, "count": len(places), "values": values}
    lines = [_STEPS.format(calls="\n".join(calls), last_call=last_call, **known)]
    for name, arity in _INTRINSICS.values():
        lines.append(f"declare {vector} @llvm.{name}.v{lanes}f64({', '.join([vector] * arity)})")
    for head, part in zip(heads, [*parts, last], strict=True):
        lines += [f"define internal {head} nounwind alignstack({8 * LANES}) {{", *part.lines, "ret void }"]
    return object_file("\n".join(lines))


def _independent_together(assignments: Sequence[Assignment]) -> list[Assignment]:
    """In an order with the same results, in which the processor seldom waits for the assignment just before."""
    written, read, levels = dict[int, int](), dict[int, int](), []
    for assignment in assignments:
        parts = (part.newest if isinstance(part, Span) else part for part in parts_of([assignment]))
        rows = {part.row for part in parts if isinstance(part, Sample) and not part.lag}
        after = max(written.get(row, 0) + (row != assignment.row) for row in (*rows, assignment.row))
        level = written[assignment.row] = max(after, read.get(assignment.row, 0))
        read |= {row: max(level, read.get(row, 0)) for row in rows}
        levels.append(level)
    return [assignments[k] for k in np.argsort(levels, kind="stable")]


class _Part:
    """The instructions of a part of a time step. A value is the name that they give it."""

    def __init__(self, stride: int, lanes: int, places: dict[float, int], in_place: Collection[int]) -> None:
        self.in_place = in_place
        self.stride, self.lanes, self.places = stride, lanes, places  # those of the numbers in their table
        self.vector, self.vectors = f"<{lanes} x double>", str(ir.VectorType(ir.DoubleType(), lanes).as_pointer())
        self.lines: list[str] = []
        self.samples: dict[tuple[int, int], str] = {}  # those at hand, by row and lag
        self.values: dict[Formula, str] = {}

    def assign(self, assignment: Assignment) -> None:
        self.values.clear()
        value = self.samples[assignment.row, 0] = self.value(assignment.value)
        self.store(value, assignment.row, 0)

    def store(self, value: str, row: int, lag: int, origin: str | None = None) -> None:
        self.lines.append(f"store {self.vector} {value}, {self.pointer(row, lag, origin)}")

    def emit(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def pointer(self, row: int, lag: int, origin: str | None = None) -> str:
        origin = origin or ("%fixed" if row in self.in_place else "%now")
        first = self.emit(f"getelementptr double, {_NUMBERS} {origin}, i64 {(row * self.stride - lag) * LANES}")
        whole = self.emit(f"bitcast {_NUMBERS} {first} to {self.vectors}")
        return f"{self.vectors} {whole}, align {8 * LANES}"

    def number(self, value: float) -> str:
        """Read from the table at each use, which costs less than keeping a whole vector of it."""
        if value == 0:
            return _ZERO
        place = self.places.setdefault(value, len(self.places))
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
