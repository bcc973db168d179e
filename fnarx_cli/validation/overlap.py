"""Telling whether the data of an evaluation is what the model was fitted on."""

import math
from contextlib import suppress

import numpy as np

from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.design import Design
from fnarx_cli.data.training import digest, load_training
from fnarx_cli.errors import InputError
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record


def training_traces(model: Model, design: Design) -> int:
    """The size of the model's training design if this design is it, or is the file it was chosen from; otherwise 0."""
    record = Record.of(model)
    with suppress(KeyError, ValueError):  # a model that was put together by hand has no record
        data = DataConfig.model_validate(record.configuration["data"])
        for chosen in (data, data.model_copy(update={"traces": None, "exclude": []})):
            with suppress(InputError):
                if _is_training(record, model.outputs[0], training := load_training(chosen, design)):
                    return len(training)
    return 0


def _is_training(record: Record, output: str, design: Design) -> bool:
    """The digest takes a pass over all the data, so the size and one peak are compared first."""
    return (
        record.data is not None
        and (len(design), design.lengths.sum()) == (record.data.traces, record.data.samples)
        and math.isclose(np.abs(design.read(output, 0)).max(), record.peaks[output][0], rel_tol=1e-6)
        and digest(design) == record.data.digest
    )
