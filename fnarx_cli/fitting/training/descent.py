"""The trainer of every model: Levenberg-Marquardt on the forecast error, forward selection, and early stopping.

The method is Marquardt's (SIAM J. Appl. Math. 11, 1963), with the scaling of Moré (1978). A model enters as a
``Problem``, which gives its loss and the derivatives of its forecast.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector
from fnarx_cli.fitting.training.clock import Clock
from fnarx_cli.fitting.training.folds import typical

State = TypeVar("State")

EXACT = 1e-22  # a loss that is only rounding
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-15
_UNSETTLED = 0.2  # while a step gains more than this share of the loss, it is too soon to judge weights in reserve
_SMALL_GAIN = 0.05  # of the gain of a longer step


class Problem(Protocol):
    def loss(self, weights: Vector) -> float:
        """The forecast error; infinite where a forecast diverges."""

    def normal_equations(self, weights: Vector) -> tuple[Vector, Matrix]:
        """J'Wr and J'WJ, for the forecast's residuals r and derivatives J, where W makes r'Wr follow the loss."""

    def runaways(self, weights: Vector) -> float:
        """The share of the forecasts that run away under stronger inputs. A step avoids raising it."""


class Tuning(NamedTuple):
    """How the damping moves. To tune it, compare held-out errors at equal work on ``benchmarks/made_up.py``."""

    raised_by: float  # after a step that fails. Large factors suit models that are nearly linear in their weights.
    lowered_by: float
    tries: int  # for one step
    converged: float  # the least share of the loss that a step must gain for another to follow
    scale_memory: float = 0.0  # a weight's scale is its curvature, or this share of its last scale if that is more
    least_scale: float = 0.0  # of the median scale. Without it, weights that have no effect yet would leap.


def descend(
    problem: Problem,
    weights: Vector,
    tuning: Tuning,
    clock: Clock,
    shrinkage: tuple[Vector, Vector] | None = None,
    together: Flags | None = None,
    reserve: Flags | None = None,
) -> Iterator[Vector]:
    """Yield the weights after each step, until no step lowers log(loss) plus the shrinkage, or the time is out.

    ``shrinkage`` is the value that each weight is held to, and the price of its squared distance from that.
    ``together`` marks the pairs of weights that are damped in the shape of their curvature, and not one by one.
    The weights in ``reserve`` stay as they are until forward selection takes them in, a few at each step.
    """
    first, price = shrinkage or (weights, np.zeros(len(weights)))
    active = np.ones(len(weights), dtype=bool) if reserve is None else ~reserve

    def at(weights: Vector) -> _Point:
        loss = problem.loss(weights)
        return _Point(weights, loss, loss * float(np.exp(min(float(price @ (weights - first) ** 2), 300.0))))

    point, damping, scales, growing = at(weights), _FIRST_DAMPING, np.zeros(len(weights)), False
    while EXACT < point.loss < np.inf and not clock.is_out():
        gradient, curvature = (part / point.loss for part in problem.normal_equations(point.weights))
        gradient, curvature = gradient - price * (point.weights - first), curvature + np.diag(price)
        scales = np.maximum(tuning.scale_memory * scales, np.diag(curvature))
        roots = np.sqrt(scales + tuning.least_scale * np.median(scales) + 1e-300)
        gradient, curvature = gradient / roots, curvature / np.outer(roots, roots)
        if growing and not active.all():
            singles, count = np.flatnonzero(~active)[:, None], 1 + int(active.sum()) // 12
            taken = most_useful(gradient, curvature, singles, count, max(damping, 1e-9), tuning.converged)
            active[singles[taken]] = True
        block, identity = curvature[np.ix_(active, active)], np.eye(active.sum())
        shape = identity if together is None else block * together[np.ix_(active, active)] + 1e-4 * identity
        dampings = damping * tuning.raised_by ** np.arange(tuning.tries)
        steps = ((each, _solved(block + each * shape, gradient, active)) for each in dampings)
        tries = ((each, at(point.weights + step / roots)) for each, step in steps if step is not None)
        gain, damping = 0.0, _FIRST_DAMPING
        if found := _first_better(problem, point, tries):
            gain, point = 1 - found[1].value / point.value, found[1]
            damping = max(found[0] / tuning.lowered_by, _LEAST_DAMPING)
            yield point.weights
        if gain < tuning.converged and (growing or active.all()):
            return
        growing = growing or gain < _UNSETTLED


class _Point(NamedTuple):
    weights: Vector
    loss: float
    value: float  # the loss, raised by the shrinkage


def _solved(matrix: Matrix, gradient: Vector, active: Flags) -> Vector | None:
    with suppress(LinAlgError):  # rounding can outweigh a very small damping
        step = np.zeros(len(active))
        step[active] = cho_solve(cho_factor(matrix, check_finite=False), gradient[active], check_finite=False)
        return step
    return None


def _first_better(
    problem: Problem, point: _Point, tries: Iterator[tuple[float, _Point]]
) -> tuple[float, _Point] | None:
    """The first of ever shorter steps that lowers the value and adds no runaways, after its damping.

    Where only a very short step avoids them, the first that lowers the value: later steps may remove them again.
    """
    longest = None
    for damping, trial in tries:
        if trial.value < point.value:
            longest = longest or (damping, trial)
            if point.value - trial.value < _SMALL_GAIN * (point.value - longest[1].value):
                break
            if problem.runaways(trial.weights) <= problem.runaways(point.weights):
                return damping, trial
    return longest


def most_useful(
    gradient: Vector, curvature: Matrix, groups: Indices, count: int, ridge: float, least: float = -np.inf
) -> list[int]:
    """Forward selection on the linearised forecast: the numbers of up to ``count`` groups that gain over ``least``.

    ``groups`` is (groups, weights in each). A group's gain is what it adds once the weights that are in no group, and
    those already chosen, have adjusted. The ``ridge`` is added to the curvature, whose diagonal should be near 1.
    """
    curvature, chosen = curvature + ridge * np.eye(len(gradient)), list[int]()
    taken, diagonal = np.setdiff1d(np.arange(len(gradient)), groups), np.arange(groups.shape[1])
    for _ in range(min(count, len(groups))):
        shared = np.linalg.solve(curvature[np.ix_(taken, taken)], curvature[taken])
        gradient, curvature = gradient - gradient[taken] @ shared, curvature - curvature[:, taken] @ shared
        blocks = curvature[groups[:, :, None], groups[:, None]]
        blocks[chosen] = 0.0
        blocks[:, diagonal, diagonal] = np.maximum(blocks[:, diagonal, diagonal], ridge)
        gains = np.sum(gradient[groups] * np.linalg.solve(blocks, gradient[groups][..., None])[..., 0], axis=1)
        gains[chosen] = -np.inf
        if not gains.max() > least:
            break
        chosen.append(int(np.argmax(gains)))
        taken = groups[chosen[-1]]
    return chosen


@dataclass(frozen=True)
class Stopped(Generic[State]):
    """Where training ended, for each fold."""

    best: list[State]  # at the step that forecast the held-out parts best
    latest: list[State]
    best_step: int  # 0 if no step brought a gain
    steps: int


def stop_early(
    starts: Sequence[State],
    descents: Sequence[Iterator[State]],
    held_out_loss: Callable[[int, State], float],
    patience: int,
    tie: float,
    earlier_best: Sequence[State] | None = None,
) -> Stopped[State]:
    """Take the folds' steps together, so that one number of steps is chosen on all the held-out data.

    It ends when the descents do, or after ``patience`` steps that did not leave under ``tie`` times the least loss.
    """
    best, latest = list(earlier_best or starts), list(starts)
    losses = [held_out_loss(fold, state) for fold, state in enumerate(best)]
    least, best_step, step = typical(losses), 0, 0
    while step - best_step < patience:
        moved = {fold: state for fold, descent in enumerate(descents) if (state := next(descent, None)) is not None}
        if not moved:
            break
        latest, step = [moved.get(fold, state) for fold, state in enumerate(latest)], step + 1
        for fold in moved if step > 1 else range(len(latest)):
            losses[fold] = held_out_loss(fold, latest[fold])
        if typical(losses) < tie * least:
            best, least, best_step = latest, typical(losses), step
    return Stopped(best, latest, best_step, step)
