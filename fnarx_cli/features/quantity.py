"""A quantity: one number of a trace, such as ``peak(drift*) / 3.8``. ``model/meter.py`` computes it."""

import ast
import copy
import logging
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, Self, TypeAlias, cast, get_args

from fnarx_cli import limits
from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.data.names import find_name, require_name, split_unit
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.features.derived import FUNCTIONS, Operation, Signal, parse_expression, quoted, sources
from fnarx_cli.features.wildcards import matches, with_quoted_names

log = logging.getLogger(__name__)

Kind: TypeAlias = Literal["peak", "max", "min", "rms", "residual", "del"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_FORMS = "peak(E), max(E), min(E), rms(E), residual(E), residual(E, SECONDS) or del(E, SLOPE)"
_KEEPS_UNIT = {Op.LINEAR, Op.ABS, Op.STOP, Op.MAX, Op.LOWPASS}


@dataclass(frozen=True)
class Quantity:
    """``factor`` times the worst, over the ``expressions``, of a statistic of their samples.

    The worst is the least for ``min``, and the largest for the other kinds. Samples that were given to a forecast as
    its warm-up never count, nor do those after a collapse.
    """

    kind: Kind
    expressions: tuple[str, ...]  # of outputs, with every wildcard filled in
    number: float | None = None  # the seconds of a residual, or the S-N slope of a damage-equivalent load
    factor: float = 1.0
    text: str = field(default="", compare=False)  # in one spelling, which parses to the same quantity
    outputs: tuple[str, ...] = field(default=(), compare=False)  # those that it reads
    output_unit: str | None = field(default=None, compare=False)  # theirs, if the expression keeps it
    scaled: bool = field(default=False, compare=False)  # by a number, which may itself stand for a length or a force

    @classmethod
    def of_output(cls, kind: Kind, output: str, number: float | None = None) -> Self:
        """A statistic of one output as it stands."""
        text = f"{kind}({quoted(output)}{'' if number is None else f', {number:.12g}'})"
        return cls(kind, (quoted(output),), number, text=text, outputs=(output,))

    def __str__(self) -> str:
        return self.text

    @property
    def unit(self) -> str | None:
        return None if self.scaled else self.output_unit

    @property
    def is_of_plain_outputs(self) -> bool:
        return self.expressions == tuple(map(quoted, self.outputs))

    @property
    def is_size(self) -> bool:
        """Whether it is never negative."""
        return self.kind not in ("min", "max") and self.factor > 0

    @property
    def has_relative_errors(self) -> bool:
        """Whether its errors grow with its size. A residual may be near zero however strong the response was."""
        return self.is_size and self.kind != "residual"

    @property
    def worse_side(self) -> Literal[">", "<"]:
        """The way that it moves as the response grows."""
        return ">" if (self.kind == "min") == (self.factor < 0) else "<"

    @property
    def is_extreme(self) -> bool:
        """Whether further samples can only make it worse, so that there is a moment at which it passes a limit."""
        return self.kind in ("peak", "max", "min")


def parse_quantity(
    text: str, outputs: Collection[str], units: Mapping[str, str], place: str, bare: Kind = "peak"
) -> Quantity:
    """The quantity that a text states. Nothing in the text is run.

    ``outputs`` are the names that it may use, and ``units`` theirs. An error begins with ``place``. An expression
    with no statistic around it gets the statistic ``bare``.
    """
    return _parsed(text, outputs, units, place, bare, each=False)[""]


def parse_each(text: str, outputs: Collection[str], units: Mapping[str, str], place: str) -> dict[str, Quantity]:
    """Like ``parse_quantity``, but a quantity for each match of the wildcard, by what the star stands for."""
    return _parsed(text, outputs, units, place, "peak", each=True)


def _parsed(
    text: str, outputs: Collection[str], units: Mapping[str, str], place: str, bare: Kind, each: bool
) -> dict[str, Quantity]:
    try:
        statistic = _Statistic.of(_tree(text.strip(), outputs), bare)
        words = dict.fromkeys(_names(statistic.expression))
        patterns = [word for word in words if "*" in word and word not in outputs]
        names = {word: require_name(word, outputs, "the model", "output") for word in words if word not in patterns}
        filled = (
            {star: names | found for star, found in matches(patterns, outputs).items()} if patterns else {"": names}
        )
        if each:
            return {star: statistic.quantity(own, [own], units) for star, own in filled.items()}
        return {"": statistic.quantity(names, list(filled.values()), units)}
    except (ValueError, ArithmeticError) as error:
        cause = (
            "it divides by zero, or a number is too large. Correct it." if isinstance(error, ArithmeticError) else error
        )
        raise InputError(f"{place[:200]}: {cause}") from None


def _tree(text: str, outputs: Collection[str]) -> ast.expr:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ValueError(f"it is longer than {limits.EXPRESSION_CHARACTERS} characters. Use a wildcard, as in drift*.")
    if name := find_name(text, outputs, "the model"):
        return ast.Constant(name)
    try:
        return ast.parse(with_quoted_names(text, outputs), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError, ValueError):
        if name := find_name(split_unit(text)[0], outputs, "the model"):
            return ast.Constant(name)
        raise ValueError(f"it is no quantity. Write {_FORMS}; check its brackets, and quote odd names.") from None


def _names(node: ast.expr) -> list[str]:
    return [part.value for part in ast.walk(node) if isinstance(part, ast.Constant) and isinstance(part.value, str)]


def _number(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.UnaryOp(op=ast.USub(), operand=operand) if (size := _number(operand)) is not None:
            return -size
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
            if (x := _number(left)) is not None and (y := _number(right)) is not None:
                return x * y if isinstance(op, ast.Mult) else x / y
    return None


def _kind(node: ast.AST) -> Kind | None:
    name = (
        node.func.id.removesuffix("_").lower() if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""
    )
    return name if name in KINDS else None


@dataclass(frozen=True)
class _Statistic:
    """A quantity's parts, before its names are matched to outputs."""

    kind: Kind
    expression: ast.expr
    number: float | None
    times: float
    over: float

    @classmethod
    def of(cls, tree: ast.expr, bare: Kind) -> Self:
        if not any(map(_kind, ast.walk(tree))):
            if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) and tree.func.id not in FUNCTIONS:
                near = suggestion(tree.func.id, [*KINDS, *FUNCTIONS])
                raise ValueError(f"there is no statistic {tree.func.id}.{near} Write {_FORMS}.")
            return cls(bare, tree, None, 1.0, 1.0)
        times = over = 1.0
        while not (kind := _kind(tree)):
            match tree:
                case ast.UnaryOp(op=ast.USub(), operand=inner):
                    times = -times
                case ast.BinOp(left=inner, op=ast.Div(), right=other) if (by := _number(other)) is not None:
                    over *= by
                case ast.BinOp(left=inner, op=ast.Mult(), right=other) if (by := _number(other)) is not None:
                    times *= by
                case ast.BinOp(left=other, op=ast.Mult(), right=inner) if (by := _number(other)) is not None:
                    times *= by
                case _:
                    raise ValueError(
                        "a quantity may only be multiplied or divided by a number. Put other arithmetic inside its "
                        "brackets, as in peak(x - y)."
                    )
            tree = inner
        if not 0 < abs(times / over) < math.inf:
            raise ValueError("its factor is zero or infinite. Correct it.")
        return cls(kind, *_arguments(kind, cast(ast.Call, tree)), times, over)

    def quantity(self, shown: Mapping[str, str], meant: list[dict[str, str]], units: Mapping[str, str]) -> Quantity:
        """``shown`` has the names for its text, and each of ``meant`` those for one of its expressions."""
        expressions = tuple(_spelled(self.expression, names) for names in meant)
        outputs = tuple(dict.fromkeys(name for names in meant for name in names.values()))
        signals = [parse_expression(expression, outputs, 1.0, units) for expression in expressions]
        text = (
            f"{self.kind}({_spelled(self.expression, shown)}{'' if self.number is None else f', {self.number:.12g}'})"
        )
        text += f" * {self.times:.15g}" * (self.times != 1) + f" / {self.over:.15g}" * (self.over != 1)
        factor, unit = self.times / self.over, _common_unit(text, signals, units)
        scaled = abs(factor) != 1 or any(map(_is_scaled, signals))
        return Quantity(self.kind, expressions, self.number, factor, text, outputs, unit, scaled)


def _arguments(kind: Kind, call: ast.Call) -> tuple[ast.expr, float | None]:
    numbers = [_number(argument) for argument in call.args[1:]]
    counts = {"residual": (1, 2), "del": (2,)}.get(kind, (1,))
    if call.keywords or len(call.args) not in counts or None in numbers or any(map(_kind, ast.walk(call.args[0]))):
        raise ValueError(f"write {_FORMS}, where E is an expression of outputs such as drift* or hypot(ux, uy).")
    number = numbers[0] if numbers else None
    if number is not None and kind == "del" and not 1 <= number < math.inf:
        raise ValueError(f"{number:g} is no slope of an S-N curve. Give 1 or more, such as 4 for steel.")
    if number is not None and not 0 < number < math.inf:
        raise ValueError(f"a residual is a mean over the last seconds, so {number:g} will not do. Give more than 0.")
    return call.args[0], number


def _spelled(expression: ast.expr, names: Mapping[str, str]) -> str:
    """The expression with these names. A pattern that is not among them stays one."""

    class Speller(ast.NodeTransformer):
        def visit_Constant(self, node: ast.Constant) -> ast.expr:
            if not isinstance(word := node.value, str):
                return node
            plain_pattern = word not in names and word.replace("*", "x").isidentifier()
            return ast.Name(word if plain_pattern else quoted(names.get(word, word)))

    return ast.unparse(Speller().visit(copy.deepcopy(expression)))


def _common_unit(text: str, signals: list[Signal], units: Mapping[str, str]) -> str | None:
    if any(_degree(signal) != 1 for signal in signals):
        return None
    first, *others = dict.fromkeys(units.get(name) for name in sources(*signals))
    if all(first and other and conversion(other, first) == (1.0, 0.0) for other in others):
        return first
    if len(stated := [unit for unit in (first, *others) if unit]) > 1:
        log.warning("%s mixes outputs in %s. Their numbers are compared as they stand.", text, listing(stated))
    return None


def _degree(signal: Signal) -> float:
    """The power of its outputs' unit that a signal is in; NaN if it is in some other unit."""
    if not isinstance(signal, Operation):
        return 1.0
    degrees = [_degree(operand) for operand in signal.operands]
    if signal.op == Op.PRODUCT:
        return sum(degrees)
    if signal.op in (Op.POWER, Op.MEAN):
        return degrees[0] * (signal.numbers[0] if signal.op == Op.POWER else 1)
    return degrees[0] if signal.op in _KEEPS_UNIT and len(set(degrees)) == 1 else math.nan


def _is_scaled(signal: Signal) -> bool:
    if not isinstance(signal, Operation):
        return False
    own = signal.op == Op.LINEAR and not {abs(number) for number in signal.numbers[:2]} <= {0, 1}
    return own or any(map(_is_scaled, signal.operands))
