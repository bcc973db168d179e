"""The paper's method: for each point of the grid a path, and from all paths the model that forecasts best."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fnarx_cli.config.method import FeaturesConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import FitError, listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.model.model import Equation
from fnarx_cli.search.candidates import Candidate, Regression, grid_bases
from fnarx_cli.search.channels import Group, feature_grid, make_features, output_groups
from fnarx_cli.search.checkpoint import Checkpoint
from fnarx_cli.search.scoring import Scorer, race
from fnarx_cli.search.training import Stretches, Training

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fitted:
    """The equations of a group of outputs, and the record of how they were chosen."""

    equations: tuple[Equation, ...]
    loss: float
    record: dict[str, Any]


def fit_direct(training: Training, config: Config, executor: Executor, checkpoint: Checkpoint) -> list[Fitted]:
    """Fit each group of outputs at each point of the features' grid, and keep its best."""
    groups, points = output_groups(training, config), feature_grid(config.features)
    task = partial(_fit_point, training, config, executor.threads, checkpoint)
    results = iter(list(executor.map(task, [(group, point) for group in groups for point in points])))
    return [_best(group, [next(results) for _ in points]) for group in groups]


def _fit_point(
    training: Training, config: Config, threads: Threads, checkpoint: Checkpoint, task: tuple[Group, FeaturesConfig]
) -> Fitted:
    group, point = task
    name, checkpoint = listing(group.outputs), checkpoint.within((group.outputs, point))
    features = make_features(training, group, point)
    regression = Regression(training, group.outputs, features, training.whole, config, threads)
    skipped = grid_bases(features, config)[1]
    for basis in skipped:
        log.info("%s: %s is skipped: its %d terms are more than basis.max_terms allows.", name, basis, basis.size)
    candidates: list[Candidate] = []
    for basis in regression.bases:
        log.info("%s: %d features, %s: %d terms", name, len(features), basis, basis.size)
        candidates += regression.candidates(basis, checkpoint)
    scorer = Scorer(training, _selecting(training, features.reach, config), group.outputs, config.selection)
    log.info("%s: forecasting %d traces with %d candidates", name, len(scorer.stretches), len(candidates))
    losses = checkpoint.remember("losses", lambda: {"losses": _losses(scorer, candidates, threads)})["losses"]
    winner = _winner(candidates, losses)
    record = {
        "outputs": list(group.outputs),
        "features": point.model_dump(mode="json", exclude_none=True),
        "winner": _described(candidates[winner], losses[winner]),
        "path": [
            _described(c, loss) for c, loss in zip(candidates, losses, strict=True) if c.path == candidates[winner].path
        ],
        "skipped": [basis.described() for basis in skipped],
    }
    paths: dict[object, list[int]] = {}
    for index, candidate in enumerate(candidates):
        paths.setdefault(candidate.path, []).append(index)
    bests = [own[_winner([candidates[index] for index in own], losses[own])] for own in paths.values()]
    record["candidates"] = [
        _described(candidates[index], losses[index]) | {"features": record["features"]} for index in bests
    ]
    return Fitted(candidates[winner].equations, float(losses[winner]), record)


def _selecting(training: Training, reach: int, config: Config) -> Stretches:
    """The traces whose forecasts select the model, each from its true first window."""
    stretches = training.after(training.whole, reach)
    return stretches[np.sort(np.random.default_rng(config.seed).permutation(len(stretches))[: config.lars.max_traces])]


def _losses(scorer: Scorer, candidates: list[Candidate], threads: Threads) -> np.ndarray:
    """Race the candidates, then score the whole of the winner's path. Paths that coincide are forecast once."""
    first: dict[object, int] = {}
    same = np.array([first.setdefault(candidate.identity, index) for index, candidate in enumerate(candidates)])
    losses, distinct = np.empty(len(candidates)), list(first.values())
    losses[distinct] = race(scorer, [candidates[index].equations for index in distinct], threads)
    losses = losses[same]
    path = candidates[_winner(candidates, losses)].path
    rest = [index for index, candidate in enumerate(candidates) if candidate.path == path and np.isnan(losses[index])]
    losses[rest] = list(threads.map(lambda index: scorer.score(candidates[index].equations, threads), rest))
    return np.asarray(losses)


def _winner(candidates: Sequence[Candidate], losses: np.ndarray) -> int:
    """The lowest loss; of those that differ by rounding, the fewest terms. Where none is known, the first."""
    known = np.where(np.isnan(losses), np.finfo(float).max, losses)
    with np.errstate(over="ignore"):
        tied = np.flatnonzero(known <= known.min() * (1 + 1e-9) + 1e-24)
    return min(tied.tolist(), key=lambda index: candidates[index].size)


def _described(candidate: Candidate, loss: float) -> dict[str, Any]:
    status = "dropped" if np.isnan(loss) else "diverged" if np.isinf(loss) else "scored"
    settings = {"solver": candidate.solver, "ridge": candidate.ridge, "terms": candidate.size}
    return (
        candidate.basis.described() | settings | {"loss": float(loss) if status == "scored" else None, "status": status}
    )


def _best(group: Group, results: list[Fitted]) -> Fitted:
    best = min(results, key=lambda result: result.loss)
    if not np.isfinite(best.loss):
        raise FitError(
            f"Every candidate for {listing(group.outputs)} diverges on some training trace.\n"
            "Try guard: 2.5, a lower basis.degree or features.explained_variance, another features.memory, "
            "a regression.ridge such as 1e-6, or preset: auto."
        )
    compared = [candidate for result in results for candidate in result.record["candidates"]]
    return Fitted(best.equations, best.loss, best.record | {"candidates": compared})
