"""A forecast one step at a time, for co-simulation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fnarx_cli.arrays import Floats
from fnarx_cli.errors import InputError, listing
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.model import Model
from fnarx_cli.model.plan import compile_members
from fnarx_cli.model.rest import RestSearch, equilibrium
from fnarx_cli.model.run import Run


@dataclass(frozen=True, eq=False)
class StepperState:
    """A stepper at some step, as ``save_state`` gives it. It pickles."""

    model_digest: str
    parameters: dict[str, float]
    histories: Floats
    started: bool
    guarded: bool


class Stepper:
    """Forecasts one trace a step at a time, at the model's step and in its units, with the values of ``forecast``.

    It starts at rest under the first inputs, unless the first steps are given to ``observe``. A model that reads
    its inputs ahead gives, and observes, the outputs of ``model.lead`` steps ago.

    >>> stepper = fnarx.Stepper(fnarx.load_model("model.h5"))
    >>> list(stepper.step({"force": 0.0}))
    ['x', 'z']
    >>> state = stepper.save_state()
    >>> first_try = stepper.step({"force": 0.5})
    >>> stepper.restore_state(state)
    >>> stepper.step({"force": 0.5}) == first_try
    True
    """

    def __init__(self, model: Model, parameters: Mapping[str, float] | None = None) -> None:
        self._model, self._parameters, self._outputs = model, dict(parameters or {}), model.outputs
        self._run = Run(compile_members(model.members))
        self._inputs, self._results, self._advance = self._run.single_step()
        self._started = False
        self.guarded = False  # whether the guard has acted so far

    def step(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """The outputs at the next step, given the inputs at that step. One that has diverged is NaN."""
        names = self._run.plan.inputs
        for row, name in enumerate(names):
            value = inputs[name] if name in inputs else self._parameters.get(name)
            if not (isinstance(value, float) and math.isfinite(value)):  # the full checks cost more than a step
                self._inputs[:] = _samples(names, {**self._parameters, **inputs}).ravel()
                break
            self._inputs[row] = value
        if self._started:
            self._advance()
            results = self._results.tolist()
            self.guarded |= any(results[len(self._outputs) :])
        else:
            rest = equilibrium(RestSearch.of(self._model), self._run, self._inputs[:, None])[0]
            self._run.hold(self._inputs[:, None], rest)
            results, self._started = rest[:, 0].tolist(), True
        return dict(zip(self._outputs, results, strict=False))

    def observe(self, inputs: Mapping[str, float], outputs: Mapping[str, float]) -> None:
        """Take a step whose outputs are known, as in a warm-up."""
        feed = _samples(self._run.plan.inputs, {**self._parameters, **inputs})
        known = _samples(self._outputs, outputs)
        if self._started:
            self._run.observe(feed, known)
        else:
            self._run.hold(feed[:, :, 0], known[:, :, 0])
        self._started = True

    def save_state(self) -> StepperState:
        """All that later steps depend on, for ``restore_state``."""
        return StepperState(self._digest, dict(self._parameters), self._run.save(), self._started, self.guarded)

    def restore_state(self, state: StepperState) -> None:
        """Go back to a state that a stepper of this model saved. One state can be restored any number of times."""
        if not isinstance(state, StepperState) or state.model_digest != self._digest:
            raise InputError("This is no state of the stepper's model. Give one that its save_state returned.")
        self._run.restore(state.histories)
        self._parameters, self._started, self.guarded = dict(state.parameters), state.started, state.guarded

    # The kernel holds the address of the inputs' array, so a copy has to be built anew.
    def __reduce__(self) -> tuple[type["Stepper"], tuple[Model], StepperState]:
        return type(self), (self._model,), self.save_state()

    __setstate__ = restore_state

    @cached_property
    def _digest(self) -> str:
        return model_digest(self._model)


def _samples(names: tuple[str, ...], values: Mapping[str, ArrayLike]) -> Floats:
    for name in names:
        if name not in values:
            raise InputError(f"The step lacks {name}; it has {listing(values)}. Give a number for: {listing(names)}.")
        if np.ndim(values[name]) or not np.isfinite(values[name]):
            raise InputError(f"{name} is {values[name]!s} at this step. Give one finite number.")
    return np.array([values[name] for name in names], dtype=np.float64).reshape(-1, 1, 1)
