"""The inputs of a large forecast: read from their files, and repeated at several strengths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fnarx_cli.arrays import Samples
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Channel, Design, Place, locate
from fnarx_cli.data.gaps import split_at_gaps
from fnarx_cli.data.read import options_for, read_design
from fnarx_cli.data.timing import MixedStepsError
from fnarx_cli.errors import InputError
from fnarx_cli.model.forecast_file import Origin
from fnarx_cli.model.forecaster import Init
from fnarx_cli.model.model import Model
from fnarx_cli.model.resampling import with_interpolation_of


def read_inputs(
    inputs: Design | Source, options: ReadOptions | None, model: Model, init: Init, scale: Sequence[float] = ()
) -> tuple[Design, Origin]:
    """The traces to forecast, and how to find them again. Files of several time steps are brought to the model's."""
    if isinstance(inputs, Design):
        design, origin = inputs, Origin()
    else:
        options = options_for(model.inputs, inputs, options)
        origin = Origin.of(inputs, options)
        try:
            design = read_design(inputs, options)
        except MixedStepsError:
            if init == "data":  # resampling whole outputs would let later samples into the warm-up
                raise
            options = with_interpolation_of(model, options)
            design = read_design(inputs, options, dt=model.dt)
            origin = Origin.of(inputs, options).model_copy(update={"dt": model.dt})
    design = split_at_gaps(design, model.inputs, model.outputs if init == "data" else ())
    if not len(scale):
        return design, origin
    if init == "data":
        raise InputError("--scale changes the inputs, so the data's outputs cannot start them. Drop --init data.")
    return scaled(design, scale), origin.model_copy(update={"scale": list(map(float, scale))})


def scaled(design: Design, factors: Sequence[float]) -> Design:
    """Each trace in turn, with its inputs times each factor. Trace ``7`` at twice its strength is ``7@x2``."""
    labels = [f"@x{factor:.12g}" for factor in factors]
    if not all(0 < factor < math.inf for factor in factors) or len(set(labels)) < len(labels):
        given = ",".join(label[2:] for label in labels)
        raise InputError(f"--scale {given}: the factors must be positive, and differ. Give some such as 0.5,1,2.")
    repeated = design.select(np.arange(len(design)).repeat(len(factors)))
    return replace(
        repeated,
        inputs={name: _ScaledChannel(channel, tuple(factors)) for name, channel in repeated.inputs.items()},
        outputs={},
        ids=[design.trace_id(trace) + label for trace in range(len(design)) for label in labels],
    )


@dataclass(frozen=True)
class _ScaledChannel:
    whole: Channel
    factors: tuple[float, ...]

    def read(self, trace: int, start: int, stop: int) -> Samples:
        return self.whole.read(trace, start, stop).astype(np.float64) * self.factors[trace % len(self.factors)]

    def locate(self, trace: int, step: int) -> Place:
        return locate(self.whole, trace, step)
