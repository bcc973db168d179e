"""Missing samples: marking them, bridging short holes, and splitting traces at the others.

A missing sample is NaN until it is bridged or cut out, and ``Design.read`` refuses it.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Samples
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.angles import Wraps
from fnarx_cli.data.conform import match_channels
from fnarx_cli.data.design import Channel, Design, Place, locate
from fnarx_cli.data.faults import DETECTORS, equal_to, runs
from fnarx_cli.data.names import for_channel, piece_id
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)

_LONG_PIECE = 100  # samples. A shorter piece is kept only if it is a quarter as long as its trace's longest.


def marks_of(name: str, options: ReadOptions) -> list[float | str]:
    """What ``data.read.missing`` lists for the channel that has this name in its file."""
    if isinstance(options.missing, dict):
        return for_channel(name, options.missing, options) or []
    return options.missing


def missing_words(options: ReadOptions) -> set[str]:
    """The words that ``data.read.missing`` lists for any channel, in lower case."""
    lists = options.missing.values() if isinstance(options.missing, dict) else [options.missing]
    return {mark.lower() for marks in lists for mark in marks if isinstance(mark, str) and mark not in DETECTORS}


def marked(values: Samples, marks: Sequence[float | str]) -> Samples:
    """The samples, with NaN for those that the marks stand for."""
    for mark in sorted(marks, key=lambda mark: isinstance(mark, str)):
        if not isinstance(mark, str):
            values = np.where(equal_to(values, mark), np.nan, values)
        elif mark in DETECTORS:
            values = np.where(DETECTORS[mark](values), np.nan, values)
    return values


@dataclass(frozen=True)
class _MarkedChannel:
    whole: Channel
    lengths: Indices
    marks: Sequence[float | str]
    _holes: dict[int, Indices] = field(default_factory=dict)  # by trace; it takes a whole trace to tell a spike

    def read(self, trace: int, start: int, stop: int) -> Samples:
        if DETECTORS.keys().isdisjoint(self.marks):
            return marked(self.whole.read(trace, start, stop), self.marks)
        if trace not in self._holes:
            whole = self.whole.read(trace, 0, int(self.lengths[trace]))
            self._holes[trace] = np.flatnonzero(np.isnan(marked(whole, self.marks)))
        values, holes = self.whole.read(trace, start, stop).copy(), self._holes[trace]
        values[holes[(start <= holes) & (holes < stop)] - start] = np.nan
        return values

    def locate(self, trace: int, step: int) -> Place:
        return locate(self.whole, trace, step)


@dataclass(frozen=True)
class _BridgedChannel:
    """Straight lines over the holes that are short, and have a sample on each side."""

    whole: Channel
    lengths: Indices
    longest: int
    wraps: Wraps
    to_the_ends: bool = False  # whether a hole at a trace's end is filled too, with the nearest sample

    def read(self, trace: int, start: int, stop: int) -> Samples:
        first = max(0, start - self.longest)
        values = self.whole.read(trace, first, min(stop + self.longest, int(self.lengths[trace])))
        if not (known := np.isfinite(values)).all() and known.any():
            holes, wrap = runs(~known), self.wraps.of(trace)
            sizes = holes[:, 1] - holes[:, 0]
            short = (sizes <= self.longest) & ((holes[:, 0] > 0) & (holes[:, 1] < len(values)) | self.to_the_ends)
            steps = np.flatnonzero(~known)[np.repeat(short, sizes)]
            values = values.astype(float)
            values[steps] = wrap.apply(np.interp(steps, np.flatnonzero(known), wrap.undo(values[known])))
        return values[start - first : stop - first]

    def interpolated(self, trace: int, steps: Indices) -> Flags:
        recorded = self.whole.read(trace, int(steps[0]), int(steps[-1]) + 1)
        return np.asarray(~np.isfinite(recorded[steps - steps[0]]))

    def locate(self, trace: int, step: int) -> Place:
        return locate(self.whole, trace, step)

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices]:
        return self.whole, trace, steps


@dataclass(frozen=True)
class _RecordedOutput:
    design: Design
    name: str

    def read(self, trace: int, start: int, stop: int) -> Samples:
        values, missing = (
            self.design.outputs[self.name].read(trace, start, stop),
            self.design.missing(self.name, trace, start, stop),
        )
        return values if missing is None else np.where(missing, np.nan, values)


def with_marks(design: Design, options: ReadOptions) -> Design:
    """The design with NaN for the samples that ``data.read.missing`` stands for."""

    def wrapped(name: str, channel: Channel) -> Channel:
        return _MarkedChannel(channel, design.lengths, marks) if (marks := marks_of(name, options)) else channel

    return _with_channels(design, wrapped) if options.missing else design


def with_bridges(design: Design, options: ReadOptions) -> Design:
    """The design with its short holes interpolated, if ``data.read.gaps`` asks for that."""

    def wrapped(name: str, channel: Channel) -> Channel:
        wraps = Wraps(channel, design.lengths, design.units.get(name))
        return _BridgedChannel(channel, design.lengths, options.longest_bridge, wraps)

    return _with_channels(design, wrapped) if options.gaps == "bridge" else design


def with_placeholders(design: Design) -> Design:
    """The design with every hole in its outputs filled, for errors that leave out what ``Design.missing`` tells."""
    longest = int(design.lengths.max())
    outputs = {
        name: _BridgedChannel(channel, design.lengths, longest, Wraps(channel, design.lengths, None), to_the_ends=True)
        for name, channel in design.outputs.items()
    }
    return replace(design, outputs=outputs) if design.reading.gaps else design


def as_recorded(design: Design) -> Design:
    """The design with NaN again for its outputs' placeholders, which must not be written as if they were data."""
    outputs = {name: _RecordedOutput(design, name) for name in design.outputs}
    return replace(design, outputs=outputs) if design.reading.gaps == "bridge" else design


def _with_channels(design: Design, wrapped: Callable[[str, Channel], Channel]) -> Design:
    inputs, outputs = ({name: wrapped(name, role[name]) for name in role} for role in (design.inputs, design.outputs))
    return replace(design, inputs=inputs, outputs=outputs)


def split_at_gaps(design: Design, inputs: Sequence[str], outputs: Sequence[str] = ()) -> Design:
    """The pieces of the traces in which these channels lack no sample, if ``data.read.gaps`` allows splitting."""
    if design.reading.gaps is None:
        return design
    names = list(match_channels(design, inputs, outputs).values())
    pieces, ids, split = [], [], []
    for trace, length in enumerate(design.lengths.tolist()):
        known, label = np.ones(length, dtype=bool), design.trace_id(trace)
        for name in names:
            known &= np.isfinite(design.channel(name).read(trace, 0, length))
        split += [] if known.all() else [label]
        for start, stop in long_enough(runs(known)).tolist():
            pieces.append((trace, start, stop - start))
            ids.append(label if known.all() else piece_id(label, design.start(trace) + start * design.dt))
    if design.reading.gaps == "bridge":
        _note_bridges(design, names)
    if not split:
        return design
    if not pieces:
        raise InputError(
            f"{design.source} has no run of samples in which all of {listing(names)} are known.\n"
            f"Leave out the channel that is missing, or bridge its holes with {option('gaps', 'bridge')}."
        )
    result = replace(design.cut(*np.array(pieces).T), ids=ids)
    total, kept = design.lengths.sum(), result.lengths.sum()
    logger.log(
        logging.WARNING if kept < 0.8 * total else logging.INFO,
        f"{design.source}: samples are missing in {listing(split, 5)}. Split there, it keeps {kept:,} of {total:,} "
        f"samples, in {len(result):,} trace{'s' * (len(result) > 1)}.",
    )
    return result


def long_enough(pieces: Indices) -> Indices:
    """Of a trace's pieces, each a start and a stop, those worth keeping: a scrap would limit a model's memory."""
    sizes = pieces[:, 1] - pieces[:, 0]
    return np.asarray(pieces[sizes >= max(2, min(_LONG_PIECE, sizes.max(initial=0) / 4))])


def _note_bridges(design: Design, names: Sequence[str]) -> None:
    counts = dict.fromkeys(names, 0)
    for name in names:
        for span in design.spans():
            if (flags := design.missing(name, *span)) is not None:
                counts[name] += int(np.isfinite(design.channel(name).read(*span)[flags]).sum())
    if bridged := [f"{count:,} of {name}" for name, count in counts.items() if count]:
        logger.info("%s: missing samples are bridged: %s.", design.source, listing(bridged, 5))
