"""Filter banks, three ways: for one step, for a tile directly, and for a tile by FFT.

The numbers of a FILTER are its offsets, then its weights (oldest sample first), then its spectra if it has any.
Its first operand is the address of the window's oldest sample, and its second the stride between its target rows.
"""

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.compiled import fourier
from fnarx_cli.compiled.cache import inline, routine
from fnarx_cli.compiled.lanes import MANY_REGISTERS, fma, item, load, splat, store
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
        w = offsets + count + f * samples
        a, b, c, d = splat(item(numbers, offsets + f)), splat(0.0), splat(0.0), splat(0.0)
        for k in range(samples % 4):
            a = fma(splat(item(numbers, w + k)), load(buffer, window + k), a)
        for k in range(samples % 4, samples, 4):
            a = fma(splat(item(numbers, w + k)), load(buffer, window + k), a)
            b = fma(splat(item(numbers, w + k + 1)), load(buffer, window + k + 1), b)
            c = fma(splat(item(numbers, w + k + 2)), load(buffer, window + k + 2), c)
            d = fma(splat(item(numbers, w + k + 3)), load(buffer, window + k + 3), d)
        store(buffer, target + f * stride, (a + b) + (c + d))


@routine
def filter_tile(
    code: Indices, at: int, numbers: Vector, buffer: Vector, t: int, steps: int, roots: Vector, work: Vector
) -> None:
    """The steps from ``t`` on. The column INDICES holds the least number of steps for which the FFT is cheaper."""
    if steps >= item(code, at + INDICES):
        _by_fourier(code, at, numbers, buffer, t, steps, roots, work)
        return
    for step in range(0, steps - 7, 8):
        if MANY_REGISTERS:
            _eight_steps(code, at, numbers, buffer, t + step)
        else:
            _four_steps(code, at, numbers, buffer, t + step)
            _four_steps(code, at, numbers, buffer, t + step + 4)
    for step in range(steps - steps % 8, steps):
        filter_step(code, at, numbers, buffer, t + step)


@inline
def _four_steps(code: Indices, at: int, numbers: Vector, buffer: Vector, t: int) -> None:
    target, window, stride, samples, count, offsets = _fields(code, at, t)
    for f in range(count):
        y0 = y1 = y2 = y3 = splat(item(numbers, offsets + f))
        for k in range(samples):
            w = splat(item(numbers, offsets + count + f * samples + k))
            y0, y1 = fma(w, load(buffer, window + k), y0), fma(w, load(buffer, window + k + 1), y1)
            y2, y3 = fma(w, load(buffer, window + k + 2), y2), fma(w, load(buffer, window + k + 3), y3)
        row = target + f * stride
        store(buffer, row, y0)
        store(buffer, row + 1, y1)
        store(buffer, row + 2, y2)
        store(buffer, row + 3, y3)


@inline
def _eight_steps(code: Indices, at: int, numbers: Vector, buffer: Vector, t: int) -> None:
    """Eight sums and the samples under them stay in registers: two loads feed eight multiplications."""
    target, window, stride, samples, count, offsets = _fields(code, at, t)
    for f in range(count):
        y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = splat(item(numbers, offsets + f))
        x0, x1, x2 = load(buffer, window), load(buffer, window + 1), load(buffer, window + 2)
        x3, x4 = load(buffer, window + 3), load(buffer, window + 4)
        x5, x6 = load(buffer, window + 5), load(buffer, window + 6)
        for k in range(samples):
            w, x7 = splat(item(numbers, offsets + count + f * samples + k)), load(buffer, window + k + 7)
            y0, y1, y2, y3 = fma(w, x0, y0), fma(w, x1, y1), fma(w, x2, y2), fma(w, x3, y3)
            y4, y5, y6, y7 = fma(w, x4, y4), fma(w, x5, y5), fma(w, x6, y6), fma(w, x7, y7)
            x0, x1, x2, x3, x4, x5, x6 = x1, x2, x3, x4, x5, x6, x7
        row = target + f * stride
        store(buffer, row, y0)
        store(buffer, row + 1, y1)
        store(buffer, row + 2, y2)
        store(buffer, row + 3, y3)
        store(buffer, row + 4, y4)
        store(buffer, row + 5, y5)
        store(buffer, row + 6, y6)
        store(buffer, row + 7, y7)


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
    fourier.forward(work, roots, size)
    for f in range(count):
        if f % 2 == 0:
            fourier.filtered(work, roots, size, numbers, offsets + count * (1 + samples) + f * size)
        offset, first = splat(item(numbers, offsets + f)), 2 * (size + samples - 1) + f % 2
        for step in range(steps):
            store(buffer, target + f * stride + step, load(work, first + 2 * step) + offset)
