"""``fnarx forecast``"""

import os
import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import progress, say


def forecast(
    model: forecast_options.Model,
    inputs: Annotated[list[str], Argument(metavar="INPUTS...", help="Files, a folder, a glob, or - for a pipe.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help="A .h5, .csv or .mat file, a folder, or - for standard output."),
    ] = None,
    init: options.Init = "rest",
    warmup: options.Warmup = None,
    summary: options.Summary = False,
    interval: Annotated[
        float | None, Option("--interval", metavar="P", help="Add bounds that hold each peak with probability P.")
    ] = None,
    scale: forecast_options.Scale = None,
    cases: forecast_options.Cases = None,
    vary: forecast_options.Vary = None,
    repeat: forecast_options.Repeat = 1,
    vary_seed: forecast_options.VarySeed = 0,
    fatigue: forecast_options.Fatigue = None,
    quantities: forecast_options.Quantities = None,
    demands: forecast_options.Demands = None,
    float32: Annotated[
        bool, Option("--float32", help="Store the samples in single precision, at half the size.")
    ] = False,
    no_traces: Annotated[bool, Option("--no-traces", help="Keep only the summary in the file, for merge.")] = False,
    read: options.Read = None,
    shard: options.Shard = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    cluster_config: forecast_options.ClusterConfig = None,
) -> None:
    """Forecast the response to new inputs.

    It writes <inputs' stem>.forecast.h5 in the working folder, unless told otherwise.

    \b
    Example:
      fnarx forecast frame.model.h5 motions.h5 --summary > peaks.csv
      fnarx forecast frame.model.h5 test.h5 -o - | fnarx evaluate
    """
    from fnarx_cli.batch.forecast import forecast_to_file
    from fnarx_cli.batch.shards import Shard
    from fnarx_cli.data.write import EXPORTS
    from fnarx_cli.files import check_output
    from fnarx_cli.model.file import load_model

    forecast_options.check_one_pipe(model, cases, *inputs)
    share = None if shard is None else Shard.parse(shard)
    if (output is None and (no_traces or not (summary or demands))) or (output is not None and output.is_dir()):
        output = Path(output or "", f"{_stem(inputs)}{f'.{share.label}' if share else ''}.forecast.h5")
    if output is not None:
        options.check_forecast_output(output, summary)
        check_output(output, filter(None, [model, cluster_config]))
        forecast_options.warn_of_suffix(output, EXPORTS)
    if demands:
        options.check_outputs([output, demands, Path("-") if summary else None], [model])
    loaded, reading = load_model(model), options.read_options(read)
    with (
        forecast_options.executor(cluster, cluster_config, jobs) as executor,
        progress("Forecasting", live=not (summary and sys.stdout.isatty())) as report,
    ):
        forecast_to_file(
            loaded,
            inputs,
            output,
            summary=sys.stdout if summary else None,
            read=reading,
            init=init or "rest",
            warmup=warmup,
            interval=interval,
            scale=forecast_options.numbers("--scale", scale),
            cases=cases,
            vary=vary or (),
            repeat=repeat,
            vary_seed=vary_seed,
            fatigue=forecast_options.numbers("--fatigue", fatigue),
            quantities=quantities or (),
            demands=demands,
            float32=float32,
            traces=not no_traces,
            shard=share,
            executor=executor,
            progress=report,
        )
    if output is not None and str(output) != "-":
        say(f"Forecast: {output}")


def _stem(inputs: list[str]) -> str:
    """The name of a lone file or folder; of several files or a pattern, that of the first one's folder."""
    if inputs == ["-"]:
        return "stdin"
    path = Path(os.path.abspath(inputs[0]))  # noqa: PTH100 (a link keeps its own name)
    if len(inputs) > 1:
        path = path.parent
    while not path.exists() and re.search(r"[*?\[]", str(path)):
        path = path.parent
    return (path.name if path.is_dir() else path.stem) or "inputs"
