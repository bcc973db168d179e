"""Tables whose columns have types: pandas frames and Parquet files."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.formats.columns import Column, Table, kept_as_text, text_column
from fnarx_cli.data.formats.extras import import_extra
from fnarx_cli.data.formats.grid import MAX_COLUMNS
from fnarx_cli.data.formats.header import named_header
from fnarx_cli.data.formats.timestamps import EPOCH
from fnarx_cli.data.names import distinct, expanded, nameless
from fnarx_cli.errors import InputError

MAX_PARQUET_CELLS = 100_000_000
MAX_PARQUET_BYTES = 1 << 30  # unpacked


@runtime_checkable
class Frame(Protocol):
    """A pandas frame, known by what it has, so that pandas need not be installed."""

    @property
    def columns(self) -> Any: ...
    @property
    def index(self) -> Any: ...


def frame_table(frame: Any, options: ReadOptions, source: str) -> Table:
    """An index counts as a column if it has a name, or holds dates or durations."""
    if any(frame.index.names) or frame.index.dtype.kind in "mM":
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    arrays: list[tuple[str, Any]] = []
    for name, series in frame.items():
        dated = series.dtype.kind in "mM"
        values = series.values if dated else series.to_numpy()  # with a time zone, only the first is numpy's type
        arrays.append(
            (
                _label(name),
                np.where(series.isna(), None, values) if values.dtype == object else values,
            )
        )
    return _table(arrays, _units_in(frame.attrs), options, source)


def _label(name: object) -> str:
    """Under two rows of names, the second is the unit, or else tells apart the columns of one name."""
    if isinstance(name, tuple) and len(name) == 2 and all(isinstance(part, str) for part in name):
        return f"{name[0]} ({name[1]})" if name[1] and not name[1].startswith("Unnamed: ") else str(name[0])
    return name if isinstance(name, str) else ""


def _units_in(attributes: Any) -> dict[str, str]:
    """A frame's ``attrs["units"]``, by column."""
    units = attributes.get("units") if isinstance(attributes, Mapping) else None
    return {str(name): str(unit) for name, unit in units.items() if unit} if isinstance(units, Mapping) else {}


def parquet_table(path: Path, options: ReadOptions, source: str) -> Table:
    arrow, parquet = (
        import_extra(name, "parquet", f"{source} is a Parquet file") for name in ("pyarrow", "pyarrow.parquet")
    )
    about = parquet.read_metadata(path)
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    cells = max(about.num_rows, sum(group.num_rows for group in groups)) * about.num_columns
    size = sum(group.total_byte_size for group in groups)
    if cells > MAX_PARQUET_CELLS or size > MAX_PARQUET_BYTES or about.num_columns > MAX_COLUMNS:
        raise InputError(
            f"{source} has {cells:,} cells in {about.num_columns:,} columns, {size:,} bytes unpacked; the limits for "
            f"Parquet are {MAX_PARQUET_CELLS:,}, {MAX_COLUMNS:,} and {MAX_PARQUET_BYTES:,}.\nSplit it by trace."
        )
    schema = about.schema.to_arrow_schema()
    flat = [field.name for field in schema if not arrow.types.is_nested(field.type)]
    with parquet.ParquetFile(path, read_dictionary=flat, page_checksum_verification=True) as file:
        content = file.read(flat)
    arrays, units = [], _units_in(json.loads((about.metadata or {}).get(b"PANDAS_ATTRS", "{}")))
    for field, column in zip(content.schema, content.columns, strict=True):
        if arrow.types.is_dictionary(field.type):  # each distinct text is made once, however often it is repeated
            column = column.unify_dictionaries().combine_chunks()
            values = np.array([*column.dictionary.to_pylist(), None], dtype=object)[
                column.indices.fill_null(-1).to_numpy()
            ]
        else:
            values = column.to_numpy()
        unnamed = field.name.startswith("__index_level_")
        if not unnamed or values.dtype.kind in "mM":
            arrays.append(("time" if unnamed else field.name, values))
        stated = {key.lower(): text for key, text in (field.metadata or {}).items()}
        if unit := stated.get(b"units") or stated.get(b"unit"):
            units[field.name] = unit.decode(errors="replace")
    return _table([*_range_index(schema.pandas_metadata or {}, content.num_rows), *arrays], units, options, source)


def _range_index(pandas: Mapping[str, Any], rows: int) -> Iterable[tuple[str, NDArray[Any]]]:
    """pandas stores an index of evenly spaced integers as its start and step."""
    for index in pandas.get("index_columns", ()):
        if isinstance(index, dict) and index.get("name"):
            yield str(index["name"]), index["start"] + index["step"] * np.arange(rows)


def _table(
    arrays: list[tuple[str, NDArray[Any]]], units: Mapping[str, str], options: ReadOptions, source: str
) -> Table:
    if not arrays or not len(arrays[0][1]):
        raise InputError(f"{source} is empty. Check that it holds data.")
    labels = [label.strip() for label, _ in arrays]
    given = expanded(options.names, len(labels)) if options.names else labels
    if len(given) != len(labels):
        raise InputError(f"{source} has {len(labels)} columns, but data.read.names has {len(given)}. Name them all.")
    header = named_header(given, [units.get(label, "") for label in labels], any(labels))
    names = [name or nameless(at) for at, name in enumerate(header.names, 1)]
    lines = np.arange(1, len(arrays[0][1]) + 1)
    columns = []
    for at, (name, (_, values)) in enumerate(zip(names, arrays, strict=True)):
        if values.dtype.kind in "mM":
            columns.append(_seconds(values))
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


def _seconds(times: NDArray[Any]) -> Column:
    second = np.timedelta64(1, "s")
    if times.dtype.kind == "m":
        return Column(times / second)
    first = times[np.argmin(np.isnat(times))]
    return Column((times - first) / second, epoch=float((first - np.datetime64(EPOCH)) / second))


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.17g}"
    return "" if value is None else str(value).strip()
