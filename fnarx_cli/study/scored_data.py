"""Finding, before any fit, what would keep a study's variations from being scored."""

import logging
import re
from contextlib import suppress

from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.conform import match_channels
from fnarx_cli.data.design import Design
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError
from fnarx_cli.study.plan import Study

log = logging.getLogger(__name__)


def check_scored_data(study: Study, design: Design) -> None:
    """Refuse data that no variation could be scored on, and warn of faults in a channel that some may do without."""
    if design.lengths[shortest := int(design.lengths.argmin())] <= (study.warmup or 0):
        raise InputError(
            f"{study.files[0]}: warmup is {study.warmup}, but trace {design.trace_id(shortest)} of {design.source} has "
            f"only {design.lengths[shortest]} samples, which leaves none to score. Lower warmup, or remove it."
        )
    sections = (variation.config.data for variation in study.variations)
    distinct = {data.model_dump_json(exclude={"dt", "traces", "exclude"}): data for data in sections}
    channels = [_channels(data) for data in distinct.values()]
    for name in dict.fromkeys(name for inputs, outputs in channels for name in (*outputs, *inputs)):
        try:
            _check_channel(design, name, is_output=any(name in outputs for _, outputs in channels))
        except InputError as error:
            fault = f"data.validation: {in_study_keys(str(error))}"
            if all(name in outputs or inputs == [name] for inputs, outputs in channels):
                raise InputError(fault) from None
            log.warning("%s\nA variation whose model uses %s will fail.", fault, name)


def in_study_keys(message: str) -> str:
    """A message about the scored data, without the advice that only other commands can follow."""
    message = message.replace("Lower --warmup, or use --init rest", "Give the study a lower warmup, or init: rest")
    return re.sub(r" \(or --read [^)]*\)| To leave the whole trace out of a fit.*", "", message)


def _channels(data: DataConfig) -> tuple[list[str], list[str]]:
    """The inputs and the outputs that a fit takes from the files."""
    inputs, outputs = data.inputs, data.outputs
    if inputs is None or outputs is None:
        with suppress(InputError):  # the variation's own fit reports it
            training = read_design(data.train or [], data.read, may_end_early=bool(data.collapse))
            inputs, outputs = list(training.inputs) if inputs is None else inputs, outputs or list(training.outputs)
    outputs = [name for name in outputs or () if name not in data.derived]
    return [name for name in inputs or () if name not in (*outputs, *data.derived, *(data.parameters or ()))], outputs


def _check_channel(design: Design, name: str, is_output: bool) -> None:
    in_file = match_channels(design, [name] * (not is_output), [name] * is_output)[name]
    if design.reading.gaps is None:
        for span in design.spans():
            design.read(in_file, *span)  # it refuses a missing sample
