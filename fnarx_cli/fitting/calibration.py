"""The peaks that the model would have forecast for each training trace, had it not seen that trace."""

import logging
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix
from fnarx_cli.config.schema import Config
from fnarx_cli.data.conform import conform
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.paper.regression import trace_weights
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.fitted import Fitted
from fnarx_cli.fitting.training.folds import trace_shares
from fnarx_cli.model.forecaster import Forecaster, Init
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import calibrated_quantities
from fnarx_cli.validation.comparison import compare_model
from fnarx_cli.validation.intervals import FEWEST_TRACES

log = logging.getLogger(__name__)

_POOR = 0.05  # a median NMSE for which a cause is looked for
_LOPSIDED = 3.0  # the strong runs' error over the weak runs'


def calibrated(model: Model, training: Training, config: Config, fitted: Fitted, threads: Threads) -> Model:
    """The model with the true and held-out values, (traces, 2), of each peak and quantity, if there are enough traces.

    An ensemble is calibrated on its first member, which errs on the wide side. A forecast that diverges or is guarded
    is left out, since such a forecast is given no finite interval either.
    """
    counted = trace_weights(training, model.outputs, config) > 0
    if counted.sum() < FEWEST_TRACES:
        log.info("The model will have no intervals: they need at least %d training traces.", FEWEST_TRACES)
        return model
    if training.clock.is_out():
        log.warning("The model will have no intervals: the time limit leaves no time to calibrate them.")
        return model
    log.info("Calibrating the intervals: fitting again without each of %d parts of the design", fitted.refit_parts)
    shares = trace_shares(training, model.outputs, fitted.refit_parts, config.seed)
    starts: list[Init] = ["rest"] if model.starts_at_rest else ["data", "rest"]

    def of_fold(fold: int) -> list[tuple[Floats, Matrix]]:
        member = fitted.refit_on(training.whole[shares != fold])
        blind = replace(model, equations=member.equations, learned=member.learned, others=())
        return [_compared(blind, training, np.flatnonzero(counted & (shares == fold)), init) for init in starts]

    found = list(zip(*threads.map(of_fold, np.unique(shares[counted]).tolist()), strict=True))
    names = [*model.outputs, *calibrated_quantities(model)]
    usual, *from_rest = (
        {
            name: pairs[np.isfinite(pairs).all(axis=1)]
            for name, pairs in zip(names, np.hstack([pairs for pairs, _ in parts]), strict=True)
        }
        for parts in found
    )
    order = np.flatnonzero(counted)[np.argsort(shares[counted], kind="stable")]
    sentence = _on_unseen_runs(training, model.outputs, order, np.vstack([errors for _, errors in found[0]]))
    search = model.record["search"] | {"unseen": sentence}
    record = {**model.record, "search": search}
    return replace(model, record=record, calibration=usual, calibration_from_rest=from_rest[0] if from_rest else {})


def _on_unseen_runs(training: Training, outputs: tuple[str, ...], traces: Indices, errors: Matrix) -> str:
    """The error that new runs will meet and, if it is large, the likely cause. The NMSEs are (traces, outputs)."""
    worst = int(np.median(errors, axis=0).argmax())
    name, errors = outputs[worst], errors[np.argsort(training.variances(outputs[worst], None)[traces]), worst]
    sentence = "On runs that neither trained it nor stopped its training, the median NMSE"
    sentence += f" is {np.median(errors):.3g}" + f" for the worst output, {name}" * (len(outputs) > 1) + "."
    if np.median(errors) <= _POOR:
        return sentence
    weak, strong = (float(np.median(third)) for third in np.array_split(errors, 3)[::2])
    if strong > _LOPSIDED * weak:
        return (
            f"{sentence} Weak runs have {weak:.2g} and strong ones {strong:.2g}, so the likely cause is a nonlinearity "
            "that is not learned. Record the displacement of each part that yields, or train on more strong runs."
        )
    return (
        f"{sentence} Even weak runs have {weak:.2g}, so the likely cause is noise, or an input or a property that "
        "differs between runs and is not in the data. Give each such property as a parameter."
    )


def _compared(model: Model, training: Training, traces: Indices, init: Init) -> tuple[Floats, Matrix]:
    """(the outputs' peaks and then the model's quantities, traces, [true, forecast]), NaN where the guard acted;
    and the NMSEs, (traces, outputs).
    """
    warmup = min(model.memory, int(training.design.lengths.min()) - 1) if init == "data" else 0
    design = conform(training.design, model.inputs, model.outputs, model.parameters, model.units).select(traces)
    forecaster = Forecaster(model, design, init, warmup, list(calibrated_quantities(model).values()))
    summary, found = compare_model(forecaster, design, forecaster.measuring, range(len(traces)))
    pairs = np.array([np.hstack([side.peak, side.quantities]) for side in (found.true, found.forecast)]).T
    pairs[:, summary.guarded] = np.nan
    errors = found.squares / np.maximum(found.samples * found.variance, 1e-300)
    return pairs, np.where(np.isnan(errors), np.inf, errors)
