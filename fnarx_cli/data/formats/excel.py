"""Excel workbooks. A sheet is read as the text that its cells would be saved as, with its rows as the lines."""

import datetime
import re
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
from fnarx_cli.data.formats.sheet_cells import Rows, cell_value, fill_merged, says_percent, settle_shares
from fnarx_cli.data.formats.text_table import text_table
from fnarx_cli.data.names import find_name, for_channel, nameless, split_unit
from fnarx_cli.errors import InputError, listing

MAX_BYTES = 1 << 28  # unpacked
MAX_CELLS = 10_000_000  # of a sheet, with the empty ones before and between
_MOST_ROWS = 1 << 20  # Excel's own limit
_STRICT = b"purl.oclc.org/ooxml"
_MERGED = re.compile(rb'mergeCell +ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]+)(\d+)"([^<>]*)>\s*'
    rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<>]*<[^<>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)


@dataclass(frozen=True)
class _SheetText:
    text: str  # with tabs between the cells
    decimal: str
    durations: set[int]  # the columns whose cells are lengths of time, which are written in seconds
    fractions: set[int]  # the columns whose cells are shown as 5% and written as 0.05
    uncomputed: dict[int, str]  # by row: a cell whose formula has no saved value


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def excel_tables(path: Path, options: ReadOptions, source: str, with_units: bool = False) -> dict[str, Table]:
    """The sheets that ``data.read.sheet`` picks out, or the only visible one with numbers, by name."""
    with zipfile.ZipFile(path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_BYTES:
            raise InputError(
                f"{source} unpacks to {size:,} bytes; the limit for a workbook is {MAX_BYTES:,}. Save it as CSV."
            )
        about = archive.read("xl/workbook.xml")
    if _STRICT in about:
        raise InputError(f"{source} is a Strict Open XML workbook. Save it in Excel as an ordinary .xlsx, or as CSV.")
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', about) is not None
    openpyxl = import_extra("openpyxl", "excel", f"{source} is an Excel workbook")
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore", UserWarning)  # on styles and extensions, which hold no data
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            book._date_formats = set()  # so that times come as they are stored
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            names = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
            if options.sheet:
                named = find_name(options.sheet, sheets, source)
                names = [named] if named else [name for name in names if fnmatchcase(name, options.sheet)]
            texts = {
                name: text for name in names if (text := _read_sheet(sheets[name], stale, options.decimal, source))
            }
    if not texts:
        which = f"no sheet {options.sheet}" if options.sheet else "no sheet"
        raise InputError(f"{source} has {which} with rows of numbers. It has: {listing(sheets)}.")
    if len(texts) > 1 and not options.sheet:
        raise InputError(
            f"{source} has numbers in several sheets: {listing(texts)}.\n"
            f"Choose one with {option('sheet', next(iter(texts)))}, or read each as a trace with 'sheet=*'."
        )
    places = {name: f"{source}, sheet {name}" if len(sheets) > 1 else source for name in texts}
    return {name: _table(text, options, places[name], with_units) for name, text in texts.items()}


def _table(sheet: _SheetText, options: ReadOptions, source: str, with_units: bool) -> Table:
    as_text = options.model_copy(update={"delimiter": "\t", "decimal": sheet.decimal})
    try:
        table = text_table(sheet.text, as_text, source, with_units)
    except InputError:
        _refuse_formulas(list(sheet.uncomputed.values()), source)
        raise
    _refuse_formulas(
        [cell for row, cell in sheet.uncomputed.items() if table.lines[0] <= row <= table.lines[-1]], source
    )
    percentages = {
        name: replace(column, values=100 * column.values)
        for name in _names_at(sheet.fractions, table, options)
        if says_percent(for_channel(name, options.units, options) or table.units.get(name, ""))
        and (column := table.columns[name]).values is not None
    }
    seconds = dict.fromkeys(_names_at(sheet.durations, table, options), "s")
    return replace(table, columns=table.columns | percentages, units=table.units | seconds)


def _names_at(places: set[int], table: Table, options: ReadOptions) -> list[str]:
    """The table's names for these columns of its sheet."""
    labels = [cell for line in table.above for at, cell in enumerate(line.split("\t")) if at in places]
    labels += [name for at, name in enumerate(options.names or ()) if at in places]
    labels += [nameless(at + 1) for at in places]
    return [name for label in labels if (name := split_unit(label)[0]) in table.columns]


def _refuse_formulas(cells: list[str], source: str) -> None:
    if cells:
        raise InputError(
            f"{source}: its formulas have no saved values, as in {listing(cells, 3)}. The program that wrote them did "
            "not compute them.\nOpen the workbook in Excel or LibreOffice, let it recalculate, and save it."
        )


def _uncomputed(xml: bytes, stale: bool) -> dict[int, str]:
    """Libraries leave a formula's value out. Or they write 0 for all, and mark the workbook as ``stale``."""
    formulas = _FORMULA.findall(xml) if b"</f>" in xml or b":f>" in xml else []
    zeros = stale and all(value in (b"", b"0") for *_, value in formulas)
    return {
        int(row): (column + row).decode()
        for column, row, kind, value in formulas
        if zeros or (not value and b't="str"' not in kind)
    }


def _read_sheet(sheet: Any, stale: bool, decimal: str | None, source: str) -> _SheetText | None:
    """None if the sheet holds no number. Numbers take the decimal mark of those that were typed as text."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as file:  # a sheet that is read row by row tells neither formulas nor merged cells
        xml = file.read()
    uncomputed, rows = _uncomputed(xml, stale), _rows(sheet, source)
    fill_merged(rows, [range_boundaries(cells.decode()) for cells in _MERGED.findall(xml)])
    fractions = settle_shares(rows)
    typed = [value.strip() for row in rows for value in row if isinstance(value, str)]
    numeric = any(type(value) in (int, float, datetime.timedelta) for row in rows for value in row)
    if not (numeric or uncomputed or any(is_number(cell.removesuffix("%")) for cell in typed)):
        return None
    decimal = decimal or decimal_mark(typed, "\t", source)
    lines = ["\t".join([_cell(value, decimal) for value in row]).rstrip("\t") for row in rows]
    width = max((line.count("\t") for line in lines), default=0)
    indent = min((len(line) - len(line.lstrip("\t")) for line in lines if line), default=0)
    text = "".join(line[indent:] + "\t" * (width - line.count("\t")) * bool(line) + "\n" for line in lines)
    durations = {at - indent for row in rows for at, value in enumerate(row) if isinstance(value, datetime.timedelta)}
    return _SheetText(text, decimal, durations, {at - indent for at in fractions}, uncomputed)


def _rows(sheet: Any, source: str) -> Rows:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows: Rows = []
    cells, epoch = 0, sheet.parent.epoch
    for row in sheet.iter_rows():
        if (cells := cells + len(row)) > MAX_CELLS or len(rows) > _MOST_ROWS:
            raise InputError(
                f"{source}: the sheet {sheet.title} spans over {MAX_CELLS:,} cells or {_MOST_ROWS:,} rows, the limits."
                "\nDelete its empty rows and columns, or save it as CSV."
            )
        rows.append(values := [cell_value(cell, epoch) for cell in row])
        while values and values[-1] is None:
            values.pop()
    if max(map(len, rows), default=0) * len(rows) > 10 * MAX_CELLS:
        raise InputError(f"{source}: the sheet {sheet.title} has a cell far beside its table. Delete it.")
    return rows


def _cell(value: Any, decimal: str) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else str(value)
