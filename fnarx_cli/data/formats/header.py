"""A table's header: the names of its columns and their units."""

import re
from collections import Counter
from dataclasses import dataclass

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.grid import SPACE, Grid, cells_of, is_comment
from fnarx_cli.data.names import folded, split_unit
from fnarx_cli.data.spreadsheet import from_spreadsheet
from fnarx_cli.errors import InputError

_BRACKETED = re.compile(r"\((.*)\)|\[(.*)\]")
_BRACKETS = r"\([^)]{0,60}\)|\[[^\]]{0,60}\]"
_WORD_WITH_UNIT = re.compile(rf"[^\s(\[]+(?:\s*(?:{_BRACKETS}))?|{_BRACKETS}")
_SYMBOL = r"([kMGcmµμu]?(m|s|N|Nm|Pa|g|V|A|W|J|Hz|rad|l|L)|secs?|seconds|min|h|deg|°|°?[CFK]|rpm|in|ft|kips?|lbf?|bar)"
_UNIT = re.compile(rf"-|%|1|TS|RN|(1/)?{_SYMBOL}(\^?-?[1-4²³])?([-*/·. ]{_SYMBOL}(\^?-?[1-4²³])?)*", re.IGNORECASE)
_RULE = re.compile(r"[-=_*+|#%\s]*")
_LOOK_BACK = 4  # lines


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty for a column without one
    units: list[str]
    certain: bool = True  # a comment may only look like a header


def find_header(grid: Grid, options: ReadOptions, source: str) -> Header | None:
    """The last line above the rows that has a cell for each column, or the last but one if units follow it."""
    above = [line for line in grid.above if not _RULE.fullmatch(line) or len(line.split()) > 1 > line.count("--")]
    plain = [line for line in above if not is_comment(line) and not line.lower().startswith("sep=")]
    comments = [line.strip().lstrip("#%/! ") for line in above if is_comment(line)]
    header = _header_in(plain, grid, True) or _header_in(comments, grid, False)
    if options.names is not None:
        if not grid.width <= len(options.names) <= len(cells_of(grid.rows[0], grid.delimiter)):
            raise InputError(
                f"{source} has {grid.width} columns, but {option('names', 'A,B')} gives {len(options.names)} names.\n"
                "Name every column, the time too."
            )
        given = _named(options.names, header.units if header else [], True)
        return Header(given.names, given.units, False)
    if header is None and plain and grid.delimiter != SPACE and len(cells_of(plain[-1], grid.delimiter)) > 1:
        raise InputError(
            f"{source}: the header '{plain[-1][:60]}' does not name the {grid.width} columns of line {grid.lines[0]}.\n"
            f"Repair it, or set {option('names', 'A,B')}; if numbers have decimal commas, {option('decimal', ',')}."
        )
    return header


def _header_in(lines: list[str], grid: Grid, certain: bool) -> Header | None:
    rows = [cells for line in lines[-_LOOK_BACK:] if (cells := _cells(line, grid)) is not None]
    named = [cells for cells in rows if 2 * sum(map(bool, cells)) >= grid.width and len(cells) >= grid.width]
    if len(rows) > 1 and _are_units(rows[-1]) and rows[-2] in named:
        return _named(rows[-2], rows[-1], certain)
    if len(rows) > 2 and _are_units(rows[-2]) and rows[-3] in named:  # loggers add a row on their processing
        return _named(rows[-3], rows[-2], certain)
    return _named(named[-1], [], certain) if named else None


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
    if grid.delimiter != SPACE and not (fitting and grid.delimiter == "\t"):
        return delimited
    return next((cells for cells in fitting if not cells[0].endswith((",", ";"))), None)


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_BRACKETED.fullmatch(cell) or _UNIT.fullmatch(cell)) for cell in filled) >= len(filled) > 0


def _named(cells: list[str], units: list[str], certain: bool) -> Header:
    cells = [from_spreadsheet(cell) for cell in cells]
    parts = [split_unit(cell) for cell in cells]
    meanings = Counter(folded(name) for name, _ in set(parts))
    # In "force (left)" and "force (right)" the brackets are part of the names.
    parts = [
        (cell, "") if meanings[folded(part[0])] > 1 and "[" not in cell else part
        for cell, part in zip(cells, parts, strict=True)
    ]
    below = [_BRACKETED.sub(r"\1\2", unit).strip() if _BRACKETED.fullmatch(unit) else unit for unit in units]
    below += [""] * (len(cells) - len(below))
    return Header([name for name, _ in parts], [unit or below[at] for at, (_, unit) in enumerate(parts)], certain)
