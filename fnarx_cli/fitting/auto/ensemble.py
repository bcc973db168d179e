"""Whether the median of the best few models clearly beats the best one."""

import statistics
from collections.abc import Mapping

from fnarx_cli.fitting.auto.family import Family, Trial
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.auto.trials import Trials

_GAIN = 0.9  # of the loss that it has to beat
_EACH = 1.01  # what each member must gain, since it slows the forecast
_RIVAL = 3.0  # a member's merit is within so many times the best
_NOISY, _NOISY_RIVAL = 0.05, 2.2  # a loss past which chance ranks those within this factor of the best
_NOISE_FREE = 1e-7  # a loss that is not worth lowering at that price


def best_ensemble(ranking: list[Trial], family_of: Mapping[Trial, Family], trials: Trials, space: Space) -> list[Trial]:
    """The members; or the best trial alone, where no ensemble pays.

    The members are taken in order of merit, so that few choices are made on the held-out data. On a short design the
    winner owes much of its lead to chance, so there the ensemble has to beat its typical member, and match the winner.
    Where such a design is noisy too, the best of each family are taken in turn, since they err in different ways.
    """
    best, distinct = ranking[0], dict[object, Trial]()
    for trial in ranking:
        is_new = all(other.loss != trial.loss for other in distinct.values())  # other settings may give the same model
        if is_new and trials.merit(trial) < _RIVAL * trials.merit(best):
            distinct.setdefault(trial.proposal.settings, trial)
    rivals, found = list(distinct.values()), [([best], best.loss)]
    most = 0 if best.loss < _NOISE_FREE else 3 if space.is_large or space.user.search.effort == "quick" else 9
    if best.loss > _NOISY and len(trials.folds) > 1:
        close = [trial for trial in rivals if trial.loss < _NOISY_RIVAL * best.loss]
        turns = {t: sum(family_of.get(other) is family_of.get(t) for other in close[:k]) for k, t in enumerate(close)}
        return sorted(close, key=turns.__getitem__)[: min(most, len(close) - 1 + len(close) % 2)]
    for count in range(3, min(most, len(rivals)) + 1, 2):
        members, loss = rivals[:count], trials.loss_of_median(rivals[:count])
        to_beat = best.loss if len(trials.folds) == 1 else statistics.median(trial.loss for trial in members)
        if loss < min(_GAIN * to_beat, best.loss):
            found.append((members, loss))
    return min(found[1:] or found, key=lambda entry: entry[1] * _EACH ** len(entry[0]))[0]
