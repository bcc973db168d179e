"""Inputs that do not simply come before the outputs: one that a response leads, and one that a controller sets."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.features.derived import Signal
from fnarx_cli.fitting.auto.proposals import time_scales
from fnarx_cli.fitting.training.design import Training

log = logging.getLogger(__name__)

_ROWS = 6_000
_LONGEST = 600  # steps that are read of the past, and half as many of the future
_TAPS = 240  # for all inputs, about
_LEAD_GAIN = 2.0  # the factor by which reading ahead must lower the error
_ENOUGH = 1.08  # the shortest lead is taken whose error is within this factor of the least
_UNEXPLAINED = 0.1  # a filter that leaves more of an output's variance shows nothing
_SHORTEST_LEAD = 4  # steps. What less than that explains may be a controller's answer to the output.
_FOLLOWS = 0.05  # the share of an input's unforeseen moves that a controller's law leaves
_INTEGRAL = 2e-3  # the least integral gain, in a step, as a share of the law's other gains
_MOVED = 30.0  # a setpoint has moved if the law's worst miss is so many times its usual one


def likely_lead(training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> int:
    """The steps by which a linear filter of the inputs has to read ahead; 0 if that gains little.

    A smooth input's future can be worked out from its past, by a filter with huge weights. So reading ahead has to
    gain much where the weights are kept small, and still to gain where they are not.
    """
    longest = min(_LONGEST, int(training.design.lengths.min()) // 6)
    # A filter that is short beside the response would take a periodic input's future in place of its past.
    shortest = 4 * time_scales(training.design, outputs).correlation_time / training.design.dt
    leads = (_lead_of_filter(training, inputs, outputs, past) for past in (longest, longest // 4) if past >= shortest)
    return next(filter(None, leads), 0)


def _lead_of_filter(training: Training, inputs: Sequence[Signal], outputs: Sequence[str], past: int) -> int:
    """The filter reads so many steps of the past, and up to half as many of the future."""
    width, parts = -(-3 * past * len(inputs) // (2 * _TAPS)), training.after(training.whole, past + 1)
    if not inputs or past < 8 * max(width, _SHORTEST_LEAD):
        return 0
    rows = np.concatenate(list(map(np.arange, parts.starts, parts.stops - past // 2)))
    rows = rows[:: 1 + len(rows) // _ROWS]
    edges = np.arange(-(past // width), past // 2 // width + 1) * width  # a tap is the sum of the samples between two
    sums = [np.cumsum((u - u.mean()) / (u.std() or 1.0)) for u in map(training.values, inputs)]
    taps = np.stack([np.diff(each[rows[:, None] + edges]) / width for each in sums], axis=2).reshape(len(rows), -1)
    targets = np.column_stack([(y[rows] - y.mean()) / (y.std() or 1.0) for y in map(training.values, outputs)])
    if len(rows) < 4 * taps.shape[1]:
        return 0
    # Weak traces are the most linear, so they count as much as strong ones.
    traces = np.searchsorted(training.edges, rows, side="right")
    sizes = (
        np.sqrt(np.bincount(traces, np.mean(targets**2, axis=1))[traces] / np.bincount(traces)[traces])[:, None] + 1e-3
    )
    terms, leads = np.column_stack([np.ones(len(rows)), taps]) / sizes, edges[edges >= 0]
    counts, near = 1 + len(inputs) * np.flatnonzero(edges >= 0), np.searchsorted(leads, _SHORTEST_LEAD - 1)
    small, free = (_held_out_errors(terms, targets / sizes, counts, ridge) for ridge in (0.1, 1e-6))
    leading = (small[near] > _LEAD_GAIN * small.min(axis=0)) & (free[near] > _ENOUGH * free.min(axis=0))
    leading &= small.min(axis=0) < _UNEXPLAINED
    return int(leads[np.argmax(np.all((small <= _ENOUGH * small.min(axis=0))[:, leading], axis=1))])


def _held_out_errors(terms: Matrix, targets: Matrix, counts: Indices, ridge: float) -> Matrix:
    """(counts, targets): with so many of the terms, the mean squared error on blocks that were not fitted."""
    half = np.arange(len(terms)) * 16 // len(terms) % 2 == 0
    squares = np.zeros((len(counts), targets.shape[1]))
    for fitted in (half, ~half):
        gram, cross = terms[fitted].T @ terms[fitted], terms[fitted].T @ targets[fitted]
        factor = cholesky(gram + np.diag(ridge * np.diag(gram) + 1e-9))
        columns, weights = (solve_triangular(factor, each, trans="T") for each in (terms[~fitted].T, cross))
        residuals = targets[~fitted]
        for row, start, stop in zip(squares, [0, *counts[:-1]], counts, strict=True):
            residuals = residuals - columns[start:stop].T @ weights[start:stop]
            row += np.sum(residuals**2, axis=0)
    return np.asarray(squares / len(terms) + 1e-4)


def controlled_inputs(training: Training, inputs: dict[str, Signal], outputs: Sequence[str]) -> list[str]:
    """The inputs that a PI or PID controller sets from an output. The user is told of each."""
    parts = training.after(training.whole, 8)
    rows = np.concatenate([np.arange(0), *map(np.arange, parts.starts, parts.stops)])[: 4 * _ROWS]
    found = []
    for name, signal in inputs.items() if len(rows) > 50 and len(inputs) * len(outputs) < 400 else ():
        for output in outputs:
            misses = _misses_of_controller(training.values(signal), training.values(output), rows)
            if misses is None:
                continue
            found.append(name)
            follows = f"{name} follows {output} as a controller's signal does (feedback)"
            if misses.max() > _MOVED * np.quantile(misses, 0.9):
                log.info(
                    "%s. The model does not read its present sample, and learns from the setpoint's moves.", follows
                )
            else:
                log.warning(
                    "%s, and the setpoint never moves. Such data show the controller, and not how %s acts on %s, so "
                    "do not trust the forecasts. Record again with moves of the setpoint, or with the loop open.",
                    *(follows, name, output),
                )
            break
    return found


def one_step_order(training: Training, delays: dict[Signal, int], outputs: Sequence[str], longest: int) -> int:
    """The lags of the linear one-step model with the least Bayesian information criterion. Delays are in steps."""
    parts = training.after(training.whole, longest + max(delays.values()) + 1)
    rows = np.concatenate(list(map(np.arange, parts.starts, parts.stops)))[: 4 * _ROWS]
    targets = np.column_stack([training.values(name)[rows] for name in outputs])

    def criterion(order: int) -> float:
        lags = [(signal, delay + np.arange(order + 1)) for signal, delay in delays.items()]
        columns = [training.values(signal)[rows[:, None] - each] for signal, each in lags]
        columns += [training.values(name)[rows[:, None] - np.arange(1, order + 1)] for name in outputs]
        terms = np.column_stack([np.ones(len(rows)), *columns])
        left = (targets - terms @ np.linalg.lstsq(terms, targets)[0]).var(axis=0)
        return float(len(rows) * np.log(left + 1e-300).mean() + terms.shape[1] * np.log(len(rows)))

    return min(range(1, longest + 1), key=criterion)


def _misses_of_controller(u: Vector, y: Vector, rows: Indices) -> Vector | None:
    """How far the input's second differences are from a controller's law; None if it does not follow one."""
    bends = np.diff(u[rows[:, None] - np.arange(8)], 2)
    changes = np.diff(y[rows[:, None] - np.arange(4)])
    gains, misses = _robust_fit(changes, bends[:, 0])
    if np.median(misses) >= _FOLLOWS * np.median(np.abs(bends[:, 0])):
        return None
    unforeseen = _robust_fit(bends[:, 1:], bends[:, 0])[1]
    follows = np.median(misses) < _FOLLOWS * np.median(unforeseen) and np.median(unforeseen) > 1e-5 * u.std()
    return misses + 1e-6 * u.std() if follows and abs(gains.sum()) > _INTEGRAL * np.abs(gains).sum() else None


def _robust_fit(terms: Matrix, target: Vector) -> tuple[Vector, Vector]:
    """The weights, and the sizes of the residuals, of least squares that leaves out the worst fifth of the rows."""
    kept = np.ones(len(target), dtype=bool)
    for _ in range(4):
        weights = np.linalg.lstsq(terms[kept], target[kept])[0]
        misses = np.abs(target - terms @ weights)
        kept = misses <= np.quantile(misses, 0.8)
    return np.asarray(weights, dtype=float), misses
