from dataclasses import replace

import numpy as np
import pytest

from fnarx_cli import Config
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.auto.family import Proposal, Trial
from fnarx_cli.fitting.auto.trials import Trials
from fnarx_cli.fitting.training.design import Training
from tests.plain import polynomial_system


def trial(loss, size, runaways=0.0, **keys):
    proposal = Proposal(Config(preset="paper", features={"memory": 2}, **keys), "", 3, None, None, wins_ties=not keys)
    return Trial(proposal, loss, loss, 0.0, runaways, size, 0, 0.0, np.zeros(0))


@pytest.mark.parametrize(("loss", "runaways", "wins"), [(1.01, 0.0, True), (1.05, 0.0, False), (1.01, 0.1, False)])
def test_a_steady_polynomial_wins_a_tie_with_smaller_learned_channels(loss, runaways, wins):
    learned, polynomial = trial(1.0, 20, learn={"features": 3}), trial(loss, 60, runaways)
    with Threads(1) as threads:
        trials = Trials(Training(polynomial_system()), ("y",), 0, threads, None)
    ranking = trials.ranked([polynomial, learned])
    assert ranking == [learned, polynomial]
    assert trials.ties_settled(ranking) == (ranking[::-1] if wins else ranking)


@pytest.mark.parametrize(("losses", "work"), [([9, 1.04, 5, 1.0], 4 + 8), ([9, 1.06, 5, 1.0], 0), ([np.inf] * 4, 14)])
def test_small_gains_are_not_counted_as_progress(losses, work):
    with Threads(1) as threads:
        trials = Trials(Training(polynomial_system()), ("y",), 0, threads, None)
    trials.done = [replace(trial(loss, 10), work=2**k) for k, loss in enumerate(losses)]
    assert trials.work_without_progress == work
