"""Samples that kernels read where they lie, by their addresses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self, TypeAlias

import numpy as np

from fnarx_cli.arrays import Indices, Samples
from fnarx_cli.compiled.opcodes import LANES

Traces: TypeAlias = Sequence[Samples] | Samples  # of one channel: a list, or (traces, steps)


@dataclass(frozen=True, eq=False)
class Feed:
    """Channels of some traces. A trace that is shorter than the steps to take is held at its last value."""

    table: Indices  # (channels, traces, [address, length, bytes of a sample])
    arrays: object  # kept alive, since the kernels have only their addresses

    @classmethod
    def of(cls, channels: Sequence[Traces] | Samples, traces: int) -> Self:
        located = [_located(channels)] if isinstance(channels, np.ndarray) else [_located(row) for row in channels]
        table = np.array([entries for entries, _ in located], dtype=np.int64).reshape(len(channels), traces, 3)
        if not table[:, :, 1].all():
            raise ValueError("expected traces that are not empty")
        return cls(table, located)

    def after(self, steps: int) -> Self:
        """The same without its first steps."""
        table = self.table.copy()
        skipped = np.minimum(steps, table[:, :, 1] - 1)
        table[:, :, 0] += skipped * table[:, :, 2]
        table[:, :, 1] -= skipped
        return type(self)(table, self.arrays)

    def in_groups(self) -> Indices:
        """The table as the kernels take it: (groups, channels, lanes, 3)."""
        return np.ascontiguousarray(self.table[:, lanes_of(self.table.shape[1])].swapaxes(0, 1))


@lru_cache(maxsize=32)
def lanes_of(traces: int) -> Indices:
    """The trace in each lane, (groups, lanes). Spare lanes repeat the last."""
    return np.minimum(np.arange(-(-traces // LANES) * LANES), traces - 1).reshape(-1, LANES)


def _located(traces: Traces) -> tuple[Indices, object]:
    """The table's entries for some traces, and the arrays that they point into."""
    if isinstance(traces, np.ndarray):
        block, entries = _readable(traces), np.empty((math.prod(traces.shape[:-1]), 3), dtype=np.int64)
        entries[:, 0] = block.ctypes.data + np.arange(len(entries)) * block.shape[-1] * block.itemsize
        entries[:, 1:] = block.shape[-1], block.itemsize
        return entries, block
    arrays = [_readable(trace) for trace in traces]
    return np.array([(array.ctypes.data, array.size, array.itemsize) for array in arrays]), arrays


def _readable(samples: Samples) -> Samples:
    return np.ascontiguousarray(samples, np.float32 if samples.dtype == np.float32 else np.float64)
