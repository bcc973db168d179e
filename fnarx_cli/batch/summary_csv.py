"""The summary of a forecast as CSV: a row for each trace."""

import csv
from collections.abc import Iterable
from typing import TextIO

import numpy as np

from fnarx_cli.model.stored import Header, Rows


class SummaryWriter:
    """Writes rows as they come, and the names of the columns with the first of them."""

    def __init__(self, stream: TextIO, header: Header) -> None:
        self._stream, self._csv = stream, csv.writer(stream, lineterminator="\n")
        self._marks = ["diverged", "extrapolating", *(["guarded"] if header.has_guard else [])]
        self._titles = [
            "id",
            *(f"{name}_{kind}" for name in header.outputs for kind in ("peak", "rms", "final")),
            *self._marks,
            *(f"{name}_peak_{side}" for name in header.outputs for side in ("low", "high") if header.interval),
        ]

    def write(self, ids: Iterable[str], rows: Rows) -> None:
        if self._titles:
            self._csv.writerow(self._titles)
            self._titles = []
        summary = rows.summary
        numbers = np.dstack([summary.peak, summary.rms, summary.final]).reshape(len(rows), -1).tolist()
        marks = np.column_stack([getattr(summary, mark) for mark in self._marks]).astype(int).tolist()
        bounds = np.dstack(rows.intervals).reshape(len(rows), -1).tolist() if rows.intervals else [[]] * len(rows)
        self._csv.writerows([name, *a, *b, *c] for name, a, b, c in zip(ids, numbers, marks, bounds, strict=True))
        self._stream.flush()
