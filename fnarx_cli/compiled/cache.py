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

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel allocates, so none needs reference counts. No fastmath: a NaN has to travel, since it marks divergence.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _QuickCache:
    """Wraps numba's cache, to load machine code without the compiler's whole library: a third of a small forecast."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            with suppress(AttributeError, TypeError):  # these two are private to numba, and may change
                numba.core.runtime.rtsys.initialize(arguments[-1])
                return self.cache._load_overload(*arguments)
            return self.cache.load_overload(*arguments)
        with suppress(OSError):
            self.cache.flush()  # an entry that cannot be read is compiled again
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):  # with the folder full, the next run compiles again
            self.cache.save_overload(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the result for later runs."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() or "")
    try:
        dispatcher = numba.njit(cache=bool(cache_folder()), **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous
    with suppress(AttributeError):  # also private; without it, numba's cache works as it is
        dispatcher._cache = _QuickCache(dispatcher._cache)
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
                # Not by tempfile, which on Windows tries new names for ever in a folder that cannot be written.
                (probe := folder / f".{os.urandom(6).hex()}").touch()
                probe.unlink()
                return folder
    return None


def cached_bytes(key: bytes, compute: Callable[[], bytes]) -> bytes:
    """What ``compute`` gave for this key in an earlier run, if that is intact in the cache."""
    if (folder := cache_folder()) is None:
        return compute()
    path = folder / f"{hashlib.sha256(key).hexdigest()[:32]}.code"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    found = compute()
    with suppress(OSError):  # jobs that start together write the same, and a half-written file fails its digest
        path.write_bytes(hashlib.sha256(found).digest() + found)
    return found


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("FNARX_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # a batch job may have no home
        yield Path(
            os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache", "fnarx"
        )
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"fnarx-cache-{os.getuid() if hasattr(os, 'getuid') else 0}")
