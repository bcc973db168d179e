"""The designs that a configuration's ``data`` section describes."""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.conform import find_parameter, match_channels
from fnarx_cli.data.design import Design
from fnarx_cli.data.gaps import split_at_gaps
from fnarx_cli.data.hdf5.access import file_kind
from fnarx_cli.data.names import folded, whole_id
from fnarx_cli.data.read import as_read, read_design
from fnarx_cli.data.resample import resampled
from fnarx_cli.errors import InputError, listing, suggestion


def load_training(data: DataConfig, design: Design | None = None) -> Design:
    """The chosen traces of ``data.train``, or of the design passed, at the model's step and with their roles."""
    if design is None:
        if not data.train:
            raise InputError("data.train is missing. Name the training data there: a file, a folder or a glob.")
        design = read_design(data.train, data.read, dt=data.dt)
    else:
        design = as_read(design, data.read)
        design = resampled(design, data.dt or design.dt)
    design = _with_roles(_subset(design, data), data)
    if not design.outputs:
        raise InputError(
            f"{design.source} does not say which of its channels are outputs. It has: {listing(design.inputs, 40)}.\n"
            "Name them in data.outputs."
        )
    if not design.inputs and any(file_kind(file) == "forecast" for file in design.files[:1]):
        raise InputError(f"{design.source} has only outputs: it is a forecast. Give a design with their inputs too.")
    design = _without_gaps(design, data)
    for name in data.outputs or design.outputs:
        if name in design.outputs:
            _check_varies(design, name)
    return design


def load_validation(data: DataConfig) -> Design | None:
    """All of ``data.validation``, with the roles of the training design."""
    if not data.validation:
        return None
    design = read_design(data.validation, data.read, dt=data.dt, may_end_early=bool(data.collapse))
    return _without_gaps(_with_roles(design, data), data)


def used_channels(design: Design, data: DataConfig) -> tuple[list[str], list[str]]:
    """The inputs and the outputs that a fit may read: those that ``data`` names or derives others from, or all."""
    formulas = " ".join(data.derived.values())

    def used(names: Iterable[str], chosen: list[str] | None) -> list[str]:
        named = {*(data.inputs or ()), *(chosen or names)}
        return [
            name
            for name in names
            if name in named or (name in formulas and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formulas))
        ]

    return used(design.inputs, data.inputs), used(design.outputs, data.outputs)


def _without_gaps(design: Design, data: DataConfig) -> Design:
    return split_at_gaps(design, *used_channels(design, data)) if design.reading.gaps else design


def digest(design: Design) -> str:
    """The SHA-256 of the design's step, names and values, whatever file or precision holds them."""
    names = [sorted(group) for group in (design.inputs, design.outputs, design.parameters)]
    total = hashlib.sha256(json.dumps([design.dt, len(design), names]).encode())
    total.update(design.lengths.astype("<i8").tobytes())
    for name in names[2]:
        total.update(design.parameters[name].astype("<f8").tobytes())
    for trace, start, stop in design.spans():
        for name in names[0] + names[1]:
            total.update(np.ascontiguousarray(design.channel(name).read(trace, start, stop), dtype="<f8").data)
    return total.hexdigest()


def _subset(design: Design, data: DataConfig) -> Design:
    if data.traces is None and not data.exclude:
        return design
    if isinstance(data.traces, list):
        chosen = _trace_numbers(design, data.traces, "data.traces")
    elif (data.traces or 0) > len(design):
        raise InputError(f"data.traces asks for {data.traces} traces, but {design.source} has {len(design)}. Lower it.")
    else:
        chosen = list(range(data.traces or len(design)))
    excluded = set(_trace_numbers(design, data.exclude, "data.exclude"))
    if not (kept := [trace for trace in dict.fromkeys(chosen) if trace not in excluded]):
        raise InputError(f"data.traces and data.exclude leave no trace of {design.source}. Keep at least one.")
    return design.select(kept)


def _trace_numbers(design: Design, entries: Sequence[int | str], key: str) -> list[int]:
    """An entry is an id if it can be, since messages and summaries name traces by their ids."""
    by_id: dict[str, list[int]] = {}
    for trace, name in enumerate(design.ids or () if entries else ()):
        for label in {folded(name), folded(whole_id(name))}:
            by_id.setdefault(label, []).append(trace)
    numbers = []
    for entry in map(str, entries):
        if alike := by_id.get(folded(entry)):
            numbers += [trace for trace in alike if entry in (name := design.trace_id(trace), whole_id(name))] or alike
        elif entry.isdecimal() and int(entry) < len(design):
            numbers.append(int(entry))
        else:
            ids = f", with the ids {listing(design.ids, 5)}.{suggestion(entry, design.ids)}" if design.ids else "."
            raise InputError(f"{key}: {design.source} has no trace {entry}. It has 0 to {len(design) - 1}{ids}")
    return numbers


def _with_roles(design: Design, data: DataConfig) -> Design:
    outputs = [name for name in data.outputs or () if name not in data.derived]
    inputs = [name for name in data.inputs or () if name not in data.derived and name not in outputs]
    spelling = {in_file: name for name, in_file in match_channels(design, inputs, outputs).items()}
    parameters = dict(design.parameters)
    for name in data.parameters or ():
        in_file, values = find_parameter(design, name)
        spelling[in_file], parameters[in_file] = name, values
    names = {spelling.get(in_file, in_file): in_file for in_file in design.channels if in_file not in parameters}
    forecast = {name for name, in_file in names.items() if name in outputs or in_file in design.outputs}
    static = {spelling.get(in_file, in_file): in_file for in_file in parameters}
    return replace(design, parameters=parameters).renamed(names | static, names.keys() - forecast, forecast)


def _check_varies(design: Design, name: str) -> None:
    first = design.read(name, 0, 0, 1)[0]
    if all((design.read(name, *span) == first).all() for span in design.spans()):
        raise InputError(
            f"{design.source}: the output {name} is {first:g} throughout, so there is nothing to learn.\n"
            "Check what was recorded, or leave it out of data.outputs."
        )
