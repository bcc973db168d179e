"""How well a configuration forecasts what it was not fitted on, and how much refinement helps it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.search import stress, work
from fnarx_cli.search.candidates import Regression
from fnarx_cli.search.channels import Group, make_features
from fnarx_cli.search.checkpoint import Checkpoint
from fnarx_cli.search.folds import Fold
from fnarx_cli.search.scoring import Scorer
from fnarx_cli.search.selection import select
from fnarx_cli.search.training import Training

_PATIENCE = 6  # steps without a better loss, after which no more are taken
_TIE = 1.005  # a later step has to be better by more than this


@dataclass(frozen=True)
class Result:
    """At the best step of refinement; each is a mean over the folds and the outputs."""

    loss: float
    curvature: float  # see ``stress``
    runaways: float
    terms: float
    features: float
    steps: int
    work: float


def cross_validate(
    training: Training,
    groups: Sequence[Group],
    point: FeaturesConfig,
    config: Config,
    folds: Sequence[Fold],
    threads: Threads,
    allowance: float = math.inf,
) -> Result:
    """Fit the groups on every fold, and refine them in step with each other while that helps and work is left."""
    selections, scorers, wholes = [], [], []
    for group in groups:
        features = make_features(training, group, point)
        for fold in folds:
            regression = Regression(training, group.outputs, features, fold.fitted, config, threads)
            selections.append(select(regression, Checkpoint()))
            scorers.append(fold.scorer(training, group.outputs, config))
            wholes.append(Scorer.of(training, training.after(training.whole, features.reach), group.outputs, config))
    spent = sum(work.of_selection(selection) for selection in selections)
    steps = [selection.steps() for selection in selections]
    latest = [next(own) for own in steps]
    losses = [scorer.score(equations, threads) for scorer, equations in zip(scorers, latest, strict=True)]
    best, best_loss, best_step = list(latest), typical(losses), 0
    for step in itertools.count(1):
        moved = [(index, equations) for index, own in enumerate(steps) if (equations := next(own, None))]
        for index, equations in moved:
            latest[index], losses[index] = equations, scorers[index].score(equations, threads)
            spent += work.of_step(selections[index], equations)
        if typical(losses) * _TIE < best_loss:
            best, best_loss, best_step = list(latest), typical(losses), step
        if not moved or step >= best_step + _PATIENCE or spent > allowance:
            break
    return Result(
        loss=best_loss,
        curvature=typical([stress.curvature(*own) for own in zip(best, scorers, strict=True)]),
        runaways=float(np.mean([stress.runaways(*own, threads) for own in zip(best, wholes, strict=True)])),
        terms=float(np.mean([len(equation.terms) for equations in best for equation in equations])),
        features=float(np.mean([len(selection.regression.features) for selection in selections])),
        steps=best_step,
        work=spent,
    )


def steps_for_whole(result: Result) -> int:
    """The whole design is about a quarter larger than what a fold fits, and bears as much more refinement."""
    return math.ceil(1.25 * result.steps)


def typical(losses: list[float]) -> float:
    """The mean of the roots, squared. A fold that holds out a short design's one great event must not decide alone."""
    return float(np.mean(np.sqrt(losses)) ** 2)
