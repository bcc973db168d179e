"""``preset: auto``: a search for the model that best forecasts data held out of the training design."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Executor
from fnarx_cli.fitting.auto.ensemble import best_ensemble, distinct
from fnarx_cli.fitting.auto.families import FAMILIES, fit_member
from fnarx_cli.fitting.auto.family import Family, Trial
from fnarx_cli.fitting.auto.linear import closed_loop_fit, linear_pass, step_test_fit
from fnarx_cli.fitting.auto.networks import counted
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.auto.survey import coarser_by, inputs_hardly_move
from fnarx_cli.fitting.auto.trials import Trials, assess
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.clock import FINAL_FIT, SEARCH
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.fitted import Fitted

log = logging.getLogger(__name__)

_EFFORTS = {"quick": 6.0, "normal": 55.0, "thorough": 350.0}  # the work for a short recording; see ``work``
_FAIR_SHARE = 0.1  # of the work, that each family gets whatever its errors
_HOPELESS = 4.0  # on a large design, a family whose first trials are so many times worse than the best gets no more
_MANY_OUTPUTS = 14  # past which the work grows with their number
_SHARING = 2.0  # a family that has had all the work counts as e to this power times worse than it is
_PATIENCE = 0.5  # of the work: on a large design, the search ends after so much without progress
_FINISHING = 0.25  # of the search's work: what the fit to the whole design, calibration and the report typically add
_REFITS = 2.5  # they take at least so many times the work of the winning trial
_DISTURBED = 0.01  # a linear model's loss in a closed loop, above which disturbances would mislead the search
_SLACK = 1.5  # by which the fit to the whole design may fall short of the merit that its trial promised


@dataclass(frozen=True)
class Outcome:
    config: Config  # the winner, as a plain configuration
    members: list[Fitted]
    record: dict[str, Any]


class _Contender:
    """A family, with its trials so far and the proposals that it would try next."""

    def __init__(self, family: Family, trials: Trials) -> None:
        self.family, self.trials = family, list[Trial]()
        self._proposals = family.proposals(lambda: trials.ranked(self.trials))
        self.advance()

    def advance(self) -> None:
        self.next = next(self._proposals, None)


def coarser_step(training: Training, user: Config) -> float | None:
    """A longer time step that loses nothing, if there is one and the user has set none of the keys that it bears on."""
    space = Space(training, user, 0.0)
    if user.data.dt or user.features.memory is not None or not space.allows_networks:
        return None
    if (factor := coarser_by(training, list(space.inputs.values()), space.outputs)) == 1:
        return None
    log.info(
        "The model's time step is %g s, %d times the data's: the channels hold nothing faster. To keep the data's, "
        "set data.dt: %g.",
        *(space.seconds(factor), factor, training.design.dt),
    )
    return factor * training.design.dt


def fit_auto(training: Training, user: Config, executor: Executor, checkpoint: Checkpoint) -> Outcome:
    space = Space(training, user, 0.0)
    space = replace(
        space,
        budget=_EFFORTS[user.search.effort]
        * min(max(space.samples / 2000, 1.0) ** 0.28, 4.5)
        * max(len(space.outputs) / _MANY_OUTPUTS, 1.0),
    )
    if space.allows_networks and user.learn is None and inputs_hardly_move(training, list(space.inputs.values())):
        config, fitted, verdict = step_test_fit(space, executor, checkpoint)
        return Outcome(config, [fitted], {"trials": [], "verdict": verdict})
    trials = Trials(training, space.outputs, user.seed, executor, checkpoint)
    training.clock.share = SEARCH

    # Linear models find the delays and the memory.
    space = replace(space, survey=linear_pass(space, trials))
    linear = list(trials.done) if space.is_plain else []
    if linear and space.survey.controlled and trials.linear_loss > _DISTURBED:
        config, fitted, verdict = closed_loop_fit(space, executor, checkpoint)
        return Outcome(config, [fitted], {"trials": [], "verdict": verdict})

    # Each family has a fair trial, and the rest of the work goes mostly to the best.
    contenders = [_Contender(family(space), trials) for family in FAMILIES]
    _compete(contenders, trials, space)
    timed_out, training.clock.share = training.clock.has_cut, FINAL_FIT

    # The winner, or the median of the best few, is fitted on the whole design.
    for proposal in (first for each in contenders if not each.trials for first in (each.next or [])[:1]):
        if not (trials.good_enough or timed_out):
            log.info("Not tried, since it is slow and unlikely to win: %s.", proposal.description)
    family_of = {trial: contender.family for contender in contenders for trial in contender.trials}
    ranking = trials.ranked([*linear, *family_of]) or trials.fail()
    chosen = best_ensemble(ranking, family_of, trials, space) if user.search.ensemble and not timed_out else ranking[:1]

    def on_whole(trial: Trial) -> tuple[Config, Fitted]:
        log.info("Fitting the whole design: %s", trial.proposal.description)
        config = family_of[trial].final(trial) if trial in family_of else trial.proposal.config
        return config, fit_member(training, config, executor, checkpoint)

    if len(chosen) > 1:
        fits = [on_whole(trial) for trial in chosen]
        members = [fitted for _, fitted in fits]
        config = fits[0][0].model_copy(update={"ensemble": [other.fit_settings() for other, _ in fits[1:]]})
    else:
        finalists = distinct(trials.ties_settled(ranking))[: 1 if timed_out else 4]
        chosen[0], config, *members = _first_sound(finalists, on_whole, trials)
    return Outcome(config, members, {"trials": trials.record(), "verdict": _verdict(chosen, trials)})


def _compete(contenders: list[_Contender], trials: Trials, space: Space) -> None:
    """Try the families' proposals until the work or the time is spent, or there is no more progress."""
    budget, patience = space.budget, _PATIENCE * space.budget if space.is_large else math.inf
    start, work_before = time.monotonic(), trials.work  # the time up to here may have gone on reading and compiling

    def priority(contender: _Contender) -> tuple[bool, float]:
        work = sum(trial.work for trial in contender.trials)
        work += sum(proposal.expected_work for proposal in contender.next or ()) if work else 0.0
        merit, share = min(map(trials.merit, contender.trials), default=math.inf), work / budget
        return (False, share) if share < _FAIR_SHARE else (True, merit * math.exp(_SHARING * share))

    def is_hopeless(contender: _Contender) -> bool:
        """Far behind after two trials; or costly to begin, when another family has left the linear model far behind."""
        losses = [trial.loss for trial in contender.trials]
        if not losses and sum(proposal.expected_work for proposal in contender.next or ()) > _FAIR_SHARE * budget:
            losses = [trials.linear_loss] * 2
        return space.is_large and len(losses) > 1 and min(losses) > _HOPELESS * min(trial.loss for trial in trials.done)

    def still_active() -> list[_Contender]:
        return [each for each in contenders if each.next is not None and not is_hopeless(each)]

    def seconds_left(best: Trial) -> float:
        """Of the whole fit. Once every family has had a turn, the search may end for want of progress."""
        active = still_active()
        shares = ((each.family.most_work if each.trials else _FAIR_SHARE, each.trials) for each in active)
        left = sum(max(share * budget - sum(trial.work for trial in own), 0.0) for share, own in shares)
        if all(each.trials for each in active):
            left = min(left, patience - trials.work_without_progress)
        left = max(min(left, budget - trials.work), 0.0)
        left += max(_FINISHING * (trials.work + left), _REFITS * best.work)
        return left * (time.monotonic() - start) / (trials.work - work_before)

    while active := still_active():
        contender = min(active, key=priority)
        has_model = space.is_plain or any(each.trials for each in contenders)  # the linear ones may be ruled out
        if has_model and space.training.clock.is_out():
            return
        spent = trials.work >= budget or trials.work_without_progress > patience
        if (trials.good_enough and any(each.trials for each in contenders)) or (contender.trials and spent):
            return
        left = max(budget - trials.work, 0.0) + _FAIR_SHARE * budget if contender.trials else math.inf
        contender.trials += trials.attempt(p for p in contender.next or () if p.expected_work <= left)
        contender.advance()
        if trials.work > work_before:
            best = min(trials.done, key=trials.merit)
            log.debug("Searching", extra={"seconds_left": seconds_left(best), "best": best.error})


def _first_sound(
    ranking: list[Trial], on_whole: Callable[[Trial], tuple[Config, Fitted]], trials: Trials
) -> tuple[Trial, Config, Fitted]:
    """The fit to the whole design takes a path of its own. If it disappoints, the next trial has a turn."""
    fits = []
    for trial in ranking:
        config, fitted = on_whole(trial)
        members = [fitted.member] * len(trials.folds)
        loss, curvature, runaways = assess(trials.training, members, config, trials.folds, trials.executor.threads)[0]
        merit = trials.merit(replace(trial, loss=loss, curvature=curvature, runaways=runaways))
        fits.append((max(merit / _SLACK, trials.merit(trial)), trial, config, fitted))
        if merit <= _SLACK * trials.merit(trial):
            break
    return min(fits, key=lambda fit: fit[0])[1:]


def _verdict(chosen: list[Trial], trials: Trials) -> str:
    best = min(chosen, key=trials.merit)
    sentences = [
        f"Of {counted(len(trials.done), 'candidate')}, the best ({best.proposal.description}) had an error of "
        f"{best.error:.3g} on held-out data (the worst output's median NMSE); size and steadiness under stronger "
        "inputs count too."
    ]
    if len(chosen) > 1:
        error = trials.error_of([trial.residuals for trial in chosen], best.proposal.config)
        sentences.append(f"The model is the median of the best {len(chosen)}, whose error was {error:.3g}.")
    for trial in [trial for trial in trials.done if trial.proposal.is_reference][:1]:
        if trial.loss < math.inf and not best.proposal.is_reference:
            sentences.append(f"{trial.proposal.description.capitalize()} had {trial.error:.3g}.")
    return " ".join(sentences)
