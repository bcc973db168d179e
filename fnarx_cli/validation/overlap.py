"""Telling which traces of a design the model was fitted on."""

import hashlib
import math
from contextlib import suppress

import numpy as np

from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.design import BLOCK, Design
from fnarx_cli.data.resample import resampled
from fnarx_cli.data.training import digest, load_training
from fnarx_cli.errors import InputError
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import FingerprintRecord, Record

_FIRST_SAMPLES = 64  # a hash of these rules out most traces, with no pass over the rest


def fingerprints(model: Model, training: Design) -> FingerprintRecord:
    """Hashes of each training trace's inputs, by which it is known again in any file."""
    traces = range(len(training) if model.inputs else 0)
    return FingerprintRecord(
        dt=training.dt,
        first=[_hash(model, training, trace, _FIRST_SAMPLES) for trace in traces],
        whole=[_hash(model, training, trace) for trace in traces],
    )


def training_runs(model: Model, inputs: Design) -> dict[int, int]:
    """For each trace whose inputs trained the model, its number in the training design.

    ``inputs`` must have the model's names and units. A model with no fingerprints knows no trace.
    """
    if not (known := Record.of(model).fingerprints).whole:
        return {}
    inputs, first, whole = resampled(inputs, known.dt), set(known.first), {h: k for k, h in enumerate(known.whole)}
    likely = (trace for trace in range(len(inputs)) if _hash(model, inputs, trace, _FIRST_SAMPLES) in first)
    return {trace: whole[found] for trace in likely if (found := _hash(model, inputs, trace)) in whole}


def _hash(model: Model, design: Design, trace: int, samples: int | None = None) -> str:
    """The values are rounded to single precision, which any file keeps."""
    stop = int(min(design.lengths[trace], samples or math.inf))
    total = hashlib.sha256(np.array([design.parameters[name][trace] for name in model.parameters], "<f4").tobytes())
    for name in model.inputs:
        for start in range(0, stop, BLOCK):
            total.update(design.channel(name).read(trace, start, min(start + BLOCK, stop)).astype("<f4").tobytes())
    return total.hexdigest()[:16]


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
