"""What the families with learned channels share: their configurations, and how they share out training."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fnarx_cli.config.method import LearnConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.data.dates import duration
from fnarx_cli.errors import listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.fitting.auto.family import Proposal, Ranking, Trial
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.held_out import FoldFits
from fnarx_cli.fitting.learning.batches import first_samples
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.member import as_member
from fnarx_cli.fitting.learning.network import Network
from fnarx_cli.fitting.learning.rounds import Trainer
from fnarx_cli.fitting.learning.smooth import MOST_LAGS
from fnarx_cli.fitting.learning.start import first_network
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.fitting.training.fitted import Fitted
from fnarx_cli.fitting.training.folds import FOLDS, Fold, enough_folds
from fnarx_cli.model.model import Member

log = logging.getLogger(__name__)

_MOST_ROUNDS = 7
_STALLED = 0.98  # training ends once its last rounds leave this share of the loss
_CLOSE = 1.15  # a runner-up within this factor of the best is trained on too
_FIRST_ROUND = 6e-4  # its work on a large design, for each pair of weights
_WEIGHTS_A_TERM = 4  # weights are shrunk and stopped early, so each counts less than a polynomial's term


@dataclass(frozen=True)
class Shape:
    """A network, apart from how long it is trained."""

    order: int
    learn: LearnConfig

    def changed(self, order: int | None = None, **keys: object) -> "Shape":
        return Shape(order or self.order, self.learn.model_copy(update=keys))


class NetworkFamily:
    """Trains its shapes a round at a time, and gives the next round to the best third (successive halving).

    A family gives ``starts`` and ``neighbours``, and ``build`` if its first network is not the usual one.
    """

    build = staticmethod(first_network)
    refit_parts, refit_rounds = FOLDS, _MOST_ROUNDS  # see ``Fitted``; and the most rounds of such a fit
    most_work = math.inf  # the share of the search's work past which it tries nothing but its starts
    opening = 1  # how many of its starts have to be tried before the family is judged

    def __init__(self, space: Space) -> None:
        self.space = space
        self._chances = 1 if space.is_large else 2  # rounds, to make progress in

    @property
    def is_allowed(self) -> bool:
        """Whether the user's keys leave room for the family."""
        learn = self.space.user.learn
        return self.space.allows_networks and not (learn and (learn.needs_motion or learn.time_scales is not None))

    def starts(self) -> list[Shape]:
        raise NotImplementedError

    def neighbours(self, shape: Shape) -> Iterator[Shape]:
        raise NotImplementedError

    def proposals(self, ranking: Ranking) -> Iterator[list[Proposal]]:
        proposed: set[tuple[Shape, int]] = set()
        starts = self.starts() if self.is_allowed else []
        if starts and not any(map(self.is_affordable, starts)):
            least, most = min(map(self.weight_count, starts)), self.most_weights
            message = (
                "Not tried: %s. It has about %d weights, and this design allows %d. A learn section fits it anyway."
            )
            log.info(message, self.proposal(starts[0], 1).description, least, most)
        while self.is_allowed:
            trials = ranking()
            left = self.most_work * self.space.budget - sum(trial.work for trial in trials)
            wanted = [
                (shape, rounds)
                for shape, rounds in dict.fromkeys(self._wanted(trials))
                if (shape, rounds) not in proposed
                and (self._expected_work(shape, rounds, trials) < left or (rounds == 1 and shape in starts))
            ]
            if not wanted:
                return
            # One long round keeps all threads busy by itself. Short ones are tried side by side.
            chosen = wanted[: max(1 if self.space.is_large else 2, self.opening - len(proposed))]
            proposed.update(chosen)
            yield [self.proposal(shape, rounds, trials) for shape, rounds in chosen]

    def final(self, trial: Trial) -> Config:
        return trial.proposal.config

    def _wanted(self, trials: list[Trial]) -> Iterator[tuple[Shape, int]]:
        """Shapes with their rounds, the most urgent first."""
        yield from ((shape, 1) for shape in self.starts() if self.is_affordable(shape))
        losses = {(trial.proposal.settings, _rounds(trial)): trial.loss for trial in trials}
        for rounds in range(self.most_rounds - 1, 0, -1):
            rivals = sorted((trial for trial in trials if _rounds(trial) == rounds), key=lambda trial: trial.loss)
            for place, trial in enumerate(rivals):
                leads = 3 * place < len(rivals) or (place == 1 and trial.loss < _CLOSE * rivals[0].loss)
                if leads and trial.loss < _STALLED * losses.get(
                    (trial.proposal.settings, rounds - self._chances), math.inf
                ):
                    yield trial.proposal.settings, rounds + 1
        for leader in list(dict.fromkeys(trial.proposal.settings for trial in trials))[:3]:
            yield from ((shape, 1) for shape in self.neighbours(leader) if self.is_affordable(shape))

    @property
    def most_rounds(self) -> int:
        return _MOST_ROUNDS

    @property
    def most_weights(self) -> float:
        return self.space.most_weights

    def is_affordable(self, shape: Shape) -> bool:
        return self.weight_count(shape) <= self.most_weights and shape.order <= self.space.longest

    def proposal(self, shape: Shape, rounds: int, earlier: Sequence[Trial] = ()) -> Proposal:
        space = self.space
        learn = shape.learn.model_copy(update={"rounds": rounds, "limits": space.survey.limits or None})
        keys = {
            "features": {"memory": space.seconds(shape.order)},
            "learn": learn.model_dump(),
            "coupled": len(space.outputs) > 1,
        }
        config = space.configuration(keys)
        assert config.learn is not None
        complexity, work = 1 if config.learn.is_linear else 3, self._expected_work(shape, rounds, earlier)
        words, is_linear, is_random = self.in_words(config), config.learn.is_linear, config.learn.features > 0
        return Proposal(config, words, complexity, shape, self.cross_validate, work, is_linear, is_random)

    def _expected_work(self, shape: Shape, rounds: int, earlier: Sequence[Trial]) -> float:
        """Twice that of the round before. A first round on a large design takes as much as the best one's did."""
        if rounds > 1:
            return 2 * next((t.work for t in earlier if (t.proposal.settings, _rounds(t)) == (shape, rounds - 1)), 0.0)
        firsts = (trial.work for trial in earlier if _rounds(trial) == 1)
        return next(firsts, _FIRST_ROUND * self.weight_count(shape) ** 2) if self.space.is_large else 0.0

    def weight_count(self, shape: Shape) -> int:
        """About how many weights the shape's network has, without building it."""
        learn, inputs, outputs = shape.learn, len(self.space.inputs), len(self.space.outputs)
        linear = inputs * (shape.order + 1) + min(outputs, 8) * shape.order
        forces = 2 * (learn.forces + learn.damage)
        forces *= 2 * inputs if learn.hysteresis_on == "inputs" else min(outputs, 4)
        reads = inputs + outputs * shape.order if learn.states else (inputs + outputs) * min(shape.order, MOST_LAGS)
        return outputs * (linear + forces + learn.features * (shape.order + 1)) + learn.features * reads

    def in_words(self, config: Config) -> str:
        assert config.learn is not None and isinstance(config.features.memory, float)
        return _in_words(config.learn, config.features.memory)

    @classmethod
    def cross_validate(
        cls, training: Training, config: Config, folds: Sequence[Fold], threads: Threads, checkpoint: Checkpoint
    ) -> FoldFits:
        """The work is that of the last round, since the earlier ones were trials of their own."""
        channels = Channels.of(training, config)
        last = Trainer(channels, cls.build, folds, threads, checkpoint).last_round()
        size = last.networks[0].size / len(channels.outputs) / (1 if channels.learn.is_linear else _WEIGHTS_A_TERM)
        return FoldFits([as_member(channels, network) for network in last.networks], size, last.best_step, last.work)

    @staticmethod
    def finished(channels: Channels, network: Network, threads: Threads) -> Network:
        """What becomes of the network that was trained on the whole design."""
        return network

    @classmethod
    def is_for(cls, config: Config) -> bool:
        return config.learn is not None

    @classmethod
    def fit(cls, training: Training, config: Config, executor: Executor, checkpoint: Checkpoint) -> Fitted:
        channels = Channels.of(training, config)
        folds = enough_folds(training, channels.outputs, config.seed)
        trainer = Trainer(channels, cls.build, folds, executor.threads, checkpoint)
        log.info("%s: training the learned channels on the forecast error", listing(channels.outputs))
        network = trainer.on_whole_design()
        record = {"outputs": list(channels.outputs), "training": {"steps": trainer.steps(), "weights": network.size}}

        def refit_on(traces: Stretches) -> Member:
            return as_member(channels, trainer.refit_on(traces, cls.refit_rounds))

        # Half the traces teach as much as all, where training takes fewer samples than they hold.
        taken = first_samples(channels, network.size) * 2 ** (len(trainer.steps()) - 1)
        parts = 2 if 3 * taken < training.edges[-1] else cls.refit_parts
        return Fitted(as_member(channels, cls.finished(channels, network, executor.threads)), [record], refit_on, parts)


def _rounds(trial: Trial) -> int:
    assert trial.proposal.config.learn is not None
    return trial.proposal.config.learn.rounds


def springs_in_words(learn: LearnConfig) -> str:
    forces = [
        counted(learn.stops, "friction element" if learn.friction else "stop"),
        counted(learn.springs, "spring"),
        counted(learn.steel, "steel spring"),
    ]
    return " and ".join(filter(None, [*forces, counted(learn.bouc_wen, "Bouc-Wen spring"), "damage" * learn.damage]))


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count > 1)}" * (count > 0)


def _in_words(learn: LearnConfig, memory: float) -> str:
    hysteresis = springs_in_words(learn)
    parts = [
        hysteresis and f"{hysteresis} on each {learn.hysteresis_on.removesuffix('s')}",
        counted(learn.features, "learned feature") + " of hidden states" * (learn.states and learn.features > 0),
    ]
    words = [
        *(list(filter(None, parts)) or ["linear"]),
        f"memory {duration(memory)}",
        "integrating" * learn.integrates,
    ]
    words.append("within limits" * bool(learn.limits))
    if any(parts):
        words += [
            f"shrinkage {learn.shrinkage:.2g}",
            f"start {learn.start + 1}" * (learn.start > 0),
            f"round {learn.rounds}",
        ]
    return ", ".join(filter(None, words))
