"""Cases: the inputs crossed with scales, weights and parameters. No sample is copied until it is read."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import overload

import numpy as np

from fnarx_cli.arrays import Indices, Samples, Vector
from fnarx_cli.batch.case_table import CaseTable, read_cases
from fnarx_cli.batch.distributions import Vary, parse_vary, trained_parameters
from fnarx_cli.batch.tables import TableSource
from fnarx_cli.config.reading import option
from fnarx_cli.data.conform import find_parameter
from fnarx_cli.data.design import Channel, Design, Place, locate, read_spans
from fnarx_cli.data.names import find_name, require_name
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError, listing
from fnarx_cli.model.model import Model

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Crossing:
    """What to make of the inputs. By default each is one case, as it stands."""

    table: TableSource | None = None
    scale: Sequence[float] = ()
    vary: Vary = ()
    repeat: int = 1
    seed: int = 0  # of the parameters that are drawn


@dataclass(frozen=True, eq=False)
class Cases:
    design: Design  # with a trace for each case
    records: Design  # the inputs as they were read
    traces: Indices | None = None  # the record of each case; None where the cases are just the records
    scale: Vector | None = None
    columns: Mapping[str, Vector] | None = None  # what the table or the draws gave each case, if there are any

    @property
    def weights(self) -> Vector | None:
        return (self.columns or {}).get("weight")


def crossed(records: Design, model: Model, crossing: Crossing) -> Cases:
    """Each row of the table, or each record; ``repeat`` times; at each scale; with newly drawn parameters."""
    varied, repeat, factors = parse_vary(crossing.vary, model), crossing.repeat, _checked_factors(crossing)
    if repeat < 1 or crossing.seed < 0 or (repeat > 1 and not varied):
        raise InputError("--repeat needs --vary, and a count of 1 or more; --vary-seed is 0 or more. Correct them.")
    if crossing.table is None and not factors and not varied:
        return Cases(records, records)
    known = trained_parameters(model)
    records = with_static_parameters(records, known)
    table = None if crossing.table is None else read_cases(crossing.table, records, known)
    rows = table or CaseTable(records.source, np.arange(len(records)), None, {}, {})
    if twice := [name for name in rows.columns if name in varied or name in records.inputs]:
        other = "is drawn by --vary too" if twice[0] in varied else f"is a channel of {records.source}"
        raise InputError(f"{rows.source}: its column {twice[0]} {other}. Remove or rename the column.")
    for name, stated in rows.units.items():
        if name in known and (wanted := model.units.get(name)) and conversion(stated, wanted) is None:
            raise InputError(
                f"{rows.source}: its column {name} is in {stated}, and the model's in {wanted}. Correct its header."
            )
    if unused := [name for name in varied if name not in model.parameters]:
        log.warning("The model does not read %s, so drawing it changes no forecast.", listing(unused))
    copies, ids = repeat * max(len(factors), 1), _row_ids(records, rows, table is not None)
    traces, columns = rows.traces, rows.columns
    if copies > 1:
        traces, columns = traces.repeat(copies), {name: values.repeat(copies) for name, values in columns.items()}
        columns |= {"weight": columns["weight"] / repeat} if "weight" in columns else {}
    if copies > 1 or factors:
        ids = _Ids(len(traces), partial(_copy_id, ids, repeat, [f"@x{factor:.12g}" for factor in factors] or [""]))
    columns |= {name: own.draw(name, len(traces), crossing.seed) for name, own in varied.items()}
    scale = np.tile(factors, len(traces) // len(factors)) if factors else columns.get("scale")
    parameters = {name: values for name, values in columns.items() if name not in ("scale", "weight")}
    units = {name: unit for name in parameters if (unit := rows.units.get(name) or model.units.get(name))}
    design = replace(case_design(records, traces, scale, parameters, units), ids=ids)
    if scale is not None or parameters.keys() & set(known):  # the records' outputs are not those of these cases
        design = replace(design, outputs={})
    return Cases(design, records, traces, scale, columns if table or varied else None)


def require_parameters(design: Design, model: Model) -> None:
    """Refuse cases that lack a parameter which the model reads."""
    for name in model.parameters:
        if not find_name(name, design.inputs, design.source):
            ways = f"Draw it with --vary '{name}=DISTRIBUTION', give it a column of numbers in --cases, or join a table"
            remedy = f"{ways} of each trace's values with {option('parameters', 'FILE')}."
            require_name(name, design.parameters, design.source, "parameter", remedy)


def case_design(
    records: Design, traces: Indices, scale: Vector | None, parameters: Mapping[str, Vector], units: Mapping[str, str]
) -> Design:
    """These records, with their inputs times ``scale``, and with these parameters in place of their own."""
    replaced = {find_name(name, records.parameters, records.source) for name in parameters}
    kept = {name: values[traces] for name, values in records.parameters.items() if name not in replaced}
    return replace(
        records,
        lengths=records.lengths[traces],
        inputs={name: _CaseChannel(channel, traces, scale) for name, channel in records.inputs.items()},
        outputs={name: _CaseChannel(channel, traces, None) for name, channel in records.outputs.items()},
        ids=_Ids(len(traces), partial(_row_id, _record_ids(records), traces, None, False)),
        parameters={**kept, **parameters},
        units={name: unit for name, unit in records.units.items() if name not in replaced} | dict(units),
        starts=None if records.starts is None else records.starts[traces],
    )


def with_static_parameters(records: Design, names: Sequence[str]) -> Design:
    """A table holds a parameter as a constant column. Here it becomes a parameter, which no scale multiplies."""
    columns = dict(find_parameter(records, name) for name in names if find_name(name, records.inputs, records.source))
    inputs = {name: channel for name, channel in records.inputs.items() if name not in columns}
    return replace(records, inputs=inputs, parameters={**records.parameters, **columns})


def _checked_factors(crossing: Crossing) -> list[float]:
    factors, labels = list(map(float, crossing.scale)), [f"{factor:.12g}" for factor in crossing.scale]
    if not all(0 < factor < math.inf for factor in factors) or len(set(labels)) < len(labels):
        raise InputError(
            f"--scale {','.join(labels)}: the factors must be positive, and differ. Give some such as 0.5,1,2."
        )
    if factors and crossing.table is not None:
        raise InputError("--scale and --cases exclude each other. Give the table a column scale.")
    return factors


@dataclass(frozen=True)
class _CaseChannel:
    whole: Channel
    traces: Indices
    scale: Vector | None

    def read(self, trace: int, start: int, stop: int) -> Samples:
        return self._scaled(self.whole.read(int(self.traces[trace]), start, stop), trace)

    def read_spans(self, traces: Indices, starts: Indices, stops: Indices) -> list[Samples]:
        """Cases that share a record share one read of it."""
        wanted, which = np.unique(np.stack([self.traces[traces], starts, stops]), axis=1, return_inverse=True)
        spans = read_spans(self.whole, *wanted)
        pairs = zip(which.ravel().tolist(), traces.tolist(), strict=True)
        return [self._scaled(spans[at], trace) for at, trace in pairs]

    def locate(self, trace: int, step: int) -> Place:
        return locate(self.whole, int(self.traces[trace]), step)

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices]:
        return self.whole, int(self.traces[trace]), steps

    def _scaled(self, values: Samples, trace: int) -> Samples:
        return values if self.scale is None else np.multiply(values, self.scale[trace], dtype=np.float64)


@dataclass(frozen=True)
class _Ids(Sequence[str]):
    """Ids that are spelled when they are asked for."""

    size: int
    spell: Callable[[int], str]

    def __len__(self) -> int:
        return self.size

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return list(map(self.spell, range(self.size)[index]))
        return self.spell(range(self.size)[index])


def _record_ids(records: Design) -> Sequence[str]:
    return _Ids(len(records), str) if records.ids is None else records.ids


def _row_ids(records: Design, rows: CaseTable, is_table: bool) -> Sequence[str]:
    """The table's own. Otherwise the record's: as ``7@x2`` with scales, or as ``7@row12`` if ids would repeat."""
    if rows.ids is not None:
        return _Ids(len(rows.ids), partial(_decoded, rows.ids))
    if not is_table:
        return _record_ids(records)
    scale = rows.columns.get("scale")
    keys = rows.traces + 1j * (0 if scale is None else scale.astype(np.float32))
    numbered = len(np.unique(keys)) < len(keys)
    return _Ids(len(rows.traces), partial(_row_id, _record_ids(records), rows.traces, scale, numbered))


def _decoded(ids: np.ndarray, row: int) -> str:
    return str(ids[row].decode())


def _row_id(records: Sequence[str], traces: Indices, scale: Vector | None, numbered: bool, row: int) -> str:
    return records[int(traces[row])] + (
        f"@row{row + 1}" if numbered else "" if scale is None else f"@x{scale[row]:.12g}"
    )


def _copy_id(rows: Sequence[str], repeat: int, scales: Sequence[str], case: int) -> str:
    row, copy = divmod(case // len(scales), repeat)
    return rows[row] + f"@r{copy + 1}" * (repeat > 1) + scales[case % len(scales)]
