"""Training a network on each fold, in rounds that are each longer than the last, and then on the whole design."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import first_samples, make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import Network
from fnarx_cli.fitting.learning.objective import Objective, Work, descent, stepped
from fnarx_cli.fitting.training.checkpoint import Arrays, Checkpoint
from fnarx_cli.fitting.training.descent import stop_early
from fnarx_cli.fitting.training.design import Stretches
from fnarx_cli.fitting.training.folds import Fold, fold_within

Build: TypeAlias = Callable[
    [Channels, Stretches, Threads, Work], Network
]  # gives the network that training starts from

_FIRST_STEPS = 12
_PATIENCE = 12  # steps without a better held-out loss, after which a round ends
_TIE = 0.998


@dataclass(frozen=True)
class Round:
    """Where training stands after a round. There is a network for each fold."""

    networks: list[Network]  # at the step so far that forecast the held-out parts best
    latest: list[Network]
    best_step: int  # of this round; 0 if it brought no gain
    steps: int
    work: float


@dataclass(frozen=True, eq=False)
class Trainer:
    """Each round is kept in the checkpoint, so a fit of more rounds goes on from a fit of fewer."""

    channels: Channels
    build: Build
    folds: Sequence[Fold]
    threads: Threads
    checkpoint: Checkpoint

    def last_round(self) -> Round:
        return self._round(self.channels.learn.rounds - 1)

    def steps(self) -> list[int]:
        """The steps of each round that led to the best networks."""
        rounds = [self._round(number) for number in range(self.channels.learn.rounds)]
        last = max((number for number, each in enumerate(rounds) if each.best_step), default=0)
        return [*(each.steps for each in rounds[:last]), rounds[last].best_step]

    def on_whole_design(self) -> Network:
        """Go on from one fold's network, for a share of the steps that it took."""

        def compute() -> Arrays:
            networks, steps = self.last_round().networks, sum(self.steps())
            whole = self._objective(networks[0], self.channels.training.whole, self.channels.learn.rounds, Work())
            start = min((replace(whole, network=network) for network in networks), key=lambda o: o.loss(o.weights))
            return {"network": np.array(stepped(start, 4 + steps // 8).as_text())}

        return Network.from_text(str(self._remember("whole", self.channels.learn.rounds, compute)["network"]))

    def refit_on(self, traces: Stretches, most_rounds: int) -> Network:
        """A network that only these traces have trained, and stopped."""
        fold = fold_within(self.channels.training, self.channels.outputs, traces)
        blind = replace(self, folds=[fold], checkpoint=self.checkpoint.within(("refit", traces.traces.tolist())))
        return blind._round(min(len(self.steps()), most_rounds) - 1).networks[0]

    def _round(self, number: int) -> Round:
        found = self._remember("round", number, lambda: self._trained(number))
        best, latest = ([Network.from_text(text) for text in found[key].tolist()] for key in ("best", "latest"))
        return Round(best, latest, int(found["best_step"]), int(found["steps"]), float(found["work"]))

    def _trained(self, number: int) -> Arrays:
        work, most, earlier = Work(), _FIRST_STEPS * 2**number, self._round(number - 1) if number else None
        networks = (
            earlier.latest if earlier else [self.build(self.channels, f.fitted, self.threads, work) for f in self.folds]
        )
        pairs = list(zip(networks, self.folds, strict=True))
        descents = [descent(self._objective(network, fold.fitted, number, work)) for network, fold in pairs]
        held_out = [self._objective(network, fold.held_out, number, work) for network, fold in pairs]
        end = stop_early(
            networks,
            [itertools.islice(steps, most) for steps in descents],
            lambda fold, network: held_out[fold].loss(network.weights[held_out[fold].tables.free]),
            max(_PATIENCE, most // 3),
            _TIE,
            earlier.networks if earlier else None,
        )
        best, latest = ([network.as_text() for network in each] for each in (end.best, end.latest))
        found = {"best": best, "latest": latest, "best_step": end.best_step, "steps": end.steps, "work": work.seconds}
        return {key: np.array(value) for key, value in found.items()}

    def _objective(self, network: Network, stretches: Stretches, number: int, work: Work) -> Objective:
        most = first_samples(self.channels, network.size) * 2**number
        return Objective(self.channels, network, make_batches(self.channels, stretches, most), self.threads, work)

    def _remember(self, what: str, number: int, compute: Callable[[], Arrays]) -> Arrays:
        settings = self.channels.config.fit_settings()
        settings["learn"].pop("rounds", None)
        return self.checkpoint.remember((what, number, settings), compute)
