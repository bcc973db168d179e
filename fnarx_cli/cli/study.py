"""``fnarx study``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli import options
from fnarx_cli.cli.console import as_text, progress, say, show
from fnarx_cli.errors import FnarxError, listing


def study(
    file: Annotated[Path, Argument(metavar="STUDY", help="A YAML file with a base configuration and its variations.")],
    settings: options.Set = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", help="The folder of the models, the table and the report.")
    ] = None,
    figures: options.Figures = None,
    figure_format: options.FigureFormat = "pdf",
    shard: options.Shard = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Fit many variations on one configuration, and compare them on the same data.

    Variations that are done are not done again. The shard that finishes last writes the table and the report.

    \b
    Example:
      fnarx study memory.yaml
      fnarx study memory.yaml --set data.train=more_runs.h5 -o more.study
    """
    from fnarx_cli.batch.cluster import open_executor
    from fnarx_cli.batch.shards import Shard
    from fnarx_cli.report.error_rows import write_rows
    from fnarx_cli.report.terminal.tables import plain_table
    from fnarx_cli.study.plan import load_study
    from fnarx_cli.study.run import run_study, summary_files
    from fnarx_cli.study.table import full_rows, short_rows

    plan, share = load_study(file, settings or (), output), None if shard is None else Shard.parse(shard)
    with open_executor(cluster, plan.base.cluster, jobs) as executor, progress("Variations") as done:
        outcome = run_study(plan, shard=share, executor=executor, progress=done)
    if outcome.complete:
        from fnarx_cli.study.comparison import faults, save_comparison_figures, write_comparison

        table, report = summary_files(plan)
        write_rows(full_rows(outcome), table)
        write_comparison(outcome, report)
        if figures:
            say(f"{len(save_comparison_figures(outcome, figures, figure_format))} figures: {figures}")
    show(as_text([plain_table(short_rows(outcome))]))
    if outcome.complete:
        for fault in faults(outcome):
            say(f"Warning: {fault}")
        say(f"Table: {table}\nReport: {report}")
    else:
        say(f"{len(outcome.results)} of {len(plan.variations)} variations are done; the rest belong to other shards.")
    assigned = [plan.variations[index].name for index in (share or Shard(0, 1)).share(len(plan.variations))]
    if failed := [name for name in assigned if name in outcome.failures]:
        kept = " The others are kept." * (len(outcome.failures) < len(outcome.results))
        names = listing(f'"{name}"' if ", " in name else name for name in failed)
        raise FnarxError(f"These variations failed: {names}.{kept} Remove the cause, and run again to retry them.")
