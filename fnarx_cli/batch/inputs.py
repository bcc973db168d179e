"""The inputs of a large forecast: read from their files, and made into cases."""

import os
from dataclasses import replace

from fnarx_cli.batch.cases import Cases, Crossing, crossed
from fnarx_cli.batch.distributions import parse_vary
from fnarx_cli.batch.tables import table_file
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.gaps import split_at_gaps
from fnarx_cli.data.names import whole_id
from fnarx_cli.data.read import options_for, read_design
from fnarx_cli.data.timing import MixedStepsError
from fnarx_cli.errors import InputError
from fnarx_cli.model.forecast_file import Origin
from fnarx_cli.model.forecaster import Init
from fnarx_cli.model.model import Model
from fnarx_cli.model.resampling import with_interpolation_of


def read_inputs(
    inputs: Design | Source, options: ReadOptions | None, model: Model, init: Init, crossing: Crossing
) -> tuple[Cases, Origin]:
    """The cases to forecast, and how to find them again. Files of several time steps are brought to the model's."""
    varied = {name: str(own) for name, own in sorted(parse_vary(crossing.vary, model).items())}
    whole, origin = (inputs, Origin()) if isinstance(inputs, Design) else _read(inputs, options, model, init)
    records = split_at_gaps(whole, model.inputs, model.outputs if init == "data" else ())
    split = bool(whole.reading.gaps) and (
        records is not whole or any(whole_id(name) != name for name in whole.ids or ())
    )
    cases = crossed(records, model, crossing)
    if init == "data" and records.outputs and not cases.design.outputs:
        raise InputError(
            "With another scale or other parameters, the data's outputs cannot start a forecast. Drop --init data."
        )
    stated: dict[str, object] = {"scale": list(map(float, crossing.scale)) or None, "split": split}
    stated |= {"vary": varied, "repeat": crossing.repeat, "vary_seed": crossing.seed} if varied else {}
    if (table := table_file(crossing.table)) and table.is_file():
        stated["cases"] = os.path.abspath(table)  # noqa: PTH100 (as for the inputs' files)
        cases = replace(cases, design=replace(cases.design, files=(*cases.design.files, table)))
    elif crossing.table is not None:
        stated["files"] = None
    return cases, origin.model_copy(update=stated)


def crossing_of(origin: Origin) -> Crossing:
    """That which made a stored forecast's cases."""
    return Crossing(origin.cases, origin.scale or (), origin.vary, origin.repeat, origin.vary_seed)


def _read(source: Source, options: ReadOptions | None, model: Model, init: Init) -> tuple[Design, Origin]:
    options = options_for(model.inputs, source, options)
    try:
        return read_design(source, options), Origin.of(source, options)
    except MixedStepsError:
        if init == "data":  # resampling whole outputs would let later samples into the warm-up
            raise
    options = with_interpolation_of(model, options)
    return read_design(source, options, dt=model.dt), Origin.of(source, options).model_copy(update={"dt": model.dt})
