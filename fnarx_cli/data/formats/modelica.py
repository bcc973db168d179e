"""The results of Dymola, OpenModelica and other Modelica tools: a MAT file of version 4 with a list of names."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.names import find_name
from fnarx_cli.data.record import Record, check_size
from fnarx_cli.errors import InputError

_CONSTANTS, _SIGNALS = 1, 2  # the numbers of the matrices data_1 and data_2


def is_modelica(head: bytes) -> bool:
    return head[20:27] == b"Aclass\0"


def read_modelica(matrices: Mapping[str, NDArray[Any]], options: ReadOptions, source: str) -> Record:
    """Variables that share their values share a column, which a negative number in ``dataInfo`` negates."""
    kind, version, _, layout, *_ = [*_texts(matrices["Aclass"]), "", "", ""]
    if kind != "Atrajectory" or version != "1.1" or not {"name", "dataInfo", "data_2"} <= matrices.keys():
        raise InputError(
            f"{source} is a Modelica tool's file of the kind {kind:.30} {version:.10}, with no results that can be "
            "read.\nGive a result of version 1.1, such as dsres.mat or MODEL_res.mat, or export it as CSV."
        )
    matrices = {name: values.T if layout == "binTrans" else values for name, values in matrices.items()}
    names, signals = _texts(matrices["name"]), matrices["data_2"]
    descriptions = _texts(matrices["description"]) if "description" in matrices else [""] * len(names)
    if not len(signals):
        raise InputError(f"{source} holds no samples. Check that the simulation ran.")
    wanted = {find_name(name, names, source) for name in options.channels.values()}
    wanted = set(names) if not wanted or None in wanted else wanted
    check_size(8 * len(signals) * len(wanted), source)
    columns, parameters, units = {}, {}, {}
    for name, description, (matrix, column, *_) in zip(names, descriptions, matrices["dataInfo"].tolist(), strict=True):
        if name not in wanted or matrix not in (_CONSTANTS, _SIGNALS) or abs(column) < 2:  # the first is the time
            continue
        values = matrices[f"data_{matrix:.0f}"][:, int(abs(column)) - 1].astype(float) * np.sign(column)
        if matrix == _SIGNALS:
            columns[name] = values
        elif abs(values[0]) < 1e37:  # tools write larger numbers for infinity
            parameters[name] = float(values[0])
        if unit := re.search(r"\[([^\[\]|:]+)[^\[\]]*\]$", description):  # as in "Force [N]" or "[K|degC]"
            units[name] = unit[1].strip()
    if not columns:
        raise InputError(f"{source} has no variable that changes with time, of those that are asked for.")
    return Record(columns, units, time=signals[:, 0].astype(float), parameters=parameters)


def _texts(codes: NDArray[Any]) -> list[str]:
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in codes.astype(np.uint8)]
