"""What the titles and comments over the numbers state: a unit, the unit of the time, or the step."""

import functools
import logging
import math
import re
from collections.abc import Iterator, Sequence

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.numbers import is_doubtful, number
from fnarx_cli.data.timing import STEP_TOLERANCE, TIME_UNIT, is_time_unit, stated_step
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)

_FACTOR = r"[\d.]+(?:E[-+]?\d+|\^-?\d+|/\d+)? +"  # kept, so that 0.001 G is refused instead of being taken for G
_WORD = r"[^\s,;()\[\]]+"
_TIMES = r" +X *\d[-+.^\dE]*| *\( *X *\d[^)]{0,12}\)"
_FREE_UNIT = rf"(?:{_FACTOR})?{_WORD}(?: *[/*] *{_WORD}| +PER +\w+| +S(?:EC)?\^?-[12]| +SQUARED|{_TIMES})*"
_LENGTH = r"(?:[CM]?M|IN|INCH(?:ES)?|FT|FEET|(?:CENTI|MILLI)?MET(?:ER|RE)S?)"
_PER_SECOND = r"(?: */ *| +PER +)S(?:EC(?:OND)?)?(?:(?:\^|\*\*)?[2²]| +SQUARED)?"
_GRAVITY = r"(?:MILLI-?|M|% ?)?G(?:'?S)?(?:/\d+)?"
_RATE = rf"{_LENGTH}(?:(?:{_PER_SECOND}){{1,2}}|[ .]?S\^?-[12])|GALS?"
_END = rf"(?:{_TIMES})?(?![\w/]|[)\]]? *[:=] *[-.\d])"  # "Vs30 (m/s): 300" is the unit of that one value
_STATED = rf"\bUNITS?(?: +(?:OF|ARE|IS|IN)\b:?|\s*[:=]|(?= *[(\[])) *(?:IN +)?[(\[]? *({_FREE_UNIT})"
_OF_MOTION = [
    rf"\b(?:ACC|VEL|DIS)\w*[^\n(\[]*?(?:\bIN +|[(\[] *)((?:G|GAL|{_LENGTH})(?:/[^\s,;)\]]+)?) *(?:[)\].,;]|$)",
    rf"(?:\b(?:IN|UNITS?|ACC\w*) +|[(\[] *)((?:{_FACTOR})?(?:{_RATE}|{_GRAVITY}){_END})",
    rf"(?<![\w/.])(?<!\d )((?:{_RATE}){_END})",  # not after a number, as in "PGV = 20 cm/s"
]
_TIME_IN = re.compile(
    rf"(?:^|[,;:#%/!])[ \t]*(?:units? of time|time(?:[ _]?units?)?)(?: +is| +are)? *(?:in +|[:=,;\t(\[] *)"
    rf"({TIME_UNIT})\b(?![:/]|[)\]]?\s*[:=,;]?\s*\d)",
    re.IGNORECASE,
)
_STEP_UNIT = rf"{TIME_UNIT}|k?hz"
_STATED_STEP = re.compile(
    rf"""\b(?P<name>dt|ts|fs)(?: *[(\[](?P<before>{_STEP_UNIT})[)\]])?"?\s*[=:,;\t]\s*"?"""
    r"(?P<value>[\d.,]*\d(?:[ed][-+]?\d+)?)(?![\d./])"
    rf""""? *(?:[,;\t(\[]? *"?(?P<after>{_STEP_UNIT})\b(?! *[=:])|[,;\t]|$)""",
    re.IGNORECASE,
)


def unit_in_title(title: str) -> str:
    """The unit that a title states, as in ``IN UNITS OF (CM/S/S)`` or ``Units: g``, whether it is understood or not."""
    return next(_units(title, [_STATED, *_OF_MOTION]), "")


@functools.lru_cache(maxsize=64)
def motion_unit_in_title(title: str) -> str:
    """Likewise, but only a unit that is plainly an acceleration's, a velocity's or a displacement's."""
    stated = next(_units(title, [_STATED]), "")
    plain = re.fullmatch(rf"(?:{_FACTOR})?(?:{_RATE}|{_GRAVITY}){_END}", stated, re.IGNORECASE)
    return stated if plain else next(_units(title, _OF_MOTION), "")


def _units(title: str, patterns: Sequence[str]) -> Iterator[str]:
    for pattern in patterns:
        for found in re.findall(pattern, title, re.IGNORECASE | re.MULTILINE):
            if not is_time_unit(unit := found.strip().rstrip(".")):
                shouted = unit.isupper() or "sec" in unit.lower()
                yield re.sub(r"\bsec\b|\bsec(?=\d)", "s", unit.lower()) if shouted else unit


def time_unit_above(lines: Sequence[str]) -> str:
    """The unit in ``# time in ms`` or ``Time units: ms``."""
    return next((match[1] for line in lines if (match := _TIME_IN.search(line))), "")


def steps_above(
    lines: Sequence[str], options: ReadOptions, source: str
) -> tuple[dict[str, tuple[object, str]], tuple[str, ...]]:
    """Steps such as ``# dt = 0.01 s``, each with its unit, and a note of the line. One like 1,000 is not stated."""
    stated: dict[str, tuple[object, str]] = {}
    steps: dict[float, str] = {}
    for line in map(str.strip, lines):
        for match in _STATED_STEP.finditer(line):
            if not ("," in match["value"] and is_doubtful(match["value"])):
                name, unit = match["name"], match["before"] or match["after"] or ""
                stated[name] = number(match["value"].replace(",", ".")), unit
                steps.setdefault(stated_step({name: stated[name]}, source) or 0, f"'{line:.80}'")
    if not steps:
        return {}, ()
    found = listing(f"{line} gives {step:g} s" for step, line in steps.items())
    agree = math.isclose(min(steps), max(steps), rel_tol=STEP_TOLERANCE)
    declared = any(math.isclose(step, options.dt or 0, rel_tol=STEP_TOLERANCE) for step in steps)
    if options.dt is None and not agree:
        raise InputError(
            f"{source} states different time steps: {found}.\nDeclare the right one with {option('dt', 'SECONDS')}."
        )
    if options.dt is None or (agree and "dt" in map(str.lower, stated)):
        return stated, (f"its time step is taken from the line {next(iter(steps.values()))}",) * (options.dt is None)
    if not declared:  # Ts is also a period, and FS a factor of safety
        logger.warning("%s: the declared step of %g s is used, though %s. Check it.", source, options.dt, found)
    return {}, ()
