"""Operations on eight numbers that move together, one in each lane of the processor's vector registers.

LLVM splits the vector to suit the processor, so the same kernels serve AVX-512, AVX2 and NEON. Positions given to
``load`` and ``store`` count whole vectors from the start of a contiguous array, whatever its shape. ``compiler`` gives
numba their type, with the operators + - * /.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from llvmlite import ir

from fnarx_cli.arrays import Floats
from fnarx_cli.compiled.machine import processor
from fnarx_cli.compiled.opcodes import LANES

Lanes: TypeAlias = Any  # exists only inside kernels
Sums: TypeAlias = Any  # likewise: a tuple of SUMS vectors

# As many as keep the processor busy and fit in its registers. No result depends on it, which `make test-sums` checks.
SUMS = 8 if "+avx512f" in processor()[1] else 4

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


@dataclass(frozen=True)
class Operation:
    """A function for kernels, whose code is ``emit(builder, *arguments)``. An array arrives as its data's address."""

    arity: int
    result: Literal["lanes", "sums", "matrix", "number", "item", "nothing"]  # an item is of the first argument
    emit: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("only a kernel can call an operation on lanes")


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    first = -spare.ctypes.data % (8 * LANES) // 8
    return spare[first : first + size].reshape(shape)


def _address(builder: Any, data: Any, position: Any) -> Any:
    return builder.bitcast(builder.gep(data, [builder.mul(position, position.type(LANES))]), VECTOR.as_pointer())


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _fetch(kind: Any) -> Operation:
    """Loads a value of this type from an address in memory, and widens it to float64."""
    wide = VECTOR if isinstance(kind, ir.VectorType) else ir.DoubleType()

    def emit(builder: Any, address: Any) -> Any:
        value = builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)
        return value if kind == wide else builder.fpext(value, wide)

    return Operation(1, "lanes" if wide is VECTOR else "number", emit)


def _prefetch(builder: Any, address: Any) -> None:
    pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
    to_read, second_level, as_data = map(_INDEX, (0, 2, 1))
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(function, [builder.inttoptr(address, pointer), to_read, second_level, as_data])


def _transpose(builder: Any, matrix: Any) -> Any:
    """Exchanges single numbers, then pairs, then fours: moves that every processor makes in one instruction."""
    rows = [builder.extract_value(matrix, k) for k in range(LANES)]
    for distance in (1, 2, 4):
        low = [lane + (LANES - distance) * bool(lane & distance) for lane in range(LANES)]
        masks = [ir.VectorType(_INDEX, LANES)([lane + shift for lane in low]) for shift in (0, distance)]
        rows = [
            builder.shuffle_vector(rows[k & ~distance], rows[k | distance], masks[bool(k & distance)])
            for k in range(LANES)
        ]
    return _tuple(builder, rows)


def _call(builder: Any, address: Any, data: Any, first: Any, stop: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [data.type, first.type, stop.type])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), [data, first, stop])


def _llvm(name: str, builder: Any, *vectors: Any) -> Any:
    name, kind = f"llvm.{name}.v{LANES}f64", ir.FunctionType(VECTOR, [VECTOR] * len(vectors))
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), vectors)


def _load(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_address(builder, data, at), align=8)


def _load_number(builder: Any, data: Any, at: Any) -> Any:
    return _splat(builder, builder.load(builder.gep(data, [at])))


def _add_to_each(factor: Callable[..., Any]) -> Operation:
    """An operation of (sums, x, array, at, stride), which adds ``x * factor(array, at + k * stride)`` to sum ``k``."""

    def emit(builder: Any, sums: Any, x: Any, data: Any, at: Any, stride: Any) -> Any:
        places = [builder.add(at, builder.mul(stride, stride.type(k))) for k in range(SUMS)]
        added = [
            _llvm("fmuladd", builder, x, factor(builder, data, place), builder.extract_value(sums, k))
            for k, place in enumerate(places)
        ]
        return _tuple(builder, added)

    return Operation(5, "sums", emit)


def _tuple(builder: Any, vectors: list[Any]) -> Any:
    result = ir.ArrayType(VECTOR, len(vectors))(ir.Undefined)
    for k, vector in enumerate(vectors):
        result = builder.insert_value(result, vector, k)
    return result


load = Operation(2, "lanes", _load)
store = Operation(3, "nothing", lambda builder, data, at, x: builder.store(x, _address(builder, data, at), align=8))
item = Operation(2, "item", lambda builder, data, at: builder.load(builder.gep(data, [at])))  # flat, unchecked
splat = Operation(1, "lanes", _splat)  # the same number in every lane
transposed = Operation(1, "matrix", _transpose)  # of a tuple of eight vectors
sums_from = Operation(1, "sums", lambda builder, x: _tuple(builder, [x] * SUMS))  # each begins at x
add_times_vectors, add_times_numbers = _add_to_each(_load), _add_to_each(_load_number)
single_at, double_at = _fetch(ir.FloatType()), _fetch(ir.DoubleType())
singles_at, doubles_at = _fetch(ir.VectorType(ir.FloatType(), LANES)), _fetch(VECTOR)
prefetch = Operation(1, "nothing", _prefetch)  # starts to bring an address into the cache; any address will do
fma = Operation(3, "lanes", partial(_llvm, "fmuladd"))  # a * b + c
magnitude, root = Operation(1, "lanes", partial(_llvm, "fabs")), Operation(1, "lanes", partial(_llvm, "sqrt"))
# if_less(a, b, x, y) is x where a < b, and y elsewhere: also where a or b is NaN.
if_less = Operation(4, "lanes", lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y))
call_steps = Operation(4, "nothing", _call)  # runs the machine code at an address: see ``codegen.vector``
