"""From the files that a user names to one design."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fnarx_cli.config.data import PairedFiles, Source
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.align import parse_group
from fnarx_cli.data.components import are_components
from fnarx_cli.data.design import Design
from fnarx_cli.data.find import Grouped, find_groups
from fnarx_cli.data.formats.frames import Frame
from fnarx_cli.data.join import joined, with_ids
from fnarx_cli.data.names import find_name
from fnarx_cli.data.parameters import refuse_parameter_table, with_parameter_table
from fnarx_cli.data.parse import Parsed, ParsedFile, parse_file, parse_frame, with_sample_options
from fnarx_cli.data.select import select_channels, select_times
from fnarx_cli.data.settle import at_one_step, in_same_units, in_wanted_units
from fnarx_cli.data.timing import MixedStepsError
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import shown

logger = logging.getLogger(__name__)


def read_design(
    source: Source | Frame | Grouped,
    options: ReadOptions | None = None,
    *,
    dt: float | None = None,
    may_end_early: bool = False,
) -> Design:
    """The design in a file, a folder, a glob, a list of these, ``-``, paired files or a pandas frame.

    ``options`` state what the files do not. It is resampled to the step ``dt``, if that is given. With
    ``may_end_early``, paired outputs may end before their inputs with no warning: such a trace keeps the length of its
    outputs, and is listed in ``Design.early_ends``.

    >>> design = fnarx.read_design("train.h5")
    >>> len(design), design.dt, list(design.inputs)
    (12, 0.1, ['force'])
    """
    options = options or ReadOptions()
    designs, title, early = _read_apart(source, options, dt, may_end_early)
    designs = in_same_units(at_one_step(designs, dt))
    return in_wanted_units(replace(joined(designs, title), reading=options, early_ends=early))


def read_at_own_steps(source: Source | Grouped, options: ReadOptions, dt: float | None) -> list[Design]:
    """The traces of ``read_design`` in order, but each at its file's step. Only uneven steps are brought to ``dt``."""
    designs = in_same_units(_read_apart(source, options, dt, may_end_early=True)[0])
    return [in_wanted_units(replace(design, reading=options)) for design in designs]


def _read_apart(
    source: Source | Frame | Grouped, options: ReadOptions, dt: float | None, may_end_early: bool
) -> tuple[list[Design], str, dict[str, tuple[float, float]]]:
    """The designs of the files, a name for them all, and the runs that end early."""
    files = _parse(source, options, dt)
    _log_notes([part for _, parts in files for part in parts])
    title = _title(source, files)
    designs = with_ids(files)
    parts = (part for _, parts in files for part in parts)
    early = {design.trace_id(0): part.early_end for design, part in zip(designs, parts, strict=True) if part.early_end}
    stop = options.stop
    early = {name: ends for name, ends in early.items() if not isinstance(stop, float) or ends[0] < stop}
    if early and not may_end_early:
        _tell_early_ends(early, len(designs), options)
    designs = with_parameter_table(designs, options)
    return select_times(select_channels(designs, options, title), options, title), title, early


def options_for(inputs: Sequence[str], source: Source, options: ReadOptions | None) -> ReadOptions:
    """The options, with the components that a model with these inputs asks for, if the files are such components.

    For a model that reads acc_H1 and acc_H2, the files RSN14_H1 and RSN14_H2 are one trace.
    """
    options = options or ReadOptions()
    labels = list(dict.fromkeys(name.rpartition("_")[2] for name in inputs if "_" in name.strip("_")))
    if len(labels) < 2 or not all(labels) or options.components or options.channels or isinstance(source, PairedFiles):
        return options
    paths = [path for group in find_groups(source, options) for path in group.paths]
    if are_components(paths, labels):
        with suppress(MixedStepsError):
            first = parse_file(paths[0], options, None, lazy=True)[0].design
            if all(find_name(name, first.channels, first.source) for name in inputs):
                return options
        return options.model_copy(update={"components": labels})
    return options


def _tell_early_ends(early: Mapping[str, tuple[float, float]], count: int, options: ReadOptions) -> None:
    runs = listing((f"{name} at {end:.6g} s of {due:.6g} s" for name, (end, due) in early.items()), 20)
    found = f"In {len(early)} of {count} runs the outputs end before the inputs do: {runs}.\n"
    if not options.trim:
        raise InputError(
            f"{found}Check whether the analysis failed there or the system collapsed. To keep each run up to its end, "
            f"set {option('trim', 'true')}."
        )
    logger.warning("%sEach is kept up to there. Check whether the analysis failed or the system collapsed.", found)


def as_read(design: Design, options: ReadOptions) -> Design:
    """A design that was made without reading options, with those applied that do not concern its file's format."""
    if design.reading != ReadOptions() or options == ReadOptions():
        return design
    designs = with_parameter_table([with_sample_options(design, options)], options)
    return in_wanted_units(replace(select_times(designs, options, design.source)[0], reading=options))


def _parse(source: Source | Frame | Grouped, options: ReadOptions, dt: float | None) -> list[ParsedFile]:
    if isinstance(source, Frame):
        return [(Path("frame"), parse_frame(source, options, dt))]
    groups = source.groups if isinstance(source, Grouped) else find_groups(source, options)
    files = []
    for group in groups:
        try:
            files += parse_group(group, options, dt, lazy=len(groups) > 1)
        except InputError as error:
            if group.paths:
                refuse_parameter_table(group.paths[0], [other.paths[0].stem for other in groups], options, error)
            raise
    return files


def _title(source: Source | Frame | Grouped, files: Sequence[ParsedFile]) -> str:
    if len(files) == 1:
        return files[0][1][0].design.source
    if isinstance(source, Grouped):
        return listing((shown(path) for group in source.groups for path in group.outputs), 1)
    return str(source) if isinstance(source, str | Path) else listing((shown(path) for path, _ in files), 1)


def _log_notes(parts: Sequence[Parsed]) -> None:
    sources: dict[str, dict[str, None]] = {}
    for part in parts:
        for note in part.notes:
            sources.setdefault(note, {})[part.design.source] = None
    for note, names in list(sources.items())[:10]:
        logger.info("%s: %s.", listing(names, 1), note)
