"""From what the user names to a design."""

from fnarx_cli.config.data import Source, source_files
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5 import file_kind
from fnarx_cli.data.layout import read_layout
from fnarx_cli.data.resample import resampled
from fnarx_cli.errors import InputError
from fnarx_cli.files import seekable, shown


def read_design(source: Source, options: ReadOptions | None = None, *, dt: float | None = None) -> Design:
    """The design in a file, a folder, a glob, a list of these, ``-``, or paired files; at the step ``dt`` if given."""
    (path,) = map(seekable, source_files(source))
    if file_kind(path) == "model":
        raise InputError(f"{shown(path)} is a model, but data is expected here. Check the order of the arguments.")
    design = read_layout(path, options or ReadOptions())
    return design if dt is None else resampled(design, dt)
