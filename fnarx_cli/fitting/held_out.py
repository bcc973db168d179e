"""How well a configuration forecasts what it was not fitted on, and how much refinement helps it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.fitting import work
from fnarx_cli.fitting.paper.selection import Selection, select
from fnarx_cli.fitting.paper.windows import Group
from fnarx_cli.fitting.refinement.steps import refinement_steps
from fnarx_cli.fitting.training.descent import stop_early
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import Fold
from fnarx_cli.model.model import Equation, Member

_PATIENCE = 6  # steps without a better loss, after which no more are taken
_TIE = 1 / 1.005  # a later step has to leave less than this share of the loss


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

    def within_allowance(selection: Selection, fit: Iterator[tuple[Equation, ...]]) -> Iterator[tuple[Equation, ...]]:
        nonlocal spent
        while spent <= allowance and (equations := next(fit, None)):
            spent += work.of_step(selection, equations)
            yield equations

    starts, descents = [next(fit) for fit in steps], list(map(within_allowance, selections, steps))
    end = stop_early(starts, descents, lambda index, each: scorers[index].score(each, threads), _PATIENCE, _TIE)
    members = [Member(tuple(itertools.chain(*end.best[fold :: len(folds)]))) for fold in range(len(folds))]
    terms = [len(equation.terms) for member in members for equation in member.equations]
    features = sum(len(selection.regression.features) for selection in selections) / len(selections)
    return FoldFits(members, sum(terms) / len(terms) + features / 2, end.best_step, spent)


def steps_for_whole(steps: int) -> int:
    """The whole design is about a quarter larger than what a fold fits, and bears as much more refinement."""
    return math.ceil(1.25 * steps)
