"""Filter banks, three ways: for one step, for a tile directly, and for a tile by FFT.

The numbers of a FILTER are its offsets, then its weights (oldest sample first), then its spectra if it has any.
Its first operand is the address of the window's oldest sample, and its second the stride between its target rows.
"""

from fnarx_cli.arrays import Floats, Indices, Vector
from fnarx_cli.compiled.fourier import forward, invert, multiply
from fnarx_cli.compiled.kernels import inline, routine
from fnarx_cli.compiled.lanes import SUMS, Lanes, Sums, add_times_vectors, fma, item, load, splat, store, sums_from
from fnarx_cli.compiled.opcodes import COUNT, FIRST, INDICES, NUMBERS, SAMPLES, SECOND, TARGET


@inline
def _fields(code: Indices, at: int, t: int) -> tuple[int, int, int, int, int, int]:
    target, window, stride = item(code, at + TARGET) + t, item(code, at + FIRST) + t, item(code, at + SECOND)
    return target, window, stride, item(code, at + SAMPLES), item(code, at + COUNT), item(code, at + NUMBERS)


@routine
def filter_step(code: Indices, at: int, numbers: Vector, buffer: Vector, t: int) -> None:
    """One step. Four sums run side by side, since each has to wait for its own last addition."""
    target, window, stride, samples, count, offsets = _fields(code, at, t)
    for f in range(0, count - 3, 4):
        w = offsets + count + f * samples
        a, b = splat(item(numbers, offsets + f)), splat(item(numbers, offsets + f + 1))
        c, d = splat(item(numbers, offsets + f + 2)), splat(item(numbers, offsets + f + 3))
        for k in range(samples):
            x = load(buffer, window + k)
            a = fma(splat(item(numbers, w + k)), x, a)
            b = fma(splat(item(numbers, w + samples + k)), x, b)
            c = fma(splat(item(numbers, w + 2 * samples + k)), x, c)
            d = fma(splat(item(numbers, w + 3 * samples + k)), x, d)
        store(buffer, target + f * stride, a)
        store(buffer, target + (f + 1) * stride, b)
        store(buffer, target + (f + 2) * stride, c)
        store(buffer, target + (f + 3) * stride, d)
    for f in range(count - count % 4, count):
        offset, weights = splat(item(numbers, offsets + f)), offsets + count + f * samples
        store(buffer, target + f * stride, dot(offset, numbers, weights, samples, buffer, window))


@inline
def dot(offset: Lanes, numbers: Vector, w: int, samples: int, buffer: Vector, window: int) -> Lanes:
    """An offset plus a window's samples times the weights from ``numbers[w]`` on."""
    a, b, c, d = offset, splat(0.0), splat(0.0), splat(0.0)
    for k in range(samples % 4):
        a = fma(splat(item(numbers, w + k)), load(buffer, window + k), a)
    for k in range(samples % 4, samples, 4):
        a = fma(splat(item(numbers, w + k)), load(buffer, window + k), a)
        b = fma(splat(item(numbers, w + k + 1)), load(buffer, window + k + 1), b)
        c = fma(splat(item(numbers, w + k + 2)), load(buffer, window + k + 2), c)
        d = fma(splat(item(numbers, w + k + 3)), load(buffer, window + k + 3), d)
    return (a + b) + (c + d)


@routine
def filter_tile(
    code: Indices, at: int, numbers: Vector, buffer: Vector, t: int, steps: int, roots: Vector, work: Vector
) -> None:
    """The steps from ``t`` on. The column INDICES holds the least number of steps for which the FFT is cheaper."""
    if steps >= item(code, at + INDICES):
        _by_fourier(code, at, numbers, buffer, t, steps, roots, work)
        return
    for step in range(0, steps - SUMS + 1, SUMS):
        _several_steps(code, at, numbers, buffer, t + step)
    for step in range(steps - steps % SUMS, steps):
        filter_step(code, at, numbers, buffer, t + step)


@inline
def _several_steps(code: Indices, at: int, numbers: Vector, buffer: Vector, t: int) -> None:
    target, window, stride, samples, count, offsets = _fields(code, at, t)
    for f in range(count):
        offset, weights = splat(item(numbers, offsets + f)), offsets + count + f * samples
        sums = convolved(sums_from(offset), numbers, weights, samples, buffer, window)
        for step in range(SUMS):
            store(buffer, target + f * stride + step, sums[step])


@inline
def convolved(sums: Sums, numbers: Floats, weights: int, samples: int, buffer: Vector, window: int) -> Sums:
    """Add a filter's results at consecutive steps. Weights are taken in twos, so that a loaded sample serves both."""
    if samples % 2:
        sums = add_times_vectors(sums, splat(item(numbers, weights)), buffer, window, 1)
    for k in range(samples % 2, samples, 2):
        sums = add_times_vectors(sums, splat(item(numbers, weights + k)), buffer, window + k, 1)
        sums = add_times_vectors(sums, splat(item(numbers, weights + k + 1)), buffer, window + k + 1, 1)
    return sums


@inline
def _by_fourier(
    code: Indices, at: int, numbers: Vector, buffer: Vector, t: int, steps: int, roots: Vector, work: Vector
) -> None:
    """Overlap-save: the first ``samples - 1`` results wrap around, and are dropped."""
    target, window, stride, samples, count, offsets = _fields(code, at, t)
    size = len(roots) // 2
    for k in range(size):
        store(work, 2 * k, load(buffer, window + k) if k < steps + samples - 1 else splat(0.0))
        store(work, 2 * k + 1, splat(0.0))
    forward(work, roots, size)
    for f in range(count):
        if f % 2 == 0:
            multiply(work, size, numbers, offsets + count * (1 + samples) + f * size, False)
            invert(work, roots, size)
        offset, first = splat(item(numbers, offsets + f)), 2 * (size + samples - 1) + f % 2
        for step in range(steps):
            store(buffer, target + f * stride + step, load(work, first + 2 * step) + offset)
