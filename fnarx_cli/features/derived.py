"""Derived channels: expressions such as ``integrate(acc)``, parsed into a few primitive operations."""

import ast
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeAlias

from fnarx_cli import limits
from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.data import units as data_units
from fnarx_cli.errors import InputError, listing, suggestion

Signal: TypeAlias = "str | Operation"  # a string names a channel of the data


@dataclass(frozen=True)
class Operation:
    op: Op
    operands: tuple[Signal, ...]
    numbers: tuple[float, ...] = ()
    samples: int = 0  # of a running window; 0 reaches back to the start of the trace

    def __post_init__(self) -> None:
        if self.size > limits.EXPRESSION_OPERATIONS:
            raise ValueError(f"it takes more than {limits.EXPRESSION_OPERATIONS} operations. Simplify it.")
        if not all(map(math.isfinite, self.numbers)):
            raise ValueError("it holds a number that is not finite. Correct it.")

    @cached_property
    def size(self) -> int:
        return 1 + sum(operand.size for operand in self.operands if isinstance(operand, Operation))


def steps_in(seconds: float, dt: float) -> int:
    """ceil(seconds / dt), where a quotient that is whole but for rounding counts as whole."""
    return math.ceil(min(seconds / dt, 1e15) * (1 - 1e-6))


def ancestry(signals: Iterable[Signal]) -> list[Signal]:
    """The signals and all that they are derived from, each once and after its operands."""
    found: dict[Signal, None] = {}
    for signal in signals:
        if signal not in found:
            found.update(dict.fromkeys([*ancestry(signal.operands if isinstance(signal, Operation) else ()), signal]))
    return list(found)


def sources(*signals: Signal) -> list[str]:
    """The channels of the data that the signals are derived from."""
    return [signal for signal in ancestry(signals) if isinstance(signal, str)]


def quoted(name: str) -> str:
    """A channel's name as an expression has to spell it."""
    try:
        plain = isinstance(node := ast.parse(name, mode="eval").body, ast.Name) and node.id == name
    except (SyntaxError, ValueError):
        plain = False
    return name if plain else repr(name)


def parse_channels(
    derived: Mapping[str, str], channels: Collection[str], dt: float, units: Mapping[str, str] | None = None
) -> dict[str, Signal]:
    """The signal behind every name: the data's channels, then the derived ones, which may build on each other."""
    signals: dict[str, Signal] = {name: name for name in channels}
    under_way: list[str] = []

    def resolve(name: str) -> Signal:
        if name in signals:
            return signals[name]
        if name not in derived:
            known = [*channels, *derived]
            raise ValueError(f"there is no channel {name}.{suggestion(name, known)} The channels: {listing(known)}.")
        if name in under_way or len(under_way) > 30:
            raise ValueError(f"it is defined by way of itself, or too deeply ({listing(under_way)}). Break the chain.")
        under_way.append(name)
        try:
            signals[name] = _Parser(resolve, dt, units or {}).parse(derived[name])
        except InputError:
            raise
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"data.derived.{name}: cannot use {derived[name][:80]!r}: {error}") from None
        return signals[under_way.pop()]

    for name in derived:
        if name in channels:
            raise InputError(f"data.derived.{name}: the data already has a channel {name}. Choose another name.")
        resolve(name)
    return {name: signals[name] for name in (*channels, *derived)}


def parse_expression(text: str, channels: Collection[str], dt: float, units: Mapping[str, str]) -> Signal:
    """The signal that one expression of these channels states. A fault in it raises ``ValueError``."""

    def resolve(name: str) -> Signal:
        if name not in channels:
            raise ValueError(f"there is no channel {name}. Use one of: {listing(channels)}.")
        return name

    return _Parser(resolve, dt, units).parse(text)


def _linear(a: float, x: Signal, b: float = 0.0, y: "Signal | None" = None, c: float = 0.0) -> Signal:
    return Operation(Op.LINEAR, (x, x if y is None else y), (a, b, c))


def _product(*factors: Signal) -> Signal:
    return reduce(lambda x, y: Operation(Op.PRODUCT, (x, y)), factors)


def _power(x: Signal, exponent: float) -> Signal:
    if not 0 < exponent <= limits.DEGREE:
        raise ValueError(f"an exponent must be above 0 and at most {limits.DEGREE}.")
    return _product(*[x] * int(exponent)) if exponent.is_integer() else Operation(Op.POWER, (x,), (exponent,))


def _hypot(*components: Signal) -> Signal:
    return _power(reduce(lambda x, y: _linear(1.0, x, 1.0, y), (_product(x, x) for x in components)), 0.5)


def _stop(x: Signal, threshold: float) -> Signal:
    if threshold <= 0:
        raise ValueError("a threshold must be above 0.")
    return Operation(Op.STOP, (x,), (threshold,))


def _sine(x: Signal, units: Mapping[str, str], phase: float) -> Signal:
    """The argument is in the unit of the angles that it is made from, and in radians if there are none."""
    factors = {factor for name in sources(x) if name in units and (factor := data_units.radians_in(units[name]))}
    if len(factors) > 1:
        raise ValueError("it mixes angles in different units. Give them one unit.")
    return Operation(Op.SINE, (x,), (factors.pop() if factors else 1.0, phase))


def _running(op: Op, x: Signal, dt: float, seconds: float | None = None) -> Signal:
    if seconds is None:
        return Operation(op, (x, Operation(Op.COUNTER, ())) if op == Op.MEAN else (x,))
    if not 0 < steps_in(seconds, dt) < limits.WINDOW_SAMPLES:
        raise ValueError(f"a running window must span 1 to {limits.WINDOW_SAMPLES} time steps of {dt:g} s.")
    return Operation(op, (x,), samples=steps_in(seconds, dt) + 1)


def _lowpass(x: Signal, dt: float, seconds: float) -> Signal:
    if not seconds > 0:
        raise ValueError("the time constant of lowpass must be above zero. Give it in seconds.")
    return Operation(Op.LOWPASS, (x,), (-math.expm1(-dt / seconds),))


_RUNNING = ("(channel)", "(channel, number)")

# For each function, its forms and how it is built from the parser, which knows dt and the units, and its arguments.
FUNCTIONS: dict[str, tuple[tuple[str, ...], Callable[..., Signal]]] = {
    "integrate": (("(channel)",), lambda p, x: Operation(Op.INTEGRATE, (x,), (p.dt / 2,))),
    "differentiate": (("(channel)",), lambda p, x: Operation(Op.DIFFERENTIATE, (x,), (1 / p.dt,))),
    "abs": (("(channel)",), lambda _, x: Operation(Op.ABS, (x,))),
    "sign": (("(channel)",), lambda _, x: Operation(Op.SIGN, (x,))),
    "signed_square": (("(channel)",), lambda _, x: _product(x, Operation(Op.ABS, (x,)))),
    "sin": (("(channel)",), lambda p, x: _sine(x, p.units, 0.0)),
    "cos": (("(channel)",), lambda p, x: _sine(x, p.units, math.pi / 2)),
    "power": (("(channel, number)",), lambda _, x, exponent: _power(x, exponent)),
    "product": (("(channel, channel)", "(channel, channel, channel)"), lambda _, *factors: _product(*factors)),
    "hypot": (("(channel, channel)", "(channel, channel, channel)"), lambda _, *components: _hypot(*components)),
    "stop": (("(channel, number)",), lambda _, x, threshold: _stop(x, threshold)),
    "play": (("(channel, number)",), lambda _, x, threshold: _linear(1.0, x, -1.0, _stop(x, threshold))),
    "lowpass": (("(channel, number)",), lambda p, x, seconds: _lowpass(x, p.dt, seconds)),
    "running_mean": (_RUNNING, lambda p, x, *span: _running(Op.MEAN, x, p.dt, *span)),
    "running_rms": (_RUNNING, lambda p, x, *span: _power(_running(Op.MEAN, _product(x, x), p.dt, *span), 0.5)),
    "running_max": (_RUNNING, lambda p, x, *span: _running(Op.MAX, x, p.dt, *span)),
    "running_min": (_RUNNING, lambda p, x, *span: _linear(-1.0, _running(Op.MAX, _linear(-1.0, x), p.dt, *span))),
}


@dataclass(frozen=True)
class _Parser:
    """Python's parser gives the tree. Nothing in it is evaluated: a node that is not listed here is refused."""

    resolve: Callable[[str], Signal]
    dt: float
    units: Mapping[str, str]

    def parse(self, text: str) -> Signal:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise ValueError(f"it is longer than {limits.EXPRESSION_CHARACTERS} characters. Split it into channels.")
        try:
            value = self.value(ast.parse(text.strip(), mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError("it is not an expression. Check its brackets, and quote names that have spaces.") from None
        if isinstance(value, float):
            raise ValueError("it names no channel. Name one, or leave it out.")
        return value

    def value(self, node: ast.expr) -> "Signal | float":
        match node:
            case ast.Name(id=name) | ast.Constant(value=str(name)):
                return self.resolve(name)
            case ast.Constant(value=int(number) | float(number)):
                return float(number)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _arithmetic(-1.0, ast.Mult(), self.value(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return _arithmetic(self.value(left), op, self.value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.call(name, [self.value(argument) for argument in arguments])
        raise ValueError(f"only channels, numbers, + - * / ** and these functions are allowed: {', '.join(FUNCTIONS)}.")

    def call(self, name: str, arguments: "list[Signal | float]") -> Signal:
        if name not in FUNCTIONS:
            raise ValueError(f"there is no function {name}.{suggestion(name, FUNCTIONS)} Use: {', '.join(FUNCTIONS)}.")
        forms, build = FUNCTIONS[name]
        if f"({', '.join('number' if isinstance(given, float) else 'channel' for given in arguments)})" not in forms:
            raise ValueError(f"write {' or '.join(name + form for form in forms)}.")
        return build(self, *arguments)


def _arithmetic(x: "Signal | float", op: ast.operator, y: "Signal | float") -> "Signal | float":
    if isinstance(op, ast.Sub):
        return _arithmetic(x, ast.Add(), _arithmetic(-1.0, ast.Mult(), y))
    if isinstance(op, ast.Div) and isinstance(y, float):
        return _arithmetic(x, ast.Mult(), 1 / y)
    if isinstance(op, ast.Pow) and isinstance(y, float) and not isinstance(x, float):
        return _power(x, y)
    if not isinstance(op, ast.Add | ast.Mult):
        raise ValueError("use + - *, division by a number, and ** for a power.")
    add = isinstance(op, ast.Add)
    if isinstance(x, float):
        return (x + y if add else x * y) if isinstance(y, float) else _arithmetic(y, op, x)
    if isinstance(y, float):
        return _linear(1.0, x, c=y) if add else _linear(y, x)
    return _linear(1.0, x, 1.0, y) if add else _product(x, y)
