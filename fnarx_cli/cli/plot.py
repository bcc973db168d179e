"""``fnarx plot``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import say
from fnarx_cli.errors import InputError


def plot(
    file: Annotated[str, Argument(metavar="FILE", help="A forecast, or a design's file, folder or glob.")],
    output: Annotated[Path, Option("--output", "-o", metavar="PICTURE", help="A .png, .pdf or .svg file, or -.")],
    data: Annotated[list[str] | None, Argument(metavar="[DATA]...", help="The true outputs, to draw behind.")] = None,
    traces: Annotated[
        str | None, Option("--traces", metavar="IDS", help="The traces' ids, as in 3,17. Default: the first three.")
    ] = None,
    channels: Annotated[
        str | None, Option("--channels", metavar="A,B", help="Default: the first eight, outputs before inputs.")
    ] = None,
    read: options.Read = None,
) -> None:
    """Draw the traces of a design or a forecast, with the truth where it is given.

    \b
    Example:
      fnarx plot runs.h5 -o runs.png
      fnarx plot test.forecast.h5 test.h5 --traces 3,17 -o check.pdf
    """
    from fnarx_cli.config.data import source_files
    from fnarx_cli.data.hdf5.access import file_kind
    from fnarx_cli.data.read import read_design
    from fnarx_cli.model.forecast_file import read_forecast
    from fnarx_cli.report.html.plot import plot as draw

    forecast_options.check_one_pipe(file, *data or ())
    options.check_binary_output(output)
    reading, (first, *others) = options.read_options(read), source_files(file)
    if (kind := "design" if others else file_kind(first)) == "model":
        raise InputError(f"{file} is a model, and has no traces. Plot its forecast, or describe it with fnarx inspect.")
    subject = read_forecast(first) if kind == "forecast" else read_design(file, reading)
    truth = read_design(data, reading) if data else None
    draw(subject, output, truth, traces=options.names(traces), channels=options.names(channels))
    if str(output) != "-":
        say(f"Picture: {output}")
