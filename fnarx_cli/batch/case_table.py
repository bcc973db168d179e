"""The table of ``--cases``: a row for each forecast, with its input, scale, weight and parameters."""

import difflib
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.batch.tables import TableSource, numbers_in, require, table_parts
from fnarx_cli.data.design import Design
from fnarx_cli.data.formats.columns import Table
from fnarx_cli.data.names import find_name, folded
from fnarx_cli.data.spreadsheet import from_spreadsheet
from fnarx_cli.data.units import is_dimensionless, is_known
from fnarx_cli.errors import InputError, listing, suggestion

log = logging.getLogger(__name__)

_ROLES = ("trace", "id", "scale", "weight")


@dataclass(frozen=True, eq=False)
class CaseTable:
    source: str
    traces: Indices  # the input of each row
    ids: np.ndarray | None  # as UTF-8, which takes a fraction of the memory of strings
    columns: dict[str, Vector]  # scale, weight and the parameters
    units: Mapping[str, str]


def read_cases(source: TableSource, records: Design, parameters: Sequence[str]) -> CaseTable:
    """``records`` are the inputs that the rows name. A column for one of ``parameters`` gets that spelling."""
    lookup, parts = _Lookup(records), defaultdict[str, list[np.ndarray]](list)
    names: dict[str, str] = {}
    for table in table_parts(source, "--cases"):
        names = names or _meanings(table, parameters)
        for name, in_table in names.items():
            parts[name].append(_column(table, name, in_table, lookup))
    columns = {name: np.concatenate(parts.pop(name)) for name in names}
    traces, ids = columns.pop("trace"), columns.pop("id", None)
    if ids is not None and len(repeated := (ordered := np.sort(ids))[1:][ordered[1:] == ordered[:-1]]):
        raise InputError(f"{table.source}: the id {repeated[0].decode()} has several rows. Give each its own.")
    if "weight" in columns and not 0 < columns["weight"].sum() < np.inf:
        raise InputError(f"{table.source}: the weights add up to {columns['weight'].sum():g}. Give some above 0.")
    units = {name: table.units[in_table] for name, in_table in names.items() if in_table in table.units}
    if (unit := units.get("scale")) and unit != "%" and is_known(unit) and not is_dimensionless(unit):
        raise InputError(
            f"{table.source}: its column scale is in {unit}, but a scale is a plain factor on the input.\n"
            "For a target intensity, give it divided by the record's own. Otherwise remove the unit."
        )
    for name in ("scale", "weight"):
        if units.pop(name, None) == "%":
            columns[name] /= 100
    return CaseTable(table.source, traces, ids, columns, units)


def _meanings(table: Table, parameters: Sequence[str]) -> dict[str, str]:
    """For each role, parameter and further column of numbers, the table's name for it."""
    known = {name: find_name(name, table.columns, table.source) for name in (*_ROLES, *parameters)}
    names = {name: in_table for name, in_table in known.items() if in_table}
    if "trace" not in names and "id" not in names:
        raise InputError(
            f"{table.source} has no column trace. It has: {listing(table.columns)}.\n"
            "Add one that names the input of each row, under a header."
        )
    for name in (name for name in known if find_name(name, table.unfilled, table.source)):
        raise InputError(f"{table.place(0)}: {name} is missing, as in every row. Fill the column, or remove it.")
    names.setdefault("trace", names.get("id", ""))
    absent = {folded(name): name for name in known if name not in names}
    others = [name for name in table.columns if name not in names.values()]
    for name in others:
        near = difflib.get_close_matches(folded(name), absent, n=1, cutoff=0.8)
        if near := near or [word for word in ("scale", "weight") if word in absent and word in folded(name)]:
            raise InputError(
                f"{table.source}: its column {name} would have no effect. If it means {absent[near[0]]}, name it so; "
                "if not, give it a name that is less alike."
            )
    if others:
        log.info("%s: these columns have no effect on the forecasts: %s.", table.source, listing(others))
    values = {name: table.columns[name].values for name in others}
    return names | {name: name for name, own in values.items() if own is not None and np.isfinite(own).all()}


def _column(table: Table, name: str, in_table: str, lookup: "_Lookup") -> np.ndarray:
    if name in ("trace", "id"):
        labels = [from_spreadsheet(label) for label in table.columns[in_table].labels]
        require(table, in_table, np.array([bool(label) for label in labels]), "each row one")
        if name == "id":
            return np.array([label.encode(errors="replace") for label in labels])
        return np.array([lookup.number(label, table, row) for row, label in enumerate(labels)], dtype=np.int64)
    values = numbers_in(table, in_table)
    if name == "scale":
        require(table, in_table, values > 0, "a factor above 0")
    if name == "weight":
        require(table, in_table, values >= 0, "a weight of 0 or more")
    return values


class _Lookup:
    """Finds an input by its id: as it is, in another case, or with its file's folder and suffix."""

    def __init__(self, records: Design) -> None:
        self._records, self._ids = records, [records.trace_id(trace) for trace in range(len(records))]
        self._exact, self._folded = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
        for trace, name in enumerate(self._ids):
            self._exact[name].append(trace)
            self._folded[folded(name)].append(trace)

    def number(self, label: str, table: Table, row: int) -> int:
        if not (found := self._exact.get(label) or self._folded.get(folded(label))):
            file = folded(label).replace("\\", "/").rpartition("/")[2]
            stem, _, suffix = file.rpartition(".")
            is_whole = stem.isdecimal() and not suffix.strip("0") and suffix != "000"  # 7.0; but 7.000 may be 7000
            found = self._folded.get(file) or (self._folded.get(stem, []) if suffix[:1].isalpha() or is_whole else [])
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{table.place(row)}: {self._records.source} has several traces {label}. Make ids differ.")
        raise InputError(
            f"{table.place(row)}: {self._records.source} has no trace {label[:80]}. Its ids are "
            f"{listing(self._ids, 5)}.{suggestion(label[:80], self._ids[:10_000])}\nName one of them."
        )
