"""From the files that a user names to one design."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.align import parse_group
from fnarx_cli.data.design import Design
from fnarx_cli.data.find import find_groups
from fnarx_cli.data.formats.frames import Frame
from fnarx_cli.data.join import joined, with_ids
from fnarx_cli.data.parameters import refuse_parameter_table, with_parameter_table
from fnarx_cli.data.parse import Parsed, ParsedFile, parse_frame, with_sample_options
from fnarx_cli.data.select import select_channels, select_times
from fnarx_cli.data.settle import at_one_step, in_same_units, in_wanted_units
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import shown

logger = logging.getLogger(__name__)


def read_design(source: Source | Frame, options: ReadOptions | None = None, *, dt: float | None = None) -> Design:
    """The design in a file, a folder, a glob, a list of these, ``-``, paired files or a pandas frame.

    It is resampled to the step ``dt``, if that is given.

    >>> design = fnarx.read_design("train.h5")
    >>> len(design), design.dt, list(design.inputs)
    (12, 0.1, ['force'])
    """
    options = options or ReadOptions()
    files = _parse(source, options, dt)
    _log_notes([part for _, parts in files for part in parts])
    title = _title(source, files)
    designs = with_parameter_table(with_ids(files), options)
    designs = select_times(select_channels(designs, options, title), options, title)
    designs = in_same_units(at_one_step(designs, dt))
    return in_wanted_units(replace(joined(designs, title), reading=options))


def as_read(design: Design, options: ReadOptions) -> Design:
    """A design that was made without reading options, with those applied that do not concern its file's format."""
    if design.reading != ReadOptions() or options == ReadOptions():
        return design
    designs = with_parameter_table([with_sample_options(design, options)], options)
    return in_wanted_units(replace(select_times(designs, options, design.source)[0], reading=options))


def _parse(source: Source | Frame, options: ReadOptions, dt: float | None) -> list[ParsedFile]:
    if isinstance(source, Frame):
        return [(Path("frame"), parse_frame(source, options, dt))]
    groups = find_groups(source, options.parameters)
    files = []
    for group in groups:
        try:
            files += parse_group(group, options, dt, lazy=len(groups) > 1)
        except InputError as error:
            refuse_parameter_table(group.paths[0], [other.paths[0].stem for other in groups], options, error)
            raise
    return files


def _title(source: Source | Frame, files: Sequence[ParsedFile]) -> str:
    if len(files) == 1:
        return files[0][1][0].design.source
    return str(source) if isinstance(source, str | Path) else listing((shown(path) for path, _ in files), 1)


def _log_notes(parts: Sequence[Parsed]) -> None:
    sources: dict[str, dict[str, None]] = {}
    for part in parts:
        for note in part.notes:
            sources.setdefault(note, {})[part.design.source] = None
    for note, names in list(sources.items())[:10]:
        logger.info("%s: %s.", listing(names, 1), note)
