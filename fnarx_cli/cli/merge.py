"""``fnarx merge``"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import progress, say
from fnarx_cli.errors import InputError


def merge(
    shards: Annotated[list[str], Argument(metavar="SHARD...", help="All the shards, in any order, or their folder.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT", help="A .h5, .csv or .mat file, or -.")
    ] = None,
    summary: options.Summary = False,
    demands: forecast_options.Demands = None,
) -> None:
    """Join the shards of a forecast, refusing any that are missing, repeated or foreign.

    \b
    Example:
      fnarx merge motions.shard-*.forecast.h5 -o motions.forecast.h5
      fnarx merge shards --summary > peaks.csv
    """
    from fnarx_cli.batch.merge import merge as merge_shards
    from fnarx_cli.data.write import EXPORTS

    if output is not None:
        options.check_forecast_output(output, summary)
        forecast_options.warn_of_suffix(output, EXPORTS)
    elif not (summary or demands):
        raise InputError("merge has nowhere to write. Give -o OUT, --summary, or both.")
    if demands:
        options.check_outputs([output, demands, Path("-") if summary else None], [])
    with progress("Merging", live=not (summary and sys.stdout.isatty())) as report:
        merge_shards(shards, output, summary=sys.stdout if summary else None, demands=demands, progress=report)
    if output is not None and str(output) != "-":
        say(f"Forecast: {output}")
