"""``fnarx evaluate``"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import as_text, progress, say, show
from fnarx_cli.errors import InputError, listing

if TYPE_CHECKING:
    from fnarx_cli.data.design import Design
    from fnarx_cli.model.forecast_file import StoredForecast
    from fnarx_cli.model.model import Model


def evaluate(
    context: Context,
    subject: Annotated[
        Path | None, Argument(metavar="[MODEL_OR_FORECAST]", help="Default: a forecast on standard input.")
    ] = None,
    data: Annotated[
        list[str] | None,
        Argument(metavar="[DATA]...", help="The true outputs. Default: the file that a forecast came from."),
    ] = None,
    paired: options.Paired = None,
    init: options.Init = None,
    warmup: options.Warmup = None,
    as_json: options.Json = False,
    report: Annotated[Path | None, Option("--report", metavar="FILE", help="Write an HTML report.")] = None,
    figures: options.Figures = None,
    figure_format: options.FigureFormat = "pdf",
    errors: Annotated[Path | None, Option("--errors", metavar="CSV", help="Write the errors of each trace.")] = None,
    interval: Annotated[
        float | None, Option("--interval", metavar="P", help="Check the intervals of probability P on the peaks.")
    ] = None,
    fatigue: forecast_options.Fatigue = None,
    quantities: forecast_options.Quantities = None,
    fail_above: Annotated[
        float | None, Option("--fail-above", metavar="NMSE", help="Exit with 3 if an output's mean NMSE is above this.")
    ] = None,
    read: options.Read = None,
    jobs: options.Jobs = None,
) -> None:
    """Compare a model's forecasts, or a forecast file, with true outputs.

    A model starts from the data's first outputs, unless --init says otherwise. Given samples are left out of the error.

    \b
    Example:
      fnarx evaluate frame.model.h5 test.h5 --report test.html
      fnarx forecast frame.model.h5 test.h5 -o - | fnarx evaluate --fail-above 0.01
    """
    if subject is None and (sys.stdin is None or sys.stdin.isatty()):
        say(context.get_help())
        raise Exit(2)
    if fail_above is not None and not fail_above >= 0:
        raise InputError(f"--fail-above is {fail_above:g}, but an NMSE is 0 or more. Give a limit such as 0.01.")

    from fnarx_cli.model.model import Model
    from fnarx_cli.report.error_rows import write_errors
    from fnarx_cli.report.faults import faults
    from fnarx_cli.report.terminal.tables import details_table, errors_table, fatigue_table
    from fnarx_cli.validation import evaluation, intervals

    subject = subject or Path("-")
    loaded, design = _read(subject, data or [], paired, read)
    options.check_outputs([report, errors, Path("-") if as_json else None], [subject, *design.files])
    if interval is not None and isinstance(loaded, Model):
        intervals.check_interval(loaded, interval, init or "data")
    slopes = forecast_options.numbers("--fatigue", fatigue)
    with progress("Evaluating"):
        found = evaluation.evaluate(
            loaded, design, init=init, warmup=warmup, fatigue=slopes, quantities=quantities or (), jobs=jobs
        )
    if interval is None and found.intervals:
        interval = found.intervals[0]
    covered = None if interval is None else intervals.coverage(found, interval)
    # A file that goes to standard output leaves no room there for the table.
    tell = say if Path("-") in (report, errors) else show
    if as_json:
        tell(json.dumps(intervals.with_coverage(found, covered), indent=2, allow_nan=False))
    else:
        tell(as_text([errors_table(found, coverage=covered), details_table(found, covered)]))
        if slopes:
            tell(as_text(["", fatigue_table(found)]))
    for fault in faults(found):
        say(f"Warning: {fault}")
    if errors:
        write_errors(found, errors, covered)
    if report or figures:
        from fnarx_cli.report.html.validation import save_figures, write_report

        if report:
            write_report(found, report, interval=interval)
            say(f"Report: {report}")
        if figures:
            say(f"{len(save_figures(found, figures, figure_format, interval=interval))} figures: {figures}")
    if fail_above is not None and (failing := found.failing(fail_above)):
        means = listing(f"{name} ({found.scores[name].mean:.6g})" for name in failing)
        say(f"Failed: the mean NMSE is not within {fail_above:g} for {means}.")
        raise Exit(3)


def _read(
    subject: Path, data: list[str], paired: list[str] | None, read: Sequence[str] | None
) -> tuple["Model | StoredForecast", "Design"]:
    from fnarx_cli.data.hdf5.access import file_kind, open_hdf5
    from fnarx_cli.data.read import read_design
    from fnarx_cli.files import seekable, shown
    from fnarx_cli.model.file import load_model
    from fnarx_cli.model.forecast_file import read_forecast

    if str(subject) == "-" and "-" in data:
        raise InputError("Both arguments would come from standard input. Name one as a file.")
    if paired and not data:
        raise InputError("--paired names outputs for the files of DATA. Give those input files too.")
    reading, file = options.read_options(read), seekable(subject)
    if file.is_file() and not file.stat().st_size:
        raise InputError(f"{shown(subject)} is empty. Give a model and its data, or pipe in fnarx forecast -o -.")
    loaded: Model | StoredForecast
    if (kind := file_kind(file)) == "forecast":
        loaded = read_forecast(file)
        design = loaded.read_source(options.source(data, paired) if data else None, reading)
    elif kind != "model":
        if not file.is_file():
            open_hdf5(file)  # raises the error for a file that is missing
        raise InputError(
            f"{shown(subject)} is neither a model nor an HDF5 forecast.\nGive one of these first, then the data."
        )
    elif data:
        loaded = load_model(file)
        design = read_design(options.source(data, paired), reading, may_end_early=bool(loaded.collapse))
    else:
        raise InputError(
            f"{shown(subject)} is a model, and needs data to be evaluated on. Give it as the second argument."
        )
    if len(design.files) == 1 and file_kind(design.files[0]) == "forecast":
        raise InputError(
            f"{design.source} is a forecast, but true outputs are expected. Give the data as it was recorded."
        )
    return loaded, design
