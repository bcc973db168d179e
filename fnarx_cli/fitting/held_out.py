"""How well a configuration forecasts what it was not fitted on, and how much refinement helps it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.fitting import work
from fnarx_cli.fitting.paper.selection import select
from fnarx_cli.fitting.paper.windows import Group
from fnarx_cli.fitting.refinement.steps import refinement_steps
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import Fold, typical
from fnarx_cli.model.model import Member

_PATIENCE = 6  # steps without a better loss, after which no more are taken
_TIE = 1.005  # a later step has to be better by more than this


@dataclass(frozen=True)
class FoldFits:
    """A model for each fold, at the step of refinement that did best on the held-out parts."""

    members: list[Member]
    size: float  # what a search holds against it: about its terms for each output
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
) -> FoldFits:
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
        if step > best_step + _PATIENCE or spent > allowance:
            break
        if not (moved := [(index, equations) for index, fit in enumerate(steps) if (equations := next(fit, None))]):
            break
        for index, equations in moved:
            latest[index], losses[index] = equations, scorers[index].score(equations, threads)
            spent += work.of_step(selections[index], equations)
        if typical(losses) * _TIE < best_loss:
            best, best_loss, best_step = list(latest), typical(losses), step
    members = [Member(tuple(itertools.chain(*best[fold :: len(folds)]))) for fold in range(len(folds))]
    terms = [len(equation.terms) for member in members for equation in member.equations]
    features = sum(len(selection.regression.features) for selection in selections) / len(selections)
    return FoldFits(members, sum(terms) / len(terms) + features / 2, best_step, spent)


def steps_for_whole(steps: int) -> int:
    """The whole design is about a quarter larger than what a fold fits, and bears as much more refinement."""
    return math.ceil(1.25 * steps)
