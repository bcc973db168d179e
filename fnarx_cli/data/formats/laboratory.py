"""LabVIEW's measurement files and the Universal File Format's data set 58, read by lvm_read and pyuff."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.data.design import checked_step
from fnarx_cli.data.formats.extras import import_extra
from fnarx_cli.data.names import distinct, nameless
from fnarx_cli.data.record import Record
from fnarx_cli.data.timing import in_seconds
from fnarx_cli.errors import InputError

_TIME_RESPONSE, _GENERAL = 1, 0  # UFF's kinds of function
_TIME_AXIS = 17


def is_labview(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").startswith(b"LabVIEW Measurement")


def is_uff(head: bytes) -> bool:
    return (
        re.match(rb"\s{0,4} {4}-1 *\r?\n +(58|15|18|55|82|151|164|24\d\d)(b .*| *)\r?\n[ \d]*[^-+\d\s.]", head)
        is not None
    )


def read_labview(text: str, source: str) -> list[Record]:
    """Segments that follow each other in time are one trace."""
    content = import_extra("lvm_read", "lab", f"{source} is a LabVIEW measurement file").read_str(text.rstrip("\n"))
    segments = [_segment(content[at], content.get("X_Columns", "One"), source) for at in range(content["Segments"])]
    records = segments[:1]
    for segment in segments[1:]:
        last = records[-1]
        assert last.time is not None and segment.time is not None
        if list(segment.columns) == list(last.columns) and segment.time[0] > last.time[-1]:
            columns = {name: np.append(values, segment.columns[name]) for name, values in last.columns.items()}
            records[-1] = Record(columns, last.units, time=np.append(last.time, segment.time))
        else:
            records.append(segment)
    if len(records) == 1:
        return records
    return [Record(one.columns, one.units, time=one.time, id=str(count)) for count, one in enumerate(records, 1)]


def _segment(segment: dict[str, Any], x_columns: str, source: str) -> Record:
    """The header has a cell for each channel, or an empty one between two where each has a column of times."""
    labels, table = segment["Channel names"], segment["data"]
    places = [at for at, label in enumerate(labels) if label not in ("X_Value", "Comment")]
    if table.ndim != 2 or not places or table.shape[1] <= places[-1]:
        raise InputError(f"{source} has a segment without samples of its channels. Check that the recording ran.")
    if (dimension := segment.get("X_Dimension", ["Time"])[0]) != "Time":
        raise InputError(f"{source} is a function of {dimension:.40}, and no time series. Give the recorded signals.")
    cells = [at - (x_columns != "No") for at in places]
    if x_columns == "Multi":
        times = [table[:, at - 1] for at in places]
    else:
        starts, steps = ([segment[key][at] for at in cells] for key in ("X0", "Delta_X"))
        times = [start + step * np.arange(len(table)) for start, step in zip(starts, steps, strict=True)]
    _refuse_other_times(times, source)
    names = distinct([labels[at] or nameless(at + 1) for at in places], [table[:, at] for at in places])
    stated = segment.get("Y_Unit_Label", [])
    units = {name: stated[at] for name, at in zip(names, cells, strict=True) if at < len(stated) and stated[at]}
    columns = {name: table[:, at].copy() for name, at in zip(names, places, strict=True)}
    return Record(columns, units, time=table[:, 0].copy() if x_columns == "One" else times[0])


def _refuse_other_times(times: list[Vector], source: str) -> None:
    first = times[0]
    slack = abs(float(first[-1] - first[0])) / len(first) / 2
    if any(len(time) != len(first) or not np.allclose(time, first, rtol=0, atol=slack) for time in times[1:]):
        raise InputError(f"{source}: its channels have different times. Export those of one rate and length together.")


def read_uff(path: Path, source: str) -> Record:
    """Each time response is a channel, named by its first line or, failing that, by its node and direction."""
    file = import_extra("pyuff", "lab", f"{source} is in the Universal File Format").UFF(str(path))
    sets = [file.read_sets(at) for at, kind in enumerate(file.get_set_types()) if kind == 58]
    series = [
        one
        for one in sets
        if one["func_type"] == _TIME_RESPONSE
        or (one["func_type"] == _GENERAL and one["abscissa_spec_data_type"] == _TIME_AXIS)
    ]
    if not series or any(np.iscomplexobj(one["data"]) for one in series):
        raise InputError(f"{source} is in the Universal File Format, but has no whole, real time response in a set 58.")
    if short := next((one for one in series if len(one["data"]) < one["num_pts"]), None):
        raise InputError(f"{source} is cut off: it states {short['num_pts']} samples and has {len(short['data'])}.")
    times = [
        in_seconds(one["x"][: one["num_pts"]], "its time", _stated(one["abscissa_axis_units_lab"]), source)
        for one in series
    ]
    _refuse_other_times(times, source)
    values = [np.asarray(one["data"][: one["num_pts"]], dtype=float) for one in series]
    labels = [_stated(one["id1"]) for one in series]
    if not all(labels) or len(set(labels)) < len(labels):
        labels = [f"node{one['rsp_node']}_{one['rsp_dir']}" for one in series]
    names = distinct(labels, values)
    units = {name: _stated(one["ordinate_axis_units_lab"]) for name, one in zip(names, series, strict=True)}
    if series[0]["abscissa_spacing"]:
        checked_step(series[0]["abscissa_inc"], source)
    notes = ("its functions that are no time responses are left out",) * (len(series) < len(sets))
    return Record(
        dict(zip(names, values, strict=True)), {n: u for n, u in units.items() if u}, time=times[0], notes=notes
    )


def _stated(label: str) -> str:
    return "" if label.strip().upper() == "NONE" else label.strip()
