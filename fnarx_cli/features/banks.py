"""Filter banks. Every transform of a window is one: they differ only in how the weights are made."""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.errors import InputError


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Linear features of a sliding window: ``weights @ window + offsets`` (Eq. 19 and 28)."""

    weights: Matrix  # (features, samples), oldest sample first
    offsets: Vector  # (features,)
    # The share of the windows' variance that the first 1, 2, ... modes hold, also past the cut. May be empty.
    explained: Vector = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        for name in ("weights", "offsets", "explained"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=np.float64))
        if self.weights.ndim != 2 or not self.weights.size or self.offsets.shape != self.weights.shape[:1]:
            raise InputError(
                f"A filter bank has weights of shape {self.weights.shape} and offsets of shape {self.offsets.shape}. "
                "Give (features, samples) and (features,)."
            )
        if not (np.isfinite(self.weights).all() and np.isfinite(self.offsets).all()):
            raise InputError("A filter bank holds NaN or infinity. Give finite weights and offsets.")

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def samples(self) -> int:
        return int(self.weights.shape[1])

    def apply(self, signal: Vector, newest: Indices) -> Matrix:
        """The features, (features, rows), of the windows that end at these samples."""
        windows = sliding_window_view(signal, self.samples)
        features = np.empty((len(self), len(newest)))
        block = max(1, 2**16 // self.samples)
        for first in range(0, len(newest), block):
            features[:, first : first + block] = (
                self.weights @ windows[newest[first : first + block] - self.samples + 1].T
            )
        features += self.offsets[:, None]
        return features


# A signal's newest sample, its first difference and its second.
CHANGES = FilterBank(np.array([[0.0, 0.0, 1.0], [0.0, -1.0, 1.0], [1.0, -2.0, 1.0]]), np.zeros(3))
