"""The paper's selection: paths for each basis, and from all of them the model that forecasts the design best."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.errors import listing
from fnarx_cli.model.model import Equation
from fnarx_cli.search.candidates import Candidate, Regression
from fnarx_cli.search.checkpoint import Checkpoint
from fnarx_cli.search.refinement import refined
from fnarx_cli.search.scoring import Scorer, race

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Selection:
    regression: Regression
    candidates: list[Candidate]
    losses: Vector  # NaN for those that were dropped from the race

    @cached_property
    def winner(self) -> int:
        return _best(self.candidates, self.losses)

    def steps(self) -> Iterator[tuple[Equation, ...]]:
        """The winner's equations, and then those after each step of refinement."""
        regression, equations = self.regression, self.candidates[self.winner].equations
        yield equations
        if iterations := regression.config.refine.iterations:
            scorer = Scorer.of(regression.training, regression.stretches, regression.outputs, regression.config)
            steps = refined([regression.with_reserve(equation) for equation in equations], scorer, regression.threads)
            for step in itertools.islice(steps, iterations):
                yield tuple(regression.equation(e.output, e.terms, e.coefficients, e.constant) for e in step)

    def record(self) -> dict[str, Any]:
        """The winner, its whole path, and the best of every path."""
        paths: dict[object, list[int]] = {}
        for index, candidate in enumerate(self.candidates):
            paths.setdefault(candidate.path, []).append(index)
        bests = [own[_best([self.candidates[index] for index in own], self.losses[own])] for own in paths.values()]
        return {
            "winner": self._described(self.winner),
            "path": [self._described(index) for index in paths[self.candidates[self.winner].path]],
            "candidates": [self._described(index) for index in bests],
        }

    def _described(self, index: int) -> dict[str, Any]:
        candidate, loss = self.candidates[index], float(self.losses[index])
        status = "dropped" if np.isnan(loss) else "diverged" if np.isinf(loss) else "scored"
        settings = {"solver": candidate.solver, "ridge": candidate.ridge, "terms": candidate.size}
        return candidate.basis.described() | settings | {"loss": loss if status == "scored" else None, "status": status}


def select(regression: Regression, checkpoint: Checkpoint, level: int = logging.DEBUG) -> Selection:
    """Progress is logged at the given level."""
    name, config, stretches = listing(regression.outputs), regression.config, regression.stretches
    candidates: list[Candidate] = []
    for basis in regression.bases:
        log.log(level, "%s: %d features, %s: %d terms", name, len(regression.features), basis, basis.size)
        candidates += regression.candidates(basis, checkpoint)
    chosen = np.random.default_rng(config.seed).permutation(len(stretches))[: config.lars.max_traces]
    scorer = Scorer.of(regression.training, stretches[np.sort(chosen)], regression.outputs, config)
    log.log(level, "%s: forecasting %d traces with %d candidates", name, len(scorer.stretches), len(candidates))

    def losses() -> dict[str, np.ndarray]:
        """Race the candidates, then score the whole of the winner's path. Paths that coincide are forecast once."""
        first: dict[object, int] = {}
        same = [first.setdefault(candidate.identity, index) for index, candidate in enumerate(candidates)]
        raced, distinct, threads = np.empty(len(candidates)), list(first.values()), regression.threads
        raced[distinct] = race(scorer, [candidates[index].equations for index in distinct], threads)
        raced = raced[same]
        path = candidates[_best(candidates, raced)].path
        rest = [
            index for index, candidate in enumerate(candidates) if candidate.path == path and np.isnan(raced[index])
        ]
        raced[rest] = list(threads.map(lambda index: scorer.score(candidates[index].equations, threads), rest))
        return {"losses": raced}

    return Selection(regression, candidates, checkpoint.remember("losses", losses)["losses"])


def _best(candidates: Sequence[Candidate], losses: Vector) -> int:
    """The lowest loss; of those that differ by rounding, the fewest terms. Dropped ranks above divergent."""
    known = np.where(np.isnan(losses), 1e300, losses)
    tied = np.flatnonzero(known <= known.min() * (1 + 1e-9) + 1e-24)
    return int(min(tied.tolist(), key=lambda index: candidates[index].size))
