"""Trying proposals on held-out data, and ranking them."""

import logging
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from fnarx_cli.arrays import Matrix, Samples
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import FitError, InputError
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.fitting import work
from fnarx_cli.fitting.auto.family import Proposal, Trial
from fnarx_cli.fitting.refinement import stress
from fnarx_cli.fitting.training.checkpoint import Arrays, Checkpoint
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import Fold, enough_folds, typical
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Member
from fnarx_cli.model.plan import compile_members

log = logging.getLogger(__name__)

_ENOUGH = 1e-9  # a loss that nothing needs to beat
_EXACT = 1e-14
_COMPLEXITY = 1.04  # what each step of it must gain to be worth having
_TIE = 1.02
_PROGRESS = 1.05  # a smaller gain in the loss is not counted as progress
_STRESSED_SAMPLES = 60_000


class Trials:
    """All the trials of a search. They share their folds."""

    def __init__(
        self, training: Training, outputs: tuple[str, ...], seed: int, executor: Executor, checkpoint: Checkpoint
    ) -> None:
        folds = enough_folds(training, outputs, seed)
        self.training, self.outputs, self.folds, self.executor = training, outputs, folds, executor
        self.done: list[Trial] = []
        self.linear_loss = math.inf  # how much there is for curves to explain
        self._tried: set[str] = set()
        self._faults: list[str] = []
        self._task = partial(_try, training, folds, executor.threads, checkpoint)

    @property
    def work(self) -> float:
        return sum(trial.work for trial in self.done)

    @property
    def work_without_progress(self) -> float:
        """The work since the first trial that came close to the least loss."""
        bound = _PROGRESS * min(trial.loss for trial in self.done)
        first = next(index for index, trial in enumerate(self.done) if trial.loss <= bound)
        return sum(trial.work for trial in self.done[first + 1 :])

    @property
    def good_enough(self) -> bool:
        return any(self.merit(trial) < _ENOUGH for trial in self.done)

    def merit(self, trial: Trial) -> float:
        """The held-out loss, raised for size, so that the simpler model wins a tie, and for faults under stress."""
        complexity = _COMPLEXITY**trial.proposal.complexity
        if trial.loss < _EXACT:  # the model is the system, and its curves are true
            return _EXACT * (1 + 1e-3 * trial.size) * complexity
        price = max(1e-3, 3 / int(self.training.edges[-1]))  # a short design tells near ties apart less well
        return float(f"{trial.loss * (1 + price * trial.size) * complexity * self._stress_penalty(trial):.3g}")

    def _stress_penalty(self, trial: Trial) -> float:
        curved = min(trial.curvature, 10.0) / (2 * max(self.linear_loss, _EXACT))
        return stress.penalty(trial.runaways) * (1 + curved**2)

    def attempt(self, proposals: Iterable[Proposal]) -> list[Trial]:
        """Try those that mean something new."""
        keyed = {repr(proposal.config.fit_settings()): proposal for proposal in proposals}
        new = [proposal for key, proposal in keyed.items() if key not in self._tried]
        self._tried.update(keyed)
        for proposal, found in zip(new, self.executor.map(self._task, new), strict=True):
            self._faults += found["faults"].tolist()
            loss, curvature, runaways, size, steps, spent = found["figures"].tolist()
            residuals = found["residuals"]
            error = self.error_of([residuals], proposal.config) if residuals.size else math.inf
            self.done.append(Trial(proposal, loss, error, curvature, runaways, size, int(steps), spent, residuals))
            best = ", the best so far" if self.done[-1] is min(self.done, key=self.merit) else ""
            log.info("Model %d: %s. Error on held-out data: %.3g%s", len(self.done), proposal.description, error, best)
        return self.done[len(self.done) - len(new) :]

    def ranked(self, trials: Iterable[Trial]) -> list[Trial]:
        """Those that did not diverge, the best first."""
        return sorted((trial for trial in trials if trial.loss < math.inf), key=self.merit)

    def ties_settled(self, ranking: list[Trial]) -> list[Trial]:
        """The ranking, led by a trial that wins ties if one is about as good as the first."""
        bound = _TIE * ranking[0].loss * self._stress_penalty(ranking[0])
        ties = [t for t in ranking if t.proposal.wins_ties and t.loss * self._stress_penalty(t) <= bound][:1]
        return ties + [trial for trial in ranking if trial not in ties]

    def fail(self) -> NoReturn:
        """Say why no trial gave a model."""
        if self._faults:
            raise InputError(self._faults[0])
        raise FitError("Every candidate diverges on held-out data.\nSet fewer keys, and leave the guard on.")

    def loss_of_median(self, trials: Sequence[Trial]) -> float:
        """The held-out loss of the ensemble of these trials' models."""
        return _loss(self._scorers(trials[0].proposal.config), np.median([trial.residuals for trial in trials], axis=0))

    def error_of(self, residuals: Sequence[Samples], config: Config) -> float:
        """The worst output's median NMSE, for the ensemble of the models that left these residuals."""
        return float(np.median(np.hstack(_errors(self._scorers(config), np.median(residuals, axis=0))), axis=1).max())

    def _scorers(self, config: Config) -> list[Scorer]:
        return [fold.scorer(self.training, self.outputs, config) for fold in self.folds]

    def record(self) -> list[dict[str, Any]]:
        merits = [self.merit(trial) for trial in self.done]
        return [
            {
                "change": trial.proposal.description,
                "loss": trial.loss if trial.loss < math.inf else None,
                "error": trial.error if trial.error < math.inf else None,
                "kept": merits[index] < min([math.inf, *merits[:index]]),
            }
            for index, trial in enumerate(self.done)
        ]


def assess(
    training: Training, members: Sequence[Member], config: Config, folds: Sequence[Fold], threads: Threads
) -> tuple[list[float], Samples]:
    """The loss, curvature and runaways of a model for each fold; and their held-out residuals."""
    scorers = [fold.scorer(training, members[0].outputs, config) for fold in folds]
    pairs = list(zip(members, scorers, strict=True))
    residuals = np.hstack([scorer.all_residuals(compile_members([member]), threads) for member, scorer in pairs])
    whole = training.after(training.whole, max(member.memory for member in members))
    stressed = Scorer.of(training, whole[:: 1 + whole.lengths.sum() // _STRESSED_SAMPLES], members[0].outputs, config)
    runaways = float(np.mean([stress.runaways(member, stressed, threads) for member in members]))
    curvature = typical([scorer.as_nmse(stress.curvature(member, scorer)) for member, scorer in pairs])
    figures = [_loss(scorers, residuals), curvature, runaways]
    with np.errstate(over="ignore"):
        return figures, residuals.astype(np.float32)


def _errors(scorers: Sequence[Scorer], residuals: Samples) -> list[Matrix]:
    """For each fold, the NMSE, (outputs, stretches)."""
    ends = np.cumsum([scorer.stretches.lengths.sum() for scorer in scorers[:-1]], dtype=int)
    return [scorer.errors_of(part) for scorer, part in zip(scorers, np.split(residuals, ends, axis=1), strict=True)]


def _loss(scorers: Sequence[Scorer], residuals: Samples) -> float:
    pairs = zip(scorers, _errors(scorers, residuals), strict=True)
    return typical([scorer.as_nmse(scorer.loss(errors)) for scorer, errors in pairs])


def _try(
    training: Training, folds: Sequence[Fold], threads: Threads, checkpoint: Checkpoint, proposal: Proposal
) -> Arrays:
    def compute() -> Arrays:
        try:
            fits = proposal.cross_validate(training, proposal.config, folds, threads, checkpoint)
            figures, residuals = assess(training, fits.members, proposal.config, folds, threads)
        except InputError as error:  # a proposal may not suit the design, as when its basis is too large
            figures, faults = [math.inf, 0.0, 0.0, 0.0, 0, 0.01], np.array([str(error)])
            return {"figures": np.array(figures), "residuals": np.zeros(0), "faults": faults}
        figures += [fits.size, fits.steps, fits.work + work.of_assessment(fits.members, residuals.shape[1])]
        return {"figures": np.array(figures), "residuals": residuals, "faults": np.array([], dtype=str)}

    return checkpoint.remember(("trial", proposal.config.fit_settings()), compute)
