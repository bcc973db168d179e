"""Files side by side, as the channels of one trace: a ground motion and the recorders of its run."""

import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.design import Channel, Design, check_names, common_lengths
from fnarx_cli.data.join import at_one_step
from fnarx_cli.data.names import folded
from fnarx_cli.data.parts import Part
from fnarx_cli.data.resample import resampled, same_step
from fnarx_cli.errors import InputError, listing

logger = logging.getLogger(__name__)

_END_SLACK = 2  # steps by which an analysis usually runs past its excitation, or stops short of it


def paired_files(inputs: Sequence[Path], outputs: Sequence[Path]) -> list[tuple[list[Path], dict[Path, str]]]:
    """The input files of each trace, and its output files with the part of their names that tells them apart.

    An output belongs to the input whose stem is in its own stem or in its folder's name: the longest such stem.
    Failing that, run_7_in goes with run_7_out: what all names of a side end or start with does not count.
    """
    stems = {path: _words(path.stem) for path in inputs}
    if len(set(stems.values())) == 1 < len({path.parent for path in inputs}):
        stems = {path: _words(path.parent.name) for path in inputs}
    known = set(stems.values())
    if len(known) == 1 and not any(_owner(path, known) for path in outputs):
        return [(list(inputs), {path: path.stem for path in outputs})]
    if len(known) > 1 and not all(_owner(path, known) for path in outputs):
        stems = dict(zip(stems, _without_affixes(list(stems.values())), strict=True))
    traces: dict[tuple[str, ...], tuple[list[Path], dict[Path, str]]] = {}
    for path, stem in stems.items():
        alike = traces.setdefault(stem, ([], {}))[0]
        if alike and alike[0].with_suffix("") != path.with_suffix(""):
            raise InputError(f"{alike[0]} and {path} are named too alike to be paired with outputs. Rename one.")
        alike.append(path)
    for path in outputs:
        if (owner := _owner(path, traces)) is None:
            raise InputError(
                f"{path} belongs to no input file: its name holds none of {listing((p.stem for p in inputs), 4)}.\n"
                "Name each output file, or its folder, after its input file."
            )
        traces[owner[0]][1][path] = owner[1]
    if alone := [files[0].name for files, found in traces.values() if not found]:
        logger.warning("These inputs have no output file, and are left out: %s.", listing(alone, 5))
    return [trace for trace in traces.values() if trace[1]]


def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", folded(name)))


def _without_affixes(stems: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while all(len(stem) > 1 for stem in stems) and len({stem[end] for stem in stems}) == 1:
            stems = [stem[rest] for stem in stems]
    return stems


def _owner(path: Path, stems: Collection[tuple[str, ...]]) -> tuple[tuple[str, ...], str] | None:
    """The one longest stem in the file's name or its folder's, and the rest of the file's name."""
    own, folder = _words(path.stem), _words(path.parent.name)
    for size in range(max(len(own), len(folder)), 0, -1):
        found = {folder[at : at + size]: own for at in range(len(folder) - size + 1)}
        found |= {own[at : at + size]: own[:at] + own[at + size :] for at in range(len(own) - size + 1)}
        matches = [(stem, "_".join(rest)) for stem, rest in found.items() if stem in stems]
        if len(matches) > 1:
            raise InputError(f"{path} could belong to more than one input file. Name it after just one.")
        if matches:
            return matches[0]
    return None


def as_role(part: Part, outputs: bool, prefix: str = "") -> Part:
    """The part with all its channels as inputs, or all as outputs."""
    design = part.design
    channels = {prefix + name: channel for name, channel in {**design.inputs, **design.outputs}.items()}
    units = {prefix * (name not in design.parameters) + name: unit for name, unit in design.units.items()}
    roles: tuple[Mapping[str, Channel], ...] = ({}, channels) if outputs else (channels, {})
    return replace(part, design=replace(design, inputs=roles[0], outputs=roles[1], units=units))


def side_by_side(parts: Sequence[Part], options: ReadOptions, dt: float | None) -> Part:
    """The channels of all parts over the time that they share."""
    if len(parts) == 1:
        return parts[0]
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
        own = origin if part.start is None else part.start
        offset = 0.0 if origin is None or own is None else max(0.0, begin - own)
        design = part.design if dt else replace(part.design, dt=step)
        designs.append(resampled(design, step, offset))
    lengths = {design.source: design.lengths for design in designs}
    notes = [note for part in parts for note in part.notes]
    if all(len(design) == 1 for design in designs):
        shortest, longest = (extreme(designs, key=lambda design: design.lengths[0]) for extreme in (min, max))
        late = 0 if origin is None else round((begin - min([origin, *starts])) / step)
        excess, slack = int(longest.lengths[0] - shortest.lengths[0]), _END_SLACK if starts else 0
        if shortest.lengths[0] < 1 or (max(late, excess) > slack and not options.trim):
            spans = (f"{p.design.source} has {p.design.lengths[0]} samples from {p.start or 0:g} s" for p in parts)
            raise InputError(
                f"The files of one trace cover different times: {listing(spans)}.\n"
                f"Check that the analysis ran to its end. To keep what they share, set {option('trim', 'true')}."
            )
        lengths = {source: shortest.lengths}
        notes += ["it is cut to the time that it shares with its other files"] * bool(late or excess)
    check_names([name for design in designs for name in (*design.inputs, *design.outputs)], source)
    merged = Design(
        step,
        common_lengths(lengths, source),
        {name: channel for design in designs for name, channel in design.inputs.items()},
        {name: channel for design in designs for name, channel in design.outputs.items()},
        first.ids,
        {name: values for design in designs for name, values in design.parameters.items()},
        {name: unit for design in designs for name, unit in design.units.items()},
        source,
        tuple(file for design in designs for file in design.files),
    )
    if dt and any(not same_step(part.design.dt, dt) for part in parts):
        notes.append(f"it is resampled to {dt:g} s")
    return Part(merged, begin, tuple(notes))
