"""The folder in which machine code is kept.

Each combination of source, compiler and processor has a folder of its own, since unlike processors may share a file
system. Jobs that start together can only write the same thing.
"""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import llvmlite

from fnarx_cli.compiled.machine import processor


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder for this source on this processor. Without one, every run compiles."""
    key = hashlib.sha256(f"{sys.version} {llvmlite.__version__} {processor()}".encode())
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
