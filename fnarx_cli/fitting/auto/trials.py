"""Trying proposals on held-out data, and ranking them."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np

from fnarx_cli.config.schema import Config
from fnarx_cli.errors import FitError, InputError
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.fitting.auto.polynomial import Proposal, SearchSpace
from fnarx_cli.fitting.held_out import Result, cross_validate
from fnarx_cli.fitting.paper.windows import output_groups
from fnarx_cli.fitting.refinement import stress
from fnarx_cli.fitting.training.checkpoint import Arrays, Checkpoint
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import Fold

log = logging.getLogger(__name__)

_ENOUGH = 1e-9  # a loss that nothing needs to beat
_EXACT = 1e-14
_EXTENSION = 1.04  # what each must gain to be worth having


@dataclass(frozen=True, eq=False)
class Trial:
    proposal: Proposal
    change: str
    config: Config
    result: Result


class Trials:
    """Trials on the same folds, with the same caps on the steps and the work of refinement."""

    def __init__(
        self,
        space: SearchSpace,
        folds: Sequence[Fold],
        iterations: int,
        allowance: float,
        executor: Executor,
        checkpoint: Checkpoint,
    ) -> None:
        self.space, self.iterations, self.executor = space, iterations, executor
        self.done: list[Trial] = []
        self.linear_loss = math.inf  # how much there is for curves to explain
        self._tried: set[str] = set()
        self._faults: list[str] = []
        checkpoint = checkpoint.within((len(folds), iterations, allowance))
        self._task = partial(_try, space.training, folds, allowance, executor.threads, checkpoint)

    @property
    def work(self) -> float:
        return sum(trial.result.work for trial in self.done)

    @property
    def good_enough(self) -> bool:
        return any(self.merit(trial) < _ENOUGH for trial in self.done)

    def merit(self, trial: Trial) -> float:
        """The held-out loss, raised for size, so that the simpler model wins a tie, and for frailty under stress."""
        result = trial.result
        if result.loss < _EXACT:  # the model is the system, and its curves are true
            return _EXACT * (1 + 1e-3 * result.terms) * _EXTENSION**trial.proposal.extensions
        price = max(1e-3, 3 / int(self.space.training.edges[-1]))  # a short design tells near ties apart less well
        size = (1 + price * (result.terms + result.features / 2)) * _EXTENSION**trial.proposal.extensions
        frailty = stress.penalty(result.runaways) * (1 + (min(result.curvature, 10.0) / (2 * self.linear_loss)) ** 2)
        return float(f"{result.loss * size * frailty:.3g}")

    def measure_linear_loss(self) -> float:
        return max(Result(*self._task(self.space.linear(self.iterations))["result"].tolist()).loss, _EXACT)

    def attempt(self, proposals: Iterable[tuple[Proposal, str]]) -> None:
        """Score those of the proposals that mean something new. Each comes with its description."""
        new = []
        for proposal, change in proposals:
            config = self.space.configuration(proposal, self.iterations)
            if (key := config.model_dump_json()) not in self._tried:
                self._tried.add(key)
                new.append((proposal, change, config))
        for entry, found in zip(new, self.executor.map(self._task, [config for *_, config in new]), strict=True):
            self._faults += found["faults"].tolist()
            self.done.append(trial := Trial(*entry, Result(*found["result"].tolist())))
            best = ", the best so far" if trial is min(self.done, key=self.merit) else ""
            log.info("Trial %d, %s: held-out loss %.3g%s", len(self.done), trial.change, trial.result.loss, best)

    def ranking(self) -> list[Trial]:
        """The best first. Of trials that came to the same result by different settings, only the first counts."""
        distinct: dict[str, Trial] = {}
        for trial in sorted(self.done, key=self.merit):
            if trial.result.loss < math.inf:
                distinct.setdefault(f"{trial.result.loss:.3g}", trial)
        if not distinct and self._faults:
            raise InputError(self._faults[0])
        if not distinct:
            raise FitError("Every candidate diverges on held-out data.\nSet fewer keys, and leave the guard on.")
        return list(distinct.values())

    def record(self) -> list[dict[str, Any]]:
        merits = [self.merit(trial) for trial in self.done]
        return [
            {
                "change": trial.change,
                "loss": trial.result.loss if trial.result.loss < math.inf else None,
                "kept": merits[index] < min([math.inf, *merits[:index]]),
            }
            for index, trial in enumerate(self.done)
        ]


def _try(
    training: Training,
    folds: Sequence[Fold],
    allowance: float,
    threads: Threads,
    checkpoint: Checkpoint,
    config: Config,
) -> Arrays:
    def compute() -> Arrays:
        faults = []
        try:
            groups = output_groups(training, config)
            result = cross_validate(training, groups, config.features, config, folds, threads, allowance)
        except InputError as error:  # a proposal may not suit the design, as when its basis is too large
            result, faults = Result(math.inf, 0.0, 0.0, 0.0, 0.0, 0, 0.01), [str(error)]
        return {"result": np.array(astuple(result)), "faults": np.array(faults, dtype=str)}

    return checkpoint.remember(config.model_dump_json(exclude={"output", "cluster"}), compute)
