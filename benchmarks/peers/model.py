"""A peer's polynomial NARX model, with the scaling and decimation that a careful user would put around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly

from .libraries import PEERS
from .traces import Trace

# In standard deviations of the training outputs. fastcan stops at 1e20 without a word, and leaves zeros after it.
DIVERGENCE_BOUND = 1e6


@dataclass(frozen=True)
class View:
    """What a library sees of the data: some of the outputs, standardised, at every ``stride``-th step."""

    columns: list[int]
    stride: int
    mean: Trace  # each (channels,)
    scale: Trace

    @classmethod
    def of(cls, traces: Sequence[Trace], columns: list[int], stride: int) -> Self:
        inputs = np.vstack([trace.inputs for trace in traces])
        outputs = np.vstack([trace.outputs[:, columns] for trace in traces])
        return cls(columns, stride, Trace(inputs.mean(0), outputs.mean(0)), Trace(inputs.std(0), outputs.std(0)))

    def inputs(self, values: np.ndarray) -> np.ndarray:
        standard = (values - self.mean.inputs) / self.scale.inputs
        return standard if self.stride == 1 else resample_poly(standard, 1, self.stride, padtype="edge")

    def outputs(self, values: np.ndarray) -> np.ndarray:
        """Not filtered, since a filter would carry later outputs into the warm-up."""
        return (values[:: self.stride, self.columns] - self.mean.outputs) / self.scale.outputs

    def traces(self, traces: Sequence[Trace]) -> list[Trace]:
        return [Trace(self.inputs(trace.inputs), self.outputs(trace.outputs)) for trace in traces]


@dataclass(frozen=True)
class Part:
    """One model of a library: of all outputs together in fastcan, of one in SysIdentPy."""

    peer: str
    view: View
    lags: int
    degree: int
    terms: int  # of each output, at most
    ranking: Any
    fitted: Any
    refined: bool = False

    @property
    def memory(self) -> int:
        """The samples of the data that the first window spans."""
        return (self.lags - 1) * self.view.stride + 1

    def settings(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in ("lags", "degree", "terms", "refined")} | {
            "stride": self.view.stride
        }

    def forecast(self, inputs: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The view's outputs at every step, after the ``given`` ones; all NaN if the forecast diverges."""
        view, warmup = self.view, len(given)
        # The window ends on the last given sample. If it reaches before the first, that one is held.
        start = warmup - self.memory
        given_steps = np.clip(np.arange(start, warmup), 0, None)
        steps = np.clip(np.arange(start, len(inputs) + view.stride - 1), 0, len(inputs) - 1)
        with np.errstate(all="ignore"):
            coarse = PEERS[self.peer].forecast(
                self.fitted, view.inputs(inputs[steps]), view.outputs(given[given_steps])
            )
        if not np.all(np.abs(coarse) < DIVERGENCE_BOUND):
            return np.full((len(inputs), len(view.columns)), np.nan)
        if view.stride == 1:
            free_run = coarse[self.lags :]
        else:
            free_run = CubicSpline(start + view.stride * np.arange(len(coarse)), coarse)(np.arange(warmup, len(inputs)))
        return np.vstack([given[:, view.columns], view.mean.outputs + view.scale.outputs * free_run])


@dataclass(frozen=True)
class Model:
    parts: list[Part]  # in the order of the outputs

    @property
    def memory(self) -> int:
        return max(part.memory for part in self.parts)


def output_groups(peer: str, traces: Sequence[Trace]) -> list[list[int]]:
    columns = list(range(traces[0].outputs.shape[1]))
    return [columns] if PEERS[peer].couples_outputs else [[column] for column in columns]


def fit(
    peer: str, traces: Sequence[Trace], *, terms: int, lags: int, degree: int, stride: int = 1, rows: int = 20_000
) -> Model:
    """A model with ``terms`` terms for each output, chosen on ``rows`` random rows and estimated on all of them."""
    parts = []
    for columns in output_groups(peer, traces):
        view = View.of(traces, columns, stride)
        seen = view.traces(traces)
        ranking = PEERS[peer].rank(seen, lags, degree, terms, rows)
        parts.append(Part(peer, view, lags, degree, terms, ranking, PEERS[peer].estimate(ranking, terms, seen)))
    return Model(parts)


def forecast(model: Model, trace: Trace, warmup: int | None = None) -> np.ndarray:
    """The free run ``(steps, outputs)`` after ``warmup`` given samples, by default the model's first window."""
    given = trace.outputs[: warmup or model.memory]
    return np.hstack([part.forecast(trace.inputs, given) for part in model.parts])
