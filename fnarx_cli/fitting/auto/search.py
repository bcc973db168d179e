"""``preset: auto``: a search for the configuration that best forecasts data held out of the training design."""

import itertools
import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.fitting.auto.polynomial import SearchSpace
from fnarx_cli.fitting.auto.trials import Trial, Trials
from fnarx_cli.fitting.direct import Fitted, fit_direct
from fnarx_cli.fitting.held_out import frailty, steps_for_whole, typical
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import Fold, enough_folds, make_folds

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
    space, effort = SearchSpace(training, user), _EFFORTS[user.search.effort]
    folds = enough_folds(training, space.outputs, user.seed)
    _warn_of_short_trace(space)
    large = int(training.edges[-1]) * len(space.outputs) / _LARGE
    budget = effort.work * max(1.0, large) ** 0.4

    # Score a few starting proposals, the paper's method among them, and improve on the best, a choice at a time.
    if large > 1:  # without refinement a second fold is cheap, and steadies the comparison
        search = Trials(space, make_folds(training, space.outputs, 4, user.seed)[:2], 0, budget, executor, checkpoint)
    else:
        search = Trials(space, folds, effort.iterations, budget / 8, executor, checkpoint)
    search.linear_loss = search.measure_linear_loss()
    search.attempt((proposal, str(proposal)) for proposal in space.starts())
    _explore(search, effort.leaders, budget)

    # Score the finalists with longer refinement, and on more folds where the design is small.
    more = make_folds(training, space.outputs, 5, user.seed + 1)[: len(folds)] if len(folds) > 1 else []
    final = Trials(
        space, [*folds, *more], 2 * effort.iterations, budget * (1.25 if large > 1 else 0.25), executor, checkpoint
    )
    final.linear_loss = search.linear_loss
    finalists = [(trial.proposal, f"finalist: {trial.proposal}") for trial in search.ranking()[: effort.finalists]]
    for first in range(0, len(finalists), 2):
        if final.work < budget / 2 and not final.good_enough:
            final.attempt(finalists[first : first + 2])

    # Fit the best on the whole design. That fit takes a path of its own, so if it disappoints, the next has a turn.
    fitted = []
    for trial in final.ranking():
        log.info("Fitting the whole design: %s", trial.proposal)
        config = _with_steps(trial)
        groups = fit_direct(training, config, executor, checkpoint.within(config))
        merit = final.merit(_checked(trial, groups, training, folds, executor.threads))
        fitted.append((max(merit / _SLACK, final.merit(trial)), trial, config, groups))
        if merit <= _SLACK * final.merit(trial):
            break
    _, winner, config, groups = min(fitted, key=lambda entry: entry[0])
    return Outcome(config, groups, {"trials": search.record() + final.record(), "verdict": _verdict(winner, search)})


def _warn_of_short_trace(space: SearchSpace) -> None:
    """The shortest trace bounds every window, so one stub can cost the whole design its memory."""
    design = space.training.design
    shortest = int(design.lengths.argmin())
    stub = 4 * design.lengths[shortest] < np.median(design.lengths)
    if stub and space.longest < space.wanted and space.user.features.memory is None:
        log.warning(
            "Trace %s has only %d samples, which limits the memory that is searched to %g s. "
            "For longer ones, leave it out with data.exclude: [%s].",
            *(
                design.trace_id(shortest),
                design.lengths[shortest],
                space.longest * design.dt,
                design.trace_id(shortest),
            ),
        )


def _explore(search: Trials, leaders: int, budget: float) -> None:
    """Try the leader's neighbours along each choice in turn. When it has none left, those of the runner-up."""
    axes = list(search.space.axes())
    turns, rank, idle = itertools.cycle(axes), 0, 0
    axis = next(turns)
    while search.work < budget and not search.good_enough:
        ranking = [trial for trial in search.ranking() if not trial.proposal.paper][:leaders]
        if rank >= len(ranking):
            return
        leader, tried = ranking[rank].proposal, len(search.done)
        search.attempt((proposal, proposal.change_from(leader)) for proposal in search.space.neighbours(leader, axis))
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
    fits = [(g.equations, fold.scorer(training, g.outputs, trial.config)) for g in groups for fold in folds]
    loss = typical([scorer.score(equations, threads) for equations, scorer in fits])
    return replace(trial, result=replace(trial.result, loss=loss, **frailty(fits, trial.config, threads)))


def _verdict(winner: Trial, search: Trials) -> str:
    paper = next((trial.result.loss for trial in search.done if trial.proposal.paper), math.inf)
    beside = f" The paper's method had {paper:.3g}." if paper < math.inf and not winner.proposal.paper else ""
    return (
        f"Of {len(search.done)} candidates, the winner ({winner.proposal}) forecast held-out data best, once size and "
        f"steadiness under stronger inputs are allowed for: a loss of {winner.result.loss:.3g}, with about "
        f"{winner.result.terms:.0f} terms an output, at step {winner.result.steps:.0f} of refinement.{beside}"
    )
