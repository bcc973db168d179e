"""Designs one after the other, as the traces of one."""

import logging
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fnarx_cli.arrays import Indices, Samples
from fnarx_cli.data.design import Channel, Design, Place, locate, nonzero_starts
from fnarx_cli.data.names import piece_id
from fnarx_cli.data.parse import ParsedFile

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _JoinedChannel:
    parts: Sequence[Channel]
    firsts: Indices  # the number of each part's first trace, and then the count of all

    def _part(self, trace: int) -> int:
        return int(self.firsts.searchsorted(trace, side="right")) - 1

    def read(self, trace: int, start: int, stop: int) -> Samples:
        part = self._part(trace)
        return self.parts[part].read(trace - int(self.firsts[part]), start, stop)

    def locate(self, trace: int, step: int) -> Place:
        part = self._part(trace)
        place = locate(self.parts[part], trace - int(self.firsts[part]), step)
        return replace(place, trace=trace) if self.firsts[part + 1] - self.firsts[part] == 1 else place

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices]:
        part = self._part(trace)
        return self.parts[part], trace - int(self.firsts[part]), steps


def with_ids(files: Sequence[ParsedFile]) -> list[Design]:
    """A trace is named by its file's stem, or by as much of the path as tells it from the others."""
    paths = [path for path, _ in files]
    labels = [path.stem or path.resolve().stem for path in paths]
    _warn_of_cut_traces(files)
    if len(set(labels)) < len(labels):
        root = os.path.commonpath([path.absolute().parent for path in paths])
        relative = [path.absolute().relative_to(root) for path in paths]
        labels = [path.with_suffix("").as_posix() for path in relative]
        labels = labels if len(set(labels)) == len(labels) else [path.as_posix() for path in relative]
    if len(files) == 1 and all(part.laid_out or (part.design.ids and len(files[0][1]) > 1) for part in files[0][1]):
        return [part.design for part in files[0][1]]
    counts = Counter(name for _, parts in files for part in parts for name in part.design.ids or ())
    designs = []
    for label, (_, parts) in zip(labels, files, strict=True):
        for part in parts:
            design = part.design
            if design.ids is None and len(design) == 1:
                design = replace(design, ids=[piece_id(label, design.start(0)) if part.is_piece else label])
            elif design.ids is None or any(counts[name] > 1 for name in design.ids):
                design = replace(design, ids=[f"{label}/{design.trace_id(trace)}" for trace in range(len(design))])
            designs.append(design)
    return designs


def _warn_of_cut_traces(files: Sequence[ParsedFile]) -> None:
    """A long table that was saved in several files may have a run in two of them."""
    ends: dict[str, tuple[Path, float]] = {}
    for path, parts in files:
        for design in (part.design for part in parts if part.design.ids and len(part.design) == 1):
            name, start = design.trace_id(0), design.start(0) + (0 if design.dates is None else design.dates[0])
            if name in ends and abs(start - ends[name][1]) < design.dt / 2:
                logger.warning(
                    f"The trace {name} of {ends[name][0]} goes on in {path}, but is read as two traces.\n"
                    "Join the files into one table, or a run and its peak are counted twice."
                )
                return
            ends[name] = path, start + int(design.lengths[0]) * design.dt


def joined(designs: Sequence[Design], source: str) -> Design:
    """The traces of designs that have the same channels, step and units."""
    first = designs[0]
    if len(designs) == 1:
        return first
    starts = [np.zeros(len(design)) if design.starts is None else design.starts for design in designs]
    dates = [design.dates for design in designs if design.dates is not None]
    firsts = np.cumsum([0, *map(len, designs)])
    return replace(
        first,
        lengths=np.concatenate([design.lengths for design in designs]),
        inputs={name: _JoinedChannel([design.inputs[name] for design in designs], firsts) for name in first.inputs},
        outputs={name: _JoinedChannel([design.outputs[name] for design in designs], firsts) for name in first.outputs},
        ids=[design.trace_id(trace) for design in designs for trace in range(len(design))],
        parameters={name: np.concatenate([design.parameters[name] for design in designs]) for name in first.parameters},
        source=source,
        starts=nonzero_starts(np.concatenate(starts)),
        dates=np.concatenate(dates) if len(dates) == len(designs) else None,
        files=tuple(dict.fromkeys(file for design in designs for file in design.files)),
    )
