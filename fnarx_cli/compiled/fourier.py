"""Convolution by FFT, with a trace in each lane.

A library's FFT would need the traces moved out of the lanes and back. Here the lanes never mix, and since the
inverse undoes the forward transform stage by stage, the spectrum can stay in digit-reversed order. Sizes are powers
of four. A complex sample is two vectors, the real part first.
"""

import numpy as np

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.compiled.kernels import inline, routine
from fnarx_cli.compiled.lanes import Lanes, fma, item, load, splat, store


def twiddles(size: int) -> Vector:
    """The roots of unity that transforms of this size use."""
    return np.exp(-2j * np.pi * np.arange(size) / size).view(np.float64)


def spectra(weights: Matrix, size: int) -> Vector:
    """The spectra of the filters, two to a transform: one as its real part and the next as its imaginary part."""
    responses = np.pad(weights[:, ::-1], ((0, len(weights) % 2), (0, 0)))
    natural = np.fft.fft(responses[0::2] + 1j * responses[1::2], size) / size
    reversed_digits = np.arange(size).reshape((4,) * (size.bit_length() // 2)).T.ravel()
    return np.ascontiguousarray(natural[:, reversed_digits]).view(np.float64).ravel()


@inline
def _get(work: Vector, k: int) -> tuple[Lanes, Lanes]:
    return load(work, 2 * k), load(work, 2 * k + 1)


@inline
def _put(work: Vector, k: int, z: tuple[Lanes, Lanes]) -> None:
    store(work, 2 * k, z[0])
    store(work, 2 * k + 1, z[1])


@inline
def _times(z: tuple[Lanes, Lanes], table: Vector, at: int, sign: float) -> tuple[Lanes, Lanes]:
    """z times the complex number at ``table[at]``, which a sign of -1 conjugates."""
    real, imaginary = splat(item(table, at)), sign * item(table, at + 1)
    return fma(z[0], real, z[1] * splat(-imaginary)), fma(z[1], real, z[0] * splat(imaginary))


@inline
def _butterfly(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The Fourier transform of four points. With b and d exchanged, it is the inverse."""
    pr, pi, qr, qi = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    rr, ri, sr, si = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (pr + rr, pi + ri), (qr + si, qi - sr), (pr - rr, pi - ri), (qr - si, qi + sr)


@routine
def forward(work: Vector, roots: Vector, size: int) -> None:
    """Transform the first ``size`` complex samples of ``work`` in place, but for the last stage."""
    quarter = size // 4
    while quarter > 1:
        turn = size // (2 * quarter)
        for block in range(0, size, 4 * quarter):
            for j in range(quarter):
                k = block + j
                a, b, c, d = _butterfly(
                    _get(work, k), _get(work, k + quarter), _get(work, k + 2 * quarter), _get(work, k + 3 * quarter)
                )
                _put(work, k, a)
                _put(work, k + quarter, _times(b, roots, j * turn, 1.0))
                _put(work, k + 2 * quarter, _times(c, roots, 2 * j * turn, 1.0))
                _put(work, k + 3 * quarter, _times(d, roots, 3 * j * turn, 1.0))
        quarter //= 4


@routine
def multiply(work: Vector, size: int, numbers: Vector, spectrum: int, add: bool) -> None:
    """Put the transform in ``work``, times the one at ``numbers[spectrum]``, into the samples after it, or add it.

    The transform's last stage and the inverse's first are taken on the way, which spares two passes over the samples.
    """
    for k in range(0, size, 4):
        at = spectrum + 2 * k
        a, b, c, d = _butterfly(_get(work, k), _get(work, k + 1), _get(work, k + 2), _get(work, k + 3))
        points = _butterfly(
            _times(a, numbers, at, 1.0),
            _times(d, numbers, at + 6, 1.0),
            _times(c, numbers, at + 4, 1.0),
            _times(b, numbers, at + 2, 1.0),
        )
        for j in range(4):
            z = points[j]
            if add:
                before = _get(work, size + k + j)
                z = z[0] + before[0], z[1] + before[1]
            _put(work, size + k + j, z)


@routine
def invert(work: Vector, roots: Vector, size: int) -> None:
    """Finish the inverse of what ``multiply`` left, in place."""
    quarter = 4
    while quarter < size:
        turn = size // (2 * quarter)
        for block in range(size, 2 * size, 4 * quarter):
            for j in range(quarter):
                k = block + j
                a, b, c, d = _butterfly(
                    _get(work, k),
                    _times(_get(work, k + 3 * quarter), roots, 3 * j * turn, -1.0),
                    _times(_get(work, k + 2 * quarter), roots, 2 * j * turn, -1.0),
                    _times(_get(work, k + quarter), roots, j * turn, -1.0),
                )
                _put(work, k, a)
                _put(work, k + quarter, b)
                _put(work, k + 2 * quarter, c)
                _put(work, k + 3 * quarter, d)
        quarter *= 4
