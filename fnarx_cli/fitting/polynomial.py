"""Fitting the polynomial that a configuration describes: its best point of the grid, refined if it says so."""

import itertools
import logging
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import FitError, listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.fitting.held_out import cross_validate, steps_for_whole
from fnarx_cli.fitting.paper.equations import make_equation
from fnarx_cli.fitting.paper.selection import Selection, select
from fnarx_cli.fitting.paper.windows import Group, feature_grid, output_groups
from fnarx_cli.fitting.refinement.steps import refinement_steps
from fnarx_cli.fitting.refit import least_squares
from fnarx_cli.fitting.training.checkpoint import Arrays, Checkpoint
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.fitting.training.fitted import Fitted
from fnarx_cli.fitting.training.folds import enough_folds
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Equation, Member

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _GroupFit:
    point: FeaturesConfig
    equations: tuple[Equation, ...]
    loss: float
    record: dict[str, Any]


def fit_polynomial(training: Training, config: Config, executor: Executor, checkpoint: Checkpoint) -> Fitted:
    groups, points = output_groups(training, config), feature_grid(config.features)
    task = partial(_fit_point, training, config, executor.threads, checkpoint.within(config.fit_settings()))
    results = iter(list(executor.map(task, [(group, point) for group in groups for point in points])))
    fits = [_best(group, [next(results) for _ in points]) for group in groups]

    def refit_on(stretches: Stretches) -> Member:
        parts = (
            _refitted(training, stretches, *pair, config, executor.threads) for pair in zip(groups, fits, strict=True)
        )
        return Member(tuple(itertools.chain(*parts)))

    return Fitted(Member(tuple(e for fit in fits for e in fit.equations)), [fit.record for fit in fits], refit_on)


def _fit_point(
    training: Training, config: Config, threads: Threads, checkpoint: Checkpoint, task: tuple[Group, FeaturesConfig]
) -> _GroupFit:
    group, point = task
    name, checkpoint = listing(group.outputs), checkpoint.within((group.outputs, point))
    selection = select(training, training.whole, group, point, config, threads, checkpoint, logging.INFO)
    regression = selection.regression
    equations, loss = selection.candidates[selection.winner].equations, float(selection.losses[selection.winner])

    settings = {"features": point.model_dump(mode="json", exclude_none=True)}
    selected = selection.record()
    record = {"outputs": list(group.outputs), **settings, **selected}
    record |= {"candidates": [candidate | settings for candidate in selected["candidates"]]}
    if config.refine.iterations and np.isfinite(loss):
        log.info("%s: refining on the forecast error", name)
        found = checkpoint.remember(("refined", selection.winner), partial(_refined, selection, group, point))
        equations = tuple(
            make_equation(regression, output, found[f"terms{k}"], found[f"coefficients{k}"], found["constants"][k])
            for k, output in enumerate(group.outputs)
        )
        before, loss = loss, Scorer.of(training, regression.stretches, group.outputs, config).score(equations, threads)
        record["refinement"] = {"iterations": int(found["steps"]), "loss_before": before, "loss_after": loss}
    return _GroupFit(point, equations, loss, record)


def _refined(selection: Selection, group: Group, point: FeaturesConfig) -> Arrays:
    training, config, threads = selection.regression.training, selection.regression.config, selection.regression.threads
    most = config.refine.iterations
    if config.refine.held_out:
        folds = enough_folds(training, config.data.outputs or list(training.design.outputs), config.seed)
        most = min(most, steps_for_whole(cross_validate(training, [group], point, config, folds, threads).steps))
    steps, equations = _after_steps(selection, most)
    found = {"steps": np.array(steps), "constants": np.array([equation.constant for equation in equations])}
    for k, equation in enumerate(equations):
        found |= {f"terms{k}": equation.terms, f"coefficients{k}": equation.coefficients}
    return found


def _after_steps(selection: Selection, most: int) -> tuple[int, tuple[Equation, ...]]:
    return deque(enumerate(itertools.islice(refinement_steps(selection), most + 1)), maxlen=1)[0]


def _refitted(
    training: Training, stretches: Stretches, group: Group, fit: _GroupFit, config: Config, threads: Threads
) -> tuple[Equation, ...]:
    """A refined model is fitted from the start, since refinement never forgets where it began."""
    if "refinement" not in fit.record:
        return least_squares(training, fit.equations, stretches, config, fit.record["winner"]["ridge"], threads)
    selection = select(training, stretches, group, fit.point, config, threads)
    return _after_steps(selection, fit.record["refinement"]["iterations"])[1]


def _best(group: Group, results: list[_GroupFit]) -> _GroupFit:
    best = min(results, key=lambda result: result.loss)
    if not np.isfinite(best.loss):
        raise FitError(
            f"Every candidate for {listing(group.outputs)} diverges on some training trace.\n"
            "Try guard: 2.5, a lower basis.degree or features.explained_variance, another features.memory, "
            "a regression.ridge such as 1e-6, or preset: auto."
        )
    compared = [candidate for result in results for candidate in result.record["candidates"]]
    return _GroupFit(best.point, best.equations, best.loss, best.record | {"candidates": compared})
