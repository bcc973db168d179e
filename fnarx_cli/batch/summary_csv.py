"""The summary of a forecast as CSV: a row for each trace."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np
from pydantic_core import to_json

from fnarx_cli.data.spreadsheet import for_spreadsheet
from fnarx_cli.model.forecast_file import Header, Rows

_NEEDS_QUOTES = re.compile('[,"\n]')


class SummaryWriter:
    """Writes rows as they come, and the names of the columns with the first of them."""

    def __init__(self, stream: TextIO, header: Header) -> None:
        self._stream, self._header, self._begun = stream, header, False
        self._next = header.shard.start if header.shard else 0  # the next trace's number in the whole

    def write(self, ids: Iterable[str], rows: Rows) -> None:
        titles, columns = zip(*_columns(self._header, rows, self._next), strict=True)
        self._next += len(rows)
        lines = [] if self._begun else [",".join(map(_cell, ["id", *titles]))]
        self._begun = True
        blocks = (np.column_stack(list(alike)) for _, alike in itertools.groupby(columns, lambda own: own.dtype))
        lines += map(",".join, zip(map(_cell, ids), *map(_numbers, blocks), strict=True))
        self._stream.write("\n".join([*lines, ""]))  # an unbuffered stream would take a system call for each row
        self._stream.flush()


def _cell(text: str) -> str:
    text = for_spreadsheet(text.replace("\r\n", "\n").replace("\r", "\n"))
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _numbers(table: np.ndarray) -> list[str]:
    """Each row's, in the fewest digits that keep their values. This JSON writer finds them far faster than ``repr``."""
    text = to_json(table.tolist()).decode()
    if not np.isfinite(table).all():
        text = text.replace("NaN", "nan").replace("Infinity", "inf")
    return text[2:-2].split("],[") if len(table) else []


def _columns(header: Header, rows: Rows, first: int) -> Iterator[tuple[str, np.ndarray]]:
    summary = rows.summary
    for output, name in enumerate(header.outputs):
        yield from ((f"{name}_{kind}", getattr(summary, kind)[:, output]) for kind in ("peak", "rms", "final"))
    yield "diverged", summary.diverged.astype(int)
    yield "extrapolating", summary.extrapolating.astype(int)
    for output, name in enumerate(header.outputs):
        for side, bounds in zip(("low", "high"), rows.intervals or (), strict=False):
            yield f"{name}_peak_{side}", bounds[:, output]
    if header.has_guard:
        yield "guarded", summary.guarded.astype(int)
    if factors := header.source.scale:
        yield "scale", np.array(factors)[(first + np.arange(len(rows))) % len(factors)]
    if rows.loads is not None:
        for output, name in enumerate(header.outputs):
            for column, slope in enumerate(header.fatigue or ()):
                yield f"{name}_del{slope:.12g}", rows.loads[:, output, column]
    if header.collapse:
        yield "collapsed", summary.collapsed.astype(int)
    if rows.cases is not None:
        yield from zip(header.columns.cases[1:], rows.cases.T[1:], strict=True)
    for column, quantity in enumerate(header.columns.quantities):
        yield quantity.name, summary.quantities[:, column]
        if quantity.has_interval and rows.quantity_intervals:
            yield f"{quantity.name}_low", rows.quantity_intervals[0][:, column]
            yield f"{quantity.name}_high", rows.quantity_intervals[1][:, column]
