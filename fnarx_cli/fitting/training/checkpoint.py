"""Finished pieces of a fit, kept on disk so that an interrupted fit can go on."""

import functools
import hashlib
import logging
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fnarx_cli.files import atomic_path

log = logging.getLogger(__name__)

Arrays: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True)
class Checkpoint:
    """A piece is filed under all that it depends on, so one from other data, settings or code is never found."""

    folder: Path | None = None
    context: str = ""
    kept: dict[str, Arrays] | None = None  # in memory, in place of a folder

    def __reduce__(self) -> tuple[type["Checkpoint"], tuple[Path | None, str, dict[str, Arrays] | None]]:
        return Checkpoint, (self.folder, self.context, None if self.kept is None else {})

    def within(self, context: object) -> "Checkpoint":
        return Checkpoint(self.folder, hashlib.sha256(f"{self.context} {context!r}".encode()).hexdigest(), self.kept)

    def remember(self, key: object, compute: Callable[[], Arrays]) -> Arrays:
        if self.folder is None:
            kept, name = {} if self.kept is None else self.kept, self.within(key).context
            return kept[name] if name in kept else kept.setdefault(name, compute())
        path = self.folder / f"{_code_digest()}-{self.within(key).context[:32]}.piece.npz"
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path, allow_pickle=False) as piece:
            return dict(piece)
        arrays = compute()
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
        return arrays

    def announce(self) -> None:
        """Say what becomes of the pieces that an earlier fit left."""
        names = [piece.name for piece in self.folder.glob("*.piece.npz")] if self.folder else []
        if any(name.startswith(f"{_code_digest()}-") for name in names):
            log.info("%s: going on from this checkpoint, as far as it is of the same data and settings.", self.folder)
        elif names:
            log.warning("%s: another version of fnarx wrote this checkpoint, so the fit starts afresh.", self.folder)

    def clear(self) -> None:
        """Remove the pieces, and the folder if nothing else is in it."""
        if self.folder is not None:
            with suppress(OSError):
                for piece in self.folder.glob("*.piece.npz*"):
                    piece.unlink()
                self.folder.rmdir()


@functools.cache
def _code_digest() -> str:
    """A hash of the package's source, which changes even where the version number does not."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
