"""``fnarx init``"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fnarx_cli.cli import options
from fnarx_cli.cli.console import say, show
from fnarx_cli.errors import InputError, listing


def init(
    data: Annotated[list[str], Argument(metavar="DATA...", help="The training data: files, a folder or a glob.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Where to write. Default: standard output.")
    ] = None,
    inputs: options.Inputs = None,
    outputs: options.Outputs = None,
    paired: options.Paired = None,
    read: options.Read = None,
    settings: options.Set = None,
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Write a commented configuration for your data.

    \b
    Example:
      fnarx init runs.h5 -o frame.yaml
      fnarx init 'runs/*.csv' --outputs drift -o frame.yaml
      fnarx init motions --paired results --read names=time,drift -o frame.yaml
    """
    from fnarx_cli.config.loader import apply_overrides, validate
    from fnarx_cli.config.schema import Config
    from fnarx_cli.data.read import read_design
    from fnarx_cli.data.screening import propose_inputs
    from fnarx_cli.data.training import load_training, used_channels
    from fnarx_cli.files import check_output
    from fnarx_cli.report.config_text import starting_config

    if "-" in data:
        raise InputError("A configuration has to name its data, so that cannot come from a pipe. Save it as a file.")
    given = {
        "train": {"inputs": data, "outputs": paired} if paired else data if len(data) > 1 else data[0],
        "inputs": options.names(inputs),
        "outputs": options.names(outputs),
        "read": options.read_options(read).model_dump(exclude_unset=True),
    }
    keys = apply_overrides({"data": {key: value for key, value in given.items() if value}}, settings or ())
    config = validate(Config, keys, "--set")
    design = read_design(config.data.train or data, config.data.read, dt=config.data.dt)
    if not design.outputs and not config.data.outputs:
        raise InputError(
            f"{design.source} does not say which of its channels are outputs. It has: {listing(design.inputs, 40)}.\n"
            "Name them with --outputs A,B."
        )
    has_roles, design = bool(design.outputs), load_training(config.data, design)
    if not has_roles and (drivers := propose_inputs(design, config.data)):
        config = config.model_copy(update={"data": config.data.model_copy(update={"inputs": drivers})})
    design = replace(design, inputs={name: design.inputs[name] for name in used_channels(design, config.data)[0]})
    if output is None or str(output) == "-":
        show(starting_config(config, design, None).rstrip())
        return
    check_output(output, [*config.data.files(), *design.files])
    if output.is_file() and not force:
        raise InputError(f"{output} exists, and may hold your edits. Choose another name, or add --force.")
    options.write_text(output, starting_config(config, design, output.parent))
    say(f"Configuration: {output}")
