"""``fnarx inspect``"""

from typing import Annotated

from typer import Argument

from fnarx_cli.cli import options
from fnarx_cli.cli.console import as_text, say, show


def inspect(
    files: Annotated[list[str], Argument(metavar="FILE...", help="A model, a forecast, or the files of a design.")],
    read: options.Read = None,
    paired: options.Paired = None,
) -> None:
    """Describe a model, a design or a forecast in words.

    \b
    Example:
      fnarx inspect frame.model.h5
      fnarx inspect recorder.out --read dt=0.005
    """
    from fnarx_cli.config.data import source_files
    from fnarx_cli.data.hdf5.access import file_kind
    from fnarx_cli.data.read import read_design
    from fnarx_cli.data.screening import warn_of_suspects
    from fnarx_cli.data.timing import MixedStepsError
    from fnarx_cli.files import shown
    from fnarx_cli.model.file import load_model
    from fnarx_cli.model.forecast_file import Header, Rows, open_forecast, read_forecast
    from fnarx_cli.report.terminal.design import describe_design, describe_forecast
    from fnarx_cli.report.terminal.model import describe_model, describe_provenance

    path, *others = source_files(files)
    kind = "design" if others or paired else file_kind(path)
    if kind == "model":
        model = load_model(path)
        show(as_text([f"{shown(path)} is a model.", *describe_model(model), *describe_provenance(model)]))
    elif kind == "forecast":
        with open_forecast(path) as file:
            header = Header.read(file)
            rest = describe_forecast(header, Rows.read(file, header) if "summary" in file else None)
            traces = describe_design(read_forecast(path).design) if "outputs" in file else ["It keeps no traces."]
        show(as_text([f"{shown(path)} is a forecast.", *traces, *rest]))
    else:
        source, reading = options.source(files, paired), options.read_options(read)
        try:
            design = read_design(source, reading)
        except MixedStepsError as error:
            if error.usual is None:
                raise
            say(f"Warning: {error}")
            design = read_design(source, reading, dt=error.usual)
        show(as_text([f"{design.source} is a design.", *describe_design(design)]))
        warn_of_suspects(design)
