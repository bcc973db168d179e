"""The ``data`` section: which files, traces and channels a fit uses."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PositiveFloat, PositiveInt

from fnarx_cli.config.reading import ReadOptions, Several, Text
from fnarx_cli.config.section import Section
from fnarx_cli.files import anchored, find_files

_Path = Annotated[Text, Field(min_length=1)]
_Names = Several[Text]


class PairedFiles(Section):
    """Inputs and outputs in separate files. An output's file or folder bears the name of its input's file."""

    inputs: _Path | list[_Path]
    """The files of the inputs: a file, a folder, a glob, or a list of these."""
    outputs: _Path | list[_Path]
    """The files of the outputs, likewise."""


Source = str | Path | Sequence[str | Path] | PairedFiles


class DataConfig(Section):
    train: _Path | list[_Path] | PairedFiles | None = None
    """The training design: a file, a folder, a glob, a list of these, or paired `inputs` and `outputs`."""
    validation: _Path | list[_Path] | PairedFiles | None = None
    """A design that is reported on. It never steers the fit."""
    inputs: _Names | None = None
    """The channels that the model sees. Default: every input of the file, and the derived ones."""
    outputs: _Names | None = None
    """The channels to forecast. Default: every output of the file."""
    parameters: _Names | None = None
    """Static parameters to use as features. Default: all under `preset: auto`, none under `paper`."""
    derived: dict[str, str] = Field(default={})
    """Further channels, each an expression such as `integrate(acc)`."""
    dt: PositiveFloat | None = None
    """The model's time step in seconds; the data is resampled to it. Default: the data's."""
    traces: PositiveInt | list[int | str] | None = None
    """The training traces: a list of ids or of numbers from 0, or one number N for the first N. Default: all."""
    exclude: Several[int | str] = Field(default=[])
    """Training traces to leave out, by id or by number from 0."""
    collapse: str | None = None
    """A limit, such as `drift* > 0.28`. A run or a forecast that passes it has collapsed, and ends there."""
    read: ReadOptions = ReadOptions()
    """What the files do not say about themselves."""

    def relative_to(self, folder: str | Path) -> Self:
        """The same section, with its relative paths taken from this folder."""
        sources = {key: _anchored(getattr(self, key), folder) for key in ("train", "validation")}
        return self.model_copy(
            update=sources | ({"read": self.read.relative_to(folder)} if self.read.parameters else {})
        )

    def files(self) -> list[Path]:
        """The files that the training and validation designs are read from."""
        sources = (self.train, self.validation, self.read.parameters)
        return [file for source in sources if source for file in source_files(source)]


def source_files(source: Source) -> list[Path]:
    """The files that a source stands for, in order."""
    if isinstance(source, PairedFiles):
        return source_files(source.inputs) + source_files(source.outputs)
    patterns = [source] if isinstance(source, str | Path) else source
    return [file for pattern in patterns for file in find_files(pattern)]


def _anchored(source: Any, folder: str | Path) -> Any:
    if isinstance(source, PairedFiles):
        return PairedFiles(inputs=_anchored(source.inputs, folder), outputs=_anchored(source.outputs, folder))
    if isinstance(source, list):
        return [_anchored(item, folder) for item in source]
    return source and anchored(source, folder)
