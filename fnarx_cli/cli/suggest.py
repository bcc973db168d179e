"""``fnarx suggest``"""

from pathlib import Path
from typing import Annotated

from typer import Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import progress, say


def suggest(
    model: forecast_options.Model,
    inputs: forecast_options.Inputs,
    count: Annotated[int, Option("--count", "-n", metavar="N", min=1, help="The number of runs to choose.")],
    output: Annotated[
        str, Option("--output", "-o", metavar="OUT", help="A .h5 file, a new folder for text files, or -.")
    ],
    limits: forecast_options.Limits = None,
    seed: Annotated[int, Option("--seed", metavar="S", min=0, help="Seeds the draw.")] = 0,
    by: Annotated[
        str | None, Option("--by", metavar="MEASURE", help="With --hazard: draw for the annual rate, as in exceedance.")
    ] = None,
    hazard: forecast_options.Hazard = None,
    scale: forecast_options.Scale = None,
    cases: forecast_options.Cases = None,
    vary: forecast_options.Vary = None,
    repeat: forecast_options.Repeat = 1,
    vary_seed: forecast_options.VarySeed = 0,
    init: options.Init = None,
    warmup: options.Warmup = None,
    read: options.Read = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    cluster_config: forecast_options.ClusterConfig = None,
) -> None:
    """Choose the inputs to run through the simulator next.

    With --limit they are a random draw, whose results let fnarx exceedance correct the surrogate. Without, they are
    the runs that would teach the model most.

    \b
    Example:
      fnarx suggest frame.model.h5 motions.h5 -n 100 --limit drift1=100mm -o draw.h5
      fnarx suggest frame.model.h5 motions.h5 -n 30 -o more_runs/
    """
    from fnarx_cli.data.write import EXPORTS
    from fnarx_cli.model.file import load_model
    from fnarx_cli.reliability.suggest import suggest as choose
    from fnarx_cli.report.numbers import counted

    forecast_options.check_one_pipe(model, cases, hazard, *inputs)
    options.check_binary_output(output)
    if not output.endswith("/"):
        forecast_options.warn_of_suffix(output, EXPORTS)
    if Path(output).is_file():
        options.check_outputs([Path(output)], [model, *filter(None, [cases, hazard, cluster_config])])
    with forecast_options.executor(cluster, cluster_config, jobs) as executor, progress("Forecasting") as done:
        chosen = choose(
            load_model(model),
            inputs,
            count,
            output,
            limits=limits or (),
            seed=seed,
            by=by,
            hazard=hazard,
            read=options.read_options(read),
            scale=forecast_options.numbers("--scale", scale),
            cases=cases,
            vary=vary or (),
            repeat=repeat,
            vary_seed=vary_seed,
            init=init,
            warmup=warmup,
            executor=executor,
            progress=done,
        )
    then = (
        "give fnarx exceedance this as --draw, and the results as --runs" if chosen.draw else "add them to data.train"
    )
    say(f"{output}: {counted(count, 'trace')}. Simulate them, keep their ids, and {then}.")
