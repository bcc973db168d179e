"""What the errors of a poor forecast say about its cause."""

import numpy as np
from threadpoolctl import threadpool_limits

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.validation.signals import Sample

_MOST_INPUTS = 8
_MOST_ROWS = 20_000
_FARTHEST = 512  # steps ahead and back
_BLOCKS = 10  # of each trace; every second one tests what the others fitted
_EXPLAINED = 0.3  # of what the past leaves unexplained
_SLOW_SHARE = 0.6  # of the squared error
_FEWEST_SAMPLES = 100


def leading_input(sample: Sample, output: str) -> str | None:
    """The input whose later samples best explain the output's errors, if they explain much that earlier ones do not."""
    residuals, inputs = sample.residuals(output), list(sample.truth.inputs)[:_MOST_INPUTS]
    if not inputs or (shortest := min(map(len, residuals))) < _FEWEST_SAMPLES:
        return None
    edges = np.unique(np.geomspace(1, min(shortest // 8, _FARTHEST), 24).round().astype(int))
    stride = 1 + sum(map(len, residuals)) // _MOST_ROWS
    steps = [np.arange(edges[-1], len(own) - edges[-1], stride) for own in residuals]
    target = np.concatenate([own[at] for own, at in zip(residuals, steps, strict=True)])
    testing = np.concatenate([(np.arange(len(at)) * _BLOCKS // len(at)) % 2 == 1 for at in steps])

    def sums(name: str, offsets: np.ndarray) -> Matrix:
        """Of the input between these offsets from each step: single samples nearby, and ever more further off."""
        totals = (np.cumsum(np.nan_to_num(trace)) for trace in sample.true(name))
        return np.vstack([np.diff(own[at[:, None] + offsets]) for own, at in zip(totals, steps, strict=True)])

    past = np.hstack([np.ones((len(target), 1)), *(sums(name, np.r_[-edges[::-1], 0]) for name in inputs)])
    known = np.isfinite(target)

    def error(features: Matrix) -> float:
        return _held_out_error(features[known], target[known], testing[known])

    with threadpool_limits(1):  # on a busy machine, the threads of BLAS make this many times slower
        with_future = {name: error(np.hstack([past, sums(name, np.r_[0, edges])])) for name in inputs}
        without = min(error(past), float(np.sum(target[known] ** 2)))
    best = min(with_future, key=with_future.__getitem__)
    return best if with_future[best] < (1 - _EXPLAINED) * without else None


def errors_are_slow(sample: Sample, output: str) -> bool:
    """Whether most of the squared error lies in its means over tenths of a trace, and little of the inputs does."""
    residuals = sample.residuals(output)
    if min(map(len, residuals)) < _FEWEST_SAMPLES:
        return False
    centred = (
        [own - np.nanmean(own) for own in sample.true(name)] for name in list(sample.truth.inputs)[:_MOST_INPUTS]
    )
    return _slow_share(residuals) > _SLOW_SHARE and any(_slow_share(own) < _SLOW_SHARE / 2 for own in centred)


def _slow_share(traces: list[Vector]) -> float:
    parts = [np.nan_to_num(part) for trace in traces for part in np.array_split(trace, _BLOCKS)]
    total = sum(float(part @ part) for part in parts)
    return sum(float(part.sum()) ** 2 / len(part) for part in parts) / total if total else 1.0


def _held_out_error(features: Matrix, target: Vector, testing: np.ndarray) -> float:
    """The squared error of least squares on each half of the rows, fitted on the other."""
    features = features / np.maximum(np.abs(features).max(axis=0, initial=0), np.finfo(float).tiny)
    total = 0.0
    for rows in (testing, ~testing):
        weights = np.linalg.lstsq(features[~rows], target[~rows], rcond=1e-4)[0]
        total += float(np.sum((features[rows] @ weights - target[rows]) ** 2))
    return total
