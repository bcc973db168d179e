"""The derivatives of a forecast by the coefficients.

Along a forecast, a small change in each signal is a sum of gains times the changes in earlier ones. This module
works out those edges and gains; a kernel runs the recursion.

A network has a kernel of its own (``compiled.network``). A polynomial's rows would suit it badly: with windows of a few
hundred samples, every feature would be a row of as many links, while here each output has one edge for each sample.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fnarx_cli.arrays import Floats, Matrix, Vector
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.compiled.tangents import WIDTH, propagate
from fnarx_cli.features.derived import Operation, Signal, ancestry, sources
from fnarx_cli.fitting.paper.basis import stacked
from fnarx_cli.model.model import Equation

_CHUNK = 2048  # steps

_Samples: TypeAlias = Callable[[Signal, int], Vector]  # a signal over a chunk, at a lag


class Linearisation:
    """The derivatives of a forecast by its coefficients. The equations must share their windows and guard.

    The coefficients are counted equation by equation: its constant, and then those of its terms.
    """

    def __init__(self, equations: Sequence[Equation]) -> None:
        self.outputs = [equation.output for equation in equations]
        first = equations[0]
        terms = stacked([block for equation in equations for block in (np.full((1, 1), -1), equation.terms)])
        self.count = len(terms)
        owner = np.repeat(np.arange(len(equations)), [1 + len(equation.terms) for equation in equations])
        self._owners = aligned_zeros(len(equations), -(-self.count // WIDTH) * WIDTH)
        self._owners[owner, np.arange(self.count)] = 1.0

        # The features in use are numbered anew, and followed by a row of ones.
        used = np.unique(terms[terms >= 0])
        terms = np.where(terms >= 0, np.searchsorted(used, terms), -1)
        spans = zip(first.windows, first.starts, first.starts[1:], strict=False)
        self._banks = [
            (w, kept - start) for w, start, stop in spans if len(kept := used[(start <= used) & (used < stop)])
        ]
        self._bounds = first.guard.features[used] if first.guard else np.tile([-np.inf, np.inf], (len(used), 1))
        self._nonlinear = np.flatnonzero((terms >= 0).sum(axis=1) > 1)
        self._last, self._products = terms[:, -1], terms[self._nonlinear]

        self.signals = ancestry([*self.outputs, *(window.signal for window, _ in self._banks)])
        self._looped = [signal for signal in self.signals if not set(self.outputs).isdisjoint(sources(signal))]
        self._link_outputs(owner, terms, coefficients_of(equations))

    def _link_outputs(self, owner: np.ndarray, terms: np.ndarray, coefficients: Vector) -> None:
        """The edges into the outputs: their constant gains, and the gains of each factor of a product."""
        taps = [(w.signal, w.reach - k) for w, _ in self._banks for k in range(w.bank.samples)]
        weights, row, column = np.zeros((len(self._bounds) + 1, len(taps))), 0, 0
        for window, kept in self._banks:
            if window.signal in self._looped:
                weights[row : row + len(kept), column : column + window.bank.samples] = window.bank.weights[kept]
            row, column = row + len(kept), column + window.bank.samples
        self._edges: list[list[tuple[Signal, int]]] = []
        constant, self._factors = [], []
        for output in range(len(self.outputs)):
            live = np.flatnonzero(weights[terms[owner == output].ravel()].any(axis=0))
            self._edges.append([taps[tap] for tap in live])
            linear = np.setdiff1d(np.flatnonzero(owner == output), self._nonlinear)
            constant.append(coefficients[linear] @ weights[self._last[linear]][:, live])
            mine = (owner[self._nonlinear] == output)[:, None] & weights[:, live][self._products].any(axis=2)
            product, position = np.nonzero(mine)
            feature = self._products[product, position]
            others = np.where(np.arange(terms.shape[1]) == position[:, None], -1, self._products[product])
            self._factors.append(
                (feature, others, coefficients[self._nonlinear[product], None] * weights[feature][:, live])
            )
        self._constant_gains = constant

    def chunks(
        self, signals: Mapping[Signal, Vector], history: int, residuals: Matrix, every: int, gradient: Vector
    ) -> Iterator[Floats]:
        """Yield the sensitivities at every k-th step, (steps, outputs, coefficients), a chunk at a time.

        ``signals`` holds one forecast, with ``history`` samples before it. The sum of ``residuals`` (steps, outputs)
        times the sensitivities, over all steps, is added to ``gradient``.
        """
        slots, width = len(self._looped), self._owners.shape[1]
        ring = aligned_zeros(width // WIDTH, 1 << ((history + 1) * slots).bit_length(), WIDTH)
        sums = aligned_zeros(width)
        for first in range(0, len(residuals), _CHUNK):
            steps = min(_CHUNK, len(residuals) - first)

            def samples(signal: Signal, lag: int, at: int = history + first, steps: int = steps) -> Vector:
                return signals[signal][at - lag : at - lag + steps]

            direct, output_gains = self._terms(signals, history + first, steps)
            links = [self._operation_links(signal, samples) for signal in self._looped[len(self.outputs) :]]
            edges = [*self._edges, *([(source, lag) for source, lag, _ in link] for link in links)]
            if first == 0:
                first_edges = np.cumsum([0, *map(len, edges)])
                place = {signal: index for index, signal in enumerate(self._looped)}
                offsets = np.array([place[s] - lag * slots for into in edges for s, lag in into], dtype=np.int64)
            gains = np.empty((steps, len(offsets)))
            for index, block in enumerate(output_gains):
                gains[:, first_edges[index] : first_edges[index + 1]] = block
            if rows := [np.broadcast_to(gain, steps) for link in links for _, _, gain in link]:
                gains[:, -len(rows) :] = np.array(rows).T
            jacobian = np.empty((-(-steps // every), len(self.outputs), width))
            part = np.ascontiguousarray(residuals[first : first + steps])
            propagate(
                first_edges, offsets, gains, direct, self._owners, part, ring, slots, first, every, jacobian, sums
            )
            yield jacobian[:, :, : self.count]
        gradient += sums[: self.count]

    def _terms(self, signals: Mapping[Signal, Vector], at: int, steps: int) -> tuple[Matrix, list[Floats]]:
        """The terms' values, (steps, coefficients), and the gains of each output's edges."""
        features, row = np.ones((len(self._bounds) + 1, steps)), 0
        for window, kept in self._banks:
            lagged = sliding_window_view(signals[window.signal][at - window.reach : at - window.delay + steps], steps)
            features[row : (row := row + len(kept))] = (
                window.bank.weights[kept] @ lagged.copy() + window.bank.offsets[kept, None]
            )
        values = features[self._last]
        clipped = features.copy()
        np.clip(features[:-1], self._bounds[:, :1], self._bounds[:, 1:], out=clipped[:-1])
        values[self._nonlinear] = _multiplied(clipped, self._products)
        direct = np.zeros((steps, self._owners.shape[1]))
        direct[:, : self.count] = values.T
        idle = clipped == features
        gains = [
            constant + (_multiplied(clipped, others) * idle[feature]).T @ weights if len(feature) else constant
            for constant, (feature, others, weights) in zip(self._constant_gains, self._factors, strict=True)
        ]
        return direct, gains

    def _operation_links(self, signal: Signal, samples: _Samples) -> list[tuple[Signal, int, Vector | float]]:
        assert isinstance(signal, Operation)
        return [link for link in operation_links(signal, samples) if link[0] in self._looped]


def coefficients_of(equations: Sequence[Equation]) -> Vector:
    return np.concatenate([[equation.constant, *equation.coefficients] for equation in equations])


def _multiplied(features: Matrix, factors: np.ndarray) -> Matrix:
    product = features[factors[:, -1]]
    for column in factors.T[:-1]:
        product *= features[column]
    return np.asarray(product)


def operation_links(signal: Operation, samples: _Samples) -> list[tuple[Signal, int, Vector | float]]:
    """The derivatives of a derived channel's sample, as (by which signal, at which lag, gain)."""
    x, y, a = signal.operands[0], signal.operands[-1], signal.numbers[0] if signal.numbers else 0.0
    now, value = samples(x, 0), samples(signal, 0)
    match signal.op, signal.samples:
        case Op.LINEAR, _:
            return [(x, 0, a), (y, 0, signal.numbers[1])]
        case Op.PRODUCT, _:
            return [(x, 0, samples(y, 0)), (y, 0, now)]
        case Op.POWER, _:
            return [(x, 0, np.divide(a * value, now, out=np.zeros_like(now), where=now != 0))]
        case Op.SINE, _:
            return [(x, 0, a * np.cos(a * now + signal.numbers[1]))]
        case Op.ABS, _:
            return [(x, 0, np.sign(now))]
        case Op.INTEGRATE, _:
            return [(signal, 1, 1.0), (x, 0, a), (x, 1, a)]
        case Op.DIFFERENTIATE, _:
            return [(x, 0, a), (x, 1, -a)]
        case Op.LOWPASS, _:
            return [(signal, 1, 1 - a), (x, 0, a)]
        case Op.STOP, _:
            elastic = (np.abs(value) < a).astype(np.float64)
            return [(signal, 1, elastic), (x, 0, elastic), (x, 1, -elastic)]
        case Op.MEAN, 0:
            return [(signal, 1, 1 - 1 / samples(y, 0)), (x, 0, 1 / samples(y, 0))]
        case Op.MEAN, count:
            return [(x, lag, 1 / count) for lag in range(count)]
        case Op.MAX, 0:
            return [(signal, 1, 1.0 * (value != now)), (x, 0, 1.0 * (value == now))]
        case Op.MAX, count:
            largest = np.argmax([samples(x, lag) for lag in range(count)], axis=0)
            return [(x, lag, 1.0 * (largest == lag)) for lag in range(count)]
        case Op.SIGN | Op.COUNTER, _:
            return []
    raise NotImplementedError(f"{signal.op.name} has no derivative")
