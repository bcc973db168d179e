"""A table's header: the names of its columns and their units."""

import re
from collections import Counter
from dataclasses import dataclass

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.grid import SPACE, Grid, cells_of, is_comment
from fnarx_cli.data.formats.numbers import is_number
from fnarx_cli.data.names import expanded, folded, split_unit
from fnarx_cli.data.spreadsheet import from_spreadsheet
from fnarx_cli.data.timing import STEP_NAMES, is_time_name, is_time_unit, mentions_time, unit_in_name
from fnarx_cli.errors import InputError

_BRACKETED = re.compile(r"\((.*)\)|\[(.*)\]")
_BRACKETS = r"\([^)]{0,60}\)|\[[^\]]{0,60}\]"
_WORD_WITH_UNIT = re.compile(rf"[^\s(\[]+(?:\s*(?:{_BRACKETS}))?|{_BRACKETS}")
_SYMBOL = (
    r"([kMGhcmµμu]?(m|s|N|Nm|Pa|g|V|A|W|Wh|J|Hz|rad|l|L|bar)|secs?|seconds|min|hr?|yr|mo|dy|deg[CF]?|°|°?[CFK]|rpm|in|ft|kips?|lbf?"
    r"|gal|[pk]si|kgf|tonf|mph|ppm|dBm?|[µμ]ε|microstrain|volts?|amperes?|amps|second|newtons?|met(?:er|re)s?|degrees?|watts?)"
)
_UNIT = re.compile(rf"-|%|1|TS|RN|(1/)?{_SYMBOL}(\^?-?[1-4²³])?([-*/·. ]{_SYMBOL}(\^?-?[1-4²³])?)*", re.IGNORECASE)
_CIRCUIT = re.compile(r"(V|I[a-z]?)\([^()/]+\)")
_RULE = re.compile(r"[-=_*+|#%\s]*")
_LOOK_BACK = 4  # lines


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty for a column without one
    units: list[str]
    certain: bool = True  # a comment may only look like a header


def is_unit(cell: str) -> bool:
    """Whether a cell looks like a unit."""
    return bool(_BRACKETED.fullmatch(cell) or _UNIT.fullmatch(cell))


def find_header(grid: Grid, options: ReadOptions, source: str) -> Header | None:
    """The last line above the rows that has a cell for each column, or the last but one if units follow it."""
    above = [line for line in grid.above if not _RULE.fullmatch(line) or len(line.split()) > 1 > line.count("--")]
    plain = [line for line in above if not is_comment(line) and not line.lower().startswith("sep=")]
    comments = [re.sub(r"^[\s#%/!]+", lambda mark: " " * len(mark[0]), line) for line in above if is_comment(line)]
    header = _header_in(plain, grid, True, source) or _header_in(comments, grid, False, source)
    if header is not None and not any(header.units) and (units := _units_apart(header.names, plain + comments, grid)):
        header = named_header(header.names, units, header.certain)
    if options.names is not None:
        names = expanded(options.names, grid.width)
        if not grid.width <= len(names) <= len(cells_of(grid.rows[0], grid.delimiter)):
            raise InputError(
                f"{source} has {grid.width} columns, but {option('names', 'A,B')} gives {len(names)} names.\n"
                "Name every column, the time too. A name such as drift* numbers the columns that the others leave."
            )
        given = named_header(names, _units_under_new_names(header, names), True)
        return Header(given.names, given.units, False)
    if header is None and plain and grid.delimiter != SPACE and len(cells_of(plain[-1], grid.delimiter)) > 1:
        raise InputError(
            f"{source}: the header '{plain[-1][:60]}' does not name the {grid.width} columns of line {grid.lines[0]}.\n"
            f"Repair it, or set {option('names', 'A,B')}; if numbers have decimal commas, {option('decimal', ',')}."
        )
    return header


def _units_apart(names: list[str], lines: list[str], grid: Grid) -> list[str]:
    """A row of units that is over the names, or in a comment. Its label or its unit of time tells it from a title."""
    for line in reversed(lines) if len(names) > 1 else ():
        line, labelled = re.subn(r"(?i)^\s*units?\s*[:=]\s*", "", line)
        if (cells := _cells(line, grid) or []) == names or len(cells) != len(names):
            continue
        times = [cell.strip("()[] ") for name, cell in zip(names, cells, strict=True) if is_time_name(name)]
        if is_time_unit(times[0]) if times else labelled or all(map(_BRACKETED.fullmatch, cells)):
            return cells
    return []


def _units_under_new_names(header: Header | None, names: list[str]) -> list[str]:
    """The header's units, with those that its names were: ``time_ms``, or a row of units alone."""
    if header is None:
        return []
    if all(map(_UNIT.fullmatch, header.names)) and any(map(is_time_unit, header.names)) and not any(header.units):
        return header.names
    renamed = zip(header.names, header.units, names, strict=False)
    return [unit or unit_in_name(old) * is_time_name(new) for old, unit, new in renamed]


def _header_in(lines: list[str], grid: Grid, certain: bool, source: str) -> Header | None:
    rows = [cells for line in lines[-_LOOK_BACK:] if (cells := _cells(line, grid)) is not None]
    if len(lines) > 1 and (placed := _units_by_position(lines[-2], lines[-1], grid, source)):
        return named_header(*placed, certain)
    named = [cells for cells in rows if 2 * sum(map(bool, cells)) >= grid.width and len(cells) >= grid.width]
    named = [cells for cells in named if cells is rows[-1] or not _states_a_value(cells)]
    if len(rows) > 1 and _are_units(rows[-1], rows[-2]) and rows[-2] in named:
        return named_header(rows[-2], rows[-1], certain)
    if len(rows) > 2 and _are_units(rows[-2], rows[-3]) and rows[-3] in named:  # loggers add a row on their processing
        return named_header(rows[-3], rows[-2], certain)
    return named_header(named[-1], [], certain) if named else None


def _states_a_value(cells: list[str]) -> bool:
    """Whether a line is a setting such as ``dt,10,ms``."""
    return len(cells) > 1 and folded(split_unit(cells[0])[0]) in STEP_NAMES and is_number(cells[1])


def _cells(line: str, grid: Grid) -> list[str] | None:
    """People part the names in more ways than programs part the numbers."""
    delimited = cells_of(line, grid.delimiter)
    if grid.delimiter != SPACE and len(delimited) > 1:
        return delimited
    widest = max(grid.width, len(cells_of(grid.rows[0], grid.delimiter)))
    if widest == 1:
        title = re.search(r"[=:]", line) or len(split_unit(line.strip())[0].split()) > 3
        return None if title else [" ".join(cells_of(line, "\t")).strip(",;")]
    ways = [_WORD_WITH_UNIT.findall(line), re.split(r"\s{2,}|\t", line.strip())] if '"' not in line else []
    ways += [cells_of(line, delimiter) for delimiter in (SPACE, ",", ";")]
    fitting = [cells for cells in ways if len(cells) == widest and not set(cells) & {"=", ":"}]
    fitting = [cells for cells in fitting if not re.fullmatch(r"(?i)units?:", cells[0])]
    if grid.delimiter != SPACE and not (fitting and grid.delimiter == "\t"):
        return delimited
    return next((cells for cells in fitting if not cells[0].endswith((",", ";"))), None)


def _are_units(cells: list[str], names: list[str]) -> bool:
    """Whether half of the cells look like units, or the one under the time is a unit of time or a blank."""
    filled = [cell for cell in cells if cell]
    pairs = ((name, cell.strip("()[] ")) for name, cell in zip(names, cells, strict=False))
    timed = any(
        (is_time_name(name) or mentions_time(name)) if is_time_unit(unit) else is_time_name(name) and unit in ("", "-")
        for name, unit in pairs
    )
    return timed or 2 * sum(map(is_unit, filled)) >= len(filled) > 0


def _units_by_position(above: str, line: str, grid: Grid, source: str) -> tuple[list[str], list[str]] | None:
    """The names, and a row of units that has only spaces for some of them: each unit goes to the name above it."""
    spaced = grid.delimiter == SPACE or (grid.delimiter == "\t" and "\t" not in line)
    if not spaced or not len(_cells(line, grid) or ()) < grid.width <= len(names := _cells(above, grid) or []):
        return None
    line, above = line.expandtabs(), above.expandtabs()
    stated = list(re.finditer(rf"{_BRACKETS}|\S+", line))
    if not _are_units([unit[0] for unit in stated], names):
        return None
    stop, spans = 0, []
    for name in names:
        start = max(stop, above.find(name, stop))
        spans.append((start, stop := start + len(name)))
    units = [""] * len(names)
    for unit in stated:
        under = [at for at, (start, stop) in enumerate(spans) if start < unit.end() and unit.start() < stop]
        if len(under) != 1 or units[under[0]]:
            raise InputError(
                f"{source}: the unit {unit[0][:20]} stands under no one name, and some columns have none.\n"
                "Put each unit under its name, or write (-) for a column without one."
            )
        units[under[0]] = unit[0]
    return names, units


def named_header(cells: list[str], units: list[str], certain: bool) -> Header:
    cells = [from_spreadsheet(cell) for cell in cells]
    parts = [split_unit(cell) for cell in cells]
    meanings = Counter(folded(name) for name, _ in set(parts))
    # In "force (left)" and "force (right)" the brackets are part of the names.
    if (
        cells[:1] == ["time"]
        and all(map(_CIRCUIT.fullmatch, cells[1:]))
        and not all(u != "in" and _UNIT.fullmatch(u) for _, u in parts[1:])
    ):
        parts = [(cell, "") for cell in cells]  # SPICE names the node or the part in brackets
    parts = [
        (cell, "") if meanings[folded(part[0])] > 1 and "[" not in cell else part
        for cell, part in zip(cells, parts, strict=True)
    ]
    below = [_BRACKETED.sub(r"\1\2", unit).strip() if _BRACKETED.fullmatch(unit) else unit for unit in units]
    below += [""] * (len(cells) - len(below))
    return Header([name for name, _ in parts], [unit or below[at] for at, (_, unit) in enumerate(parts)], certain)
