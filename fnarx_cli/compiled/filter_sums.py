"""The sum of one filter on each of several signals. By FFT, two signals share a transform, and all share the inverse.

The numbers of a FILTER_SUM are its weights (oldest sample first), then a scale for each signal, then its spectra.
Its indices are the addresses of the windows' oldest samples. Its second operand is the least number of steps for
which the FFT is cheaper.
"""

import numpy as np

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.compiled.filters import dot
from fnarx_cli.compiled.fourier import forward, invert, multiply, spectra
from fnarx_cli.compiled.kernels import routine
from fnarx_cli.compiled.lanes import item, load, splat, store
from fnarx_cli.compiled.opcodes import COUNT, INDICES, NUMBERS, SAMPLES, TARGET


def sum_numbers(weights: Matrix, size: int) -> Vector:
    """Each signal is scaled to its part in the sum, so that the rounding of one in large units spares the other.

    The real part of (x - i y) * (g + i h) is x * g + y * h, so every second scale is negative.
    """
    norms = np.abs(weights).max(axis=1)
    scales = norms * (-1.0) ** np.arange(len(norms))
    return np.concatenate([weights.ravel(), scales, spectra(weights / norms[:, None], size)])


@routine
def sum_step(code: Indices, at: int, numbers: Vector, indices: Indices, buffer: Vector, t: int) -> None:
    samples, weights, value = item(code, at + SAMPLES), item(code, at + NUMBERS), splat(0.0)
    for k in range(item(code, at + COUNT)):
        window = item(indices, item(code, at + INDICES) + k) + t
        value = dot(value, numbers, weights + k * samples, samples, buffer, window)
    store(buffer, item(code, at + TARGET) + t, value)


@routine
def sum_tile(
    code: Indices,
    at: int,
    numbers: Vector,
    indices: Indices,
    buffer: Vector,
    t: int,
    steps: int,
    roots: Vector,
    work: Vector,
) -> None:
    """The steps from ``t`` on, by overlap-save."""
    samples, count, size = item(code, at + SAMPLES), item(code, at + COUNT), len(roots) // 2
    scales = item(code, at + NUMBERS) + count * samples
    for first in range(0, count, 2):
        for part in range(2):
            signal = min(first + part, count - 1)  # an odd one out is paired with zeros
            window, scale = item(indices, item(code, at + INDICES) + signal) + t, splat(item(numbers, scales + signal))
            filled = steps + samples - 1 if first + part < count else 0
            for k in range(filled):
                store(work, 2 * k + part, scale * load(buffer, window + k))
            for k in range(filled, size):
                store(work, 2 * k + part, splat(0.0))
        forward(work, roots, size)
        multiply(work, size, numbers, scales + count + first * size, first > 0)
    invert(work, roots, size)
    for step in range(steps):
        store(buffer, item(code, at + TARGET) + t + step, load(work, 2 * (size + samples - 1 + step)))
