"""jax-sysid's residual state-space network, as in its manual: a linear model, and a shallow network beside it.

Candidates are trained in turn until the time is spent, each from a linear model that jax-sysid fits. The best on the
last fifth of each trace then trains on the whole of it.
"""

import contextlib
import functools
import io
import itertools
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax_sysid.models import LinearModel, Model

from .traces import Forecast, Trace


class Settings(NamedTuple):
    states: int
    width: int
    penalty: float  # on the squared weights


_SEARCH = 0.6  # of the time
_MOST_SAMPLES = 30_000  # of the recording, that a candidate trains on
_NOISES = 1.0, 1e-2, 1e-4  # variances, over the outputs'


def _next_state(x: jax.Array, u: jax.Array, params: list[jax.Array]) -> jax.Array:
    a, b, _, _, of_x, of_u, bias, to_x, _, offset, _ = params
    return a @ x + b @ u + to_x @ jax.nn.swish(of_x @ x + of_u @ u + bias) + offset


def _output(x: jax.Array, u: jax.Array, params: list[jax.Array]) -> jax.Array:
    _, _, c, d, of_x, of_u, bias, _, to_y, _, offset = params
    return c @ x + d @ u + to_y @ jax.nn.swish(of_x @ x + of_u @ u + bias) + offset


def train(traces: Sequence[Trace], seconds: float) -> tuple[Forecast, Settings]:
    """For at least so much processor time."""
    end = time.process_time() + seconds
    every = Trace(*(np.vstack(part) for part in zip(*map(_arrays, traces), strict=True)))
    is_short = len(every) < _MOST_SAMPLES // 3  # long training would overfit it, so all the time goes to candidates
    centre, spread = (Trace(*(measure(part, axis=0) for part in _arrays(every))) for measure in (np.mean, np.std))

    def scaled(trace: Trace) -> Trace:
        return Trace((trace.inputs - centre.inputs) / spread.inputs, (trace.outputs - centre.outputs) / spread.outputs)

    whole, outputs = list(map(scaled, traces)), len(centre.outputs)
    fitted = [trace[: min(4 * len(trace) // 5, _MOST_SAMPLES // len(whole))] for trace in whole]

    def error(model: Model) -> float:
        starts = model.x0 if len(whole) > 1 else [model.x0]
        misses = [model.predict(start, t.inputs)[0] - t.outputs for start, t in zip(starts, whole, strict=True)]
        return _mean_square([miss[4 * len(miss) // 5 :] for miss in misses])

    sizes = ((6, 16), (3, 8), (10, 24), (2, 4))
    candidates = [Settings(n * outputs, width, penalty) for penalty in (1e-8, 1e-4) for n, width in sizes]
    found = []
    for seed, settings in enumerate(itertools.cycle(candidates)):
        if found and time.process_time() > end - (0 if is_short else 1 - _SEARCH) * seconds:
            break
        model = _started(fitted, settings, seed)
        _fit(model, fitted, 200, 600)
        found.append((error(model), model, settings))
    _, model, settings = min(found, key=lambda entry: entry[0])
    _fit(model, whole, 0, 500)
    while time.process_time() < end:
        _fit(model, whole, 0, 500)

    @functools.cache
    def noise(warmup: int) -> float:
        """The level that the smoother assumes: that with which forecasts from within the training traces do best."""
        parts = [trace[part * len(trace) // 3 :] for trace in whole[:2] for part in (0, 1)]
        return min(
            _NOISES, key=lambda r: _mean_square([(_free_run(model, t, warmup, r) - t.outputs)[warmup:] for t in parts])
        )

    def forecast(trace: Trace, warmup: int) -> np.ndarray:
        return centre.outputs + spread.outputs * _free_run(model, scaled(trace), warmup, noise(warmup))

    return forecast, settings


def _mean_square(misses: list[np.ndarray]) -> float:
    return float(np.nan_to_num(np.mean(np.vstack(misses) ** 2), nan=np.inf))


def _arrays(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    return trace.inputs, trace.outputs


def _started(traces: list[Trace], settings: Settings, seed: int) -> Model:
    (nu, ny), (nx, width, penalty) = (part.shape[1] for part in _arrays(traces[0])), settings
    linear, normal = LinearModel(nx, ny, nu, feedthrough=True, seed=seed), np.random.default_rng(seed).normal
    linear.loss(rho_x0=1e-6, rho_th=1e-5)
    _fit(linear, traces, 100, 200)
    reads = [
        normal(0, 0.5 / np.sqrt(nx), (width, nx)),
        normal(0, 0.5 / np.sqrt(nu), (width, nu)),
        normal(0, 0.5, width),
    ]
    drives = [normal(0, 1e-4, shape) for shape in ((nx, width), (ny, width), nx, ny)]
    model = Model(nx, ny, nu, state_fcn=jax.jit(_next_state), output_fcn=jax.jit(_output))
    model.init(params=[*linear.params, *reads, *drives], x0=linear.x0)
    model.loss(rho_x0=1e-8, rho_th=penalty)
    return model


def _fit(model: Model, traces: list[Trace], adam: int, lbfgs: int) -> None:
    model.optimization(adam_epochs=adam, lbfgs_epochs=lbfgs, iprint=-1, memory=50)
    inputs, outputs = (list(part) if len(traces) > 1 else part[0] for part in zip(*map(_arrays, traces), strict=True))
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        model.fit(outputs, inputs)


def _free_run(model: Model, trace: Trace, warmup: int, noise: float) -> np.ndarray:
    """From the state that jax-sysid's smoother finds in the warm-up."""
    start = model.learn_x0(*_arrays(trace[:warmup]), rho_x0=1e-2, verbosity=False, R=noise * np.eye(model.ny))
    return np.asarray(model.predict(start, trace.inputs)[0])
