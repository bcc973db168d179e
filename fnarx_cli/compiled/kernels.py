"""The decorators that mark a function for compiling, and the call from Python into its machine code.

numba compiles a kernel once for each kind of processor (see ``compiler``). Later runs load the code from the cache
and never import numba, which would be a third of a small forecast's time.
"""

import ctypes
import struct
import threading
from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np

from fnarx_cli.compiled.cache import cached_bytes
from fnarx_cli.compiled.machine import MachineCode, load_function

Function = TypeVar("Function", bound=Callable[..., Any])

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)  # other threads run during its call
_FAILED = -(2**63)
_PACKED = {"bool": "?7x", "int64": "q", "float64": "d"}  # each in a word
_lock = threading.Lock()


def routine(function: Function) -> Function:
    """Mark a function that only kernels call."""
    vars(function)["is_inlined"] = False
    return function


def inline(function: Function) -> Function:
    """Mark a function that is compiled into each of the kernels that call it."""
    vars(function)["is_inlined"] = True
    return function


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. It takes arrays and numbers by position, and may return a whole number."""
    return cast(Function, _Kernel(routine(function)))


def bound(function: Callable[..., Any], *arguments: Any) -> Callable[[], int]:
    """A call of a kernel with these arguments, which are checked once however often it is made."""
    return cast(_Kernel, function).bound(arguments)


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._loaded: dict[tuple[object, ...], tuple[Callable[[bytes], int], struct.Struct, MachineCode]] = {}

    def __call__(self, *arguments: Any) -> int:
        return self.bound(arguments)()

    def bound(self, arguments: tuple[Any, ...]) -> Callable[[], int]:
        key = tuple(
            (x.dtype, x.ndim, x.flags.c_contiguous) if isinstance(x, np.ndarray) else type(x) for x in arguments
        )
        if key not in self._loaded:
            with _lock:
                if key not in self._loaded:
                    self._loaded[key] = self._load(list(map(_kind, arguments)))
        entry, layout, _ = self._loaded[key]
        packed = layout.pack(*[id(x) if isinstance(x, np.ndarray) else x for x in arguments])

        def call(_: object = arguments) -> int:  # it keeps the arrays alive
            if (result := entry(packed)) == _FAILED:
                raise RuntimeError(f"the kernel {self._function.__name__} raised an exception")
            return result

        return call

    def _load(self, kinds: list[tuple[str, int, bool]]) -> tuple[Callable[[bytes], int], struct.Struct, MachineCode]:
        def compile_now() -> bytes:
            from fnarx_cli.compiled.compiler import compile_kernel

            return compile_kernel(self._function, kinds, _FAILED)

        found = cached_bytes(repr((self._function.__module__, self._function.__name__, kinds)).encode(), compile_now)
        if found[0]:
            import_module("fnarx_cli.compiled.compiler").load_numbas_functions()
        code = load_function(found[1:], "entry")
        layout = "".join(_PACKED[name] if dimensions < 0 else "Q" for name, dimensions, _ in kinds)
        return _ENTRY(code.address), struct.Struct(layout), code


def _kind(x: object) -> tuple[str, int, bool]:
    """The type of the numbers, the dimensions (-1 for a plain number), and whether they lie in C's order."""
    if isinstance(x, np.ndarray) and x.dtype.isnative:
        return x.dtype.name, x.ndim, x.flags.c_contiguous
    for name, types in (("bool", bool | np.bool_), ("int64", int | np.integer), ("float64", float | np.floating)):
        if isinstance(x, types):
            return name, -1, True
    raise TypeError(f"a kernel takes plain arrays and numbers, not {x!r}")
