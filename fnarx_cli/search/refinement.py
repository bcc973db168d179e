"""Refinement on the forecast error itself, by Levenberg-Marquardt, which may also add the terms that lower it most."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Matrix, Vector
from fnarx_cli.executor import Threads
from fnarx_cli.features.derived import Signal
from fnarx_cli.model.model import Equation
from fnarx_cli.model.plan import compile_plan
from fnarx_cli.search.scoring import Scorer
from fnarx_cli.search.sensitivity import Linearisation, coefficients_of
from fnarx_cli.search.stress import runaways

_CURVATURE_ROWS = 200  # for each coefficient. The curvature only shapes the step, so some of the steps will do for it.
_CONVERGED = 1e-4  # the least relative gain of a step
_UNSETTLED = 0.2  # while a step without new terms gains more than this, it is too soon to judge new ones
_TRIES = 12
_EXACT = 1e-22  # a loss that is rounding


def refined(equations: Sequence[Equation], scorer: Scorer, threads: Threads) -> Iterator[tuple[Equation, ...]]:
    """Yield ever better equations, by the scorer's loss, until no step improves it.

    Terms whose coefficient is zero are in reserve: a few at each step come in, and the others are not yielded.
    No step is taken that makes more forecasts run away under stronger inputs.
    """
    coefficients = coefficients_of(equations)
    active = coefficients_of([replace(equation, constant=1.0) for equation in equations]) != 0
    errors, damping, growing = scorer.errors(_pruned(equations), threads), 1e-3, False
    wild = runaways(_pruned(equations), scorer, threads)
    while _EXACT < (loss := scorer.loss(errors)) < np.inf:
        gradient, curvature = normal_equations(equations, scorer, scorer.slopes(errors) / scorer.norms, threads)
        scales = np.sqrt(np.diag(curvature))
        scales[scales == 0] = 1.0
        gradient, curvature = gradient / scales, curvature / np.outer(scales, scales)
        if growing:
            active = _grown(active, gradient, curvature, max(damping, 1e-9), _CONVERGED * loss)
        strengths, directions = np.linalg.eigh(curvature[np.ix_(active, active)])
        pull, step = directions.T @ gradient[active], np.zeros(len(active))
        for _ in range(_TRIES):
            step[active] = directions @ (pull / (np.maximum(strengths, 0.0) + damping)) / scales[active]
            trial = with_coefficients(equations, coefficients + step)
            better = scorer.loss(trial_errors := scorer.errors(_pruned(trial), threads)) < loss
            if better and (trial_wild := runaways(_pruned(trial), scorer, threads)) <= wild:
                equations, errors, coefficients = trial, trial_errors, coefficients + step
                damping, wild = max(damping / 10, 1e-15), trial_wild
                yield _pruned(equations)
                break
            damping *= 8
        else:
            damping = 1e-3
        gain = 1 - scorer.loss(errors) / loss
        if gain < _CONVERGED and (growing or active.all()):
            return
        growing = growing or gain < _UNSETTLED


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
            [training.values(name)[start:stop] - signals[name][plan.history :][: stop - start] for name in plan.outputs]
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
        run, inputs = scorer.start(plan, group)
        result = run.forecast(inputs, derived)
        forecasts = [*result[: len(equations)], *result[len(result) - len(derived) :]]
        pasts = [
            training.past(signal, scorer.stretches[group], plan.history, scorer.given) for signal in linear.signals
        ]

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
