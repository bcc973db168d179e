"""What the search asks of a family of models. A new family is one file with such a class, listed in ``families.py``."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from fnarx_cli.arrays import Samples
from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.held_out import FoldFits
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.fitted import Fitted
from fnarx_cli.fitting.training.folds import Fold

CrossValidate: TypeAlias = Callable[[Training, Config, Sequence[Fold], Threads, Checkpoint], FoldFits]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A model to try."""

    config: Config  # a plain one, with preset: paper
    description: str  # in an engineer's words
    complexity: int  # how many ways it goes beyond a linear model; each has to earn its place
    settings: Any  # from which the family made the configuration. Equal ones are the same model, trained for longer.
    cross_validate: CrossValidate  # fits it on each fold, and counts the work. It must pickle.
    expected_work: float = 0.0  # it is passed over if less than this is left
    wins_ties: bool = False  # it is easy to read, so it goes ahead of others that are no better, whatever its size
    is_random: bool = False  # it starts at random, so that others of its kind make other errors
    is_reference: bool = False  # the verdict gives its error beside the winner's


@dataclass(frozen=True, eq=False)
class Trial:
    """How a proposal fared on held-out data. Each figure is typical of the folds."""

    proposal: Proposal
    loss: float  # as an NMSE; this ranks the trials
    error: float  # the worst output's median NMSE, which is what a user is told
    curvature: float  # see ``refinement.stress``
    runaways: float
    size: float
    steps: int
    work: float
    residuals: Samples  # (outputs, samples): of the held-out parts, end to end


Ranking: TypeAlias = Callable[[], list[Trial]]  # a family's trials so far, the best first


class Family(Protocol):
    most_work: float  # the share of the search's work past which it proposes little more

    def __init__(self, space: Space) -> None: ...

    @classmethod
    def is_for(cls, config: Config) -> bool:
        """Whether a plain configuration describes a model of this family."""

    @classmethod
    def fit(cls, training: Training, config: Config, executor: Executor, checkpoint: Checkpoint) -> Fitted:
        """Fit such a configuration on the whole design."""

    def proposals(self, ranking: Ranking) -> Iterator[list[Proposal]]:
        """Yield a few proposals at a time, the most promising first. They are tried before the next are asked for.

        It yields none if the user's keys rule the family out.
        """

    def final(self, trial: Trial) -> Config:
        """The configuration that fits the trial's model on the whole design."""
