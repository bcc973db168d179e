"""The peaks that the model would have forecast for each training trace, had it not seen that trace."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Floats, Indices
from fnarx_cli.config.schema import Config
from fnarx_cli.data.conform import conform
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.direct import Fitted
from fnarx_cli.fitting.paper.regression import trace_weights
from fnarx_cli.fitting.refit import refit
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.model.forecaster import Forecaster, Summary
from fnarx_cli.model.model import Model
from fnarx_cli.validation.intervals import FEWEST_TRACES

log = logging.getLogger(__name__)

_FOLDS = 5


def calibrate(
    model: Model, training: Training, config: Config, groups: Sequence[Fitted], threads: Threads
) -> dict[str, Floats]:
    """For each output, (traces, [true peak, held-out forecast peak]). Empty if there are too few traces.

    Each fold keeps the model's terms and fits only their coefficients again. A forecast that diverges or is guarded
    is left out, since such a forecast is given no finite interval either.
    """
    counted = np.flatnonzero(trace_weights(training, model.outputs, config))
    if len(counted) < FEWEST_TRACES:
        log.info("The model will have no intervals: they need at least %d training traces.", FEWEST_TRACES)
        return {}
    log.info("Calibrating the intervals on %d folds", _FOLDS)
    true = np.array([model.record["peaks"][name] for name in model.outputs]).T
    # Dealt out in order of size, so that every fold's fit sees small and large responses alike.
    order = counted[np.argsort(true[counted].max(axis=1), kind="stable")]
    folds = [order[fold::_FOLDS] for fold in range(_FOLDS)]
    held_out = Summary.join(_held_out(model, training, config, groups, fold, threads) for fold in folds)
    pairs = np.stack([true[np.concatenate(folds)], held_out.peak], axis=2)
    sound = np.isfinite(held_out.peak) & ~held_out.guarded[:, None]
    return {name: pairs[sound[:, output], output] for output, name in enumerate(model.outputs)}


def _held_out(
    model: Model, training: Training, config: Config, groups: Sequence[Fitted], fold: Indices, threads: Threads
) -> Summary:
    """The fold's traces, forecast as a user's will be by a model that was fitted on the others."""
    others = training.whole[np.setdiff1d(training.whole.traces, fold)]
    fitted = {
        equation.output: equation
        for group in groups
        for equation in refit(training, group.equations, others, config, group.record["winner"]["ridge"], threads)
    }
    model = replace(model, equations=tuple(fitted[name] for name in model.outputs))
    design = conform(training.design, model.inputs, model.outputs, model.parameters, model.units).select(fold)
    warmup = 0 if model.starts_at_rest else min(model.memory, int(design.lengths.min()) - 1)
    forecaster = Forecaster(model, design, "data" if warmup else "rest", warmup)
    return Summary.join(threads.map(forecaster.run, forecaster.blocks(threads.jobs)))
