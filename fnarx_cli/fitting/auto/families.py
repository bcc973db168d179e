"""The families of models, and the fit of just what a plain configuration says."""

from dataclasses import replace

from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Executor
from fnarx_cli.features.derived import steps_in
from fnarx_cli.fitting.auto.family import Family
from fnarx_cli.fitting.auto.features import Features
from fnarx_cli.fitting.auto.hysteresis import Hysteresis
from fnarx_cli.fitting.auto.motion import Motion
from fnarx_cli.fitting.auto.polynomial import Polynomial
from fnarx_cli.fitting.auto.states import States
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.fitted import Fitted

FAMILIES: list[type[Family]] = [Motion, States, Polynomial, Hysteresis, Features]


def fit_member(training: Training, config: Config, executor: Executor, checkpoint: Checkpoint) -> Fitted:
    """One member of a model, fitted by the first family that the configuration describes."""
    if config.lead_in:
        longer = training.with_lead_in(steps_in(config.lead_in, training.design.dt))
        plain = config.model_copy(update={"lead_in": 0.0})
        fitted = fit_member(longer, plain, executor, checkpoint.within(config.lead_in))
        return replace(fitted, refit_on=lambda traces: fitted.refit_on(longer.whole[traces.traces]))
    return next(family for family in FAMILIES if family.is_for(config)).fit(training, config, executor, checkpoint)
