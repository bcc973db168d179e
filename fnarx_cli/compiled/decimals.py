"""Reads decimal numbers from text, as exactly as ``float`` does, while other threads run."""

import math

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.compiled.kernels import inline, kernel
from fnarx_cli.compiled.lanes import item

_EXACT_POWERS = np.array([float(10**power) for power in range(23)])  # the powers of ten that a float holds exactly
_EXACT_DIGITS = 15
_SPACE, _TAB, _NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b" \t\n-+.09"
_EXPONENT_MARKS = tuple(b"EeDd")


@kernel
def read_decimals(text: NDArray[np.uint8], values: Vector, spans: Indices) -> int:
    """Read numbers such as ``-.25D+01`` from a text that ends in a newline. Returns their count, or -1 for other text.

    Each has a point, and they are parted by blanks or by a minus sign after a digit. ``spans``, (values, 2), gets the
    place of each. One that is no exact whole number times or over an exact power of ten is left to the caller, as NaN.
    """
    at = count = 0
    while at < len(text):
        if _is_blank(item(text, at)):
            at += 1
            continue
        start, negative = at, item(text, at) == _MINUS
        first = at + (negative | (item(text, at) == _PLUS))
        point, whole = _digits(text, first, 0)
        if item(text, point) != _POINT or count == len(values):
            return -1
        at, whole = _digits(text, point + 1, whole)
        digits, power = at - first - 1, point + 1 - at
        exact = digits <= _EXACT_DIGITS
        if item(text, at) in _EXPONENT_MARKS:
            sign = item(text, at + 1)
            first = at + 1 + ((sign == _MINUS) | (sign == _PLUS))
            at, exponent = _digits(text, first, 0)
            if at == first:
                return -1
            exact, power = exact and at - first <= _EXACT_DIGITS, power + (-exponent if sign == _MINUS else exponent)
        touches = item(text, at) == _MINUS and item(text, at - 1) != _POINT
        if not digits or not (touches or _is_blank(item(text, at))):
            return -1
        value = math.nan
        if exact and abs(power) < len(_EXACT_POWERS):
            value = whole / _EXACT_POWERS[-power] if power < 0 else whole * _EXACT_POWERS[power]
        values[count], spans[count, 0], spans[count, 1] = -value if negative else value, start, at
        count += 1
    return count


@inline
def _is_blank(character: int) -> bool:
    return character in (_SPACE, _NEWLINE, _TAB)


@inline
def _digits(text: NDArray[np.uint8], at: int, number: int) -> tuple[int, int]:
    """Where a run of digits ends, and the number with those digits after its own."""
    while _ZERO <= item(text, at) <= _NINE:
        at, number = at + 1, 10 * number + int(item(text, at)) - _ZERO
    return at, number
