"""Writing designs and forecasts as HDF5, CSV or MAT files, all of which fnarx reads back."""

import csv
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fnarx_cli.arrays import Samples
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.layout import create_design
from fnarx_cli.data.names import split_unit
from fnarx_cli.data.spreadsheet import for_spreadsheet
from fnarx_cli.errors import InputError
from fnarx_cli.files import atomic_path, check_output

MAX_MAT_BYTES = 2**31 - 1  # what MATLAB allows a variable, short of version 7.3
_ROWS = 20_000  # formatted at a time


def write_csv(design: Design, path: str | Path, dtype: DTypeLike = np.float64) -> None:
    """A long table: trace, time, and the channels. Parameters fill the first row of each trace."""
    channels = design.channels
    ids = [design.trace_id(trace) for trace in range(len(design))]
    if len(set(ids)) < len(ids):
        raise InputError(f"{path}: a table tells traces by their ids, but some are repeated. Write HDF5 or MAT.")
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        labels = [_label(name, design.units.get(name, "")) for name in (*channels, *design.parameters)]
        step = ["dt [s]"] if design.lengths.min() < 2 else []  # one sample shows no step
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerow(["trace", "time [s]", *labels, *step])
        for trace, start, stop in design.spans(_ROWS):
            label = for_spreadsheet(ids[trace])
            quoted = label if re.fullmatch(r"\w[\w./-]*", label) else '"' + label.replace('"', '""') + '"'
            columns = [
                [quoted] * (stop - start),
                [f"{time:.15g}" for time in design.times(trace, start, stop).tolist()],
            ]
            columns += [_cells(channel.read(trace, start, stop), dtype) for channel in channels.values()]
            for value in [*(values[trace] for values in design.parameters.values()), *[design.dt] * len(step)]:
                columns.append([repr(float(value)) * (start == 0), *itertools.repeat("", stop - start - 1)])
            file.writelines(delimiter.join(row) + "\n" for row in zip(*columns, strict=True))


def _label(name: str, unit: str) -> str:
    """Empty brackets keep the end of a name such as ``force (left)`` from being read as its unit."""
    return for_spreadsheet(f"{name} [{unit}]" if unit or split_unit(name)[0] != name else name)


def _cells(values: Samples, dtype: DTypeLike) -> list[str]:
    with np.errstate(over="ignore"):
        numbers = np.asarray(values, dtype=dtype)
    cells = map(repr, numbers.tolist()) if numbers.dtype == np.float64 else map(str, numbers)
    return ["NaN" if cell == "nan" else cell for cell in cells]


def write_mat(design: Design, path: str | Path, dtype: DTypeLike = np.float64) -> None:
    """The layout of designs as MATLAB structs: ``outputs.drift1`` is ``(traces, steps)``, or a row with ``lengths``."""
    from scipy.io import savemat

    size = int(design.lengths.sum()) * np.dtype(dtype).itemsize * (len(design.inputs) + len(design.outputs))
    if size > MAX_MAT_BYTES:
        raise InputError(f"{path} would hold {size:,} bytes, too many for a MAT file. Write .h5, and use h5read.")
    content: dict[str, Any] = {"dt": design.dt}
    if ragged := len(set(design.lengths.tolist())) > 1 or design.lengths[0] == 1:
        content["lengths"] = design.lengths.astype(float)
    if design.starts is not None:
        content["starts"] = design.starts
    if design.ids is not None:
        content["ids"] = np.array(list(design.ids), dtype=object)
    groups: dict[str, Mapping[str, Any]] = {"parameters": design.parameters}
    for role, channels in (("inputs", design.inputs), ("outputs", design.outputs)):
        with np.errstate(over="ignore"):
            groups[role] = {
                name: np.concatenate([channel.read(*span) for span in design.spans()], dtype=dtype).reshape(
                    1 if ragged else len(design), -1
                )
                for name, channel in channels.items()
            }
    for role, group in groups.items():
        for count, (name, values) in enumerate(group.items(), 1):
            unit = design.units.get(name, "")
            if re.fullmatch(r"(?!channel\d+$)[A-Za-z]\w{0,62}", name, re.ASCII):
                content.setdefault(role, {})[name] = values
                if unit:
                    content.setdefault("units", {}).setdefault(role, {})[name] = unit
            else:  # no field can have this name
                content.setdefault(role, {})[f"channel{count}"] = {"name": name, "unit": unit, "data": values}
    with atomic_path(path) as temporary:
        savemat(str(temporary), content, appendmat=False, long_field_names=True)


EXPORTS = {".csv": write_csv, ".tsv": write_csv, ".mat": write_mat}


def write_design(design: Design, path: str | Path, dtype: DTypeLike = np.float64) -> None:
    """Write a design or a forecast: as a table or a MAT file if the suffix says so. NaN is written as it is.

    ``dtype`` is the type that the samples are stored in, such as ``numpy.float32``.

    >>> fnarx.write_design(fnarx.read_design("train.h5"), "train.csv")
    """
    check_output(path, design.files)
    if export := EXPORTS.get(Path(path).suffix.lower()):
        export(design, path, dtype)
        return
    with create_design(
        path,
        dt=design.dt,
        lengths=design.lengths,
        inputs=list(design.inputs),
        outputs=list(design.outputs),
        ids=design.ids,
        starts=design.starts,
        parameters=design.parameters,
        units=design.units,
        dtype=dtype,
    ) as writer:
        for trace, start, stop in design.spans():
            for name, channel in design.channels.items():
                writer.write(name, trace, start, channel.read(trace, start, stop))
