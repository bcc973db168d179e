"""A cache of open files and parsed records. The oldest are dropped when it is full, and loaded again if needed."""

import threading
import weakref
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from fnarx_cli.errors import InputError

Content = TypeVar("Content")

_MOST_FILES = 128  # well under the usual limit on open files
_MOST_BYTES = 1 << 28
_FEWEST_FILES = 4  # threads that work on different files must not evict each other's


class CachedFile(Generic[Content]):
    """What ``load(path)`` returns, as long as the file stays as it was. ``size`` is its bytes; none for a handle."""

    def __init__(self, path: Path, load: Callable[[Path], Content], size: int | None = None) -> None:
        self.path, self._load, self._stamp = path.absolute(), load, _stamp(path)
        self.cost = _MOST_BYTES // _MOST_FILES if size is None else size
        self._content: Content | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_content": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def get(self) -> Content:
        with self._lock:
            if (content := self._content) is None:
                if _stamp(self.path) != self._stamp:
                    raise InputError(f"{self.path} changed or vanished while in use. Run again when it is complete.")
                self.keep(content := self._load(self.path))
            return content

    def keep(self, content: Content) -> None:
        """Hold this content, already loaded, in place of the oldest that no longer fits."""
        self._content = content
        _CACHE.add(self)

    def drop(self) -> None:
        self._content = None  # a reader that still uses it keeps it alive


class _Cache:
    def __init__(self) -> None:
        self._queue: deque[tuple[weakref.ref[CachedFile[Any]], int]] = deque()
        self._total = 0
        self._lock = threading.Lock()

    def add(self, item: CachedFile[Any]) -> None:
        with self._lock:
            self._queue.append((weakref.ref(item), item.cost))
            self._total += item.cost
            while self._total > _MOST_BYTES and len(self._queue) > _FEWEST_FILES:
                oldest, cost = self._queue.popleft()
                self._total -= cost
                if (alive := oldest()) is not None:
                    alive.drop()


_CACHE = _Cache()


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
