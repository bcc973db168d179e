"""Weighted sums of monomials over rows, without the matrix of their values."""

from fnarx_cli.arrays import Floats, Indices, Matrix
from fnarx_cli.compiled.kernels import inline, kernel
from fnarx_cli.compiled.lanes import SUMS, Lanes, add_times_numbers, item, load, splat, store, sums_from, transposed
from fnarx_cli.compiled.opcodes import LANES

BLOCK = 21 * LANES  # rows; a power of two would put every feature in the same set of the cache
_VECTORS = BLOCK // LANES


@kernel
def add_moments(
    features: Floats,  # (blocks, features, BLOCK), of which the last LANES - 1 are no last factors
    weights: Matrix,  # (blocks, BLOCK)
    stems: Indices,  # (groups, degree - 1, lanes): the monomials without their last factor
    spans: Indices,  # (groups, 2): the last factors that each group needs
    work: Matrix,  # (BLOCK, lanes)
    sums: Floats,  # (groups, features, lanes)
) -> None:
    """Add ``sum(weights * stem * feature)`` to ``sums``, as a matrix product with a stem in each lane."""
    width, factors = features.shape[1], stems.shape[1]
    for block in range(len(features)):
        rows = features[block]
        for group in range(len(spans)):
            for v in range(_VECTORS):
                x = load(weights, block * _VECTORS + v)
                products = x, x, x, x, x, x, x, x
                for factor in range(factors):
                    products = _times(products, rows, v, stems, (group * factors + factor) * LANES)
                by_row = transposed(products)
                for row in range(LANES):
                    store(work, v * LANES + row, by_row[row])
            for first in range(spans[group, 0], spans[group, 1], SUMS):
                tile = sums_from(splat(0.0))
                for row in range(BLOCK):
                    tile = add_times_numbers(tile, load(work, row), rows, first * BLOCK + row, BLOCK)
                for k in range(SUMS):
                    at = group * width + first + k
                    store(sums, at, load(sums, at) + tile[k])


@inline
def _times(x: tuple[Lanes, ...], rows: Matrix, v: int, stems: Indices, at: int) -> tuple[Lanes, ...]:
    """Each of eight stems times its next factor, over one vector of rows."""

    def factor(k: int) -> Lanes:
        return x[k] * load(rows, item(stems, at + k) * _VECTORS + v)

    return factor(0), factor(1), factor(2), factor(3), factor(4), factor(5), factor(6), factor(7)
