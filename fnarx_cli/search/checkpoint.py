"""Finished pieces of a fit, kept on disk so that an interrupted fit can go on."""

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
    """A piece is filed under all that it depends on, so one from other data or settings is never found."""

    folder: Path | None = None  # with none, nothing is kept
    context: str = ""

    def within(self, context: object) -> "Checkpoint":
        return Checkpoint(self.folder, hashlib.sha256(f"{self.context} {context!r}".encode()).hexdigest())

    def remember(self, key: object, compute: Callable[[], Arrays]) -> Arrays:
        if self.folder is None:
            return compute()
        path = self.folder / f"{self.within(key).context[:32]}.piece.npz"
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path, allow_pickle=False) as piece:
            return dict(piece)
        arrays = compute()
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
        return arrays

    def exists(self) -> bool:
        return self.folder is not None and any(self.folder.glob("*.piece.npz"))

    def clear(self) -> None:
        """Remove the pieces, and the folder if nothing else is in it."""
        if self.folder is not None:
            with suppress(OSError):
                for piece in self.folder.glob("*.piece.npz*"):
                    piece.unlink()
                self.folder.rmdir()
