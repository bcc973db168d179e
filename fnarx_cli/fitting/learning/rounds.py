"""Training a network: build it up from a linear one, then refine it in rounds that are each longer than the last."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import is_cut, make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.descent import Objective, Work, descend
from fnarx_cli.fitting.learning.hysteresis import with_damage, with_hysteresis
from fnarx_cli.fitting.learning.linear import linear_network
from fnarx_cli.fitting.learning.network import Network
from fnarx_cli.fitting.learning.one_step import one_step_start
from fnarx_cli.fitting.learning.smooth import with_features, with_states
from fnarx_cli.fitting.training.checkpoint import Arrays, Checkpoint
from fnarx_cli.fitting.training.design import Stretches
from fnarx_cli.fitting.training.folds import Fold, typical

_SHORT = 200  # samples. Errors have little time to grow in such a stretch, so a poor network still learns from it.
_FIRST_STEPS = 12
_PATIENCE = 12  # steps without a better held-out loss, after which a round ends
_TIE = 0.998
_FIRST_SAMPLES = 16_000  # that the first round trains on, or so many for each weight if that is more:
_SAMPLES_A_WEIGHT = 120


def first_network(channels: Channels, stretches: Stretches, threads: Threads, work: Work) -> Network:
    """A linear network; then its hysteresis; then, with no weight at first, its damage and its features."""
    learn = channels.learn
    batches = make_batches(
        channels, stretches, _FIRST_SAMPLES * min(len(channels.outputs), 2) * _dilution(channels), _SHORT
    )
    objective = Objective(channels, linear_network(channels), batches, threads, work)

    def on(network: Network) -> Objective:
        return replace(objective, network=network)

    network = stepped(on(one_step_start(objective)), 10)
    if learn.forces or learn.damage:
        network = one_step_start(on(with_hysteresis(channels, network)))
        network = stepped(replace(on(network), trained=lambda row, _: row.role == "output"), 4)
        if learn.damage or learn.features:
            network = stepped(on(network), 6)
    if learn.damage:
        network = with_damage(channels, network)
    if learn.states:
        network = with_states(channels, network)
    if learn.features:
        network = with_features(on(network), learn.features, np.random.default_rng([channels.config.seed, learn.start]))
    return stepped(on(network), 10 if is_cut(channels) else 0)


def _dilution(channels: Channels) -> int:
    """How many more samples it needs. Springs and damage learn only from the few moments that set a new peak."""
    return 4 if channels.remembers_peaks else 1


def stepped(objective: Objective, steps: int) -> Network:
    last = deque(itertools.islice(descend(objective), steps), maxlen=1)
    return objective.network.with_weights(last[0]) if last else objective.network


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
            start = min(
                (replace(whole, network=network) for network in networks), key=lambda o: o.loss(o.network.weights)
            )
            return {"network": np.array(stepped(start, 4 + steps // 8).as_text())}

        return Network.from_text(str(self._remember("whole", self.channels.learn.rounds, compute)["network"]))

    def again(self, stretches: Stretches) -> Network:
        """A network that has seen only these stretches, and took the same steps."""
        for fold, network in zip(self.folds, self.last_round().networks, strict=True):
            if np.array_equal(fold.fitted.starts, stretches.starts) and np.array_equal(
                fold.fitted.stops, stretches.stops
            ):
                return network
        network = first_network(self.channels, stretches, self.threads, Work())
        for number, steps in enumerate(self.steps()):
            network = stepped(self._objective(network, stretches, number, Work()), steps)
        return network

    def _round(self, number: int) -> Round:
        found = self._remember("round", number, lambda: self._trained(number))
        best, latest = ([Network.from_text(text) for text in found[key].tolist()] for key in ("best", "latest"))
        return Round(best, latest, int(found["best_step"]), int(found["steps"]), float(found["work"]))

    def _trained(self, number: int) -> Arrays:
        """The folds take their steps together, so that one number of steps is chosen on all the held-out data."""
        work, most = Work(), _FIRST_STEPS * 2**number
        if number:
            earlier = self._round(number - 1)
            networks, best = earlier.latest, [network.weights for network in earlier.networks]
        else:
            networks = [first_network(self.channels, fold.fitted, self.threads, work) for fold in self.folds]
            best = [network.weights for network in networks]
        pairs = list(zip(networks, self.folds, strict=True))
        descents = [descend(self._objective(network, fold.fitted, number, work)) for network, fold in pairs]
        held_out = [self._objective(network, fold.held_out, number, work) for network, fold in pairs]

        def loss_of(weights: list[Vector]) -> float:
            return typical([part.loss(each) for part, each in zip(held_out, weights, strict=True)])

        latest, least, best_step, step = [network.weights for network in networks], loss_of(best), 0, 0
        while step < most and step - best_step < max(_PATIENCE, most // 3):
            latest, step = [next(descent, weights) for descent, weights in zip(descents, latest, strict=True)], step + 1
            if (loss := loss_of(latest)) < _TIE * least:
                least, best, best_step = loss, latest, step
        found: dict[str, object] = {"best_step": best_step, "steps": step, "work": work.seconds}
        for key, weights in (("best", best), ("latest", latest)):
            found[key] = [network.with_weights(each).as_text() for network, each in zip(networks, weights, strict=True)]
        return {key: np.array(value) for key, value in found.items()}

    def _objective(self, network: Network, stretches: Stretches, number: int, work: Work) -> Objective:
        wanted = _SAMPLES_A_WEIGHT * network.size / len(self.channels.outputs)
        most = max(_FIRST_SAMPLES, wanted) * _dilution(self.channels) * 2**number
        return Objective(self.channels, network, make_batches(self.channels, stretches, most), self.threads, work)

    def _remember(self, what: str, number: int, compute: Callable[[], Arrays]) -> Arrays:
        settings = self.channels.config.fit_settings()
        settings["learn"].pop("rounds", None)
        return self.checkpoint.remember((what, number, settings), compute)
