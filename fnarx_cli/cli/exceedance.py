"""``fnarx exceedance``"""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import as_text, progress, say, show


def exceedance(
    model: forecast_options.Model,
    inputs: forecast_options.Inputs,
    limits: forecast_options.Limits = None,
    draw: Annotated[Path | None, Option("--draw", metavar="FILE", help="What fnarx suggest wrote.")] = None,
    runs: Annotated[
        list[str] | None, Option("--runs", metavar="RESULTS...", help="The simulator's results for the draw.")
    ] = None,
    failed: Annotated[
        list[str] | None,
        Option("--failed", metavar="IDS", help="The drawn traces on which the simulator failed. May be repeated."),
    ] = None,
    by: Annotated[
        str | None,
        Option(
            "--by", metavar="MEASURE", help="Add fragility against peak, 'sa(PERIOD)', 'rotd50(PERIOD)' or a parameter."
        ),
    ] = None,
    hazard: forecast_options.Hazard = None,
    as_json: options.Json = False,
    report: Annotated[Path | None, Option("--report", metavar="FILE", help="Write an HTML report.")] = None,
    scale: forecast_options.Scale = None,
    cases: forecast_options.Cases = None,
    vary: forecast_options.Vary = None,
    repeat: forecast_options.Repeat = 1,
    vary_seed: forecast_options.VarySeed = 0,
    init: options.Init = None,
    warmup: options.Warmup = None,
    read: options.Read = None,
    read_runs: Annotated[
        list[str] | None, Option("--read-runs", metavar="KEY=VALUE", help="Like --read, for the files of --runs.")
    ] = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    cluster_config: forecast_options.ClusterConfig = None,
) -> None:
    """Give the probability or the annual rate at which a limit is exceeded, with a 95% interval.

    With the simulator's results for a draw of fnarx suggest, the interval holds even if the model is poor.

    \b
    Example:
      fnarx exceedance frame.model.h5 motions.h5 --limit 'peak(drift*) > 100mm' --by 'sa(0.95)' --hazard site.csv
      fnarx exceedance frame.model.h5 motions.h5 --limit drift1=100mm --draw draw.h5 --runs results.h5 --report p.html
    """
    from fnarx_cli.model.file import load_model
    from fnarx_cli.reliability.draw import DRAW_FILE
    from fnarx_cli.reliability.exceedance import exceedance as estimate
    from fnarx_cli.report.exceedance_findings import worries
    from fnarx_cli.report.terminal.exceedance import describe_exceedance

    forecast_options.check_one_pipe(model, cases, hazard, *inputs, draw, *runs or ())
    named = [model, *map(Path, [*inputs, *(runs or ())]), *filter(None, [cases, hazard, cluster_config])]
    named += [draw, draw / DRAW_FILE] if draw else []
    options.check_outputs([report, Path("-") if as_json else None], named)
    with forecast_options.executor(cluster, cluster_config, jobs) as executor, progress("Forecasting") as done:
        found = estimate(
            load_model(model),
            inputs,
            limits or (),
            draw=draw,
            runs=runs or None,
            failed=options.names(",".join(failed or ())) or (),
            by=by,
            hazard=hazard,
            read=options.read_options(read),
            read_runs=options.read_options(read_runs),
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
    text = json.dumps(found.as_json(), indent=2, allow_nan=False) if as_json else as_text(describe_exceedance(found))
    try:
        (say if report == Path("-") else show)(text)
    finally:  # a reader that has seen enough must not cost the report
        for worry in worries(found):
            say(f"Warning: {worry}")
        if report:
            from fnarx_cli.report.html.exceedance import write_exceedance_report

            write_exceedance_report(found, report)
            say(f"Report: {report}")
