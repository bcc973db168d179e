"""``fnarx export``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli.console import say
from fnarx_cli.errors import InputError


def export(
    model: Annotated[Path, Argument(metavar="MODEL", help="The file that fnarx fit wrote.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A .c file (with its .h), an .fmu, or a MATLAB .m file.")
    ],
    fmi: Annotated[int | None, Option("--fmi", metavar="N", help="An FMU's version of FMI: 2 (default) or 3.")] = None,
    all_platforms: Annotated[
        bool | None,
        Option(
            "--all-platforms/--this-platform",
            help="An FMU's binaries. Default: for Linux, Windows and macOS if fnarx-cli[platforms] is installed.",
        ),
    ] = None,
) -> None:
    """Write a model as C, an FMU or a MATLAB function, which runs without fnarx.

    \b
    Example:
      fnarx export frame.model.h5 -o frame.c
      fnarx export frame.model.h5 -o frame.fmu --fmi 3
    """
    from fnarx_cli.export.export import export_model
    from fnarx_cli.files import check_output
    from fnarx_cli.model.file import load_model

    if output.suffix.lower() != ".fmu" and (fmi, all_platforms) != (None, None):
        raise InputError(f"{output} is no FMU. Drop --fmi and the choice of platforms, or end the name in .fmu.")
    check_output(output, [model])
    loaded = load_model(model)
    files = export_model(loaded, output, fmi=2 if fmi is None else fmi, all_platforms=all_platforms)
    say(f"Exported: {', '.join(map(str, files))}. Give it one sample every {loaded.dt:g} s.")
