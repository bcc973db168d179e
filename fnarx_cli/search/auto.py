"""``preset: auto``: a search for the configuration that best forecasts data held out of the training design.

1. Score a few starting recipes, the paper's method among them.
2. Go through the choices one by one. Try the leader's neighbours along each, and follow whichever is better. When the
   leader has no untried neighbour, turn to the runner-up; stop when the work is used up.
3. Score the finalists with longer refinement, on more folds where the design is small.
4. Fit the winner on the whole design.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fnarx_cli.config.schema import Config
from fnarx_cli.errors import FitError, InputError
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.search.channels import output_groups
from fnarx_cli.search.checkpoint import Arrays, Checkpoint
from fnarx_cli.search.direct import Fitted, fit_direct
from fnarx_cli.search.folds import Fold, enough_folds, make_folds
from fnarx_cli.search.held_out import Curve, held_out_curve
from fnarx_cli.search.recipes import Cookbook, Recipe
from fnarx_cli.search.training import Training

log = logging.getLogger(__name__)

_LARGE = 200_000  # samples of all outputs, past which only the finalists are refined
_EXACT = 1e-14  # a loss that nothing needs to beat


@dataclass(frozen=True)
class _Effort:
    work: float  # for the search, in the units of ``work``; a large design gets more
    leaders: int  # whose neighbours are tried
    finalists: int
    iterations: int  # of refinement, during the search; the finalists get twice as many


_EFFORTS = {"quick": _Effort(8, 1, 2, 8), "normal": _Effort(70, 3, 5, 16), "thorough": _Effort(400, 8, 10, 25)}


@dataclass(frozen=True, eq=False)
class Trial:
    recipe: Recipe
    change: str
    config: Config
    curve: Curve
    merit: float  # the loss, raised a little for each term and derived channel: the simpler model wins a tie

    @property
    def loss(self) -> float:
        return float(self.curve.losses[self.curve.best])


@dataclass(frozen=True)
class Outcome:
    config: Config  # the winner, as a plain configuration
    groups: list[Fitted]
    record: dict[str, Any]


def fit_auto(training: Training, user: Config, executor: Executor, checkpoint: Checkpoint) -> Outcome:
    book, effort = Cookbook(training, user), _EFFORTS[user.search.effort]
    size = int(training.edges[-1]) * len(book.outputs)
    budget = effort.work * max(1.0, size / _LARGE) ** 0.5
    folds = enough_folds(training, user.seed)

    search = _Round(book, folds, effort.iterations if size <= _LARGE else 0, executor, checkpoint)
    search.attempt(book.starts(), Recipe(memory=0))
    _explore(search, effort.leaders, budget)

    more = make_folds(training, 5, user.seed + 1) if len(folds) > 1 else []
    final = _Round(book, [*folds, *more[: len(folds) + 1]], 2 * effort.iterations, executor, checkpoint)
    for trial in search.ranking()[: effort.finalists]:
        if final.work < budget / 2 and not final.exact:
            final.attempt([trial.recipe], None, f"finalist: {trial.change}")
    winner = min(final.ranking(), key=lambda trial: trial.merit)

    log.info("Fitting the winner on the whole design")
    refine = winner.config.refine
    if refine.iterations and not ("held_out" in refine.model_fields_set and not refine.held_out):
        refine = refine.model_copy(update={"iterations": winner.curve.best, "held_out": False})
    config = winner.config.model_copy(update={"refine": refine})
    groups = fit_direct(training, config, executor, checkpoint.within(config))
    return Outcome(config, groups, {"trials": search.record() + final.record(), "verdict": _verdict(winner, search)})


def _explore(search: "_Round", leaders: int, budget: float) -> None:
    axes, rank = list(search.book.axes()), 0
    idle, turn = 0, 0  # choices in a row that gave nothing new to try; choices gone through
    while search.work < budget and rank < leaders and not search.exact:
        ranking = [trial for trial in search.ranking() if not trial.recipe.paper]
        if rank >= len(ranking):
            return
        leader, tried = ranking[rank].recipe, len(search.trials)
        search.attempt(search.book.neighbours(leader, axes[turn % len(axes)]), leader)
        if search.ranking()[0] in list(search.trials.values())[tried:]:
            rank, idle = 0, 0  # a step that paid is taken again along the same choice
            continue
        idle, turn = 0 if len(search.trials) > tried else idle + 1, turn + 1
        if idle == len(axes):
            rank, idle = rank + 1, 0


class _Round:
    """Trials on the same folds, with the same cap on refinement."""

    def __init__(
        self, book: Cookbook, folds: Sequence[Fold], iterations: int, executor: Executor, checkpoint: Checkpoint
    ) -> None:
        self.book, self.iterations, self.executor = book, iterations, executor
        self.trials: dict[str, Trial] = {}  # by configuration
        self._faults: list[str] = []
        self._task = partial(_try, book.training, folds, executor.threads, checkpoint.within(len(folds)))

    @property
    def work(self) -> float:
        return sum(trial.curve.work for trial in self.trials.values())

    @property
    def exact(self) -> bool:
        return any(trial.loss < _EXACT for trial in self.trials.values())

    def attempt(self, recipes: Iterable[Recipe], origin: Recipe | None, words: str = "") -> None:
        """Score those of the recipes that mean something new."""
        new: dict[str, tuple[Recipe, Config]] = {}
        for recipe in recipes:
            config = self.book.configuration(recipe, self.iterations)
            if (key := config.model_dump_json()) not in self.trials:
                new.setdefault(key, (recipe, config))
        results = self.executor.map(self._task, [config for _, config in new.values()])
        for (key, (recipe, config)), found in zip(new.items(), results, strict=True):
            curve = Curve(found["losses"], found["terms"], float(found["work"]))
            self._faults += found["faults"].tolist()
            change = recipe.change_from(origin) if origin else words
            self.trials[key] = trial = Trial(recipe, change, config, curve, self._merit(config, curve))
            best = ", the best so far" if trial is min(self.trials.values(), key=lambda other: other.merit) else ""
            log.info("Trial %d, %s: held-out loss %.3g%s", len(self.trials), change, trial.loss, best)

    def ranking(self) -> list[Trial]:
        """The best first. Of trials that came to the same model by different settings, only the earliest counts."""
        distinct = {trial.merit: trial for trial in reversed(self.trials.values()) if trial.loss < math.inf}
        ranking = [distinct[merit] for merit in sorted(distinct)]
        if not ranking and self._faults:
            raise InputError(self._faults[0])
        if not ranking:
            raise FitError("Every candidate diverges on held-out data.\nSet fewer keys, and leave the guard on.")
        return ranking

    def record(self) -> list[dict[str, Any]]:
        merits = [trial.merit for trial in self.trials.values()]
        return [
            {
                "change": trial.change,
                "loss": trial.loss if trial.loss < math.inf else None,
                "kept": trial.merit < min([math.inf, *merits[:index]]),
            }
            for index, trial in enumerate(self.trials.values())
        ]

    def _merit(self, config: Config, curve: Curve) -> float:
        parts = curve.terms[curve.best] + 2 * len(config.data.derived)
        price = max(3e-4, 4 / int(self.book.training.edges[-1]))  # a short design tells near ties apart less well
        return float(f"{(curve.losses[curve.best] + _EXACT) * (1 + price * parts):.4g}")


def _try(training: Training, folds: Sequence[Fold], threads: Threads, checkpoint: Checkpoint, config: Config) -> Arrays:
    def compute() -> Arrays:
        faults = []
        try:
            curve = held_out_curve(training, output_groups(training, config), config.features, config, folds, threads)
        except InputError as error:  # a recipe may not suit the design, as when its basis is too large
            curve, faults = Curve(np.array([math.inf]), np.zeros(1), 0.01), [str(error)]
        return {
            "losses": curve.losses,
            "terms": curve.terms,
            "work": np.array(curve.work),
            "faults": np.array(faults, dtype=str),
        }

    return checkpoint.remember(config.model_dump_json(exclude={"output", "cluster"}), compute)


def _verdict(winner: Trial, search: _Round) -> str:
    paper = [trial.loss for trial in search.trials.values() if trial.recipe.paper]
    beside = (
        f"; the paper's method had {paper[0]:.3g}" if paper and paper[0] < math.inf and not winner.recipe.paper else ""
    )
    return (
        f"Of {len(search.trials)} candidates, the winner ({winner.recipe.change_from(Recipe(memory=0))}) had the lowest "
        f"loss on held-out data once size is allowed for: {winner.loss:.3g} with about "
        f"{winner.curve.terms[winner.curve.best]:.0f} terms an output after {winner.curve.best} steps of refinement{beside}."
    )
