"""Pairing a finished forecast with the data that it is to be compared with."""

from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Flags
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.data.gaps import with_placeholders
from fnarx_cli.data.names import whole_id
from fnarx_cli.data.resample import same_step
from fnarx_cli.errors import InputError, listing

_REMEDY = "Give the data that the forecast was made from, or evaluate the model itself on this data."


def truth_of(forecast: Design, data: Design, *, may_end_early: bool = False) -> Design:
    """The data's traces in the forecast's order, with its outputs under the forecast's names and in its units."""
    if not same_step(forecast.dt, data.dt):
        raise InputError(
            f"{forecast.source} has a time step of {forecast.dt:g} s, but {data.source} has {data.dt:g} s.\n{_REMEDY}"
        )
    data = _same_traces(forecast, _same_pieces(forecast, data))
    check_lengths(forecast, data, excused=(data.lengths < forecast.lengths) & may_end_early)
    truth = with_placeholders(conform(data, (), list(forecast.outputs), (), forecast.units))
    compared = [data.channel(name) for name in data.inputs if name in truth.outputs]
    inputs = {name: own for name, own in data.inputs.items() if not any(own is other for other in compared)}
    return replace(truth, inputs=inputs)


def check_lengths(forecast: Design, data: Design, excused: Flags) -> None:
    """Refuse the first trace whose two lengths differ, unless it is excused."""
    if (differ := (forecast.lengths != data.lengths) & ~excused).any():
        trace = int(np.argmax(differ))
        raise InputError(
            f"Trace {data.trace_id(trace)} has {forecast.lengths[trace]} samples in {forecast.source}, but "
            f"{data.lengths[trace]} in {data.source}.\n{_REMEDY}"
        )


def _same_pieces(forecast: Design, data: Design) -> Design:
    """The data, cut as the forecast's inputs were where they had gaps, or where their start was left out."""
    if (data.reading.gaps is None or forecast.ids is None) and forecast.start(0) <= data.start(0):
        return data
    candidates: dict[str, list[int]] = {}
    for trace in range(len(data)):
        candidates.setdefault(whole_id(data.trace_id(trace)), []).append(trace)
    pieces = []
    for piece, length in enumerate(forecast.lengths.tolist()):
        for trace in candidates.get(whole_id(forecast.trace_id(piece)), ()):
            first = round((forecast.start(piece) - data.start(trace)) / data.dt)
            if 0 <= first <= data.lengths[trace] - length:
                pieces.append((trace, first, length))
                break
    return replace(data.cut(*np.array(pieces).T), ids=forecast.ids) if len(pieces) == len(forecast) else data


def _same_traces(forecast: Design, data: Design) -> Design:
    """Traces pair by id where both have ids, and otherwise by position. A shard pairs with its share."""
    if forecast.ids is None or (data.ids is None and not all(name.isdecimal() for name in forecast.ids)):
        if len(forecast) != len(data):
            raise InputError(
                f"{forecast.source} has {len(forecast)} traces, but {data.source} has {len(data)}.\n{_REMEDY}"
            )
        return data
    wanted, present = list(forecast.ids), [data.trace_id(trace) for trace in range(len(data))]
    if wanted == present:
        return data
    numbers = {name: trace for trace, name in enumerate(present)}
    if missing := [name for name in wanted if name not in numbers]:
        raise InputError(f"{data.source} lacks these traces of {forecast.source}: {listing(missing, 5)}.\n{_REMEDY}")
    if len(numbers) < len(present):
        raise InputError(
            f"{data.source} repeats some ids, and lists them differently from {forecast.source}, so the traces "
            f"cannot be paired.\n{_REMEDY}"
        )
    return data.select(numbers[name] for name in wanted)
