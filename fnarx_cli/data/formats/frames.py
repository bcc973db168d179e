"""Tables whose columns have types, such as pandas frames."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.dates import EPOCH
from fnarx_cli.data.formats.columns import Column, Table, kept_as_text, text_column
from fnarx_cli.data.formats.header import named_header
from fnarx_cli.data.names import distinct, expanded, nameless
from fnarx_cli.errors import InputError

_PERIOD_UNITS = {"D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms", "L": "ms"}
_PERIOD_UNITS |= {"us": "us", "U": "us", "ns": "ns", "N": "ns", "M": "M", "Y": "Y", "A": "Y", "W": "W"}


@dataclass(frozen=True)
class Typed:
    """A column of numbers, dates, durations or objects."""

    label: str
    values: NDArray[Any]
    zoned: bool = False  # whether its dates are in UTC, since they stated a zone


@runtime_checkable
class Frame(Protocol):
    """A pandas frame, known by what it has, so that pandas need not be installed."""

    @property
    def columns(self) -> Any: ...
    @property
    def index(self) -> Any: ...


def frame_table(frame: Any, options: ReadOptions, source: str) -> Table:
    """An index counts as a column if it has a name, or holds dates or durations."""
    if any(frame.index.names) or frame.index.dtype.kind in "mM" or _is_period(frame.index):
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    arrays = []
    for name, series in frame.items():
        series = series.dt.to_timestamp() if _is_period(series) else series
        zoned = getattr(getattr(series.dtype, "pyarrow_dtype", series.dtype), "tz", None) is not None
        values = (series.dt.tz_convert(None) if zoned else series).to_numpy()
        if values.dtype == object:
            values = values.copy()
            values[series.isna().to_numpy()] = None
        arrays.append(Typed(column_label(name), values, zoned))
    return typed_table(arrays, units_in(frame.attrs), options, source)


def _is_period(column: Any) -> bool:
    return str(column.dtype).startswith("period[")


def period_starts(ordinals: NDArray[Any], frequency: str) -> NDArray[Any]:
    """The dates at which pandas' periods begin. They are counted in their unit from 1970, whatever their multiple."""
    unit, _, anchor = re.sub(r"^\d+", "", frequency).partition("-")
    if unit not in _PERIOD_UNITS or anchor not in ("", "DEC", "SUN"):
        return np.array([f"period {ordinal} of {frequency}" for ordinal in ordinals.tolist()], dtype=object)
    known = np.isfinite(ordinals)
    starts = np.where(known, ordinals, 0).astype(np.int64).astype(f"datetime64[{_PERIOD_UNITS[unit]}]")
    starts = starts - np.timedelta64(10, "D") if unit == "W" else starts  # its week 1 starts on 29 December 1969
    return np.where(known, starts.astype("datetime64[s]") if unit in "MYA" else starts, np.datetime64("NaT"))


def column_label(name: object) -> str:
    """Under two rows of names, the second is the unit, or else tells apart the columns of one name."""
    if isinstance(name, tuple) and len(name) == 2 and all(isinstance(part, str) for part in name):
        return f"{name[0]} ({name[1]})" if name[1] and not name[1].startswith("Unnamed: ") else str(name[0])
    return name if isinstance(name, str) else ""


def units_in(attributes: Any) -> dict[str, str]:
    """A frame's ``attrs["units"]``, by column."""
    units = attributes.get("units") if isinstance(attributes, Mapping) else None
    return {str(name): str(unit) for name, unit in units.items() if unit} if isinstance(units, Mapping) else {}


def typed_table(arrays: list[Typed], units: Mapping[str, str], options: ReadOptions, source: str) -> Table:
    if not arrays or not len(arrays[0].values):
        raise InputError(f"{source} is empty. Check that it holds data.")
    labels = [array.label.strip() for array in arrays]
    given = expanded(options.names, len(labels)) if options.names else labels
    if len(given) != len(labels):
        raise InputError(f"{source} has {len(labels)} columns, but data.read.names has {len(given)}. Name them all.")
    header = named_header(given, [units.get(label, "") for label in labels], any(labels))
    names = [name or nameless(at) for at, name in enumerate(header.names, 1)]
    lines = np.arange(1, len(arrays[0].values) + 1)
    columns = []
    for at, (name, array) in enumerate(zip(names, arrays, strict=True)):
        if (values := array.values).dtype.kind in "mM":
            columns.append(_seconds(values, array.zoned))
            header.units[at] = "s"
        elif values.dtype.kind in "fiub" and not kept_as_text(name, options, source):
            columns.append(Column(values.astype(float)))
        else:
            cells = tuple(map(_text, values.tolist()))
            as_text = kept_as_text(name, options, source)
            columns.append(
                Column(None, cells)
                if as_text
                else text_column(cells, name, options.decimal or ".", lines, options, source)
            )
    names = distinct(names, [column.values for column in columns])
    stated = {name: unit for name, unit in zip(names, header.units, strict=True) if unit}
    return Table(dict(zip(names, columns, strict=True)), stated, source, lines, headed=header.certain)


def _seconds(times: NDArray[Any], zoned: bool) -> Column:
    second = np.timedelta64(1, "s")
    if times.dtype.kind == "m":
        return Column(times / second)
    first = times[np.argmin(np.isnat(times))]
    epoch = float((first - np.datetime64(EPOCH)) / second)
    return Column((times - first) / second, epoch=epoch, calendar="utc" if zoned else "local")


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.17g}"
    return "" if value is None else str(value).strip()
