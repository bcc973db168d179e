"""Turns equations into the terms that a program computes: samples, filters and their products.

Linear terms are folded into one filter a channel, unused features are dropped, and equal features become one.
"""

from dataclasses import dataclass, field

import numpy as np

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.features.derived import Signal
from fnarx_cli.model.model import Equation, Window

_FEW_WEIGHTS = 8  # a folded filter with no more than these costs less as terms of the polynomial


@dataclass(frozen=True)
class Filter:
    """A feature, identified by what it computes."""

    signal: Signal
    delay: int
    weights: bytes
    offset: float


@dataclass(frozen=True, eq=False)
class FilterSum:
    """The sum of one filter on each of several signals that need no forecast."""

    signals: list[Signal]
    weights: Matrix  # (signals, samples): the last is that of the present sample
    break_even: int


# A factor is a sample of a signal at a lag, a filter or a sum of filters; in a guarded product it has bounds.
Value = tuple[Signal, int] | Filter | FilterSum
Factor = tuple[Value, tuple[float, float] | None]
Terms = list[tuple[float, list[Factor]]]


@dataclass(frozen=True)
class Folding:
    """``banks`` gathers the filters that the terms need on each window: a signal, a delay and a length."""

    looped: dict[Signal, bool]  # whether a signal needs forecast values
    tile: int
    fourier_size: int
    banks: dict[tuple[Signal, int, int], dict[Filter, None]] = field(default_factory=dict)

    def terms(self, equation: Equation) -> tuple[float, Terms]:
        """The equation's constant and terms, with its linear ones folded."""
        nonlinear = equation.degrees > 1
        multiplied = set(equation.terms[nonlinear].ravel().tolist())
        linear, constant = equation.linear_coefficients(), equation.constant
        terms: Terms = []
        factors: dict[int, Factor] = {}
        filters: list[tuple[Window, Vector]] = []
        for window, start in zip(equation.windows, equation.starts.tolist(), strict=False):
            bank, gains = window.bank, linear[start : start + len(window.bank)]
            for feature in sorted(multiplied.intersection(range(start, start + len(bank)))):
                value = self._value(window, bank.weights[feature - start], bank.offsets[feature - start])
                bounds = equation.guard.features[feature].tolist() if equation.guard else None
                factors[feature] = (value, (bounds[0], bounds[1]) if bounds else None)
            used = np.flatnonzero(gains).tolist()
            if all(start + feature in factors for feature in used):
                terms += [(gains[feature], [(factors[start + feature][0], None)]) for feature in used]
                continue
            folded = gains @ bank.weights
            constant += float(gains @ bank.offsets)
            if np.count_nonzero(folded) <= _FEW_WEIGHTS:
                terms += [
                    (folded[k], [((window.signal, window.reach - k), None)]) for k in np.flatnonzero(folded).tolist()
                ]
            else:
                filters.append((window, folded))
        terms += [(1.0, [(value, None)]) for value in self._summands(filters)]
        for coefficient, term in zip(equation.coefficients[nonlinear], equation.terms[nonlinear].tolist(), strict=True):
            terms.append((coefficient, [factors[feature] for feature in term if feature >= 0]))
        return constant, terms

    def _summands(self, filters: list[tuple[Window, Vector]]) -> list[Value]:
        """Values that add up to these filters. Those that run ahead of the loop become one, where that is cheaper."""
        ahead = [(window, weights) for window, weights in filters if not self.looped[window.signal]]
        break_even = self.break_even(len(ahead), sum(len(weights) for _, weights in ahead)) if ahead else 0
        if len(ahead) < 2 or break_even > self.tile:
            return [self._value(window, weights, 0.0) for window, weights in filters]
        reach = max(window.reach for window, _ in ahead)
        padded = np.array([np.pad(weights, (reach - window.reach, window.delay)) for window, weights in ahead])
        others = [self._value(window, weights, 0.0) for window, weights in filters if self.looped[window.signal]]
        return [FilterSum([window.signal for window, _ in ahead], padded, break_even), *others]

    def break_even(self, filters: int, weights: int) -> int:
        """The fewest steps for which the FFT is cheaper. It takes one transform, and one more for every two filters."""
        multiplications = self.fourier_size * (3 * self.fourier_size.bit_length() + 4)  # or their worth, in a transform
        return int((1 + (filters + 1) // 2) * multiplications // weights + 1)

    def _value(self, window: Window, weights: Vector, offset: float) -> Value:
        nonzero = np.flatnonzero(weights)
        if len(nonzero) == 1 and weights[nonzero[0]] == 1 and offset == 0:
            return window.signal, window.reach - int(nonzero[0])
        feature = Filter(window.signal, window.delay, weights.tobytes(), float(offset))
        self.banks.setdefault((window.signal, window.delay, len(weights)), {})[feature] = None
        return feature

    def is_looped(self, value: Value) -> bool:
        if isinstance(value, FilterSum):
            return False
        return self.looped[value.signal if isinstance(value, Filter) else value[0]]
