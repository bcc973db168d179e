"""Selecting what to read: the channels that every file has or ``data.read.channels`` names, and the span of time."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.dates import since_epoch
from fnarx_cli.data.design import Design
from fnarx_cli.data.names import find_name, matching, require_name, wrapped_advice
from fnarx_cli.data.timing import is_time_name, mentions_time
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)

_SLACK = 1e-3  # of a step, for rounded times


def select_channels(designs: Sequence[Design], options: ReadOptions, source: str) -> list[Design]:
    """The designs with the same channels and parameters, spelled and given their roles as in the first."""
    first, spellings = designs[0], _common_names(designs, source)
    for key, names in (
        ("units", options.units),
        ("missing", options.missing),
        ("interpolation", options.interpolation),
    ):
        for name in names if isinstance(names, dict) else ():
            timing = is_time_name(name) or mentions_time(name) or name in (options.time, "column1")
            is_pattern = key == "units" and matching(name, spellings)
            if not timing and not is_pattern and not find_name(name, [*spellings, *options.channels], source):
                remedy = f"Correct the name under data.read.{key}."
                require_name(name, spellings, source, remedy=f"{remedy} {wrapped_advice(spellings)}")
    if not options.channels and all(_names(design) == _names(first) for design in designs):
        return list(designs)
    wanted = options.channels or {name: name for name in spellings}
    chosen = {name: require_name(in_file, spellings, source) for name, in_file in wanted.items()}
    roles = [{name for name in chosen if chosen[name] in role} for role in (first.inputs, first.outputs)]
    stated = {name: unit for name, unit in options.units.items() if name in options.channels}
    selected = [
        one.renamed({new: spellings[chosen[new]][at] for new in chosen}, *roles) for at, one in enumerate(designs)
    ]
    return [replace(design, units={**design.units, **stated}) for design in selected]


def select_times(designs: Sequence[Design], options: ReadOptions, source: str) -> list[Design]:
    """The designs from ``data.read.start`` to ``data.read.stop``, without the traces that have nothing there."""
    if options.start is None and options.stop is None:
        return list(designs)
    kept, outside, cut = [], [], False
    for design in designs:
        begin, end = _bound(design, options, last=False), _bound(design, options, last=True)
        starts = np.zeros(len(design)) if design.starts is None else design.starts
        firsts = np.clip(np.ceil((begin - starts) / design.dt - _SLACK), 0, design.lengths).astype(np.int64)
        stops = np.clip(np.floor((end - starts) / design.dt + _SLACK) + 1, 0, design.lengths).astype(np.int64)
        outside += [design.trace_id(trace) for trace in np.flatnonzero(stops <= firsts).tolist()]
        cut |= bool((stops - firsts < design.lengths).any())
        if len(traces := np.flatnonzero(stops > firsts)):
            kept.append(design.cut(traces, firsts[traces], (stops - firsts)[traces]))
    first = replace(designs[0], reading=options)
    last = first.start(0) + (first.lengths[0] - 1) * first.dt
    span = f"trace {first.trace_id(0)} runs from {first.moment(0, first.start(0))} to {first.moment(0, last)}"
    if not kept:
        raise InputError(f"{source} has no sample between data.read.start and data.read.stop: {span}. Correct them.")
    if outside:
        logger.warning("These traces have no sample between data.read.start and stop: %s.", listing(outside, 5))
    elif not cut:
        logger.info("%s: data.read.start and stop leave nothing out; %s.", source, span)
    return kept


def _bound(design: Design, options: ReadOptions, last: bool) -> Vector | float:
    """The start or the stop on each trace's clock. A day without a time counts in full."""
    given = options.stop if last else options.start
    if not isinstance(given, str):
        return (math.inf if last else -math.inf) if given is None else given
    if design.dates is None:
        raise InputError(
            f"{design.source} has no column of dates, so data.read.{'stop' if last else 'start'} cannot be {given}.\n"
            "Give a time on its own clock, such as 60 s or 30 days."
        )
    whole_day = last and not re.search(r"[T: ]", given)
    date = since_epoch(datetime.fromisoformat(given) + timedelta(days=whole_day), options.time_zone)
    return date - design.dates - whole_day * 2 * _SLACK * design.dt


def _names(design: Design) -> list[list[str]]:
    return [list(design.inputs), list(design.outputs), list(design.parameters)]


def _common_names(designs: Sequence[Design], source: str) -> dict[str, list[str]]:
    """For each name of the first design that all have, its spelling in each."""
    known, channels = {**designs[0].channels, **designs[0].parameters}, [design.channels for design in designs]
    spellings, lacking = {}, {}
    for name in dict.fromkeys(name for design in designs for name in (*design.channels, *design.parameters)):
        if name in known or not find_name(name, known, source):
            groups = [design.parameters for design in designs] if name in designs[0].parameters else channels
            found = [find_name(name, group, design.source) for group, design in zip(groups, designs, strict=True)]
            if None in found:
                lacking[name] = designs[found.index(None)].source
            else:
                spellings[name] = list(filter(None, found))
    absent = listing((f"{name} is not in {file}" for name, file in lacking.items()), 4)
    if spellings.keys().isdisjoint(channels[0]):
        raise InputError(f"The files of {source} have no channel in common: {absent}.\nGive files of one kind.")
    if lacking:
        logger.warning("Only what every file has is read: %s.", absent)
    return spellings
