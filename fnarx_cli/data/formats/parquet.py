"""Parquet: a file, or a folder of parts as Spark, Dask and pyarrow write one table."""

import ast
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.formats.columns import Table, kept_as_text
from fnarx_cli.data.formats.extras import import_extra
from fnarx_cli.data.formats.frames import Typed, column_label, period_starts, typed_table, units_in
from fnarx_cli.data.formats.grid import MAX_COLUMNS
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import parquet_parts

MAX_PARQUET_CELLS = 100_000_000
MAX_PARQUET_BYTES = 1 << 30  # unpacked


def parquet_table(path: Path, options: ReadOptions, source: str) -> Table:
    """A folder such as ``run=a`` gives its rows that id. Any other, such as ``mass=2``, is the title of their block."""
    arrow, parquet = (
        import_extra(name, "parquet", f"{source} is in Parquet's format") for name in ("pyarrow", "pyarrow.parquet")
    )
    abouts = {part: parquet.read_metadata(part) for part in (parquet_parts(path) if path.is_dir() else [path])}
    _check_size(list(abouts.values()), source)
    abouts = {part: about for part, about in abouts.items() if about.num_rows} or abouts
    first = next(iter(abouts.values()))
    schema = first.schema.to_arrow_schema()
    flat = [field.name for field in schema if not arrow.types.is_nested(field.type)]
    parts: list[list[Typed]] = []
    blocks, rows = {}, 0
    for part, about in abouts.items():
        if sorted(about.schema.to_arrow_schema().names) != sorted(schema.names):
            raise InputError(f"{part} has other columns than {next(iter(abouts))}, so {source} is not one table.")
        with parquet.ParquetFile(part, read_dictionary=flat, page_checksum_verification=True) as file:
            content = file.read(flat)
        folders = [unquote(folder) for folder in part.relative_to(path).parts[:-1]]
        keys = [folder.partition("=")[::2] for folder in folders]
        ids = [
            Typed(key, np.full(content.num_rows, value, dtype=object))
            for key, value in keys
            if kept_as_text(key, options, source) and key not in flat
        ]
        index = _range_index(about.schema.to_arrow_schema().pandas_metadata or {}, content.num_rows)
        parts.append([*ids, *index, *_columns(content, arrow)])
        blocks[rows], rows = "/".join(folders), rows + content.num_rows
    columns = [
        replace(same[0], values=np.concatenate([one.values for one in same])) if len(same) > 1 else same[0]
        for same in zip(*parts, strict=True)
    ]
    units = units_in(json.loads((first.metadata or {}).get(b"PANDAS_ATTRS", "{}")))
    for field in schema:
        stated = {key.lower(): text for key, text in (field.metadata or {}).items()}
        if unit := stated.get(b"units") or stated.get(b"unit"):
            units[field.name] = unit.decode(errors="replace")
    nested = [name for name in schema.names if name not in flat]
    notes = (f"columns of lists or structs are left out: {listing(nested)}",) * bool(nested)
    return replace(typed_table(columns, units, options, source), notes=notes, blocks=blocks if len(parts) > 1 else {})


def _check_size(abouts: list[Any], source: str) -> None:
    groups = [about.row_group(at) for about in abouts for at in range(about.num_row_groups)]
    width = max(about.num_columns for about in abouts)
    cells = max(sum(about.num_rows for about in abouts), sum(group.num_rows for group in groups)) * width
    size = sum(group.total_byte_size for group in groups)
    if cells > MAX_PARQUET_CELLS or size > MAX_PARQUET_BYTES or width > MAX_COLUMNS:
        raise InputError(
            f"{source} has {cells:,} cells in {width:,} columns, {size:,} bytes unpacked; the limits for "
            f"Parquet are {MAX_PARQUET_CELLS:,}, {MAX_COLUMNS:,} and {MAX_PARQUET_BYTES:,}.\nSplit it by trace."
        )


def _columns(content: Any, arrow: Any) -> Iterable[Typed]:
    levels = len((content.schema.pandas_metadata or {}).get("column_indexes", ()))
    for field, column in zip(content.schema, content.columns, strict=True):
        if arrow.types.is_dictionary(field.type):  # each distinct text is made once, however often it is repeated
            column = column.unify_dictionaries().combine_chunks()
            texts = np.array([*column.dictionary.to_pylist(), None], dtype=object)
            values = texts[column.indices.fill_null(-1).to_numpy()]
        else:
            values = column.to_numpy()
        if frequency := _period(field):
            values = period_starts(values, frequency)
        name: object = field.name
        with suppress(ValueError, SyntaxError):  # pandas writes two rows of names as a tuple's text
            name = ast.literal_eval(field.name[:1000]) if levels > 1 and field.name.startswith("(") else name
        unnamed = field.name.startswith(("__index_level_", "__null_dask_index__"))
        if not unnamed or values.dtype.kind in "mM":
            yield Typed("time" if unnamed else column_label(name), values, bool(getattr(field.type, "tz", None)))


def _period(field: Any) -> str | None:
    """The frequency of a column of pandas' periods. Its type tells it once pandas has registered that."""
    stated = field.metadata or {}
    if stated.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(stated[b"ARROW:extension:metadata"])["freq"])
    return str(field.type.freq) if getattr(field.type, "extension_name", "") == "pandas.period" else None


def _range_index(pandas: Mapping[str, Any], rows: int) -> Iterable[Typed]:
    """pandas stores an index of evenly spaced integers as its start and step."""
    for index in pandas.get("index_columns", ()):
        if isinstance(index, dict) and index.get("name"):
            values: NDArray[Any] = index["start"] + index["step"] * np.arange(rows)
            yield Typed(str(index["name"]), values)
