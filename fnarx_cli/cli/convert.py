"""``fnarx convert``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli import options
from fnarx_cli.cli.console import progress, say
from fnarx_cli.cli.forecast_options import warn_of_suffix


def convert(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Files, a folder, a glob, or - for a pipe.")],
    output: Annotated[Path, Option("--output", "-o", metavar="OUT", help="A .h5, .csv or .mat file, or -.")],
    inputs: options.Inputs = None,
    outputs: options.Outputs = None,
    dt: Annotated[float | None, Option("--dt", metavar="SECONDS", help="The step of files that state none.")] = None,
    resample: Annotated[float | None, Option("--resample", metavar="SECONDS", help="Change to this step.")] = None,
    paired: options.Paired = None,
    read: options.Read = None,
) -> None:
    """Gather files of any known format into one design.

    \b
    Example:
      fnarx convert records/*.AT2 -o motions.h5 --resample 0.005
      fnarx convert run*.csv -o runs.h5 --inputs force --outputs drift --dt 0.01
    """
    from fnarx_cli.data.convert import convert as convert_files
    from fnarx_cli.data.write import EXPORTS
    from fnarx_cli.report.numbers import size_in_words

    options.check_binary_output(output)
    warn_of_suffix(output, EXPORTS)
    source = options.source(files, paired)
    roles = options.names(inputs), options.names(outputs)
    with progress("Converting"):
        design = convert_files(source, output, *roles, dt, options.read_options(read), resample=resample)
    say(f"{output}: {size_in_words(design)}.")
