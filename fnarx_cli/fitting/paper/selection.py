"""The paper's method from end to end: ``select``."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import listing
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.paper.basis import Basis
from fnarx_cli.fitting.paper.candidates import Candidate, candidates_of
from fnarx_cli.fitting.paper.correlations import Correlations, grid_bases
from fnarx_cli.fitting.paper.regression import Regression
from fnarx_cli.fitting.paper.windows import Group, make_features
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.fitting.training.scoring import Scorer, race

log = logging.getLogger(__name__)


def select(
    training: Training,
    stretches: Stretches,
    group: Group,
    point: FeaturesConfig,
    config: Config,
    threads: Threads,
    checkpoint: Checkpoint = Checkpoint(),  # noqa: B008 (it is frozen)
    level: int = logging.DEBUG,
) -> "Selection":
    """The sparse polynomial that forecasts these stretches best (Eq. 40). Progress is logged at the given level."""
    name = listing(group.outputs)

    # Reduce each channel's windows to their leading principal components.
    features = make_features(training, group, point)
    regression = Regression.of(training, group.outputs, features, stretches, config, threads)

    # For each basis of monomials of those features, order the terms by LARS, and fit each first few by least squares.
    bases, skipped = grid_bases(features, config)
    for basis in skipped:
        log.log(level, "%s: %s is skipped: its %d terms are more than basis.max_terms allows.", name, basis, basis.size)
    correlations, candidates = Correlations(regression, bases), list[Candidate]()
    for basis in bases:
        if candidates and training.clock.is_out():
            break
        log.log(level, "%s: %d features, %s: %d terms", name, len(features), basis, basis.size)
        candidates += candidates_of(correlations, basis, checkpoint)

    # Forecast the design with every candidate, and keep the one whose mean error is least.
    chosen = np.random.default_rng(config.seed).permutation(len(regression.stretches))[: config.lars.max_traces]
    scorer = Scorer.of(training, regression.stretches[np.sort(chosen)], group.outputs, config)
    log.log(level, "%s: forecasting %d traces with %d candidates", name, len(scorer.stretches), len(candidates))
    found = checkpoint.remember(("losses", len(candidates)), lambda: {"losses": _losses(candidates, scorer, threads)})
    losses = found["losses"]
    return Selection(regression, correlations, skipped, candidates, losses, _best(candidates, losses))


@dataclass(frozen=True, eq=False)
class Selection:
    regression: Regression
    correlations: Correlations
    skipped: list[Basis]
    candidates: list[Candidate]
    losses: Vector  # NaN for those that were dropped from the race
    winner: int

    def record(self) -> dict[str, Any]:
        """The winner, its whole path, and the best of every path."""
        paths: dict[object, list[int]] = {}
        for index, candidate in enumerate(self.candidates):
            paths.setdefault(candidate.path, []).append(index)
        bests = [path[_best([self.candidates[k] for k in path], self.losses[path])] for path in paths.values()]
        return {
            "skipped": [basis.described() for basis in self.skipped],
            "winner": self._described(self.winner),
            "path": [self._described(index) for index in paths[self.candidates[self.winner].path]],
            "candidates": [self._described(index) for index in bests],
        }

    def _described(self, index: int) -> dict[str, Any]:
        candidate, loss = self.candidates[index], float(self.losses[index])
        status = "dropped" if np.isnan(loss) else "diverged" if np.isinf(loss) else "scored"
        settings = {"solver": candidate.solver, "ridge": candidate.ridge, "terms": candidate.size}
        return candidate.basis.described() | settings | {"loss": loss if status == "scored" else None, "status": status}


def _losses(candidates: list[Candidate], scorer: Scorer, threads: Threads) -> Vector:
    """Race the candidates, then score the whole of the winner's path. Paths that coincide are forecast once."""
    first: dict[object, int] = {}
    same = [first.setdefault(candidate.identity, index) for index, candidate in enumerate(candidates)]
    losses, distinct = np.empty(len(candidates)), list(first.values())
    losses[distinct] = race(scorer, [candidates[index].equations for index in distinct], threads)
    losses = losses[same]
    path = candidates[_best(candidates, losses)].path
    rest = [index for index, candidate in enumerate(candidates) if candidate.path == path and np.isnan(losses[index])]
    losses[rest] = list(threads.map(lambda index: scorer.score(candidates[index].equations, threads), rest))
    return losses


def _best(candidates: Sequence[Candidate], losses: Vector) -> int:
    """The lowest loss; of those that differ by rounding, the fewest terms. Dropped ranks above divergent."""
    known = np.where(np.isnan(losses), 1e300, losses)
    tied = np.flatnonzero(known <= known.min() * (1 + 1e-9) + 1e-24)
    return int(min(tied.tolist(), key=lambda index: candidates[index].size))
