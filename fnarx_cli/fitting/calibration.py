"""The peaks that the model would have forecast for each training trace, had it not seen that trace."""

import logging
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Floats, Indices
from fnarx_cli.config.schema import Config
from fnarx_cli.data.conform import conform
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.paper.regression import trace_weights
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.fitted import Fitted
from fnarx_cli.fitting.training.folds import FOLDS, trace_shares
from fnarx_cli.model.forecaster import Forecaster, Init
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import calibrated_quantities
from fnarx_cli.validation.comparison import compare_model
from fnarx_cli.validation.intervals import FEWEST_TRACES

log = logging.getLogger(__name__)


def calibrated(model: Model, training: Training, config: Config, fitted: Fitted, threads: Threads) -> Model:
    """The model with the true and held-out values, (traces, 2), of each peak and quantity, if there are enough traces.

    An ensemble is calibrated on its first member, which errs on the wide side. A forecast that diverges or is guarded
    is left out, since such a forecast is given no finite interval either.
    """
    counted = trace_weights(training, model.outputs, config) > 0
    if counted.sum() < FEWEST_TRACES:
        log.info("The model will have no intervals: they need at least %d training traces.", FEWEST_TRACES)
        return model
    log.info("Calibrating the intervals: fitting again without each of %d parts of the design", FOLDS)
    shares = trace_shares(training, model.outputs, FOLDS, config.seed)
    starts: list[Init] = ["rest"] if model.starts_at_rest else ["data", "rest"]

    def of_fold(fold: int) -> list[Floats]:
        member = fitted.refit_on(training.whole[shares != fold])
        blind = replace(model, equations=member.equations, learned=member.learned, others=())
        return [_pairs(blind, training, np.flatnonzero(counted & (shares == fold)), init) for init in starts]

    usual, *from_rest = (
        {
            name: pairs[np.isfinite(pairs).all(axis=1)]
            for name, pairs in zip([*model.outputs, *calibrated_quantities(model)], np.hstack(parts), strict=True)
        }
        for parts in zip(*threads.map(of_fold, np.unique(shares[counted]).tolist()), strict=True)
    )
    return replace(model, calibration=usual, calibration_from_rest=from_rest[0] if from_rest else {})


def _pairs(model: Model, training: Training, traces: Indices, init: Init) -> Floats:
    """(the outputs' peaks and then the model's quantities, traces, [true, forecast]); NaN where the guard acted."""
    warmup = min(model.memory, int(training.design.lengths.min()) - 1) if init == "data" else 0
    design = conform(training.design, model.inputs, model.outputs, model.parameters, model.units).select(traces)
    forecaster = Forecaster(model, design, init, warmup, list(calibrated_quantities(model).values()))
    summary, found = compare_model(forecaster, design, forecaster.measuring, range(len(traces)))
    pairs = np.array([np.hstack([side.peak, side.quantities]) for side in (found.true, found.forecast)]).T
    pairs[:, summary.guarded] = np.nan
    return pairs
