"""Forward sensitivities: a linear recursion whose gains vary in time, with the coefficients in the lanes."""

from typing import TypeAlias

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.kernels import inline, kernel
from fnarx_cli.compiled.lanes import Lanes, fma, item, load, splat, store
from fnarx_cli.compiled.opcodes import LANES

WIDTH = 4 * LANES  # coefficients that go through the recursion together
Block: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]  # a number for each of them


@kernel
def propagate(
    first_edges: Indices,  # (signals + 1,): each signal's edges, in the order in which the signals are computed
    edges: Indices,  # where an edge's source lies in the ring: its signal, less its lag times the slots of a step
    gains: Matrix,  # (steps, edges)
    direct: Matrix,  # (steps, coefficients): each term's value
    owners: Matrix,  # (outputs, coefficients): 1 where the coefficient belongs to the output; outputs come first
    residuals: Matrix,  # (steps, outputs)
    ring: Floats,  # (coefficients / WIDTH, a power of two, WIDTH): the recent sensitivities of all signals
    slots: int,
    time: int,  # of the first step
    every: int,
    jacobian: Floats,  # (kept steps, outputs, coefficients): the sensitivities at every k-th of these steps
    gradient: Vector,  # (coefficients,): gains the sum of residual times sensitivity, over every step
) -> None:
    outputs, vectors, mask = len(owners), direct.shape[1] // LANES, ring.shape[1] - 1
    for block in range(len(ring)):
        origin, column = 4 * block * ring.shape[1], 4 * block
        for step in range(len(gains)):
            now = (time + step) * slots
            for signal in range(len(first_edges) - 1):
                s = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
                if signal < outputs:
                    owned = get_block(owners, signal * vectors + column)
                    s = products(owned, get_block(direct, step * vectors + column))
                for edge in range(item(first_edges, signal), item(first_edges, signal + 1)):
                    source = get_block(ring, origin + 4 * ((now + item(edges, edge)) & mask))
                    s = add_scaled(item(gains, step * len(edges) + edge), source, s)
                put_block(ring, origin + 4 * ((now + signal) & mask), s)
                if signal < outputs:
                    put_block(
                        gradient,
                        column,
                        add_scaled(item(residuals, step * outputs + signal), s, get_block(gradient, column)),
                    )
                    if step % every == 0:
                        put_block(jacobian, (step // every * outputs + signal) * vectors + column, s)


@inline
def get_block(array: Floats, at: int) -> Block:
    return load(array, at), load(array, at + 1), load(array, at + 2), load(array, at + 3)


@inline
def put_block(array: Floats, at: int, x: Block) -> None:
    store(array, at, x[0])
    store(array, at + 1, x[1])
    store(array, at + 2, x[2])
    store(array, at + 3, x[3])


@inline
def products(a: Block, b: Block) -> Block:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@inline
def add_products(a: Block, b: Block, y: Block) -> Block:
    return fma(a[0], b[0], y[0]), fma(a[1], b[1], y[1]), fma(a[2], b[2], y[2]), fma(a[3], b[3], y[3])


@inline
def add_scaled(gain: float, x: Block, y: Block) -> Block:
    g = splat(gain)
    return add_products((g, g, g, g), x, y)
