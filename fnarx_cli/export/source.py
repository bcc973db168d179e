"""Writes an outline's formulas in a language, and fills a template with them."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version

import jinja2

from fnarx_cli.codegen.formulas import Assignment, Call, Formula, Number, Polynomial, Sample, Span
from fnarx_cli.export.names import comment
from fnarx_cli.export.outline import MARKS, Outline
from fnarx_cli.model import rest

VERSION = version("fnarx-cli")

_CHOICE, _SUM, _PRODUCT, _ATOM = range(4)  # how tightly a piece of text binds
_OPERATORS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}


@dataclass(frozen=True)
class Language:
    """How a language spells each part of a formula, as formats for ``str.format``."""

    first_index: int
    member: str  # of the state
    element: str
    functions: Mapping[str, str]  # those that are not written as name(arguments)
    spans: Mapping[str, str]
    local: str
    hold: str
    continued: str  # ends a line that goes on
    infinity: str
    nan: str


C = Language(
    first_index=0,
    member="s->{name}",
    element="s->{name}[{index}]",
    functions={"if_less": "{} < {} ? {} : {}", "abs": "fabs({})"},
    spans={
        "sum": "sum(&{newest}, {samples})",
        "largest": "largest(&{newest}, {samples})",
        "dot": "dot({weights}, &{newest}, {samples})",
    },
    local="const double {name} = {value};",
    hold="hold(s->{name}, {samples});",
    continued="",
    infinity="HUGE_VAL",
    nan="(double)NAN",
)
MATLAB = Language(
    first_index=1,
    member="s.{name}",
    element="s.{name}({index})",
    functions={"pow": "power({}, {})"},
    spans={
        "sum": "sum(s.{name}({first}:{last}))",
        "largest": "largest(s.{name}({first}:{last}))",
        "dot": "({weights}() * s.{name}({first}:{last}))",
    },
    local="{name} = {value};",
    hold="s.{name}(:) = s.{name}(1);",
    continued=" ...",
    infinity="Inf",
    nan="NaN",
)


def render(template: str, outline: Outline, language: Language = C, **more: object) -> str:
    """A template of this package, filled in for a model."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    writer = _Writer(outline, language)
    environment.filters |= {"comment": comment, "number": writer.number, "numbers": writer.numbers}
    environment.globals |= {"writer": writer, "marks": MARKS, "rest": rest, "version": VERSION}
    return environment.get_template(template).render(vars(outline) | more, search=rest.RestSearch.of(outline.model))


class _Writer:
    """Writes statements, and notes the weights and helper functions that they need."""

    def __init__(self, outline: Outline, language: Language) -> None:
        self.rows, self.language = outline.rows, language
        self.weights: dict[bytes, tuple[str, list[float]]] = {}  # each table's name and numbers
        self.helpers: set[str] = set()
        self._locals = 0

    def number(self, value: float) -> str:
        """The shortest text that gives back exactly this number."""
        if math.isnan(value):
            return self.language.nan
        return repr(float(value)).replace("inf", self.language.infinity)

    def numbers(self, values: Iterable[float]) -> str:
        lines = textwrap.wrap(", ".join(map(self.number, values)), 104, break_on_hyphens=False)
        return f"{self.language.continued}\n    ".join(lines)

    def sample(self, row: int, lag: int = 0) -> str:
        form = self.language.element if self.rows[row].samples > 1 else self.language.member
        return form.format(name=self.rows[row].name, index=lag + self.language.first_index)

    def hold(self, row: int) -> list[str]:
        """The statement, if any is needed, that fills a row's past with its present sample."""
        return [self.language.hold.format_map(vars(self.rows[row]))] if self.rows[row].samples > 1 else []

    def statements(self, assignments: Iterable[Assignment], held: bool = False) -> str:
        lines: list[str] = []
        for assignment in assignments:
            shared: dict[Formula, str] = {}
            for part in _repeated(assignment.value):
                self._locals += 1
                lines.append(self.language.local.format(name=f"v{self._locals}", value=self._text(part, shared)))
                shared[part] = f"v{self._locals}"
            lines.append(f"{self.sample(assignment.row)} = {self._text(assignment.value, shared)};")
            lines += self.hold(assignment.row) if held else []
        return "\n".join(lines)

    def _text(self, part: Formula, shared: Mapping[Formula, str], least: int = _CHOICE) -> str:
        """A formula's text, in brackets if it binds less tightly than ``least``."""
        text, binding = (shared[part], _ATOM) if part in shared else self._spelled(part, shared)
        return text if binding >= least else f"({text})"

    def _spelled(self, part: Formula, shared: Mapping[Formula, str]) -> tuple[str, int]:
        match part:
            case Number(value):
                return self.number(value), _ATOM
            case Sample(row, lag):
                return self.sample(row, lag), _ATOM
            case Span():
                return self._span(part), _ATOM
            case Call(symbol, (left, right)) if symbol in _OPERATORS:
                binding = _OPERATORS[symbol]
                return f"{self._text(left, shared, binding)} {symbol} {self._text(right, shared, binding + 1)}", binding
            case Call("fma", (a, b, c)):
                return self._spelled(a * b + c, shared)
            case Call(function, arguments):
                form = self.language.functions.get(function, f"{function}({', '.join(['{}'] * len(arguments))})")
                called = form.endswith(")")
                texts = (self._text(argument, shared, _CHOICE if called else _SUM) for argument in arguments)
                return form.format(*texts), _ATOM if called else _CHOICE
            case Polynomial():
                return self._polynomial(part, shared), _SUM
        raise TypeError(part)

    def _span(self, span: Span) -> str:
        self.helpers.add(span.kind)
        weights, row, first = "", span.newest.row, span.newest.lag + self.language.first_index
        if span.weights is not None:
            table = f"weights_{len(self.weights) + 1}", span.weights.tolist()
            weights = self.weights.setdefault(span.weights.tobytes(), table)[0]
        return self.language.spans[span.kind].format(
            weights=weights,
            name=self.rows[row].name,
            newest=self.sample(row, span.newest.lag),
            samples=span.samples,
            first=first,
            last=first + span.samples - 1,
        )

    def _polynomial(self, polynomial: Polynomial, shared: Mapping[Formula, str]) -> str:
        terms = [f"+ {self.number(polynomial.constant)}"] if polynomial.constant or not polynomial.terms else []
        for coefficient, factors in polynomial.terms:
            texts = [self.number(abs(coefficient))] if abs(coefficient) != 1 else []
            texts += [self._text(factor, shared, _ATOM) for factor in factors]
            terms.append(f"{'-' if coefficient < 0 else '+'} {' * '.join(texts)}")
        return (" " if len(terms) <= 2 else f"{self.language.continued}\n    ").join(terms).removeprefix("+ ")


def _repeated(whole: Formula) -> list[Formula]:
    """The computed parts that a formula uses more than once, each after those within it."""
    uses: Counter[Formula] = Counter()
    ordered = []

    def visit(part: Formula) -> None:
        uses[part] += 1
        if uses[part] == 1:
            for inner in part.parts:
                visit(inner)
            ordered.append(part)

    visit(whole)
    return [part for part in ordered if uses[part] > 1 and not isinstance(part, Number | Sample)]
