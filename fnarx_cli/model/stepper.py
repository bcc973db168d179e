"""A forecast one step at a time, for co-simulation."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Floats
from fnarx_cli.errors import InputError, listing
from fnarx_cli.model.model import Model
from fnarx_cli.model.plan import compile_members
from fnarx_cli.model.rest import equilibrium
from fnarx_cli.model.run import Run


class Stepper:
    """Forecasts one trace a step at a time, at the model's step and in its units, with the values of ``forecast``.

    It starts at rest under the first inputs, unless the first steps are given to ``observe``.
    """

    def __init__(self, model: Model, parameters: Mapping[str, float] | None = None) -> None:
        self._model, self._parameters = model, dict(parameters or {})
        self._run = Run(compile_members(model.members))
        self._started = False
        self.guarded = False  # whether the guard has acted so far

    def step(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """The outputs at the next step, given the inputs at that step. One that has diverged is NaN."""
        feed = _samples(self._run.plan.inputs, {**self._parameters, **inputs})
        if self._started:
            result = self._run.forecast(feed)[:, :, 0]
            self.guarded |= bool(result[len(self._model.outputs) :].any())
        else:
            result = equilibrium(self._model, self._run, feed[:, :, 0])[0]
            self._run.hold(feed[:, :, 0], result)
        self._started = True
        return dict(zip(self._model.outputs, result[:, 0].tolist(), strict=False))

    def observe(self, inputs: Mapping[str, float], outputs: Mapping[str, float]) -> None:
        """Take a step whose outputs are known, as in a warm-up."""
        feed = _samples(self._run.plan.inputs, {**self._parameters, **inputs})
        known = _samples(self._model.outputs, outputs)
        if self._started:
            self._run.observe(feed, known)
        else:
            self._run.hold(feed[:, :, 0], known[:, :, 0])
        self._started = True


def _samples(names: tuple[str, ...], values: Mapping[str, ArrayLike]) -> Floats:
    for name in names:
        if name not in values:
            raise InputError(f"The step lacks {name}; it has {listing(values)}. Give a number for: {listing(names)}.")
        if np.ndim(values[name]) or not np.isfinite(values[name]):
            raise InputError(f"{name} is {values[name]!s} at this step. Give one finite number.")
    return np.array([values[name] for name in names], dtype=np.float64).reshape(-1, 1, 1)
