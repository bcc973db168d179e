"""From the files that a user names to one design."""

import logging
from collections.abc import Sequence
from pathlib import Path

from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.find import find_groups
from fnarx_cli.data.join import joined, with_ids
from fnarx_cli.data.parse import Parsed, ParsedFile, parse_group
from fnarx_cli.data.select import select_channels
from fnarx_cli.data.settle import at_one_step, in_same_units
from fnarx_cli.errors import listing
from fnarx_cli.files import shown

logger = logging.getLogger(__name__)


def read_design(source: Source, options: ReadOptions | None = None, *, dt: float | None = None) -> Design:
    """The design in a file, a folder, a glob, a list of these, ``-``, or paired files; at the step ``dt`` if given."""
    options = options or ReadOptions()
    groups = find_groups(source)
    files = [file for group in groups for file in parse_group(group, options, dt)]
    _log_notes([part for _, parts in files for part in parts])
    title = _title(source, files)
    designs = select_channels(with_ids(files), options, title)
    designs = in_same_units(at_one_step(designs, dt))
    return joined(designs, title)


def _title(source: Source, files: Sequence[ParsedFile]) -> str:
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
