"""Weighted sums of monomials over rows, without the matrix of their values."""

from fnarx_cli.arrays import Floats, Indices, Matrix
from fnarx_cli.compiled.cache import inline, kernel
from fnarx_cli.compiled.lanes import MANY_REGISTERS, Lanes, fma, item, load, splat, store, total
from fnarx_cli.compiled.opcodes import LANES

BLOCK = 63 * LANES  # rows; a power of two would put every feature in the same set of the cache
_VECTORS = BLOCK // LANES


@kernel
def add_moments(
    features: Floats,  # (blocks, features, BLOCK)
    weights: Matrix,  # (blocks, BLOCK)
    stems: Indices,  # (4 * groups, degree - 1): the monomials without their last factor
    spans: Indices,  # (groups, 2): the last factors that each four stems need, a multiple of four of them
    work: Matrix,  # (4, BLOCK)
    sums: Matrix,  # (4 * groups, features)
) -> None:
    """Add ``sum(weights * stem * feature)`` to ``sums[stem, feature]``, as a matrix product in 4 x 4 tiles."""
    for block in range(len(features)):
        origin = block * features.shape[1] * _VECTORS
        for group in range(len(spans)):
            for stem in range(4):
                for v in range(_VECTORS):
                    product = load(weights, block * _VECTORS + v)
                    for factor in range(stems.shape[1]):
                        feature = item(stems, (4 * group + stem) * stems.shape[1] + factor)
                        product = product * load(features, origin + feature * _VECTORS + v)
                    store(work, stem * _VECTORS + v, product)
            for last in range(spans[group, 0], spans[group, 1], 4):
                if not MANY_REGISTERS:
                    for part in range(4):
                        stem, feature = part // 2 * 2, last + part % 2 * 2
                        _two_by_two(work, stem, features, origin, feature, sums, 4 * group + stem)
                    continue
                a = b = c = d = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
                for v in range(_VECTORS):
                    x = _four(features, origin + last * _VECTORS + v)
                    s = _four(work, v)
                    a, b, c, d = _add(s[0], x, a), _add(s[1], x, b), _add(s[2], x, c), _add(s[3], x, d)
                _collect(sums, 4 * group, last, a)
                _collect(sums, 4 * group + 1, last, b)
                _collect(sums, 4 * group + 2, last, c)
                _collect(sums, 4 * group + 3, last, d)


@inline
def _two_by_two(work: Matrix, stem: int, features: Floats, origin: int, feature: int, sums: Matrix, row: int) -> None:
    a = b = c = d = splat(0.0)
    for v in range(_VECTORS):
        s, t = load(work, stem * _VECTORS + v), load(work, (stem + 1) * _VECTORS + v)
        x, y = load(features, origin + feature * _VECTORS + v), load(features, origin + (feature + 1) * _VECTORS + v)
        a, b, c, d = fma(s, x, a), fma(s, y, b), fma(t, x, c), fma(t, y, d)
    sums[row, feature] += total(a)
    sums[row, feature + 1] += total(b)
    sums[row + 1, feature] += total(c)
    sums[row + 1, feature + 1] += total(d)


@inline
def _four(rows: Floats, at: int) -> tuple[Lanes, ...]:
    return load(rows, at), load(rows, at + _VECTORS), load(rows, at + 2 * _VECTORS), load(rows, at + 3 * _VECTORS)


@inline
def _add(stem: Lanes, x: tuple[Lanes, ...], sums: tuple[Lanes, ...]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return fma(stem, x[0], sums[0]), fma(stem, x[1], sums[1]), fma(stem, x[2], sums[2]), fma(stem, x[3], sums[3])


@inline
def _collect(sums: Matrix, stem: int, last: int, tile: tuple[Lanes, ...]) -> None:
    sums[stem, last] += total(tile[0])
    sums[stem, last + 1] += total(tile[1])
    sums[stem, last + 2] += total(tile[2])
    sums[stem, last + 3] += total(tile[3])
