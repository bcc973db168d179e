"""Finding the table in a text: its delimiter, its rows of numbers, and the lines above them."""

import csv
import functools
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fnarx_cli.arrays import Indices, Matrix
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.numbers import PLAIN_NUMBER, is_missing, is_number, split_quantity
from fnarx_cli.data.formats.timestamps import is_timestamp
from fnarx_cli.data.gaps import missing_words
from fnarx_cli.data.names import split_unit
from fnarx_cli.data.timing import is_time_name
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)

SPACE = " "
MAX_COLUMNS = 100_000

_DELIMITERS = ("\t", ";", ",", "|", SPACE)
_SAMPLE = 40  # rows
_SAMPLE_CHARACTERS = 20_000
_MOST_TITLE_LINES = 10_000
_FILLED = re.compile(r"""[^\s,;|"]""")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)")
_TOTAL = re.compile(r"""[\s,;|"]*((grand )?totals?|sum|summe|gesamt|average)[ :"]*[\t,;| ]""", re.IGNORECASE)
_ODD_STAMP = re.compile(r"\d+[-/.]\w+[-/.]\d+[ T]\d+:\d+:[-+:.\d]+")  # one that needs a time_format
_PLAIN_ROW = re.compile(rf" *{PLAIN_NUMBER}(?:(?:(, *|\t){PLAIN_NUMBER})+|(?: +{PLAIN_NUMBER})*) *")
_WORDS = re.compile(r'\s*"?[^\W\d]')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')

_Test = Callable[[str], bool]  # of a cell


@dataclass(frozen=True)
class Grid:
    above: list[str]  # titles, comments and the header, without empty lines
    rows: list[str]
    lines: Indices  # of the rows, from 1
    delimiter: str
    width: int  # the cells of a typical row
    notes: tuple[str, ...]
    empty_line: int | None  # of empty cells alone, just over the rows
    blocks: dict[int, str] = field(default_factory=dict)  # the title of each, by its first row
    numbers: Matrix | None = None  # of all rows, if they have been read already


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each line, without their quotes and the spaces around them."""
    for line in lines:
        if '"' not in line:
            yield line.split() if delimiter == SPACE else [cell.strip() for cell in line.split(delimiter)]
            continue
        text = line.replace("\t", SPACE).strip() if delimiter == SPACE else line
        try:
            yield [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error:
            yield [line]


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of one line, without the empty ones that trailing separators make."""
    cells = next(split([line], delimiter))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def plain_numbers(rows: list[str], delimiter: str) -> Matrix | None:
    """The rows, if they hold plain numbers alone. Most tables do, and numpy reads those several times faster."""
    try:
        table = np.loadtxt(rows, delimiter=None if delimiter == SPACE else delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if len(table) == len(rows) else None


def find_grid(text: str, options: ReadOptions, source: str, with_units: bool = False) -> Grid:
    """The rows run from the first line of numbers to the last. Comments and empty lines may come anywhere.

    ``with_units`` takes cells such as ``12 kN`` for numbers.
    """
    lines = _logical_lines(text)
    return _plain_grid(lines, options) or search_grid(lines, options, source, _is_quantity if with_units else _is_value)


def _plain_grid(lines: list[str], options: ReadOptions) -> Grid | None:
    """What ``search_grid`` would find, where lines of words are followed by nothing but plain numbers."""
    if options.skip_lines or options.missing or options.decimal == ",":
        return None
    start = next((at for at, line in enumerate(lines[:_SAMPLE]) if _PLAIN_ROW.fullmatch(line)), len(lines))
    rows = lines[start : len(lines) - (not lines[-1])]
    if len(rows) < 3 or len(rows[0]) > _SAMPLE_CHARACTERS:
        return None
    delimiter = next((mark for mark in ",\t" if mark in rows[0]), SPACE)
    if options.delimiter not in (None, delimiter) or not all(_is_title(line, delimiter) for line in lines[:start]):
        return None
    if not _PLAIN_ROW.fullmatch(rows[-1]) or (numbers := plain_numbers(rows, delimiter)) is None:
        return None
    if (delimiter == SPACE and "\t" in rows[len(rows) // 2]) or not np.isfinite(numbers).all():
        return None
    above, places = list(filter(None, lines[:start])), np.arange(start, start + len(rows)) + 1
    return Grid(above, rows, places, delimiter, numbers.shape[1], (), None, numbers=numbers)


@functools.lru_cache(maxsize=64)
def _is_title(line: str, delimiter: str) -> bool:
    cells = cells_of(line, delimiter)
    worded = not any(map(_is_value, cells)) and not all(map(is_missing, cells)) and _FILLED.search(line) is not None
    return not line or is_comment(line) or worded


def search_grid(lines: list[str], options: ReadOptions, source: str, is_value: _Test) -> Grid:
    """The table among titles, footers and comments, whatever its delimiter."""
    filled = [index for index in range(options.skip_lines, len(lines)) if _FILLED.search(lines[index])]
    content = [index for index in filled if not _COMMENT.match(lines[index])]
    sample = _sample([lines[index] for index in content])
    delimiter = options.delimiter or max(
        _DELIMITERS, key=lambda candidate: _fit(sample, candidate, options.decimal, is_value)
    )
    if any(len(cells_of(line, delimiter)) > MAX_COLUMNS for line in sample):
        raise InputError(f"{source} has over {MAX_COLUMNS:,} columns. Save it with a row for each time step.")
    typical = [cells for line in sample if any(map(is_value, cells := cells_of(line, delimiter)))]
    if not typical:
        cause = "has no rows of numbers, and is in no other format that fnarx reads" if filled else "is empty"
        raise InputError(f"{source} {cause}. Check that it holds data.")
    width = Counter(map(len, typical)).most_common(1)[0][0]
    counts = Counter(position for cells in typical for position, cell in enumerate(cells) if is_value(cell))
    numeric = [position for position, count in counts.items() if 2 * count > len(typical)] or list(counts)
    words = missing_words(options)

    def is_absent(cell: str) -> bool:
        return is_missing(cell) or cell.lower() in words

    def is_row(position: int) -> bool:
        """A damaged row counts too, so that it is refused later instead of being passed over as a title."""
        cells = cells_of(lines[content[position]], delimiter)
        shown = [cells[at] for at in numeric if at < len(cells)]
        values = sum(map(is_value, shown))
        first = cells[1:2] if cells[:1] == ["trace"] else cells[:1]
        if any(is_time_name(split_unit(cell)[0]) for cell in first):  # a header that numbers its channels
            return False
        if len(cells) > width and 2 * sum(map(_is_value, cells)) < len(cells):  # a title such as "4000 points at 50 Hz"
            return False
        sound = values + sum(map(is_absent, shown)) == len(shown)
        return values > 0 and (sound or (len(cells) >= width and (is_value(shown[0]) or 2 * values > len(shown))))

    start = next((position for position in range(len(content))[:_MOST_TITLE_LINES] if is_row(position)), None)
    if start is None:
        raise InputError(f"{source}: no table is found. Pass over the lines above it with {option('skip_lines', 'N')}.")
    while start and all(map(is_absent, cells := cells_of(lines[content[start - 1]], delimiter))):
        if not any(cell.strip("-*") for cell in cells):  # a rule under the header, or a row of units
            break
        start -= 1
    start = _below_header(lines, content, start, delimiter, width, is_absent, is_value)
    while start > 1 and _is_damaged(*(cells_of(lines[content[at]], delimiter) for at in range(start - 2, start + 1))):
        start -= 1
    stop = len(content)
    while stop > start + 1 and _is_footer(lines[content[stop - 1]], delimiter, width, is_absent, is_value):
        if _is_alike(*(cells_of(lines[content[at]], delimiter) for at in (stop - 1, start))):
            break
        stop -= 1
    if stop > start + 2 and _TOTAL.match(lines[content[stop - 1]]) and not _TOTAL.match(lines[content[stop - 2]]):
        stop -= 1
    notes = ("the text below its last row is passed over",) if stop < len(content) else ()
    above = [lines[index] for index in filled[: filled.index(content[start])]]
    rows, blocks = _without_titles(lines, content[start:stop], above, delimiter, width)
    header = content[start - 1] if start else -1
    for index in sorted(set(filled).difference(content)):
        cells = cells_of(lines[index], delimiter)
        if (
            index > header
            and len(cells) == width
            and all(_is_value(cell) for at, cell in enumerate(cells) if at in numeric)
        ):
            logger.warning(
                f"{source}, line {index + 1} looks like a row, but starts like a comment and is left out, as are any "
                f'like it.\nIf {cells[0]:.40} is an id, write it in quotes: "{cells[0]:.40}".'
            )
            break
    first = rows[0]
    empty_line = (
        first if first > options.skip_lines and lines[first - 1].strip(" ") and first - 1 not in filled else None
    )
    numbers = np.array(rows, dtype=np.int64) + 1
    return Grid(above, [lines[index] for index in rows], numbers, delimiter, width, notes, empty_line, blocks)


def _is_alike(cells: list[str], row: list[str]) -> bool:
    """Whether most cells are of the kinds of those in a row: numbers, or ids such as run1 and run2."""
    if len(cells) != len(row) or any(map(is_time_name, cells[:1])):
        return False
    alike = sum(
        (cell != "1" and _is_value(cell) and _is_value(other))  # 1 is also a unit
        or (cell != other and re.sub(r"\d+", "0", cell) == re.sub(r"\d+", "0", other))
        for cell, other in zip(cells, row, strict=True)
    )
    return 2 * alike > len(row) or (2 * alike == len(row) and all(re.search(r"\d", cell) for cell in cells))


def _is_damaged(header: list[str], cells: list[str], row: list[str]) -> bool:
    """Whether the cells between a header and a row are a row with a typo, which must not become the header."""
    return len(header) == len(row) and not any(map(_is_value, header)) and _is_alike(cells, row)


def _without_titles(
    lines: list[str], rows: list[int], above: list[str], delimiter: str, width: int
) -> tuple[list[int], dict[int, str]]:
    """The rows without the lines of words between blocks that all start at one time, and the blocks' titles.

    The title of the first block is taken off the lines ``above``.
    """
    first = cells_of(lines[rows[0]], delimiter)[0]
    worded = {index for index in rows if _WORDS.match(lines[index])} if is_number(first) and width > 1 else set()
    if not worded or not above:
        return rows, {}
    kept: list[int] = []
    titles = {0: ""}
    for index, following in zip(rows, [*rows[1:], None], strict=True):
        if index not in worded:
            kept.append(index)
            continue
        word = lines[index].split()[0]
        repeats = lines[index] in above or (
            word == above[-1].split()[0] and len(cells_of(lines[index], delimiter)) != width
        )
        again = following in worded or (following and cells_of(lines[following], delimiter)[0] == first)
        if not repeats or not again:
            return rows, {}
        titles[len(kept)] = titles.get(len(kept)) or lines[index] * (lines[index] not in above)
    if any(titles.values()):
        word = next(filter(None, titles.values())).split()[0]
        titles[0] = next((line for line in reversed(above) if line.split()[0] == word), "")
        above[:] = [line for line in above if line != titles[0]]
    return kept, titles


def _below_header(
    lines: list[str], content: list[int], start: int, delimiter: str, width: int, is_absent: _Test, is_value: _Test
) -> int:
    """Short lines such as a date or a count may look like rows; they are titles if a full header follows them."""
    for position in range(start, min(len(content) - 1, start + _SAMPLE)):
        cells = cells_of(lines[content[position]], delimiter)
        if len(cells) < width:
            continue
        if any(map(is_value, cells)) or all(map(is_absent, cells)):
            break
        start = position + 1
    return start


def _is_footer(line: str, delimiter: str, width: int, is_absent: _Test, is_value: _Test) -> bool:
    cells = cells_of(line, delimiter)
    only_missing = all(map(is_absent, cells[1:] if len(cells) == width > 1 else cells))
    words = not only_missing and not _is_value(cells[0]) and not cells[0][:1].isdigit()
    return words and (not any(map(is_value, cells)) or (delimiter == SPACE and len(cells) != width))


def _logical_lines(text: str) -> list[str]:
    """A quoted cell may hold line breaks. It is moved to its first line, so that the others keep their numbers."""
    lines = text.split("\n")
    for index, line in enumerate(lines if '"' in text else ()):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for stop in range(index + 2, min(index + 8, len(lines) + 1)):
                if (joined := " ".join(lines[index:stop])).count('"') % 2 == 0:
                    lines[index:stop] = [joined] + [""] * (stop - index - 1)
                    break
    return lines


def _sample(lines: Sequence[str]) -> list[str]:
    """Lines with digits from the later part of the text, where titles are least likely."""
    later = [line for line in lines[len(lines) // 2 :: max(1, len(lines) // (2 * _SAMPLE))] if re.search(r"\d", line)]
    later = later or [line for line in lines[:_SAMPLE] if re.search(r"\d", line)]
    return later[: max(3, _SAMPLE_CHARACTERS // max(map(len, later), default=1))]


def _is_value(cell: str) -> bool:
    return is_number(cell.removesuffix("%").rstrip()) or is_timestamp(cell) or _ODD_STAMP.fullmatch(cell) is not None


def _is_quantity(cell: str) -> bool:
    digits, unit = split_quantity(cell)
    return _is_value(digits) and not re.search(r"[,;|\t]|\s\d", unit) if unit else _is_value(cell)


def _are_values(cell: str) -> bool:
    """Whether a cell is several numbers, between which another delimiter stands."""
    return (
        not _is_value(cell)
        and sum(map(_is_value, re.split(r"[\s,;|]+", cell))) > 1
        and not re.search(r"[a-df-z]{2}", cell)
    )


def _fit(sample: list[str], delimiter: str, decimal: str | None, is_value: _Test) -> float:
    """How well the delimiter cuts the lines into equally many numbers."""
    if not any(delimiter in line for line in sample) and delimiter != SPACE:
        return -1
    if delimiter == decimal and not any('"' in line for line in sample):
        return -1
    rows = [cells_of(line[:_SAMPLE_CHARACTERS], delimiter) for line in sample]
    if not (characters := sum(len(cell) for cells in rows for cell in cells)):
        return 0
    values = sum(len(cell) for cells in rows for cell in cells if is_value(cell) or is_missing(cell)) / characters
    width, count = Counter(map(len, rows)).most_common(1)[0]
    padded = delimiter == "\t" and count < len(rows) and len({len(line.split()) for line in sample}) == 1
    counts = {line.count("\t") for line in sample} if delimiter == "\t" and width > 1 else set()
    if len(counts) == 1 and values and not any(_are_values(cell) for cells in rows for cell in cells):
        return 2  # tabs in every line are no accident, whatever spaces the cells hold
    return values * (1 if width > 1 or delimiter == SPACE else 0.5) * (0.9 if padded else 1) + (width > 1) * 1e-3
