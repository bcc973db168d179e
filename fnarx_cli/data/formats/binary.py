"""Taking numbers from the bytes of a file without trusting the sizes that it declares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.errors import InputError


class Cursor:
    def __init__(self, content: bytes | memoryview, source: str, order: str = "<") -> None:
        self.rest, self.source, self.order = memoryview(content), source, order

    def take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self.rest):
            raise InputError(
                f"{self.source} is cut off or damaged: it declares {size:,} more bytes where {len(self.rest):,} are "
                "left.\nCopy or write it again, and check that the program which writes it has finished."
            )
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def array(self, code: str, count: int) -> NDArray[Any]:
        dtype = np.dtype(self.order + code)
        return np.frombuffer(self.take(count * dtype.itemsize), dtype)

    def integers(self, code: str, count: int) -> list[int]:
        return [int(value) for value in self.array(code, count)]
