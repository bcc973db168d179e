"""Whether the median of the best few models clearly beats the best one."""

import statistics
from collections.abc import Mapping

from fnarx_cli.fitting.auto.family import Family, Trial
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.auto.survey import NOISY
from fnarx_cli.fitting.auto.trials import Trials
from fnarx_cli.fitting.training.folds import FOLDS

_GAIN = 0.9  # of the loss that it has to beat
_EACH = 1.01  # what each member must gain, since it slows the forecast
_RIVAL = 3.0  # a member's merit is within so many times the best
_NOISY_RIVAL = 2.2  # on a noisy design, chance ranks those whose losses are within this factor of the best
_FEWEST_OF_FAMILY, _MOST_OF_FAMILY, _FAMILY_SLACK = 5, 7, 1.2
_LUCK = 1.5  # by which a slow model's error on a trace or two flatters the winner
_NOISE_FREE = 1e-7  # a loss that is not worth lowering at that price


def best_ensemble(ranking: list[Trial], family_of: Mapping[Trial, Family], trials: Trials, space: Space) -> list[Trial]:
    """The members; or the best trial alone, where no ensemble pays.

    The members are taken in order of merit, so that few choices are made on the held-out data. On a short design the
    winner owes much of its lead to chance, so there the ensemble has to beat its typical member, and match the winner.
    On a slow system with few held-out traces, each shows just one slow error, so coming near the winner will do.
    """
    best = ranking[0]
    rivals = [trial for trial in distinct(ranking) if trials.merit(trial) < _RIVAL * trials.merit(best)]
    found = [([best], best.loss)]
    most = 0 if best.loss < _NOISE_FREE else 3 if space.is_large or space.user.search.effort == "quick" else 9
    is_short = len(trials.folds) > 1
    if best.loss > NOISY and is_short:
        return _odd(_unlike([t for t in rivals if t.loss < _NOISY_RIVAL * best.loss], family_of, trials, most), most)
    has_few = not is_short and space.survey.is_slow and len(trials.folds[0].held_out) < FOLDS
    for count in range(3, min(most, len(rivals)) + 1, 2):
        members, loss = rivals[:count], trials.loss_of_median(rivals[:count])
        to_beat = statistics.median(trial.loss for trial in members) if is_short or has_few else best.loss
        if loss < min(_GAIN * to_beat, best.loss * (_LUCK if has_few else 1.0)):
            found.append((members, loss))
    return min(found[1:] or found, key=lambda entry: entry[1] * _EACH ** len(entry[0]))[0]


def distinct(ranking: list[Trial]) -> list[Trial]:
    """Without a model's other rounds of training, and without other settings that gave the same model."""
    found: dict[object, Trial] = {}
    for trial in ranking:
        if all(other.loss != trial.loss for other in found.values()):
            found.setdefault(trial.proposal.settings, trial)
    return list(found.values())


def _unlike(close: list[Trial], family_of: Mapping[Trial, Family], trials: Trials, most: int) -> list[Trial]:
    """The best of each family in turn, since they err in different ways.

    So do a family's models from random starts, which come first if their median is about as good.
    """
    families: dict[Family | None, list[Trial]] = {}
    for trial in close:
        families.setdefault(family_of.get(trial), []).append(trial)
    in_turns = sorted(close, key=lambda trial: families[family_of.get(trial)].index(trial))
    bound = _FAMILY_SLACK * trials.loss_of_median(_odd(in_turns, most))
    groups = ([t for t in group if t.proposal.is_random][:_MOST_OF_FAMILY] for group in families.values())
    varied = [g for g in groups if min(len(g), most) >= _FEWEST_OF_FAMILY and trials.loss_of_median(g) < bound]
    return list(dict.fromkeys([*min(varied, key=trials.loss_of_median, default=[]), *in_turns]))


def _odd(members: list[Trial], most: int) -> list[Trial]:
    return members[: min(most, len(members) - 1 + len(members) % 2)]
