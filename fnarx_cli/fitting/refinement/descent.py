"""Refinement on the forecast error itself, by Levenberg-Marquardt, which may also add the terms that lower it most."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector
from fnarx_cli.executor import Threads
from fnarx_cli.features.derived import Signal
from fnarx_cli.fitting.refinement import stress
from fnarx_cli.fitting.refinement.sensitivity import Linearisation, coefficients_of
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Equation, Member
from fnarx_cli.model.plan import compile_plan

_CURVATURE_ROWS = 200  # for each coefficient. The curvature only shapes the step, so some of the steps will do for it.
_CONVERGED = 1e-4  # the least relative gain of a step
_UNSETTLED = 0.2  # while a step without new terms gains more than this, it is too soon to judge new ones
_CREEPING = 0.05  # of the gain of a bolder step
_DAMPING = 1e-3
_TRIES = 12
_EXACT = 1e-22  # a loss that is rounding


@dataclass(eq=False)
class _Point:
    """Equations with their forecast errors."""

    equations: Sequence[Equation]  # with the terms in reserve
    scorer: Scorer
    threads: Threads
    errors: Matrix = field(init=False)
    _runaways: float | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.errors = self.scorer.errors(_pruned(self.equations), self.threads)

    @property
    def loss(self) -> float:
        return self.scorer.loss(self.errors)

    @property
    def runaways(self) -> float:
        if self._runaways is None:  # before Python 3.12, cached_property would make parallel trials wait for each other
            self._runaways = stress.runaways(Member(_pruned(self.equations)), self.scorer, self.threads)
        return self._runaways

    def moved(self, step: Vector) -> "_Point":
        return replace(self, equations=with_coefficients(self.equations, coefficients_of(self.equations) + step))


def refined(equations: Sequence[Equation], scorer: Scorer, threads: Threads) -> Iterator[tuple[Equation, ...]]:
    """Yield the best equations so far after each step, until no step lowers the scorer's loss.

    Terms whose coefficient is zero are in reserve: a few at each step come in, and the others are not yielded.
    A model that runs away under stronger inputs has to be far better to count as the best.
    """
    point = best = _Point(equations, scorer, threads)
    active = coefficients_of([replace(equation, constant=1.0) for equation in equations]) != 0
    damping, growing = _DAMPING, False
    while _EXACT < (loss := point.loss) < np.inf:
        weights = scorer.slopes(point.errors) / scorer.norms
        gradient, curvature = normal_equations(point.equations, scorer, weights, threads)
        scales = np.sqrt(np.diag(curvature))
        scales[scales == 0] = 1.0
        gradient, curvature = gradient / scales, curvature / np.outer(scales, scales)
        if growing:
            active = _grown(active, gradient, curvature, max(damping, 1e-9), _CONVERGED * loss)
        strengths, directions = np.linalg.eigh(curvature[np.ix_(active, active)])
        dampings, steps = damping * 8.0 ** np.arange(_TRIES), np.zeros((_TRIES, len(active)))
        steps[:, active] = (
            gradient[active] @ directions / (np.maximum(strengths, 0.0) + dampings[:, None])
        ) @ directions.T
        if found := _step(point, steps / scales):
            point, damping = found[0], max(dampings[found[1]] / 10, 1e-15)
            best = min(best, point, key=lambda place: place.loss * stress.penalty(place.runaways))
            yield _pruned(best.equations)
        else:
            damping = _DAMPING
        gain = 1 - point.loss / loss
        if gain < _CONVERGED and (growing or active.all()):
            return
        growing = growing or gain < _UNSETTLED


def _step(point: _Point, steps: Matrix) -> tuple[_Point, int] | None:
    """The first of ever shorter steps that lowers the loss and adds no runaways, and its number.

    Where only creeping would avoid them, the first that lowers the loss: the way to a sound model may lead past others.
    """
    bold = None
    for number, step in enumerate(steps):
        if (trial := point.moved(step)).loss < point.loss:
            bold = bold or (trial, number)
            if point.loss - trial.loss < _CREEPING * (point.loss - bold[0].loss):
                break
            if trial.runaways <= point.runaways:
                return trial, number
    return bold


def _grown(active: Flags, gradient: Vector, curvature: Matrix, damping: float, least: float) -> Flags:
    """Forward selection on the linearised forecast: a term's gain is what it adds once the others have adjusted."""
    active = active.copy()
    for _ in range(1 + active.sum() // 12):
        shared = np.linalg.solve(curvature[np.ix_(active, active)] + damping * np.eye(active.sum()), curvature[active])
        new = np.maximum(1 + damping - np.einsum("ij,ij->j", shared, curvature[active]), damping)
        gains = np.where(active, 0.0, (gradient - gradient[active] @ shared) ** 2 / new)
        if not gains.max() > least:
            break
        active[np.argmax(gains)] = True
    return active


def _pruned(equations: Sequence[Equation]) -> tuple[Equation, ...]:
    return tuple(
        replace(equation, terms=equation.terms[kept], coefficients=equation.coefficients[kept])
        for equation in equations
        for kept in [equation.coefficients != 0]
    )


def normal_equations(
    equations: Sequence[Equation], scorer: Scorer, weights: Matrix, threads: Threads
) -> tuple[Vector, Matrix]:
    """J'Wr and J'WJ, for the residuals r of the forecasts and their weights, (outputs, stretches)."""
    linear, training = Linearisation(equations), scorer.training
    plan = compile_plan(equations, linear.signals)
    derived = linear.signals[len(equations) :]
    every = max(1, int(scorer.stretches.lengths.sum()) // (_CURVATURE_ROWS * linear.count))

    def of_stretch(stretch: int, signals: dict[Signal, Vector]) -> tuple[Vector, Matrix]:
        start, stop = scorer.stretches.starts[stretch], scorer.stretches.stops[stretch]
        residuals = np.column_stack(
            [training.residuals(name, start, signals[name][plan.history :][: stop - start]) for name in plan.outputs]
        )
        gradient, curvature = np.zeros(linear.count), np.zeros((linear.count, linear.count))
        with np.errstate(all="ignore"):
            for jacobian in linear.chunks(signals, plan.history, residuals * weights[:, stretch], every, gradient):
                rows = (jacobian * np.sqrt(every * weights[:, stretch, None])).reshape(-1, linear.count)
                curvature += rows.T @ rows
        # Where a forecast is chaotic, its derivatives overflow and say nothing.
        if np.isfinite(curvature).all() and np.isfinite(gradient).all():
            return gradient, curvature
        return np.zeros_like(gradient), np.zeros_like(curvature)

    def of_group(group: Indices) -> tuple[Vector, Matrix]:
        result = scorer.start(plan, group).forecast(training.lanes(plan.inputs, scorer.stretches[group]), derived)
        forecasts = [*result[: len(equations)], *result[len(result) - len(derived) :]]
        pasts = [scorer.past(signal, group, plan.history) for signal in linear.signals]

        def of_lane(lane: int) -> tuple[Vector, Matrix]:
            whole = (np.concatenate([past[:, lane], rows[lane]]) for past, rows in zip(pasts, forecasts, strict=True))
            return of_stretch(int(group[lane]), dict(zip(linear.signals, whole, strict=True)))

        return _summed(threads.map(of_lane, range(len(group))))

    return _summed(threads.map(of_group, scorer.groups))


def with_coefficients(equations: Sequence[Equation], coefficients: Vector) -> tuple[Equation, ...]:
    parts = np.split(coefficients, np.cumsum([1 + len(equation.terms) for equation in equations[:-1]], dtype=int))
    return tuple(
        replace(equation, constant=float(part[0]), coefficients=part[1:])
        for equation, part in zip(equations, parts, strict=True)
    )


def _summed(parts: Iterator[tuple[Vector, Matrix]]) -> tuple[Vector, Matrix]:
    gradient, curvature = next(parts)
    for more_gradient, more_curvature in parts:
        gradient += more_gradient
        curvature += more_curvature
    return gradient, curvature
