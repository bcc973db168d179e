"""The options that several commands share."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from fnarx_cli.errors import InputError

if TYPE_CHECKING:
    from fnarx_cli.config.data import Source
    from fnarx_cli.config.reading import ReadOptions

Jobs = Annotated[
    int | None,
    Option("--jobs", "-j", metavar="N", min=1, help="Threads, or a local cluster's workers. Default: the job's cores."),
]
Cluster = Annotated[
    str | None,
    Option("--cluster", metavar="WHERE", help="Run on Dask: local, slurm, or a scheduler's address."),
]
Shard = Annotated[
    str | None,
    Option("--shard", metavar="I/N", help="Do share I of N, counting from 0; auto takes both from the job array."),
]
Init = Annotated[
    Literal["rest", "zero", "data"] | None,
    Option("--init", help="Start at rest, from a window of zeros, or from the data's first outputs."),
]
Warmup = Annotated[
    int | None,
    Option("--warmup", metavar="N", min=0, help="The number of given samples. Default: the model's memory."),
]
Read = Annotated[
    list[str] | None,
    Option("--read", metavar="KEY=VALUE", help="An option of data.read, such as dt=0.01. May be repeated."),
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, such as features.memory=1.5. May be repeated."),
]
Inputs = Annotated[str | None, Option("--inputs", metavar="A,B", help="The input channels. Default: all but outputs.")]
Outputs = Annotated[str | None, Option("--outputs", metavar="C,D", help="The output channels.")]
Paired = Annotated[
    list[str] | None,
    Option("--paired", metavar="FILES", help="A folder or glob of outputs, paired with the inputs by name."),
]
Figures = Annotated[Path | None, Option("--figures", metavar="DIR", help="Save the report's figures in this folder.")]
FigureFormat = Annotated[Literal["pdf", "png"], Option("--figure-format", help="The format of --figures.")]
Json = Annotated[bool, Option("--json", help="Print strict JSON instead of words.")]
Summary = Annotated[bool, Option("--summary", help="Print CSV: the peak, RMS and final value of each trace.")]


def read_options(settings: Sequence[str] | None) -> "ReadOptions":
    """The reading options that ``--read`` gives."""
    from fnarx_cli.config.reading import ReadOptions

    if not settings:
        return ReadOptions()
    from fnarx_cli.config.loader import apply_overrides, validate

    return validate(ReadOptions, apply_overrides({}, settings), "--read")


def source(files: list[str], paired: list[str] | None) -> "Source":
    """The files that the arguments name, as the inputs of those of ``--paired`` if there are any."""
    from fnarx_cli.config.data import PairedFiles

    return PairedFiles(inputs=files, outputs=paired) if paired else files


def names(listed: str | None) -> list[str] | None:
    """The names in an option such as ``--inputs A,B``."""
    return None if listed is None else [name.strip() for name in listed.split(",") if name.strip()]


def write_text(path: Path, text: str) -> None:
    from fnarx_cli.files import atomic_path

    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def check_outputs(paths: Iterable[Path | None], inputs: Sequence[Path]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    from fnarx_cli.files import check_output

    taken = set()
    for path in filter(None, paths):
        check_output(path, inputs)
        if path.resolve() in taken:
            raise InputError(f"Two outputs are both named {path}, so one would be lost. Rename one of them.")
        taken.add(path.resolve())


def check_binary_output(path: str | Path) -> None:
    """Refuse to send an HDF5 file to the screen."""
    if str(path) == "-" and sys.stdout.isatty():
        raise InputError("- stands for standard output, which is a terminal. Pipe it to a command, or name a file.")


def check_forecast_output(path: Path, summary: bool) -> None:
    """Refuse to send a forecast to the screen, or to where its summary goes."""
    if summary and str(path) == "-":
        raise InputError("--summary and -o - would both write to standard output. Give -o a file, or drop one of them.")
    check_binary_output(path)
