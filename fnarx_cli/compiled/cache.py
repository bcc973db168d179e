"""The decorators that compile a function, and the folder in which the machine code is kept.

numba's own cache sits beside the source, misses edits to a function in another file, and mixes up the entries of
unlike processors that share a file system. So each combination of source, numba and processor gets a folder of its
own. Every kernel has a single signature, so jobs that start together can only write the same thing, each by a rename.
"""

import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel allocates, so none needs reference counts. No fastmath: a NaN has to travel, since it marks divergence.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first loading the compiler's whole library, a third of a small forecast's time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return self._load_overload(signature, context)
        self.flush()  # an entry that cannot be read is compiled again
        return None


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the result for later runs."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _QuickCache(function)
        finally:
            numba.config.CACHE_DIR = previous
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a function into each of the kernels that call it."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder for this source on this processor. Without one, every run compiles."""
    key = hashlib.sha256(f"{sys.version} {numba.__version__} {binding.get_host_cpu_name()}".encode())
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor
        key.update(binding.get_host_cpu_features().flatten().encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        key.update(source.read_bytes())
    for root in _roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is code: one that another user made must never be loaded.
            if not hasattr(os, "getuid") or root.stat().st_uid == os.getuid():
                folder = root / key.hexdigest()[:16]
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("FNARX_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # a batch job may have no home
        yield Path(
            os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache", "fnarx"
        )
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"fnarx-cache-{os.getuid() if hasattr(os, 'getuid') else 0}")
