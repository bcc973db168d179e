"""From a tree of arrays to records: which array is the time, and which axes are traces, steps and channels."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.formats.axes import Shaped, shaped_arrays
from fnarx_cli.data.hdf5.layout import checked_lengths, trace_starts
from fnarx_cli.data.names import find_name, folded, nameless, require_name
from fnarx_cli.data.record import Array, Record, Tree, check_size
from fnarx_cli.data.timing import (
    STEP_NAMES,
    counts,
    given_time_unit,
    in_seconds,
    is_time_name,
    is_time_unit,
    mentions_time,
    rises_evenly,
    stated_step,
    warn_of_counter,
)
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import natural_key

_ROLES = ("inputs/", "outputs/", "parameters/")
_VALUE_FIELDS = ("data", "values")  # of a struct whose other fields name it, as Simulink and dSPACE write
_CONTROLDESK_TIME = "X/Data"


def tree_records(tree: Tree, options: ReadOptions, source: str) -> list[Record]:
    """The traces in a file of arrays."""
    tree = _with_units(tree)
    if options.groups is None:
        wanted = _wanted(_labelled(tree), options, source)
        _check_sizes([wanted], source)
        return _records(wanted, tree, options, source)
    groups, shared = _groups(tree, options.groups, source)
    chosen = {label: _wanted(_labelled(group), options, source) for label, group in groups.items()}
    _check_sizes(list(chosen.values()), source)
    records = []
    for label, arrays in chosen.items():
        inherited = {
            path: array
            for path, array in shared.items()
            if not any(_is_step(key, arrays[key]) if _is_step(path, array) else _is_time(key) for key in arrays)
        }
        found = _records(inherited | arrays, groups[label], options, f"{source}, group {label}")
        records += [replace(one, id=label if len(found) == 1 else f"{label}/{at}") for at, one in enumerate(found)]
    return records


def _check_sizes(groups: Sequence[dict[str, Array]], source: str) -> None:
    check_size(4 * sum(math.prod(array.shape) for group in groups for array in group.values()), source)


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]


def _is_time(path: str) -> bool:
    return is_time_name(_leaf(path)) or f"/{path}".endswith(f"/{_CONTROLDESK_TIME}")


def _is_step(path: str, array: Array) -> bool:
    return not array.extent and folded(_leaf(path)) in STEP_NAMES and not path.startswith(_ROLES[2])


def _with_units(tree: Tree) -> Tree:
    """The tree with the units that its texts state: ``acc_units``, ``units/acc``, or ``units`` beside one channel.

    A ``time_units`` serves the times and the steps in and under its group.
    """

    def key(path: str) -> str:
        return re.sub(r"[-_ .]|(?<=unit)s(?=/|$)", "", path.lower())

    texts = {
        key(path): text for path, text in tree.items() if isinstance(text, str) and text and "unit" in path.lower()
    }
    if not texts:
        return tree
    arrays = {path: array for path, array in tree.items() if isinstance(array, Array)}
    channels = Counter(
        path.removesuffix(_leaf(path)) for path, array in arrays.items() if array.extent and not _is_time(path)
    )

    def stated(path: str, array: Array) -> str:
        group = path.removesuffix(leaf := _leaf(path))
        beside = texts.get(key(f"{group}unit"), "")
        units = [texts.get(key(name), "") for name in (f"{path}unit", f"unit/{path}", f"{group}unit/{leaf}")]
        if (_is_time(path) and leaf != "T") or (_is_step(path, array) and folded(leaf) != "fs"):
            above = ["", *(path[: slash.end()] for slash in re.finditer("/", path))]
            units += [texts.get(key(f"{outer}timeunit"), "") for outer in reversed(above)]
            units.append(beside * is_time_unit(beside))
        elif array.extent and channels[group] == 1 and not is_time_unit(beside):
            units.append(beside)
        return next(filter(None, units), "")

    return tree | {path: replace(array, unit=array.unit or stated(path, array)) for path, array in arrays.items()}


def _groups(tree: Tree, pattern: str, source: str) -> tuple[dict[str, Tree], dict[str, Array]]:
    """The last part of the pattern picks out the traces. A time or a step outside them serves all."""
    parts = pattern.strip("/").split("/")
    groups: dict[str, Tree] = {}
    shared = {}
    for path, entry in tree.items():
        segments = path.split("/")
        timing = isinstance(entry, Array) and (_is_step(path, entry) or _is_time(path))
        if len(segments) >= len(parts) + timing and all(map(fnmatchcase, segments, parts)):
            kept = [part for part, wanted in zip(segments, parts[:-1], strict=False) if part != wanted] + segments[
                len(parts) :
            ]
            if kept or len(parts) > 1:
                groups.setdefault(segments[len(parts) - 1], {})["/".join(kept) or parts[-2]] = entry
        elif timing and isinstance(entry, Array):
            shared[path] = entry
    for label, group in list(groups.items()):
        arrays = _labelled(group)
        if not any(array.extent for array in arrays.values()):  # settings beside the traces
            shared |= {f"{label}/{path}": array for path, array in arrays.items() if _is_step(path, array)}
            del groups[label]
    if not groups:
        raise InputError(f"{source}: nothing matches the groups {pattern}. It has: {listing(tree)}.")
    return {label: groups[label] for label in sorted(groups, key=natural_key)}, shared


def _labelled(tree: Tree) -> dict[str, Array]:
    """The arrays. One that sits in a struct beside its name and unit takes those."""
    texts = {path.lower(): text for path, text in tree.items() if isinstance(text, str) and text}
    arrays = {}
    for path, array in tree.items():
        if not isinstance(array, Array):
            continue
        parent, _, leaf = path.rpartition("/")
        if parent and leaf.lower() in _VALUE_FIELDS:
            beside = {key: texts.get(f"{parent.lower()}/{key}") for key in ("name", "label", "unit", "units")}
            array = replace(array, unit=array.unit or beside["unit"] or beside["units"] or "")
            name = beside["name"] or beside["label"]
            role = next((role for role in _ROLES if path.startswith(role)), "")
            if name and role + name not in arrays and role + name not in tree and not _is_time(path):
                path = role + name
        arrays[path] = array
    return arrays


def _wanted(arrays: dict[str, Array], options: ReadOptions, source: str) -> dict[str, Array]:
    """Where ``channels`` names the arrays to read, the others need be neither loaded nor understood."""
    names = [*options.channels.values(), *([options.time] if options.time else [])]
    found = [find_name(n, arrays, source) or find_name(re.sub(r"_\d+$", "", n), arrays, source) for n in names]
    if not options.channels or None in found:
        return arrays
    return {
        p: a for p, a in arrays.items() if p in found or p in ("lengths", "starts") or _is_step(p, a) or _is_time(p)
    }


def _records(arrays: dict[str, Array], tree: Tree, options: ReadOptions, source: str) -> list[Record]:
    steps = {path: (array.load(), array.unit) for path, array in arrays.items() if _is_step(path, array)}
    time_paths = _time_paths(arrays, options, source)
    laid_out = any(path.startswith(_ROLES[:2]) for path in arrays)
    lengths = checked_lengths(arrays["lengths"].load(), source) if laid_out and "lengths" in arrays else None
    rest = {
        path: array
        for path, array in arrays.items()
        if path not in steps
        and path not in time_paths[1:]
        and (path in time_paths or path.startswith(_ROLES) or not laid_out)
    }
    series, static, notes = shaped_arrays(rest, next(iter(time_paths), None), options, source)
    time = None
    if time_paths and time_paths[0] not in series:
        raise InputError(
            f"{source}: {time_paths[0]} is taken for the time, but does not run over the steps.\n"
            f"Name its axes with {option(f'axes.{time_paths[0]}', 'steps')}, or set {option('time', 'false')}."
        )
    if time_paths:
        unit = given_time_unit(time_paths[0], arrays, options) or arrays[time_paths[0]].unit
        time = in_seconds(series.pop(time_paths[0])[:, 0], _leaf(time_paths[0]), unit, source)
    dt = stated_step(steps, source) if time is None else None
    columns, units = _columns(series, arrays, source)
    if time is None and len(series) == 1 < len(columns) and options.time is None and dt is None:
        first = next(iter(columns))  # one matrix is a table without a header
        if rises_evenly(columns[first][0]):
            unit = given_time_unit(first, columns, options)
            counted, time = (
                not unit and counts(columns[first][0]),
                in_seconds(columns.pop(first), first, unit or "s", source),
            )
            if counted and options.dt is None and (rivals := [at for at in columns if rises_evenly(columns[at][0])]):
                raise InputError(
                    f"{source}: {first} may only count the rows, and {rivals[0]} may be the time.\n"
                    f"Declare the step with {option('dt', 'SECONDS')}."
                )
            if not unit and options.dt is None and not (time % 1).any():
                warn_of_counter(first, source, float(np.median(np.diff(time[0]))))
            time = None if counted and (options.dt or 1) != 1 else time
    short = _short_names([*columns, *static], whole=bool(options.channels))
    units |= {path: arrays[path].unit for path in static}
    spans = _spans(next(iter(columns.values())).shape, lengths, f"{source}: {next(iter(columns))}")
    for path, values in static.items():
        if len(values) != len(spans):
            raise InputError(f"{source}: {path} has {len(values)} values, for {len(spans)} traces. Give one for each.")
    starts = np.ravel(arrays["starts"].load()) if laid_out and "starts" in arrays else ()
    return [
        Record(
            {short[path]: values[row, span] for path, values in columns.items()},
            {short[path]: unit for path, unit in units.items() if unit and path in short},
            dt,
            None if time is None else time[min(row, len(time) - 1), span],
            float(starts[trace]) if len(starts) == len(spans) else None,
            id=_trace_id(tree, trace, len(spans)),
            outputs=frozenset(short[path] for path in columns if path.startswith(_ROLES[1])),
            parameters={short[path]: float(values[trace]) for path, values in static.items()},
            notes=notes,
        )
        for trace, (row, span) in enumerate(spans)
    ]


def _time_paths(arrays: dict[str, Array], options: ReadOptions, source: str) -> list[str]:
    """The array that holds the time, and then its copies."""
    if options.time is False:
        return []
    paths = [path for path, array in arrays.items() if array.extent and _is_time(path) and not path.startswith(_ROLES)]
    paths = [path for path in paths if _leaf(path) != "T" or rises_evenly(arrays[path].load().ravel().astype(float))]
    if not paths and options.dt is None and not any(_is_step(path, array) for path, array in arrays.items()):
        vectors = {path: array for path, array in arrays.items() if len(array.extent) == 1}
        timely = (path for path, array in vectors.items() if mentions_time(_leaf(path)) or " since " in array.unit)
        paths = [path for path in timely if rises_evenly(arrays[path].load().ravel().astype(float))]
    if options.time:
        return list(dict.fromkeys([require_name(options.time, arrays, source, "array"), *paths]))
    if any(not np.array_equal(arrays[path].load(), arrays[paths[0]].load()) for path in paths[1:]):
        groups = "/".join([*paths[0].split("/")[:-2], "*"])
        raise InputError(
            f"{source} has different times: {listing(paths, 4)}.\nIf each group holds a trace, set "
            f"{option('groups', groups)}. Otherwise choose with {option('time', paths[0])}."
        )
    return paths


def _columns(
    series: dict[str, Shaped], arrays: dict[str, Array], source: str
) -> tuple[dict[str, NDArray[Any]], dict[str, str]]:
    """Each channel as ``(traces, steps)``, and its unit. The columns of a matrix ``x`` are x_1, x_2 and so on."""
    columns, units = {}, {}
    for path, values in series.items():
        for at in range(values.shape[1]):
            name = path if values.shape[1] == 1 else nameless(at + 1) if path == nameless(1) else f"{path}_{at + 1}"
            if name in columns:
                raise InputError(f"{source}: {name} is both an array and a column of a matrix. Rename one of them.")
            columns[name], units[name] = values[:, at], arrays[path].unit
    if not columns:
        raise InputError(f"{source} has no array of samples that fits its time. It has: {listing(arrays)}.")
    return columns, units


def _short_names(paths: list[str], whole: bool) -> dict[str, str]:
    """The paths without their role, which is kept apart, and unless ``whole`` the groups that hold them all."""
    if all(path.startswith(_ROLES) for path in paths):
        names = [path.partition("/")[2] for path in paths]
        return dict(zip(paths, names if len(set(names)) == len(names) else paths, strict=True))
    names = paths
    while not whole and all("/" in name for name in names) and len({name.partition("/")[0] for name in names}) == 1:
        if names[0].split("/")[1].isdecimal():  # bodies/1/x says more than 1/x
            break
        names = [name.partition("/")[2] for name in names]
    return dict(zip(paths, names, strict=True))


def _spans(shape: tuple[int, ...], lengths: NDArray[np.int64] | None, place: str) -> list[tuple[int, slice]]:
    """The row and the columns of each trace."""
    starts, lengths = trace_starts(shape[1:] if shape[0] == 1 else shape, lengths, place)
    if not lengths.all():
        raise InputError(f"{place}: trace {lengths.argmin()} has no samples. Remove it.")
    places = [divmod(int(start), shape[1]) for start in starts]
    return [(row, slice(start, start + length)) for (row, start), length in zip(places, lengths.tolist(), strict=True)]


def _trace_id(tree: Tree, trace: int, traces: int) -> str | None:
    label = tree.get(f"ids/{trace + 1}", tree.get("ids") if traces == 1 else None)
    return label if isinstance(label, str) else None if traces == 1 else str(trace)
