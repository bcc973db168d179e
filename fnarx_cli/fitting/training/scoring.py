"""The forecast error of candidates over stretches of the training design, and the race between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from fnarx_cli import limits
from fnarx_cli.arrays import Indices, Matrix, Samples, Vector
from fnarx_cli.config.method import SelectionConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Threads
from fnarx_cli.features.derived import Signal, sources
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.model.model import Equation
from fnarx_cli.model.plan import Plan, compile_plan
from fnarx_cli.model.run import Run

_ROUND = 4  # candidates that race against the same best total; fixed, so that the record is too


def losses(errors: Matrix, knee: float | None) -> Matrix:
    """The loss of each NMSE: itself or, past the knee, its logarithm, so that one bad trace cannot rule."""
    return knee * np.log1p(errors / knee) if knee else errors


def loss_slopes(errors: Matrix, knee: float | None) -> Matrix:
    return np.asarray(1 / (1 + errors / (knee or np.inf)))


@dataclass(frozen=True, eq=False)
class Scorer:
    """Forecasts each stretch from the true samples before it."""

    training: Training
    stretches: Stretches
    outputs: tuple[str, ...]
    selection: SelectionConfig
    weights: Vector  # (traces,)
    given: int  # how many of the outputs' samples before a stretch are known

    @classmethod
    def of(
        cls,
        training: Training,
        stretches: Stretches,
        outputs: tuple[str, ...],
        config: Config,
        given: int = limits.WINDOW_SAMPLES,
    ) -> Self:
        weights = training.listed_weights(config.regression.weights)
        if not weights[stretches.traces].any():
            raise InputError("regression.weights leaves a part of the design with no trace. Use data.exclude instead.")
        return cls(training, stretches[weights[stretches.traces] > 0], outputs, config.selection, weights, given)

    @cached_property
    def groups(self) -> list[Indices]:
        return self.stretches.groups()

    @cached_property
    def norms(self) -> Matrix:
        """What turns a sum of squared errors into an NMSE, (outputs, stretches)."""
        traces = self.stretches.traces
        variances = np.array([self.training.variances(name, self.selection.gamma) for name in self.outputs])
        return np.asarray(variances[:, traces] * self.stretches.lengths / self.weights[traces])

    def start(self, plan: Plan, group: Indices) -> Run:
        """A run that is ready to forecast a group of stretches."""
        run, stretches, training = Run(plan), self.stretches[group], self.training
        if plan.settling:  # learned channels have no true past, so they follow each trace from its beginning
            samples = int((stretches.starts - training.edges[stretches.traces]).max(initial=1))
            known = [training.past(name, stretches, samples, samples).T for name in (*plan.inputs, *plan.outputs)]
            inputs, outputs = np.split(np.array(known), [len(plan.inputs)])
            run.hold(inputs[:, :, 0], outputs[:, :, 0])
            run.observe(inputs[:, :, 1:], outputs[:, :, 1:])
        run.resume(lambda signal: self.past(signal, group, plan.history))
        return run

    def past(self, signal: Signal, group: Indices, samples: int) -> Matrix:
        """What a forecast knows of a signal before each stretch: all of an input, and the given outputs."""
        of_inputs = set(self.outputs).isdisjoint(sources(signal))
        return self.training.past(signal, self.stretches[group], samples, samples if of_inputs else self.given)

    def residuals(self, plan: Plan, group: Indices) -> list[Matrix]:
        """For each stretch of the group, the truth less the forecast, (outputs, steps)."""
        stretches = self.stretches[group]
        forecasts = self.start(plan, group).forecast(self.training.lanes(plan.inputs, stretches))
        return [
            np.array(
                [
                    self.training.residuals(name, start, rows[lane, : stop - start])
                    for name, rows in zip(self.outputs, forecasts, strict=False)
                ]
            )
            for lane, (start, stop) in enumerate(zip(stretches.starts.tolist(), stretches.stops.tolist(), strict=True))
        ]

    def group_errors(self, plan: Plan, group: Indices) -> Matrix:
        """The NMSE (Eq. 38), (outputs, stretches of the group); infinite where a forecast diverges."""
        squares = np.transpose([np.einsum("ij,ij->i", errors, errors) for errors in self.residuals(plan, group)])
        return np.where(np.isnan(squares), np.inf, squares / self.norms[:, group])

    def all_residuals(self, plan: Plan, threads: Threads) -> Matrix:
        """Those of all the stretches, end to end."""
        parts = [part for parts in threads.map(partial(self.residuals, plan), self.groups) for part in parts]
        return np.hstack([parts[index] for index in np.argsort(np.concatenate(self.groups))])

    def errors_of(self, residuals: Samples) -> Matrix:
        """The NMSE, (outputs, stretches), from the residuals end to end."""
        starts = np.cumsum(self.stretches.lengths) - self.stretches.lengths
        squares = np.add.reduceat(np.square(residuals, dtype=np.float64), starts, axis=1)
        return np.where(np.isnan(squares), np.inf, squares / self.norms)

    def errors(self, equations: Sequence[Equation], threads: Threads) -> Matrix:
        """The NMSE, (outputs, stretches)."""
        errors = np.empty_like(self.norms)
        parts = threads.map(partial(self.group_errors, compile_plan(equations)), self.groups)
        for group, part in zip(self.groups, parts, strict=True):
            errors[:, group] = part
        return errors

    def loss(self, errors: Matrix) -> float:
        """The share of the mean loss (Eq. 39) that these errors make up."""
        return float(losses(errors, self.selection.knee).sum() / self.norms.size)

    def as_nmse(self, loss: float) -> float:
        """The NMSE that would give this loss if every stretch had it."""
        knee = self.selection.knee
        return float(knee * np.expm1(min(loss / knee, 700))) if knee and loss < math.inf else loss

    def slopes(self, errors: Matrix) -> Matrix:
        """The derivative of the mean loss by each NMSE."""
        return loss_slopes(errors, self.selection.knee) / self.norms.size

    def score(self, equations: Sequence[Equation], threads: Threads) -> float:
        return self.loss(self.errors(equations, threads))


def race(scorer: Scorer, candidates: Sequence[Sequence[Equation]], threads: Threads) -> Vector:
    """Each candidate's loss, or NaN if it was dropped because a part of its loss already passed the best whole one.

    All forecast the shortest stretches first, and the most promising then go on first. They take the other stretches
    in the order that drops them soonest: those on which the leader errs most for their length. The winner is the one
    that scoring all in full would give.
    """
    groups = scorer.groups[::-1]
    steps = np.array([scorer.stretches.lengths[group].max() for group in groups])
    parts = np.full((len(candidates), len(groups)), np.nan)  # of the losses

    def run(numbers: Sequence[int], bound: float, index: int) -> float:
        plan = None
        for number in numbers:
            if math.isinf(loss := np.nansum(parts[index])) or loss > bound:
                return math.inf if math.isinf(loss) else math.nan
            plan = plan or compile_plan(candidates[index])
            parts[index, number] = scorer.loss(scorer.group_errors(plan, groups[number]))
        return float(np.nancumsum(parts[index])[-1])  # in one order, whichever they were forecast in

    totals = np.array(list(threads.map(partial(run, [0], math.inf), range(len(candidates)))))
    order, best, rest = np.argsort(totals, kind="stable").tolist(), math.inf, list(range(1, len(groups)))
    for first in range(0, len(order) if rest else 0, _ROUND):
        runners = order[first : first + _ROUND]
        totals[runners] = list(threads.map(partial(run, rest, best), runners))
        for index in runners:
            if totals[index] < best:
                best, rest = totals[index], (1 + np.argsort(-(parts[index] / steps)[1:], kind="stable")).tolist()
    return totals
