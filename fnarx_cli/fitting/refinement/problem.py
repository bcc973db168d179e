"""A polynomial as a problem for the trainer, which may also add the terms that lower its forecast error most."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.executor import Threads
from fnarx_cli.features.derived import Signal
from fnarx_cli.fitting.refinement import stress
from fnarx_cli.fitting.refinement.sensitivity import Linearisation, coefficients_of
from fnarx_cli.fitting.training.descent import Tuning, descend
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Equation, Member
from fnarx_cli.model.plan import compile_plan

_CURVATURE_ROWS = 200  # for each coefficient. The curvature only shapes the step, so some of the steps will do for it.
_TUNING = Tuning(raised_by=8, lowered_by=10, tries=12, converged=1e-4)


class _Polynomial:
    """The weights are the coefficients, with those of the terms in reserve. Each point is forecast once."""

    def __init__(self, equations: Sequence[Equation], scorer: Scorer, threads: Threads) -> None:
        self.equations, self.scorer, self.threads = equations, scorer, threads
        self._errors = lru_cache(32)(lambda key: scorer.errors(self.pruned(np.frombuffer(key)), threads))
        self._runaways = lru_cache(None)(
            lambda key: stress.runaways(Member(self.pruned(np.frombuffer(key))), scorer, threads)
        )

    def pruned(self, weights: Vector) -> tuple[Equation, ...]:
        return _pruned(with_coefficients(self.equations, weights))

    def loss(self, weights: Vector) -> float:
        return self.scorer.loss(self._errors(weights.tobytes()))

    def runaways(self, weights: Vector) -> float:
        return self._runaways(weights.tobytes())

    def normal_equations(self, weights: Vector) -> tuple[Vector, Matrix]:
        importance = self.scorer.slopes(self._errors(weights.tobytes())) / self.scorer.norms
        return normal_equations(with_coefficients(self.equations, weights), self.scorer, importance, self.threads)


def refined(equations: Sequence[Equation], scorer: Scorer, threads: Threads) -> Iterator[tuple[Equation, ...]]:
    """Yield the best equations so far after each step, until no step lowers the scorer's loss.

    Terms whose coefficient is zero are in reserve: a few at each step come in, and the others are not yielded.
    A model that runs away under stronger inputs has to be far better to count as the best.
    """
    problem, best, least = _Polynomial(equations, scorer, threads), coefficients_of(equations), None
    reserve = coefficients_of([replace(equation, constant=1.0) for equation in equations]) == 0

    def merit(weights: Vector) -> float:
        return problem.loss(weights) * stress.penalty(problem.runaways(weights))

    for weights in descend(problem, best, _TUNING, problem.scorer.training.clock, reserve=reserve):
        least, best = min((least or merit(best), best), (merit(weights), weights), key=lambda pair: pair[0])
        yield problem.pruned(best)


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
