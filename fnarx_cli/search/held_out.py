"""How well a configuration forecasts what it was not fitted on, after each step of refinement."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.search import work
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
class Curve:
    losses: Vector  # after 0, 1, ... steps; the mean over the folds and outputs
    terms: Vector  # likewise, for each output
    work: float

    @property
    def best(self) -> int:
        return int(np.argmax(self.losses <= self.losses.min() * _TIE))


def held_out_curve(
    training: Training,
    groups: Sequence[Group],
    point: FeaturesConfig,
    config: Config,
    folds: Sequence[Fold],
    threads: Threads,
) -> Curve:
    """Fit the groups on every fold, and refine them in step with each other for as long as that helps."""
    selections, scorers = [], []
    for group in groups:
        features = make_features(training, group, point)
        for fold in folds:
            regression = Regression(training, group.outputs, features, fold.fitted, config, threads)
            selections.append(select(regression, Checkpoint()))
            scorers.append(Scorer.of(training, fold.held_out, group.outputs, config))
    spent = sum(work.of_selection(selection) for selection in selections)
    steps = [selection.steps() for selection in selections]
    latest = np.zeros((len(steps), 2))  # the loss and the terms of each
    curve: list[Vector] = []
    while len(curve) <= _PATIENCE + (np.argmin([loss for loss, _ in curve]) if curve else 0):
        moved = [(index, equations) for index, own in enumerate(steps) if (equations := next(own, None))]
        if not moved:
            break
        for index, equations in moved:
            latest[index] = scorers[index].score(equations, threads), np.mean([len(e.terms) for e in equations])
            spent += work.of_step(selections[index], equations) if curve else 0.0
        curve.append(latest.mean(axis=0))
    losses, terms = np.array(curve).T
    return Curve(losses, terms, spent)
