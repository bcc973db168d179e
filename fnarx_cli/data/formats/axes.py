"""Which axis of an array counts traces, which steps, and which channels."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.arrays import Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.names import find_name, require_name
from fnarx_cli.data.record import Array
from fnarx_cli.errors import InputError, listing

Shaped: TypeAlias = NDArray[Any]  # (traces, channels, steps)

MAX_TRACES = 1_000_000
_ORDER = ("traces", "channels", "steps")
_MOST_COLUMNS = 32  # of a tall matrix that is taken for a table with nothing else to go by


def shaped_arrays(
    arrays: dict[str, Array], time: str | None, options: ReadOptions, source: str
) -> tuple[dict[str, Shaped], dict[str, Vector], tuple[str, ...]]:
    """The arrays that run over time, those with one value a trace, and notes on the rest."""
    axes = _given_axes(arrays, options, source)
    steps = _steps(arrays, axes, time, source)
    named = {find_name(name, arrays, source) for name in options.channels.values()}
    static, series, left_out, tables, unclear = {}, {}, [], [], []
    for path, array in arrays.items():
        if path not in axes and len(array.extent) == 2 and array.extent.count(steps) == 1:
            axes[path] = ["steps" if size == steps else "channels" for size in array.extent]
            tables.append(path)
        elif path not in axes and array.extent == (steps,):
            axes[path] = ["steps"]
        if axes.get(path) == ["traces"] or (path in named and not array.extent and path not in axes):
            static[path] = np.ravel(array.load()).astype(float)
        elif path in axes:
            series[path] = _arranged(array, axes[path])
        elif steps in array.extent:
            unclear.append(path)
        elif array.extent and (path in named or (time is None and 10 * max(array.extent) > steps)):
            raise _unequal(arrays, path, steps, source)
        elif array.extent:
            left_out.append(f"{path} {array.extent}")
    if needed := [path for path in unclear if path in named or series.keys() <= {time, *tables}]:
        raise _unknown_axes(needed[0], arrays[needed[0]], source)
    for path, values in series.items():
        if values.shape[2] != steps:
            raise _unequal(arrays, path, steps, source)
    traces = {path: len(values) for path, values in series.items() if path != time or len(values) > 1}
    if len(set(traces.values())) > 1 or max(traces.values(), default=0) > MAX_TRACES:
        found = listing(f"{path} has {count}" for path, count in traces.items())
        raise InputError(
            f"{source}: the arrays must have equally many traces, {MAX_TRACES:,} at most, but {found}.\n"
            f"Check {option('axes', 'traces,steps')}."
        )
    notes = [f"arrays without {steps} samples are left out: {listing(left_out, 5)}"] * bool(left_out)
    if unclear:
        shapes = listing((f"{path} {arrays[path].extent}" for path in unclear), 5)
        notes.append(f"{shapes}: left out, unless the axes are named with {option('axes', 'traces,steps,channels')}")
    if tables:
        notes.append(f"{listing(tables, 3)}: read as channels; for traces, set {option('axes', 'steps,traces')}")
    return series, static, tuple(notes)


def _given_axes(arrays: dict[str, Array], options: ReadOptions, source: str) -> dict[str, Sequence[str]]:
    """The axes that the user or the layout of designs states."""
    axes: dict[str, Sequence[str]] = {}
    for path, array in arrays.items():
        if path.startswith("parameters/"):
            axes[path] = ["traces"]
        elif isinstance(options.axes, list) and len(array.extent) > 1:
            fewer = [axis for axis in options.axes if axis != "channels"]
            axes[path] = options.axes if len(options.axes) in (len(array.shape), len(array.extent)) else fewer
        elif path.startswith(("inputs/", "outputs/")) and len(array.extent) < 3:
            axes[path] = ["traces", "steps"][-max(1, len(array.extent)) :]
    if isinstance(options.axes, dict):
        axes |= {require_name(name, arrays, source, "array"): given for name, given in options.axes.items()}
    for path, given in axes.items():
        fits = len(given) in (len(arrays[path].shape), max(1, len(arrays[path].extent)))
        if not fits or len(set(given)) < len(given) or ("steps" not in given and given != ["traces"]):
            raise InputError(
                f"{source}: {path} has shape {arrays[path].shape}, which the axes {listing(given)} do not describe.\n"
                f"Name each axis once, steps among them, with {option(f'axes.{path}', 'traces,steps')}."
            )
    return axes


def _shape(array: Array, axes: Sequence[str]) -> tuple[int, ...]:
    return array.shape if len(array.shape) == len(axes) else array.extent or (1,)


def _steps(arrays: dict[str, Array], axes: dict[str, Sequence[str]], time: str | None, source: str) -> int:
    """The number of samples in a trace, by the most telling array."""
    if time is not None and len(arrays[time].extent) == 1:
        return arrays[time].extent[0]
    if stated := [
        _shape(arrays[path], given)[given.index("steps")] for path, given in axes.items() if "steps" in given
    ]:
        return Counter(stated).most_common(1)[0][0]
    sized = {path: array for path, array in arrays.items() if array.extent and path not in axes}
    if not sized:
        raise InputError(
            f"{source} holds no array of samples. It has: {listing(arrays)}.\n"
            "Save plain numeric arrays: objects such as MATLAB's timeseries and tables cannot be read."
        )
    path = time if time in sized else max(sized, key=lambda path: (max(sized[path].extent), -len(sized[path].extent)))
    longest, *others = sized[path].extent
    if others and (path == time or len(others) > 1 or others[0] > min(_MOST_COLUMNS, longest / 4)):
        raise _unknown_axes(path, sized[path], source)
    return longest


def _arranged(array: Array, axes: Sequence[str]) -> Shaped:
    absent = [axis for axis in _ORDER if axis not in axes]
    values = np.reshape(array.load(), _shape(array, axes) + (1,) * len(absent))
    values = values.transpose([[*axes, *absent].index(axis) for axis in _ORDER])
    return np.ascontiguousarray(values, dtype=np.float32 if values.dtype == np.float32 else float)


def _unknown_axes(path: str, array: Array, source: str) -> InputError:
    example = ",".join(["traces", "steps", "channels"][: len(array.extent)])
    return InputError(
        f"{source}: {path} has shape {array.shape}, and nothing tells which axis is which.\n"
        f"Name them in order with {option('axes', example)}, "
        f"or read other arrays with {option('channels.NAME', 'ARRAY')}."
    )


def _unequal(arrays: dict[str, Array], path: str, steps: int, source: str) -> InputError:
    other = next(name for name, array in arrays.items() if steps in array.shape and name != path)
    parts, theirs = path.split("/"), other.split("/")
    depth = next((at for at, (mine, yours) in enumerate(zip(parts, theirs, strict=False)) if mine != yours), 0)
    grouped = f" If each group or cell holds a trace, set {option('groups', '/'.join([*parts[:depth], '*']))}."
    return InputError(
        f"{source}: {path} has shape {arrays[path].extent}, but {other} has {steps} samples.\n"
        f"Cut them to one length, or choose arrays with {option('channels.NAME', 'ARRAY')}.{grouped * (len(parts) > 1)}"
    )
