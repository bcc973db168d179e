"""The mean and covariance of all sliding windows of a signal, from lagged products: no window matrix is formed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Matrix, Vector


@dataclass(frozen=True)
class WindowMoments:
    mean: Vector  # (samples,), oldest first
    covariance: Matrix  # (samples, samples)


def window_moments(traces: Sequence[Vector], samples: int) -> WindowMoments:
    """Over every window of this many samples that lies within one trace (Eq. 30)."""
    traces = [trace for trace in traces if len(trace) >= samples]
    windows = sum(len(trace) - samples + 1 for trace in traces)
    centre = float(np.median([np.median(trace[:: 1 + len(trace) // 64]) for trace in traces]))
    sums, products = np.zeros(samples), np.zeros((samples, samples))
    heads, tails = np.empty((2, len(traces), samples - 1))
    for index, trace in enumerate(traces):
        x = trace - centre
        count = len(x) - samples + 1
        sums[0] += x[:count].sum()
        products[0] += np.correlate(x, x[:count])
        heads[index], tails[index] = x[: samples - 1], x[count:]
    # One step along a diagonal, each trace loses a product at its head and gains one at its tail.
    sums[1:] = sums[0] + np.cumsum(tails.sum(axis=0) - heads.sum(axis=0))
    change = tails.T @ tails - heads.T @ heads
    products[:, 0] = products[0]
    for row in range(1, samples):
        products[row, 1:] = products[row - 1, :-1] + change[row - 1]
    mean = sums / windows
    covariance = (products - windows * np.outer(mean, mean)) / max(windows - 1, 1)
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0.0))
    return WindowMoments(mean + centre, covariance)
