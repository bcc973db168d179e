"""``fnarx sensitivity``"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import as_text, progress, say, show


def sensitivity(
    model: forecast_options.Model,
    inputs: Annotated[list[str], Argument(metavar="INPUTS...", help="Files, a folder, a glob, or - for a pipe.")],
    quantities: Annotated[
        list[str] | None,
        Option("--quantity", metavar="QUANTITY", help="As in 'peak(drift*)'. May be repeated. Default: the model's."),
    ] = None,
    vary: forecast_options.Vary = None,
    samples: Annotated[int, Option("--samples", metavar="N", help="More give narrower intervals.")] = 4096,
    seed: Annotated[int, Option("--seed", metavar="S", min=0, help="Seeds the samples.")] = 0,
    as_json: options.Json = False,
    report: Annotated[Path | None, Option("--report", metavar="FILE", help="Write an HTML report.")] = None,
    scale: forecast_options.Scale = None,
    cases: forecast_options.Cases = None,
    read: options.Read = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    cluster_config: forecast_options.ClusterConfig = None,
) -> None:
    """Rank the parameters, and the choice of input, by their shares of a quantity's variance (Sobol' indices).

    A parameter with no --vary is uniform over its trained range.

    \b
    Example:
      fnarx sensitivity frame.model.h5 motions.h5 --quantity 'peak(drift*)' --vary 'strength=lognormal(1, 0.1)'
    """
    from fnarx_cli.model.file import load_model
    from fnarx_cli.reliability.sensitivity import sensitivity as analyse
    from fnarx_cli.report.sensitivity_findings import worries
    from fnarx_cli.report.terminal.sensitivity import describe_sensitivity

    forecast_options.check_one_pipe(model, cases, *inputs)
    named = [model, *map(Path, inputs), *filter(None, [cases, cluster_config])]
    options.check_outputs([report, Path("-") if as_json else None], named)
    with forecast_options.executor(cluster, cluster_config, jobs) as executor, progress("Forecasting") as done:
        found = analyse(
            load_model(model),
            inputs,
            quantities or (),
            vary=vary or (),
            samples=samples,
            seed=seed,
            read=options.read_options(read),
            scale=forecast_options.numbers("--scale", scale),
            cases=cases,
            executor=executor,
            progress=done,
        )
    text = json.dumps(found.as_json(), indent=2, allow_nan=False) if as_json else as_text(describe_sensitivity(found))
    try:
        (say if report == Path("-") else show)(text)
    finally:  # a reader that has seen enough must not cost the report
        for worry in worries(found):
            say(f"Warning: {worry}")
        if report:
            from fnarx_cli.report.html.sensitivity import write_sensitivity_report

            write_sensitivity_report(found, report)
            say(f"Report: {report}")
