"""Faults of the validation data, found before a fit rather than after it."""

from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.data.training import load_validation
from fnarx_cli.features.derived import parse_channels, sources
from fnarx_cli.model.collapse import until_collapse


def checked_validation(data: DataConfig, training: Design) -> Design | None:
    """``data.validation``, if it has every channel that the model may need, in usable units, with finite values."""
    if (validation := load_validation(data)) is None:
        return None
    signals = parse_channels(data.derived, [*training.inputs, *training.outputs, *training.parameters], training.dt)
    needed = sources(*(signals[name] for name in data.inputs or signals if name in signals))
    inputs = [name for name in training.inputs if name in needed]
    outputs = [name for name in training.outputs if name in (data.outputs or training.outputs)]
    conformed = conform(validation, inputs, outputs, data.parameters or (), training.units)
    # What follows a collapse need not be finite.
    conformed = until_collapse(data.model_copy(update={"outputs": outputs}), conformed, quiet=True) or conformed
    for name in (*inputs, *outputs):
        for span in conformed.spans():
            conformed.read(name, *span)
    return validation
