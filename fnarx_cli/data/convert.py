"""Files of any readable format as one design file."""

from collections.abc import Sequence
from pathlib import Path

from fnarx_cli.config.data import Source, source_files
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.conform import conform, match_channels
from fnarx_cli.data.design import Design, check_names, checked_step
from fnarx_cli.data.gaps import as_recorded, split_at_gaps
from fnarx_cli.data.read import read_design
from fnarx_cli.data.write import write_design
from fnarx_cli.files import check_output


def convert(
    sources: Source,
    output: str | Path,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    dt: float | None = None,
    options: ReadOptions | None = None,
    *,
    resample: float | None = None,
) -> Design:
    """Write the sources to ``output``, in the format of its suffix, and return the design that was written.

    Without ``inputs``, every channel that is no output is one. ``dt`` declares the step of files that state
    none, and ``resample`` changes the step. Values and units are otherwise kept.
    """
    options = options or ReadOptions()
    check_output(output, [*source_files(sources), *source_files(options.parameters or [])])
    if dt is not None:
        options = options.model_copy(update={"dt": checked_step(dt, "--dt")})
    design = read_design(sources, options, dt=None if resample is None else checked_step(resample, "resample"))
    if inputs or outputs:
        design = _with_roles(design, list(inputs or ()), list(outputs or ()))
    design = split_at_gaps(design, list(design.inputs), list(design.outputs))
    for name in design.channels if design.inputs else ():  # a forecast may hold NaN
        for span in design.spans():
            design.read(name, *span)
    write_design(as_recorded(design), output)
    return design


def _with_roles(design: Design, inputs: list[str], outputs: list[str]) -> Design:
    check_names(inputs + outputs, "the inputs and outputs")
    named = set(match_channels(design, inputs, outputs).values())
    inputs = inputs or [name for name in design.inputs if name not in named]
    outputs = outputs or [name for name in design.outputs if name not in named]
    return conform(design, inputs, outputs, list(design.parameters), None)
