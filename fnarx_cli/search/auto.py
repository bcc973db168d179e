"""``preset: auto``: a search for the configuration that best forecasts data held out of the training design."""

import itertools
import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.search import stress
from fnarx_cli.search.checkpoint import Checkpoint
from fnarx_cli.search.direct import Fitted, fit_direct
from fnarx_cli.search.folds import Fold, enough_folds, make_folds
from fnarx_cli.search.held_out import steps_for_whole, typical
from fnarx_cli.search.recipes import Cookbook
from fnarx_cli.search.scoring import Scorer
from fnarx_cli.search.training import Training
from fnarx_cli.search.trials import Trial, Trials

log = logging.getLogger(__name__)

_LARGE = 200_000  # samples of all outputs, past which only the finalists are refined
_SLACK = 1.5  # by which the fit to the whole design may fall short of the merit that its trial promised


@dataclass(frozen=True)
class _Effort:
    work: float  # for exploring, and about half as much again for the finalists; in the units of ``work``
    leaders: int  # whose neighbours are tried
    finalists: int
    iterations: int  # of refinement, while exploring; the finalists get twice as many


_EFFORTS = {"quick": _Effort(6, 1, 2, 8), "normal": _Effort(60, 3, 6, 16), "thorough": _Effort(400, 8, 12, 25)}


@dataclass(frozen=True)
class Outcome:
    config: Config  # the winner, as a plain configuration
    groups: list[Fitted]
    record: dict[str, Any]


def fit_auto(training: Training, user: Config, executor: Executor, checkpoint: Checkpoint) -> Outcome:
    book, effort = Cookbook(training, user), _EFFORTS[user.search.effort]
    folds = enough_folds(training, book.outputs, user.seed)
    _warn_of_short_trace(book)
    large = int(training.edges[-1]) * len(book.outputs) / _LARGE
    budget = effort.work * max(1.0, large) ** 0.4

    # Score a few starting recipes, the paper's method among them, and improve on the best, a choice at a time.
    if large > 1:  # without refinement a second fold is cheap, and steadies the comparison
        search = Trials(book, make_folds(training, book.outputs, 4, user.seed)[:2], 0, budget, executor, checkpoint)
    else:
        search = Trials(book, folds, effort.iterations, budget / 8, executor, checkpoint)
    search.linear_loss = search.measure_linear_loss()
    search.attempt((recipe, str(recipe)) for recipe in book.starts())
    _explore(search, effort.leaders, budget)

    # Score the finalists with longer refinement, and on more folds where the design is small.
    more = make_folds(training, book.outputs, 5, user.seed + 1)[: len(folds)] if len(folds) > 1 else []
    final = Trials(
        book, [*folds, *more], 2 * effort.iterations, budget * (1.25 if large > 1 else 0.25), executor, checkpoint
    )
    final.linear_loss = search.linear_loss
    finalists = [(trial.recipe, f"finalist: {trial.recipe}") for trial in search.ranking()[: effort.finalists]]
    for first in range(0, len(finalists), 2):
        if final.work < budget / 2 and not final.good_enough:
            final.attempt(finalists[first : first + 2])

    # Fit the best on the whole design. That fit takes a path of its own, so if it disappoints, the next has a turn.
    fitted = []
    for trial in final.ranking():
        log.info("Fitting the whole design: %s", trial.recipe)
        config = _with_steps(trial)
        groups = fit_direct(training, config, executor, checkpoint.within(config))
        merit = final.merit(_checked(trial, groups, training, folds, executor.threads))
        fitted.append((max(merit / _SLACK, final.merit(trial)), trial, config, groups))
        if merit <= _SLACK * final.merit(trial):
            break
    _, winner, config, groups = min(fitted, key=lambda entry: entry[0])
    return Outcome(config, groups, {"trials": search.record() + final.record(), "verdict": _verdict(winner, search)})


def _warn_of_short_trace(book: Cookbook) -> None:
    """The shortest trace bounds every window, so one stub can cost the whole design its memory."""
    design = book.training.design
    shortest = int(design.lengths.argmin())
    stub = 4 * design.lengths[shortest] < np.median(design.lengths)
    if stub and book.longest < book.wanted and book.user.features.memory is None:
        log.warning(
            "Trace %s has only %d samples, which limits the memory that is searched to %g s. "
            "For longer ones, leave it out with data.exclude: [%s].",
            *(design.trace_id(shortest), design.lengths[shortest], book.longest * design.dt, design.trace_id(shortest)),
        )


def _explore(search: Trials, leaders: int, budget: float) -> None:
    """Try the leader's neighbours along each choice in turn. When it has none left, those of the runner-up."""
    axes = list(search.book.axes())
    turns, rank, idle = itertools.cycle(axes), 0, 0
    axis = next(turns)
    while search.work < budget and not search.good_enough:
        ranking = [trial for trial in search.ranking() if not trial.recipe.paper][:leaders]
        if rank >= len(ranking):
            return
        leader, tried = ranking[rank].recipe, len(search.done)
        search.attempt((recipe, recipe.change_from(leader)) for recipe in search.book.neighbours(leader, axis))
        if search.ranking()[0] in search.done[tried:]:  # a step that paid is taken again
            rank, idle = 0, 0
        else:
            axis, idle = next(turns), 0 if search.done[tried:] else idle + 1
            rank, idle = (rank + 1, 0) if idle == len(axes) else (rank, idle)


def _with_steps(trial: Trial) -> Config:
    """The trial's configuration, with the steps of refinement that did best, unless the user fixed them."""
    refine = trial.config.refine
    if not (refine.iterations and refine.held_out):
        return trial.config
    refine = refine.model_copy(
        update={"iterations": min(steps_for_whole(trial.result), refine.iterations), "held_out": False}
    )
    return trial.config.model_copy(update={"refine": refine})


def _checked(trial: Trial, groups: list[Fitted], training: Training, folds: list[Fold], threads: Threads) -> Trial:
    """The trial, with the result of the fit to the whole design in place of those of the folds' fits."""
    config, whole = trial.config, training.after(training.whole, 1)
    parts = [(group.equations, fold.scorer(training, group.outputs, config)) for group in groups for fold in folds]
    wild = [stress.runaways(g.equations, Scorer.of(training, whole, g.outputs, config), threads) for g in groups]
    result = replace(
        trial.result,
        loss=typical([scorer.score(equations, threads) for equations, scorer in parts]),
        curvature=typical([stress.curvature(*part) for part in parts]),
        runaways=float(np.mean(wild)),
    )
    return replace(trial, result=result)


def _verdict(winner: Trial, search: Trials) -> str:
    paper = next((trial.result.loss for trial in search.done if trial.recipe.paper), math.inf)
    beside = f" The paper's method had {paper:.3g}." if paper < math.inf and not winner.recipe.paper else ""
    return (
        f"Of {len(search.done)} candidates, the winner ({winner.recipe}) forecast held-out data best, once size and "
        f"steadiness under stronger inputs are allowed for: a loss of {winner.result.loss:.3g}, with about "
        f"{winner.result.terms:.0f} terms an output, at step {winner.result.steps:.0f} of refinement.{beside}"
    )
