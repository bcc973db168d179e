"""How well a configuration forecasts what it was not fitted on, and how much refinement helps it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.fitting import work
from fnarx_cli.fitting.paper.selection import select
from fnarx_cli.fitting.paper.windows import Group
from fnarx_cli.fitting.refinement import stress
from fnarx_cli.fitting.refinement.steps import refinement_steps
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import Fold
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Equation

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
    pairs = list(itertools.product(groups, folds))
    selections = [select(training, fold.fitted, group, point, config, threads) for group, fold in pairs]
    scorers = [fold.scorer(training, group.outputs, config) for group, fold in pairs]
    spent = sum(work.of_selection(selection) for selection in selections)
    steps = [refinement_steps(selection) for selection in selections]
    latest = [next(fit) for fit in steps]
    losses = [scorer.score(equations, threads) for scorer, equations in zip(scorers, latest, strict=True)]
    best, best_loss, best_step = list(latest), typical(losses), 0
    for step in itertools.count(1):
        moved = [(index, equations) for index, fit in enumerate(steps) if (equations := next(fit, None))]
        for index, equations in moved:
            latest[index], losses[index] = equations, scorers[index].score(equations, threads)
            spent += work.of_step(selections[index], equations)
        if typical(losses) * _TIE < best_loss:
            best, best_loss, best_step = list(latest), typical(losses), step
        if not moved or step >= best_step + _PATIENCE or spent > allowance:
            break
    return Result(
        loss=best_loss,
        **frailty(list(zip(best, scorers, strict=True)), config, threads),
        terms=float(np.mean([len(equation.terms) for equations in best for equation in equations])),
        features=float(np.mean([len(selection.regression.features) for selection in selections])),
        steps=best_step,
        work=spent,
    )


def frailty(fits: Sequence[tuple[Sequence[Equation], Scorer]], config: Config, threads: Threads) -> dict[str, Any]:
    """The curvature of each fit on its scorer's stretches, and its runaways on the whole design; see ``stress``."""
    runaways = []
    for equations, scorer in fits:
        training, reach = scorer.training, max(window.reach for window in equations[0].windows)
        whole = Scorer.of(training, training.after(training.whole, max(reach, 1)), scorer.outputs, config)
        runaways.append(stress.runaways(equations, whole, threads))
    return {"curvature": typical([stress.curvature(*fit) for fit in fits]), "runaways": float(np.mean(runaways))}


def steps_for_whole(result: Result) -> int:
    """The whole design is about a quarter larger than what a fold fits, and bears as much more refinement."""
    return math.ceil(1.25 * result.steps)


def typical(losses: list[float]) -> float:
    """The mean of the roots, squared. A fold that holds out a short design's one great event must not decide alone."""
    return float(np.mean(np.sqrt(losses)) ** 2)
