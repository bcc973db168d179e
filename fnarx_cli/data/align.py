"""Files side by side, as the channels of one trace: a ground motion and the recorders of its run."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fnarx_cli.arrays import Indices, Samples
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.design import Channel, Design, Place, check_names, common_lengths, locate, nonzero_starts
from fnarx_cli.data.find import FileGroup
from fnarx_cli.data.names import is_nameless
from fnarx_cli.data.parse import Parsed, ParsedFile, parse_file
from fnarx_cli.data.resample import resampled, same_step
from fnarx_cli.data.settle import at_one_step
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import shown

_END_SLACK = 2  # steps by which an analysis usually runs past its excitation, or stops short of it


def parse_group(group: FileGroup, options: ReadOptions, dt: float | None, lazy: bool) -> list[ParsedFile]:
    """The group's files, merged into one if they are paired or components, or share no channel as .AT2 and .VT2 do."""
    if group.outputs or group.components:
        return [_parse_together(group, options, dt, lazy)]
    files = {path: parse_file(path, options, dt, lazy) for path in group.paths}
    names = Counter(name for parts in files.values() for part in parts for name in part.design.channels)
    if len(files) > 1 and max(names.values()) == 1 and not any(map(is_nameless, names)):
        return [(group.name, [_side_by_side([parts[0] for parts in files.values()], options, dt)])]
    return list(files.items())


def _parse_together(group: FileGroup, options: ReadOptions, dt: float | None, lazy: bool) -> ParsedFile:
    input_options = options.model_copy(update={"names": None, "time": None}) if group.outputs else options
    files = [[_as_role(part, False) for part in parse_file(path, input_options, dt, lazy)] for path in group.paths]
    if group.components:
        files = _as_components(files, list(group.components.values()))
    taken, several = {name for parts in files for name in parts[0].design.channels}, len(group.outputs) > 1
    for path, label in group.outputs.items():
        given = options.names and [re.sub(r"^(?=\*)", label, name) for name in options.names]  # a lone * is the file
        parts = parse_file(path, options.model_copy(update={"wrapped": False, "names": given}), dt, lazy)
        names = parts[0].design.channels
        apart = taken.intersection(names) or (several and all(map(is_nameless, names)))
        prefix = f"{label if label and several else 'outputs'}/" if apart else ""
        files.append([_as_role(part, True, prefix) for part in parts])
    if pieces := max((len(parts) for parts in files if parts[0].is_piece), default=0):
        files = [parts * pieces if len(parts) == 1 else parts for parts in files]  # each piece takes its share
        options = options.model_copy(update={"trim": True})
    ids = [[part.design.ids for part in parts] for parts in files]
    if len(set(map(len, ids))) > 1 or len({str(file_ids) for file_ids in ids if file_ids[0] is not None}) > 1:
        named = listing(map(shown, [*group.paths, *group.outputs]))
        raise InputError(f"{named} do not hold the same traces in one order.")
    return group.name, [_side_by_side(parts, options, dt) for parts in zip(*files, strict=True)]


def _as_components(files: list[list[Parsed]], labels: Sequence[str]) -> list[list[Parsed]]:
    """The channels take their files' labels, as in acc_H1, unless their own names tell them apart."""
    names = [name for parts in files for name in parts[0].design.channels]
    if len(set(names)) == len(names):
        return files
    return [
        [_as_role(part, False, "", f"_{label}") for part in parts] for parts, label in zip(files, labels, strict=True)
    ]


def _as_role(part: Parsed, outputs: bool, prefix: str = "", suffix: str = "") -> Parsed:
    """The part with all its channels as inputs, or all as outputs."""
    design = part.design
    channels = {prefix + name + suffix: channel for name, channel in design.channels.items()}
    units = {name if name in design.parameters else prefix + name + suffix: unit for name, unit in design.units.items()}
    roles: tuple[Mapping[str, Channel], ...] = ({}, channels) if outputs else (channels, {})
    return replace(part, design=replace(design, inputs=roles[0], outputs=roles[1], units=units))


def _on_one_clock(parts: Sequence[Parsed]) -> Sequence[Parsed]:
    """Each dated file counts its time from its own first row, so the dates have to align them."""
    epochs = [part.epoch for part in parts if part.epoch is not None]
    if len(epochs) < len(parts):
        return parts
    return [
        replace(part, start=(part.start or 0) + round(epoch - min(epochs), 6))
        for part, epoch in zip(parts, epochs, strict=True)
    ]


def _side_by_side(parts: Sequence[Parsed], options: ReadOptions, dt: float | None) -> Parsed:
    """The channels of all parts over the time that they share."""
    if len(parts) == 1:
        return parts[0]
    parts = _on_one_clock(parts)
    first, source = parts[0].design, " with ".join(part.design.source for part in parts[:2])
    step = dt or at_one_step([part.design for part in parts], None)[0].dt
    starts = [part.start for part in parts if part.start is not None]
    origin = parts[0].start
    if origin is None and starts and 0 < min(starts) < 1.5 * step:
        origin = 0.0  # a bare list of values starts at 0 s, and a recorder writes its first row a step later
    begin = max([*starts, origin or 0.0]) if origin is not None else 0.0
    begin = 0.0 if origin is None else origin + math.ceil((begin - origin) / step - 1e-3) * step
    designs = []
    for part in parts:
        start = origin if part.start is None else part.start
        offset = 0.0 if origin is None or start is None else max(0.0, begin - start)
        design = part.design if dt else replace(part.design, dt=step)
        designs.append(resampled(design, step, offset))
    notes, early_end = [note for part in parts for note in part.notes], None
    if all(len(design) == 1 for design in designs):
        padded = _with_zeros_after(designs, options)
        notes += ["its inputs are continued with zeros to the end of its other files"] * (padded != designs)
        designs, slack = padded, _END_SLACK if starts else 0
        shared, longest = (extreme(int(design.lengths[0]) for design in designs) for extreme in (min, max))
        driven = min((int(design.lengths[0]) for design in designs if not design.outputs), default=shared)
        late = 0 if origin is None else round((begin - min([origin, *starts])) / step)
        if shared < 1 or (max(late, longest - driven) > slack and not options.trim):
            spans = (f"{p.design.source} has {p.design.lengths[0]} samples from {p.start or 0:g} s" for p in parts)
            raise InputError(
                f"The files of one trace cover different times: {listing(spans)}.\n"
                f"Check that they belong together. To keep what they share, set {option('trim', 'true')}."
                + " If the inputs are zero after their end, set pad=true."
                * (longest - driven > slack)
            )
        if driven - shared > slack and not any(part.is_piece for part in parts):
            early_end = begin + (shared - 1) * step, begin + (driven - 1) * step
        elif late or longest > shared:
            notes.append("it is cut to the time that it shares with its other files")
        lengths = np.array([shared])
    else:
        lengths = common_lengths({design.source: design.lengths for design in designs}, source)
    check_names([name for design in designs for name in design.channels], source)
    dates = [part.design.dates for part in parts if part.design.dates is not None]
    merged = Design(
        step,
        lengths,
        {name: channel for design in designs for name, channel in design.inputs.items()},
        {name: channel for design in designs for name, channel in design.outputs.items()},
        first.ids,
        {name: values for design in designs for name, values in design.parameters.items()},
        {name: unit for design in designs for name, unit in design.units.items()},
        source,
        tuple(file for design in designs for file in design.files),
        first.starts if len(first) > 1 else nonzero_starts([max(starts, default=0.0) if origin is None else begin]),
        dates=np.min(dates, axis=0) if len(dates) == len(parts) else None,
    )
    if dt and any(not same_step(part.design.dt, dt) for part in parts):
        notes.append(f"it is resampled to {dt:g} s")
    return Parsed(merged, begin, tuple(notes), is_piece=any(part.is_piece for part in parts), early_end=early_end)


def _with_zeros_after(designs: list[Design], options: ReadOptions) -> list[Design]:
    """The traces' inputs as long as ``data.read.pad`` asks, and the components of a ground motion as the longest."""
    motions = [design for design in designs if all(re.fullmatch(r"acc_\w+", name) for name in design.inputs or [""])]
    padded = [design for design in designs if not design.outputs] if options.pad else motions
    length = max((int(design.lengths[0]) for design in (designs if options.pad else motions)), default=0)
    return [
        replace(
            design,
            lengths=np.array([length]),
            inputs={name: _PaddedChannel(channel, int(design.lengths[0])) for name, channel in design.inputs.items()},
        )
        if design in padded and 0 < design.lengths[0] < length
        else design
        for design in designs
    ]


@dataclass(frozen=True)
class _PaddedChannel:
    """One trace, with zeros after its end."""

    whole: Channel
    length: int

    def read(self, trace: int, start: int, stop: int) -> Samples:
        values = self.whole.read(trace, min(start, self.length), min(stop, self.length))
        return np.pad(values, (0, max(0, stop - start) - len(values)))

    def locate(self, trace: int, step: int) -> Place:
        return locate(self.whole, trace, min(step, self.length - 1))

    def inner(self, trace: int, steps: Indices) -> tuple[Channel, int, Indices]:
        return self.whole, trace, np.minimum(steps, self.length - 1)
