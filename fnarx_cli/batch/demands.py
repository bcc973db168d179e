"""A table of demands for a loss assessment, in the layout that pelicun reads."""

import csv
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from fnarx_cli.data.units import conversion, is_dimensionless
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import atomic_path
from fnarx_cli.model.forecast_file import Header, Rows, StoredQuantity

log = logging.getLogger(__name__)

_NAME = re.compile(r"([A-Za-z][\w.]*)-\d+-\d+")  # the kind of demand, its location and its direction
_RATIOS = ("PID", "RID", "PRD", "DWD", "RDR", "PMD")
_SI_UNITS = {"m": "m", "m/s": "mps", "m/s^2": "mps2", "N": "N", "rad": "rad"}  # with pelicun's names


class DemandWriter:
    """Writes the quantities that are named like ``PID-1-1``, in SI units, with a row for each case."""

    def __init__(self, stream: TextIO, header: Header) -> None:
        chosen = {k: own for k, own in enumerate(header.columns.quantities) if _NAME.fullmatch(own.name)}
        if not chosen:
            raise InputError(
                "--demands takes the quantities that are named TYPE-LOCATION-DIRECTION, and there is none.\n"
                "Add some, as in --quantity 'PID-*-1=peak(drift*) / 3.8' --quantity 'PFA-*-1=peak(acc*)'."
            )
        units, self._factors = zip(*map(_in_si, chosen.values()), strict=True)
        self._columns, self._writer = list(chosen), csv.writer(stream, lineterminator="\n")
        self._next = header.shard.start if header.shard else 0
        self._writer.writerows([["", *(own.name for own in chosen.values())], ["Units", *units]])
        if "weight" in header.columns.cases:
            log.warning("A table of demands has no weights. Make one for each level of intensity.")

    def write(self, rows: Rows) -> None:
        """A forecast that diverged has empty cells."""
        for number, row in enumerate((rows.summary.quantities[:, self._columns] * self._factors).tolist(), self._next):
            self._writer.writerow([number, *("" if math.isnan(value) else value for value in row)])
        self._next += len(rows)


@contextmanager
def open_demands(path: str | Path, header: Header) -> Iterator[DemandWriter]:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        yield DemandWriter(stream, header)


def _in_si(quantity: StoredQuantity) -> tuple[str, float]:
    """The unit's name, and the factor that gives it."""
    unit, place = quantity.unit, f"--demands: {quantity.name}={quantity.text}"
    if quantity.name.partition("-")[0] in _RATIOS:
        if not unit:
            return "unitless", 1.0
        if not (is_dimensionless(unit) or conversion(unit, "rad")):
            raise InputError(f"{place} is in {unit}, but that demand is a ratio. Divide it by the story's height.")
        return "unitless", (conversion(unit, "rad") or (1.0, 0.0))[0]
    for si, name in _SI_UNITS.items():
        if unit and (factors := conversion(unit, si)):
            return name, factors[0]
    raise InputError(
        f"{place} has no unit that converts to {listing(_SI_UNITS)}.\n"
        "Leave out any factor, and state the output's unit in the training data, or with data.read.units."
    )
