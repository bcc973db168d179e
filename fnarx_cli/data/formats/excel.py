"""Excel workbooks. A sheet is read as the text that its cells would be saved as, with its rows as the lines."""

import datetime
import warnings
import zipfile
from contextlib import closing
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.columns import Table
from fnarx_cli.data.formats.extras import import_extra
from fnarx_cli.data.formats.numbers import decimal_mark, is_number
from fnarx_cli.data.formats.text_table import text_table
from fnarx_cli.data.names import find_name, split_unit
from fnarx_cli.errors import InputError, listing

MAX_BYTES = 1 << 28  # unpacked
MAX_CELLS = 10_000_000  # of a sheet, with the empty ones before and between
_MOST_ROWS = 1 << 20  # Excel's own limit


@dataclass(frozen=True)
class _SheetText:
    text: str  # with tabs between the cells
    decimal: str
    durations: set[int]  # the columns whose cells are lengths of time, which are written in seconds


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def excel_tables(path: Path, options: ReadOptions, source: str) -> dict[str, Table]:
    """The sheets that ``data.read.sheet`` picks out, or the only visible one with numbers, by name."""
    with zipfile.ZipFile(path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_BYTES:
            raise InputError(
                f"{source} unpacks to {size:,} bytes; the limit for a workbook is {MAX_BYTES:,}. Save it as CSV."
            )
    openpyxl = import_extra("openpyxl", "excel", f"{source} is an Excel workbook")
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore", UserWarning)  # on styles and extensions, which hold no data
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            names = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
            if options.sheet:
                named = find_name(options.sheet, sheets, source)
                names = [named] if named else [name for name in names if fnmatchcase(name, options.sheet)]
            texts = {name: text for name in names if (text := _as_text(sheets[name], options.decimal, source))}
    if not texts:
        which = f"no sheet {options.sheet}" if options.sheet else "no sheet"
        raise InputError(f"{source} has {which} with rows of numbers. It has: {listing(sheets)}.")
    if len(texts) > 1 and not options.sheet:
        raise InputError(
            f"{source} has numbers in several sheets: {listing(texts)}.\n"
            f"Choose one with {option('sheet', next(iter(texts)))}, or read each as a trace with 'sheet=*'."
        )
    places = {name: f"{source}, sheet {name}" if len(sheets) > 1 else source for name in texts}
    return {name: _table(text, options, places[name]) for name, text in texts.items()}


def _table(sheet: _SheetText, options: ReadOptions, source: str) -> Table:
    table = text_table(sheet.text, options.model_copy(update={"delimiter": "\t", "decimal": sheet.decimal}), source)
    labels = [cell for line in table.above for at, cell in enumerate(line.split("\t")) if at in sheet.durations]
    labels += [name for at, name in enumerate(options.names or ()) if at in sheet.durations]
    seconds = {name: "s" for label in labels if (name := split_unit(label)[0]) in table.columns}
    return replace(table, units=table.units | seconds)


def _as_text(sheet: Any, decimal: str | None, source: str) -> _SheetText | None:
    """None if the sheet holds no number. Numbers take the decimal mark of those that were typed as text."""
    sheet.reset_dimensions()  # some writers state them wrongly
    lines: list[str] = []
    typed: list[str] = []
    durations: set[int] = set()
    cells, width, indent = 0, 0, MAX_CELLS
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + len(row)) > MAX_CELLS or len(lines) > _MOST_ROWS:
            raise InputError(
                f"{source}: the sheet {sheet.title} spans over {MAX_CELLS:,} cells or {_MOST_ROWS:,} rows, the limits."
                "\nDelete its empty rows and columns, or save it as CSV."
            )
        lines.append(line := "\t".join(_cell(value, decimal or ".") for value in row).rstrip("\t"))
        typed += [value.strip() for value in row if isinstance(value, str)]
        durations.update(at for at, value in enumerate(row) if isinstance(value, datetime.timedelta))
        if line:
            width, indent = max(width, line.count("\t")), min(indent, len(line) - len(line.lstrip("\t")))
    if width * len(lines) > 10 * MAX_CELLS:
        raise InputError(f"{source}: the sheet {sheet.title} has a cell far beside its table. Delete it.")
    if not any(is_number(cell) for line in lines for cell in line.split("\t")):
        return None
    if decimal is None and decimal_mark(typed, "\t", source) == ",":
        return _as_text(sheet, ",", source)
    text = "".join(line[indent:] + "\t" * (width - line.count("\t")) * bool(line) + "\n" for line in lines)
    return _SheetText(text, decimal or ".", {at - indent for at in durations})


def _cell(value: Any, decimal: str) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else str(value)
