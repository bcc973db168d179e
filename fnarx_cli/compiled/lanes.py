"""A numba type for eight numbers that move together, one in each lane of the processor's vector registers.

LLVM splits the vector to suit the processor, so the same kernels serve AVX-512, AVX2 and NEON. Positions given to
``load`` and ``store`` count whole vectors from the start of a contiguous array, whatever its shape.
"""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from fnarx_cli.arrays import Floats
from fnarx_cli.compiled.opcodes import LANES

Lanes: TypeAlias = Any  # exists only inside kernels
Sums: TypeAlias = Any  # likewise: a tuple of SUMS vectors


def _sums_at_a_time() -> int:
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor
        return 8 if binding.get_host_cpu_features().get("avx512f") else 4
    return 4


SUMS = _sums_at_a_time()  # as many as keep the processor busy and fit in its registers. No result depends on it.

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_LanesType: Any = type("LanesType", (types.Type,), {})
_lanes = _LanesType("Lanes")
_sums, _matrix = (types.containers.UniTuple(_lanes, count) for count in (SUMS, LANES))
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    first = -spare.ctypes.data % (8 * LANES) // 8
    return spare[first : first + size].reshape(shape)


def _define(arity: int, result: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic whose code is ``emit(builder, *arguments)``. An array arrives as a pointer to its data."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            arguments = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(kinds, values, strict=True)
            ]
            value = emit(builder, *arguments)
            return context.get_dummy_value() if result is types.none else value

        return (result or kinds[0].dtype)(*kinds), generate

    # numba reads the number of arguments from the signature.
    signatures = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
        lambda _, a, b, c, d, e: typed(a, b, c, d, e),
    )
    return intrinsic(signatures[arity - 1])


def _address(builder: Any, data: Any, position: Any) -> Any:
    return builder.bitcast(builder.gep(data, [builder.mul(position, position.type(LANES))]), _VECTOR.as_pointer())


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _total(builder: Any, vector: Any) -> Any:
    for distance in (4, 2, 1):
        swap = ir.VectorType(_INDEX, LANES)([lane ^ distance for lane in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, swap))
    return builder.extract_element(vector, _INDEX(0))


def _fetch(kind: Any) -> Any:
    """Loads a value of this type from an address in memory, and widens it to float64."""
    wide = _VECTOR if isinstance(kind, ir.VectorType) else ir.DoubleType()

    def emit(builder: Any, address: Any) -> Any:
        value = builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)
        return value if kind == wide else builder.fpext(value, wide)

    return _define(1, _lanes if wide is _VECTOR else types.float64, emit)


def _prefetch(builder: Any, address: Any) -> None:
    pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
    to_read, second_level, as_data = map(_INDEX, (0, 2, 1))
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(function, [builder.inttoptr(address, pointer), to_read, second_level, as_data])


def _transpose(builder: Any, matrix: Any) -> Any:
    """Exchanges single numbers, then pairs, then fours: moves that every processor makes in one instruction."""
    rows = cgutils.unpack_tuple(builder, matrix)
    for distance in (1, 2, 4):
        low = [lane + (LANES - distance) * bool(lane & distance) for lane in range(LANES)]
        masks = [ir.VectorType(_INDEX, LANES)([lane + shift for lane in low]) for shift in (0, distance)]
        rows = [
            builder.shuffle_vector(rows[k & ~distance], rows[k | distance], masks[bool(k & distance)])
            for k in range(LANES)
        ]
    return cgutils.pack_array(builder, rows)


def _call(builder: Any, address: Any, data: Any, first: Any, stop: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [data.type, first.type, stop.type])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), [data, first, stop])


def _llvm(name: str, builder: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), vectors)


def _load(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_address(builder, data, at), align=8)


def _load_number(builder: Any, data: Any, at: Any) -> Any:
    return _splat(builder, builder.load(builder.gep(data, [at])))


def _add_to_each(factor: Callable[..., Any]) -> Any:
    """An intrinsic of (sums, x, array, at, stride), which adds ``x * factor(array, at + k * stride)`` to sum ``k``."""

    def emit(builder: Any, sums: Any, x: Any, data: Any, at: Any, stride: Any) -> Any:
        places = [builder.add(at, builder.mul(stride, stride.type(k))) for k in range(SUMS)]
        added = [
            _llvm("fmuladd", builder, x, factor(builder, data, place), before)
            for place, before in zip(places, cgutils.unpack_tuple(builder, sums), strict=True)
        ]
        return cgutils.pack_array(builder, added)

    return _define(5, _sums, emit)


def _operator(symbol: Any, instruction: str) -> None:
    apply = _define(2, _lanes, lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol, inline="always")(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


load = _define(2, _lanes, _load)
store = _define(3, types.none, lambda builder, data, at, x: builder.store(x, _address(builder, data, at), align=8))
item = _define(2, None, lambda builder, data, at: builder.load(builder.gep(data, [at])))  # array.flat[at], unchecked
splat = _define(1, _lanes, _splat)  # the same number in every lane
total = _define(1, types.float64, _total)  # the sum over the lanes
transposed = _define(1, _matrix, _transpose)  # of a tuple of eight vectors
sums_from = _define(1, _sums, lambda builder, x: cgutils.pack_array(builder, [x] * SUMS))  # each begins at x
add_times_vectors, add_times_numbers = _add_to_each(_load), _add_to_each(_load_number)
single_at, double_at = _fetch(ir.FloatType()), _fetch(ir.DoubleType())
singles_at, doubles_at = _fetch(ir.VectorType(ir.FloatType(), LANES)), _fetch(_VECTOR)
prefetch = _define(1, types.none, _prefetch)  # starts to bring an address into the cache; any address will do
fma = _define(3, _lanes, partial(_llvm, "fmuladd"))  # a * b + c
magnitude, root = _define(1, _lanes, partial(_llvm, "fabs")), _define(1, _lanes, partial(_llvm, "sqrt"))
# if_less(a, b, x, y) is x where a < b, and y elsewhere: also where a or b is NaN.
if_less = _define(4, _lanes, lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y))
call_steps = _define(4, types.none, _call)  # runs the machine code at an address: see ``codegen.vector``

_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")
