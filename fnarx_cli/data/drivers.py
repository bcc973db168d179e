"""Telling the channels that drive a system from those that respond to it, by Granger's test.

The past of the other channels helps to predict a response, but not a driver. Feedback and noise blur this, so the
result is only ever a proposal.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.data.design import Design

MANY_INPUTS = 12  # more than people choose by hand

_MOST_ROWS = 8000
_MOST_CHANNELS = 300
_OWN_LAGS = 16
_OTHER_LAGS = 2
_RESPONSE = 0.8  # the share of a channel's own prediction error that the others must bring it under
_SAME = 0.999  # the correlation of two channels that say the same
# Simulators of turbines and platforms write the wind and the waves at a few points, while the whole fields act. The
# loads then foretell those points, which misleads the test, but the names tell.
_ENVIRONMENT = re.compile(r"(Wind|Wave)\d*(Vel|V[xyz]i|Elev)")


def classify_inputs(design: Design, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those of the inputs that look like drivers, without constants and copies, and those that look like responses."""
    names = [*outputs, *inputs]
    windows = _windows(design, names) if len(names) <= _MOST_CHANNELS else np.empty((0, len(names), 1))
    if len(windows) < 4 * (_OWN_LAGS + _OTHER_LAGS * len(names)):
        return [], []
    spread = windows[:, :, -1].std(axis=0)
    varying = spread > 1e-9 * abs(windows[:, :, -1]).max(axis=0)
    windows = (windows[:, varying] - windows[:, varying, -1:].mean(axis=0)) / spread[varying, None]
    names = [name for name, varies in zip(names, varying, strict=True) if varies]
    candidates = [at for at, name in enumerate(names) if name not in outputs]
    if not (drivers := [at for at in candidates if _ENVIRONMENT.match(names[at].rpartition("/")[2])]):
        shares = _shares_left(windows)
        drivers = [at for at in candidates if shares[at] > _RESPONSE]
    correlations = abs(windows[:, :, -1].T @ windows[:, :, -1]) / len(windows)
    distinct = [at for count, at in enumerate(drivers) if (correlations[at, drivers[:count]] < _SAME).all()]
    responses = [at for at in candidates if at not in drivers and not re.match(r"Wind|Wave", names[at])]
    return [names[at] for at in distinct], [names[at] for at in responses]


def _windows(design: Design, names: Sequence[str]) -> Matrix:
    """Samples with their past, (rows, channels, lags + 1), from the middles of the first traces."""
    traces = np.flatnonzero(design.lengths > _OWN_LAGS)[:50].tolist()
    blocks = [np.empty((0, len(names), _OWN_LAGS + 1))]
    for trace in traces:
        size = min(length := int(design.lengths[trace]), _MOST_ROWS // len(traces) + _OWN_LAGS)
        start = (length - size) // 2
        values = np.array([design.channel(name).read(trace, start, start + size) for name in names], dtype=float)
        block = sliding_window_view(values, _OWN_LAGS + 1, axis=1).transpose(1, 0, 2)
        blocks.append(block[np.isfinite(block).all(axis=(1, 2))])
    return np.concatenate(blocks)


def _shares_left(windows: Matrix) -> Vector:
    """For each channel, its prediction error given all channels' past, over that given only its own."""
    rows, channels, _ = windows.shape
    recent = np.column_stack([np.ones(rows), windows[:, :, -1 - _OTHER_LAGS : -1].reshape(rows, -1)])
    basis, sizes, _ = np.linalg.svd(recent, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]]
    shares = np.ones(channels)
    for channel in range(channels):
        alone = windows[:, channel] - windows[:, channel].mean(axis=0)
        helped = alone - basis @ (basis.T @ alone)
        floor = 1e-12  # below this, a channel such as a sine is its own past, and rounding would decide
        errors = [_error(alone) / (rows - _OWN_LAGS), _error(helped) / (rows - _OWN_LAGS - basis.shape[1])]
        shares[channel] = (errors[1] + floor) / (errors[0] + floor)
    return shares


def _error(window: Matrix) -> float:
    """The sum of squares that is left of the last column by a fit on the others."""
    weights = np.linalg.lstsq(window[:, :-1], window[:, -1], rcond=1e-9)[0]
    return float(np.square(window[:, -1] - window[:, :-1] @ weights).sum())
