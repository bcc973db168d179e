"""``fnarx fit``"""

import json
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import as_text, fit_progress, progress, say, show
from fnarx_cli.errors import InputError

if TYPE_CHECKING:
    from fnarx_cli.model.model import Model
    from fnarx_cli.validation.evaluation import Evaluation

_REPORT_SECONDS = 5  # about what drawing one takes
_TERMS_SHOWN = 10


def fit(
    config: Annotated[Path, Argument(metavar="CONFIG", help="A YAML configuration, such as fnarx init writes.")],
    settings: options.Set = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="MODEL", help="The model file, or - for standard output.")
    ] = None,
    paired: options.Paired = None,
    as_json: options.Json = False,
    no_report: Annotated[bool, Option("--no-report", help="Write no HTML report beside the model.")] = False,
    write_config: Annotated[
        Path | None, Option("--write-config", metavar="FILE", help="Write the winner as a plain configuration.")
    ] = None,
    time_limit: Annotated[
        float | None, Option("--time-limit", metavar="SECONDS", help="Cut the fit short in time to finish within this.")
    ] = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Fit a surrogate, and report how good it is.

    A fit that was interrupted goes on from its checkpoint when it is run again.

    \b
    Example:
      fnarx fit frame.yaml
      fnarx fit frame.yaml --set preset=paper --set features.memory=1.5 -o paper.model.h5
    """
    start = time.monotonic()
    from fnarx_cli.batch.cluster import open_executor
    from fnarx_cli.config.data import PairedFiles
    from fnarx_cli.config.schema import load_config
    from fnarx_cli.data.read import read_design
    from fnarx_cli.data.training import load_training
    from fnarx_cli.fitting.fit import fit as fit_model
    from fnarx_cli.model.collapse import until_collapse
    from fnarx_cli.model.file import save_model
    from fnarx_cli.report.config_text import winning_config
    from fnarx_cli.report.faults import faults
    from fnarx_cli.validation.evaluation import evaluate
    from fnarx_cli.validation.readiness import checked_validation

    loaded = load_config(config, [*(settings or ()), *[f"search.time_limit={time_limit}"] * (time_limit is not None)])
    if paired:
        if not (train := loaded.data.train) or isinstance(train, PairedFiles):
            raise InputError(f"{config}: with --paired, data.train must name the input files, and only those.")
        pairs = PairedFiles(inputs=train, outputs=[str(Path(name).absolute()) for name in paired])
        loaded = loaded.model_copy(update={"data": loaded.data.model_copy(update={"train": pairs})})
    data, path = loaded.data, output or Path(loaded.output or "")
    piped = str(path) == "-" or path.is_fifo() or path.is_char_device()
    options.check_binary_output(path)
    if str(write_config) == "-" or (as_json and str(path) == "-"):
        raise InputError("- stands for standard output, where the fit's results go. Name a file instead.")
    report = None if no_report or piped else path.with_name(f"{path.stem.removesuffix('.model')}.report.html")
    design = read_design(data.train, data.read, dt=data.dt, may_end_early=bool(data.collapse)) if data.train else None
    designs = {"training": load_training(data, until_collapse(data, design, quiet=True))}
    if validation := checked_validation(data, designs["training"]):
        designs["validation"] = validation
    read = [config, *data.files(), *(file for data_set in designs.values() for file in data_set.files)]
    options.check_outputs([path, report, write_config], read)
    forecast_options.warn_of_suffix(path)

    checkpoint = None if piped else path.absolute().with_name(f"{path.name}.checkpoint")
    with open_executor(cluster, loaded.cluster, jobs) as executor, fit_progress(loaded.search.time_limit):
        model = fit_model(loaded, design, jobs=jobs, executor=executor, checkpoint=checkpoint)
    save_model(model, path)
    if write_config:
        options.write_text(write_config, winning_config(model, write_config.parent))

    evaluations: dict[str, Evaluation] = {}
    try:
        with progress("Evaluating"):
            for kind, data_set in designs.items():
                evaluations[kind] = evaluate(model, data_set, jobs=jobs)
    except InputError as error:
        raise InputError(f"{error}\nThe model is saved as {path}; fnarx evaluate scores it.") from error
    limit = loaded.search.time_limit or math.inf
    if report and time.monotonic() - start > limit - _REPORT_SECONDS:
        say(f"There is no time left for the report. To draw it: fnarx evaluate {path} DATA --report FILE")
        report = None
    text = _as_json(model, evaluations, path, report) if as_json else _as_text(model, evaluations)
    try:
        (say if str(path) == "-" else show)(text)
    finally:  # a reader that has seen enough must not cost the report
        for fault in faults(evaluations.get("validation", evaluations["training"])):
            say(f"Warning: {fault}")
        if not piped:
            say(f"Model: {path}")
        if report:
            from fnarx_cli.report.html.validation import write_report

            with progress("Drawing the report"):
                training = evaluations["training"]
                write_report(evaluations.get("validation", training), report, training=training)
            say(f"Report: {report}")
        if (taken := time.monotonic() - start) > limit:
            say(
                f"Warning: The time limit is too short. These data and settings need {math.ceil(taken)} s at the least."
            )


def _as_text(model: "Model", evaluations: dict[str, "Evaluation"]) -> str:
    from fnarx_cli.report.output_groups import is_grouped
    from fnarx_cli.report.terminal.model import describe_model
    from fnarx_cli.report.terminal.tables import details_table, errors_table

    tables = [
        errors_table(found, f"\n{kind.title()} error, on {found.truth.source}") for kind, found in evaluations.items()
    ]
    if is_grouped(last := list(evaluations.values())[-1]):
        return as_text([*tables, details_table(last), "", *describe_model(model, _TERMS_SHOWN)]).lstrip("\n")
    return as_text([*describe_model(model, _TERMS_SHOWN), *tables])


def _as_json(model: "Model", evaluations: dict[str, "Evaluation"], path: Path, report: Path | None) -> str:
    from fnarx_cli.model.record import Record
    from fnarx_cli.report.terminal.model import model_facts

    search = {key: value for key, value in Record.of(model).search.as_json().items() if key != "groups"}
    errors = {"training": None, "validation": None} | {kind: found.as_json() for kind, found in evaluations.items()}
    files = {"model": str(path), "report": report and str(report)}
    return json.dumps({**files, "outputs": model_facts(model), "search": search, **errors}, indent=2, allow_nan=False)
