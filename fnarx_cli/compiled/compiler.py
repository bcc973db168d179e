"""Compiles a kernel with numba, to an object file that runs without numba."""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from types import CodeType, FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model

from fnarx_cli.compiled import lanes
from fnarx_cli.compiled.machine import object_file
from fnarx_cli.compiled.opcodes import LANES

# No kernel allocates, so none needs reference counts. No fastmath: a NaN has to travel, since it marks divergence.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORD, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ // 8 + k for k in (0, 2, 3))  # words into numpy's PyArrayObject

_LanesType: Any = type("LanesType", (types.Type,), {})
_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, lanes.VECTOR))


def compile_kernel(function: Callable[..., Any], kinds: Sequence[tuple[str, int, bool]], failed: int) -> bytes:
    """A byte that says whether the code needs ``load_numbas_functions``, and then an object file.

    That has ``int64 entry(int64 *arguments)``, where each word is a number or an array's ``id``. It returns what the
    kernel does, or ``failed`` if that raises an exception.
    """
    numbers = [numba.from_dtype(np.dtype(name)) for name, _, _ in kinds]
    signature = tuple(
        number if dimensions < 0 else types.Array(number, dimensions, "C" if is_contiguous else "A")
        for number, (_, dimensions, is_contiguous) in zip(numbers, kinds, strict=True)
    )
    dispatcher = _for_numba(function)
    dispatcher.compile(signature)
    assembly, name = dispatcher.inspect_llvm(signature), dispatcher.overloads[signature].fndesc.llvm_func_name
    called = [each.name for each in binding.parse_assembly(assembly).functions if each.is_declaration]
    needs_numba = any(not each.startswith("llvm.") for each in called)
    return bytes([needs_numba]) + object_file(assembly, _entry(name, signature, failed), level=3)


def load_numbas_functions() -> None:
    """On some platforms, numba's code calls mathematical functions of its own."""
    cpu_target.target_context.refresh()


def _entry(name: str, signature: Sequence[Any], failed: int) -> str:
    """Calls the function as numba does: with pointers for the result and an exception, then the arguments' fields."""
    module = ir.Module()
    module.triple = binding.get_process_triple()
    entry = ir.Function(module, ir.FunctionType(_WORD, [_WORD.as_pointer()]), "entry")
    builder = ir.IRBuilder(entry.append_basic_block())

    def word(address: Any, at: int) -> Any:
        return builder.load(builder.gep(builder.inttoptr(address, _WORD.as_pointer()), [_WORD(at)]))

    result = builder.alloca(_WORD)
    values = [result, builder.alloca(_BYTES)]
    for at, kind in enumerate(signature):
        x = builder.load(builder.gep(entry.args[0], [_WORD(at)]))
        if isinstance(kind, types.Array):
            shape, strides = ([word(word(x, field), k) for k in range(kind.ndim)] for field in (_SHAPE, _STRIDES))
            size = _WORD(1)
            for length in shape:
                size = builder.mul(size, length)
            data = builder.inttoptr(word(x, _DATA), _BYTES)
            values += [_BYTES(None), _BYTES(None), size, _WORD(np.dtype(kind.dtype.name).itemsize), data]
            values += [*shape, *strides]
        elif kind == types.boolean:
            values.append(builder.trunc(x, ir.IntType(8)))
        else:
            values.append(builder.bitcast(x, ir.DoubleType()) if kind == types.float64 else x)
    status = builder.call(ir.Function(module, ir.FunctionType(ir.IntType(32), [x.type for x in values]), name), values)
    is_sound = builder.or_(*(builder.icmp_signed("==", status, status.type(code)) for code in (0, -2)))  # -2: None
    builder.ret(builder.select(is_sound, builder.load(result), _WORD(failed)))
    return str(module)


@cache
def _for_numba(marked: Any) -> Any:
    """What numba can call in place of a marked function, or of an operation on lanes."""
    if isinstance(marked, lanes.Operation):
        return _intrinsic(marked)
    named = {name: marked.__globals__.get(name) for name in _names_in(marked.__code__)}
    called = {name: _for_numba(x) for name, x in named.items() if _is_marked(x)}
    copy = FunctionType(marked.__code__, marked.__globals__ | called, marked.__name__, marked.__defaults__)
    return numba.njit(forceinline=marked.is_inlined, **_OPTIONS)(copy)


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _is_marked(x: object) -> bool:
    return isinstance(x, lanes.Operation) or (isinstance(x, FunctionType) and hasattr(x, "is_inlined"))


def _intrinsic(operation: lanes.Operation) -> Any:
    results = {"lanes": _lanes, "number": types.float64, "nothing": types.none}
    results |= {
        "sums": types.containers.UniTuple(_lanes, lanes.SUMS),
        "matrix": types.containers.UniTuple(_lanes, LANES),
    }

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            arguments = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(kinds, values, strict=True)
            ]
            value = operation.emit(builder, *arguments)
            return context.get_dummy_value() if operation.result == "nothing" else value

        return (kinds[0].dtype if operation.result == "item" else results[operation.result])(*kinds), generate

    # numba reads the number of arguments from the signature.
    signatures = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
        lambda _, a, b, c, d, e: typed(a, b, c, d, e),
    )
    return intrinsic(signatures[operation.arity - 1])


def _operator(symbol: Any, instruction: str) -> None:
    apply = _intrinsic(lanes.Operation(2, "lanes", lambda builder, a, b: getattr(builder, instruction)(a, b)))
    overload(symbol, inline="always")(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")
