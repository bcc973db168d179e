"""What the data shows before any model is fitted: the time step that it needs, and how late the inputs act."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy.signal import welch

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.config.schema import Config
from fnarx_cli.features.derived import Signal
from fnarx_cli.fitting.paper.regression import sample_rows
from fnarx_cli.fitting.training.design import Training

NOISY = 0.05  # a held-out loss past which chance has a large part in how a short design ranks models
_LARGE = 20_000  # samples, below which a coarser step would save little
_MOST_COARSER = 4
_SAMPLES_A_PERIOD = 5  # that the coarser step must leave at the edge of the outputs' band
_OUTPUT_EDGE = 3e-6  # the share of the outputs' variance above that edge
_INPUT_EDGE = 1e-3  # the share of the inputs' variance that the coarser step may lose
_SPECTRUM = 512  # samples
_ROWS = 5_000
_LONGEST_DELAY = 400  # steps
_LAGS = 4
_ALIKE = 0.9  # a correlation
_LEFT_BY_INTEGRAL = 0.3  # of an output's variance
_FEW_MOVES = 2.5
_AT_LIMIT = 1e-4  # of an output's range
_STAY = 5  # samples

Limits: TypeAlias = tuple[float | None, float | None]


@dataclass(frozen=True)
class Survey:
    """What the linear pass found. It is in steps of the design that the families are tried on."""

    order: int = 4  # lags
    least_order: int = 2  # the fewest lags that do nearly as well
    delays: dict[str, int] = field(default_factory=dict)
    controlled: tuple[str, ...] = ()  # the inputs that a controller sets from an output
    linear_loss: float = math.inf  # on held-out data
    is_slow: bool = False  # an output stays correlated for long, as an integral does
    integrates: bool = False
    limits: dict[str, Limits] = field(default_factory=dict)


def coarser_by(training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> int:
    """The largest factor by which the time step can grow and still hold all that the channels do."""
    if training.edges[-1] < _LARGE or training.design.lengths.min() < 2 * _SPECTRUM:
        return 1
    of_inputs, of_outputs = (_shares_above(training, signals) for signals in (inputs, outputs))
    for factor in range(_MOST_COARSER, 1, -1):
        lost, unresolved = of_inputs[_SPECTRUM // (2 * factor)], of_outputs[_SPECTRUM // (_SAMPLES_A_PERIOD * factor)]
        if lost < _INPUT_EDGE and unresolved < _OUTPUT_EDGE:
            return factor
    return 1


def _shares_above(training: Training, signals: Sequence[Signal]) -> Vector:
    """For each frequency, the largest share of a signal's variance above it, in a typical trace."""
    shares = [np.zeros(_SPECTRUM // 2 + 1)]
    for signal in signals:
        traces = list(training.traces(signal))[:: 1 + len(training.design) // 24]
        power = np.array([welch(trace, nperseg=_SPECTRUM)[1] for trace in traces])
        above = np.cumsum(power[:, ::-1], axis=1)[:, ::-1]
        shares.append(np.median(above / np.maximum(above[:, :1], 1e-300), axis=0))
    return np.asarray(np.max(shares, axis=0))


def inputs_hardly_move(training: Training, inputs: Sequence[Signal]) -> bool:
    """Whether, in the whole design, one or two changes make up all the movement of each input."""

    def moves(signal: Signal) -> float:
        squares = np.concatenate([np.diff(trace) for trace in training.traces(signal)]) ** 2
        return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else np.inf

    return len(training.design) <= _FEW_MOVES and bool(inputs) and max(map(moves, inputs)) < _FEW_MOVES


def follows_integral(training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> bool:
    """Whether the integrals of the inputs that can be zero explain most of an output, as a charge does a voltage."""
    every, flows = 1 + int(training.edges[-1]) // _ROWS, filter(training.passes_zero, inputs)
    sums = [np.concatenate(list(map(np.cumsum, training.traces(flow))))[::every] for flow in flows]
    targets = np.column_stack([training.values(name)[::every] for name in outputs])
    terms = np.column_stack([np.ones(len(targets)), *(each / (each.std() or 1.0) for each in sums)])
    left = targets - terms @ np.linalg.lstsq(terms, targets)[0]
    return bool((left.var(axis=0) < _LEFT_BY_INTEGRAL * targets.var(axis=0)).any())


def likely_limits(training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> dict[str, Limits]:
    """The ends of its range that an output has run into twice or more, and stayed at while an input moved on."""

    def stops_at(output: str, end: float) -> bool:
        values, span = training.values(output), np.ptp(training.range(output))
        at_end = np.abs(values - end) <= _AT_LIMIT * span
        starts, stops = np.flatnonzero(np.diff(at_end, prepend=False, append=False)).reshape(-1, 2).T
        trace = np.searchsorted(training.edges, starts, side="right") - 1
        stops = np.minimum(stops, training.edges[trace + 1])
        long = (stops - starts >= _STAY) & (starts - _STAY >= training.edges[trace])
        abrupt = long & (np.abs(values[starts - _STAY] - end) > 100 * _AT_LIMIT * span)
        stays = [slice(start, stop) for start, stop in zip(starts[abrupt], stops[abrupt], strict=True)]
        # Only the first half of a stay counts, since a move in the second may be what ends it.
        moves = [(training.values(signal), 0.02 * np.ptp(training.values(signal))) for signal in inputs if stays]
        halves = (slice(stay.start, (stay.start + stay.stop) // 2 + 1) for stay in stays)
        return sum(any(np.ptp(x[half]) > least for x, least in moves) for half in halves) >= 2

    found = {}
    for output in outputs:
        low, high = (end if stops_at(output, end) else None for end in training.range(output))
        if (low, high) != (None, None):
            found[output] = low, high
    return found


def first_move(training: Training, inputs: Sequence[Signal], outputs: Sequence[str]) -> tuple[bool, int]:
    """Whether the outputs rest until the inputs first move; and the steps before one follows, less a margin."""
    changes = np.abs([np.diff(next(training.traces(signal))) for signal in inputs])
    move = int(np.argmax((changes > changes.max(axis=1, keepdims=True) / 4).any(axis=0))) + 1
    rests, waits = True, []
    for trace in (next(training.traces(output)) for output in outputs):
        rise = np.abs(trace[move:] - np.median(trace[:move]))
        early, late = (int(np.argmax(rise >= share * rise.max())) for share in (0.1, 0.3))
        rests &= bool(np.ptp(trace[:move]) < 0.1 * rise.max())
        waits.append(2 * early - late)
    return rests, max(0, min(waits) - 1)


def likely_delays(
    training: Training, inputs: dict[str, Signal], outputs: Sequence[str], config: Config
) -> dict[str, int]:
    """For each input that acts late, the steps before it first helps a linear one-step model of some output."""
    longest = min(_LONGEST_DELAY, int(training.design.lengths.min()) // 6)
    if longest < 2 * _LAGS or not inputs:
        return {}
    rows = sample_rows(training.after(training.whole, longest + 2 * _LAGS), _ROWS, config.seed)
    if len(rows) < 4 * _LAGS * (len(inputs) + 1):
        return {}
    found = [_delays_of(training, inputs, output, rows, longest) for output in outputs[:: 1 + len(outputs) // 4]]
    delays = {name: min((each[name] for each in found if name in each), default=0) for name in inputs}
    return {name: delay - 1 for name, delay in delays.items() if delay >= _LAGS}


def _delays_of(
    training: Training, inputs: dict[str, Signal], output: str, rows: Indices, longest: int
) -> dict[str, int]:
    def lagged(signal: Signal, first: int, count: int) -> Matrix:
        return np.asarray(training.values(signal)[rows[:, None] - np.arange(first, first + count)])

    # With an input that is much like it accounted for, an input's own early effect would be hidden.
    alike = np.abs(np.atleast_2d(np.corrcoef([training.values(signal)[rows] for signal in inputs.values()]))) > _ALIKE
    unlike = {name: list(itertools.compress(inputs, ~row)) for name, row in zip(inputs, alike, strict=True)}
    delays: dict[str, int] = {}
    for name in [*inputs] * min(len(inputs), 2):  # a second pass, once the other inputs' delays are known
        others = [lagged(inputs[other], delays.get(other, 0), _LAGS) for other in unlike[name] if other != name]
        known = np.linalg.qr(np.hstack([np.ones((len(rows), 1)), lagged(output, 1, _LAGS), *others]))[0]
        columns = np.hstack([lagged(inputs[name], 0, longest + 2 * _LAGS), lagged(output, 0, 1)])
        columns -= known @ (known.T @ columns)
        delays.pop(name, None)
        if (onset := _onset(columns.T @ columns, len(rows), longest)) is not None:
            delays[name] = onset
    return delays


def _onset(products: Matrix, rows: int, longest: int) -> int | None:
    """The last lag at which an input's window can begin at no real loss; None if the input explains nothing."""

    def unexplained(first: int, stop: int) -> float:
        gram, cross = products[first:stop, first:stop], products[first:stop, -1]
        ridge = 1e-10 * np.trace(gram) + 1e-300
        return max(float(products[-1, -1] - cross @ np.linalg.solve(gram + ridge * np.eye(len(gram)), cross)), 0.0)

    best = min(range(longest), key=lambda first: unexplained(first, first + _LAGS))
    first, stop = max(0, best - 2 * _LAGS), best + 2 * _LAGS
    least = unexplained(first, stop)
    explained, chance = products[-1, -1] - least, 20 * least / rows
    if explained <= 3 * chance:
        return None
    allowed = least + chance + min(0.01 * explained, least) + 1e-9 * explained
    return max(lag for lag in range(first, best + _LAGS) if unexplained(lag, stop) <= allowed)
