"""One channel as a run of numbers, any count of them to a line."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.cut_off import check_last_number
from fnarx_cli.data.formats.grid import is_comment
from fnarx_cli.data.formats.numbers import is_missing, is_number, number
from fnarx_cli.data.gaps import missing_words
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)

ROW_OF_NUMBERS = re.compile(
    r"^[ \t]*(?:[-+\u2212]?[.,]?\d|nan)(?:[-+\u2212.,;|\d \ted]|nan)*$", re.MULTILINE | re.IGNORECASE
)
_END = re.compile(r"^[^\w\n]*END OF", re.MULTILINE | re.IGNORECASE)
_NARROWEST_FIELD = 6  # characters; text with narrower ones is read the slow way
_TAIL = 400  # characters that hold the last numbers


def read_values(body: str, first_line: int, options: ReadOptions, source: str) -> Vector:
    """The numbers in the text, in the order in which they are written."""
    if not _is_parted_by_blanks(body, options):
        values = None
    elif (values := _plain_decimals(body)) is not None:
        cells = body[-_TAIL:].split()[len(body) > _TAIL :]
    else:
        cells = body.split()
        with suppress(ValueError):
            values = None if "_" in body else np.array(cells, dtype=float)
    if values is None:
        _warn_of_numbers_after_end(body, first_line, source)
        rows = split_rows(body, options)
        cells, values = [cell for row in rows for cell in row], _numbers(rows, first_line, options, source)
    check_last_number(body, cells, f"{source}: its last line")
    return values


def split_rows(body: str, options: ReadOptions) -> list[list[str]]:
    """The cells of each line, up to the line of text that closes old records. An empty cell keeps its place."""
    text = _with_semicolons(_END.split(body, 1)[0].rstrip(" \t\n,;"), options)
    # Fixed-width fields touch where a minus sign fills them, or the stars of a number that does not fit.
    text = re.sub(r"(?<=\d)(?=-\d*[.,]|\*\*)|(?<=\*\*)(?=[-\d])", " ", text)
    rows = [[cell for part in line.split(";") for cell in part.split() or [""]] for line in text.split("\n")]
    width = _usual_width(len(row) - row.count("") for row in rows)
    for row in rows:
        while row and not row[-1] and not 1 < len(row) <= width:  # a separator may also close each line
            row.pop()
    return rows


def first_row(lines: Sequence[str], options: ReadOptions, source: str) -> int:
    """Where bare values start. A line of them with a bad cell counts, so that it is not passed over as a title."""
    start = next((at for at in range(options.skip_lines, len(lines)) if ROW_OF_NUMBERS.match(lines[at])), None)
    if start is None:
        raise InputError(f"{source} has no lines of numbers alone, so it is not wrapped. Drop data.read.wrapped.")
    sizes = [len(row) for row in split_rows("\n".join(lines[start : start + 6]), options) if row]
    if len(sizes) > 2 and sizes[0] < sizes[1]:
        raise InputError(
            f"{source}, line {start + 1} has fewer numbers than the next, so it may be a header.\n"
            f"Pass over it with {option('skip_lines', start + 1)}."
        )
    for at in reversed(range(options.skip_lines, start)):
        if _is_damaged_row(lines[at], max(sizes), options):
            start = at
        elif lines[at].strip():
            break
    return start


def warn_of_uneven_lines(body: str, first_line: int, options: ReadOptions, source: str) -> None:
    """Where no count is stated, only the lengths of the lines can tell that a sample is lost."""
    if _is_parted_by_blanks(body, options) and _plain_decimals(body) is not None:  # each number has one point
        sizes = [line.count(".") for line in body.rstrip().split("\n")]
    else:
        sizes = [len(row) for row in split_rows(body, options)]
    width = _usual_width(sizes)
    for at, size in enumerate(sizes):
        if size > width or (0 < size < width and at < len(sizes) - 1):
            logger.warning(
                f"{source}, line {first_line + at} has {size} numbers, but most lines have {width}, "
                "so the samples after it may be at the wrong times.\nCheck it, and write NaN for a sample that is lost."
            )
            return


def refuse_count(start: str, size: int, line: int, source: str) -> None:
    """Refuse ``size`` real numbers whose first is the count of the samples, perhaps followed by their step."""
    if (match := re.match(r"\s*(\d{1,12})[\s,;]+[-+]?\d*\.\S*", start)) and 2 < size - 2 <= int(match[1]) < size:
        last = line + (match[0].count("\n") if int(match[1]) == size - 2 else 0)
        raise InputError(
            f"{source}, line {line}: {match[1]} is the number of the samples that follow, so it may be a header.\n"
            f"Pass over it with {option('skip_lines', last)}. If it is a sample, write it as {match[1]}.0."
        )


def _is_parted_by_blanks(body: str, options: ReadOptions) -> bool:
    """False where tabs part wrapped values, so that two in a row stand for a missing one."""
    return not (options.wrapped and options.delimiter == "\t" and "\t" in body)


def _usual_width(sizes: Iterable[int]) -> int:
    counts = Counter(filter(None, sizes))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _with_semicolons(text: str, options: ReadOptions) -> str:
    """The text with a semicolon for each separator. A comma that may be part of a number stays."""
    if options.delimiter and options.delimiter not in " ,":
        text = text.replace(options.delimiter, ";")
    if options.decimal == ",":
        return re.sub(r",(?=\s|$)", ";", text)
    first = re.sub(r" *, *", ",", text.lstrip().partition("\n")[0].strip())
    stated = options.delimiter == "," or options.decimal == "."
    if "," in first and not re.search(r"[\s;]", first) and (stated or max(map(first.count, ",.")) > 1):
        return text.replace(",", ";")
    return re.sub(r",(?=\s|$|[-+]?\d*\.)(?!\d{3}\.)", ";", text)


def _is_damaged_row(line: str, width: int, options: ReadOptions) -> bool:
    cells, words = split_rows(line, options)[0], missing_words(options)
    if is_comment(line) or re.search("[=:]", line) or not "".join(cells).strip("-*"):
        return False
    numbers = sum(
        bool(re.match(r"[-+]?\d*[.,]\d", cell)) or is_number(cell) or is_missing(cell) or cell.lower() in words
        for cell in cells
        if cell
    )
    odd = abs(len(cells) - width)
    return numbers == len(cells) - cells.count("") or (odd < 2 and 2 * numbers >= len(cells) + odd)


def _numbers(rows: Sequence[Sequence[str]], first_line: int, options: ReadOptions, source: str) -> Vector:
    # The decimal mark may be stated for the tables that a record is paired with.
    decimal = "," if options.decimal == "," and any("," in cell for row in rows for cell in row) else "."
    values, words = [], missing_words(options)
    for line, row in enumerate(rows, first_line):
        for cell in row:
            if "," in cell and not options.decimal:
                raise InputError(
                    f"{source}, line {line}: the comma in '{cell[:40]}' could be part of a number, or part two.\n"
                    f"Set {option('decimal', ',')}, decimal=. or {option('delimiter', ',')}."
                )
            if (value := math.nan if cell.lower() in words else number(cell, decimal)) is None:
                raise InputError(
                    f"{source}, line {line}: '{cell[:40]}' is not a number. Repair the file, or get it again.\n"
                    f"If it marks a missing sample, set {option('missing', cell[:40])}."
                    + f" If the line is a title, set {option('skip_lines', line)}."
                    * (line == first_line)
                )
            values.append(value)
    return np.array(values, dtype=float)


def _warn_of_numbers_after_end(body: str, first_line: int, source: str) -> None:
    if (end := _END.search(body)) and ROW_OF_NUMBERS.search(body, end.end()):
        logger.warning(
            "%s, line %d ends the record, so the numbers below it are left out. Give each record a file of its own.",
            *(source, first_line + body.count("\n", 0, end.start())),
        )


def _plain_decimals(body: str) -> Vector | None:
    """The numbers, if the text is whole lines of nothing but numbers with a decimal point."""
    from fnarx_cli.compiled.decimals import read_decimals  # which loads LLVM

    if not body.endswith("\n"):
        return None
    text, most = body.encode(), len(body) // _NARROWEST_FIELD
    values, spans = np.empty(most), np.empty((most, 2), dtype=np.int64)
    if (count := read_decimals(np.frombuffer(text, np.uint8), values, spans)) < 0:
        return None
    values = values[:count].copy()
    for at in np.flatnonzero(np.isnan(values)).tolist():
        values[at] = float(text[slice(*spans[at])].upper().replace(b"D", b"E"))
    return values
