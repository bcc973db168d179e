"""Samples that look like faults of a sensor or a logger: sentinels, spikes and stuck values."""

import re
from collections.abc import Sequence

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Samples

_INTEGER_LIMITS = (-32768, -32767, 32767, 65535, -2147483648, 2147483647, 4294967295)
_WIDEST_SPIKE = 3  # samples
_NEAR = 10  # samples on each side, which show how the signal moves there
_SPIKE_OVER_STEPS = 12  # a spike's height, over the large steps near it and in the whole trace
_SHORTEST_STUCK = 20  # samples
_IDLE = 0.01  # of its usual steps: what a channel that idles still moves by


def runs(flags: Flags) -> Indices:
    """The start and the stop of each run of true flags, (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def equal_to(values: Samples, number: float) -> Flags:
    """Equality to single precision, in which either may have been stored."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(abs(values - np.float64(number)) <= 2e-7 * abs(number))


def sentinels(values: Samples) -> list[float]:
    """Extreme values far from all others that are a usual mark, such as -9999, or that recur exactly."""
    levels, counts = np.unique(values[np.isfinite(values)].astype(float), return_counts=True)
    usual = [at for at in {*range(len(levels))[:3], *range(len(levels))[-3:]} if _is_usual_mark(levels[at])]
    rest = np.delete(levels, usual)
    if not len(rest):
        return []
    found = [levels[at] for at in usual if max(rest[0] - levels[at], levels[at] - rest[-1]) > np.ptp(rest) / 2]
    for at, others in ((0, levels[1:]), (-1, levels[:-1])) if len(levels) > 2 * _NEAR and not found else ():
        if levels[at] and 1 < counts[at] < len(values) / 20 and abs(others - levels[at]).min() > 3 * np.ptp(others):
            found.append(levels[at])
    return sorted(map(float, found))


def _is_usual_mark(value: float) -> bool:
    nines = re.fullmatch(r"-99(\.9+)?|-?[679]?999+(\.9+|\.25)?", f"{value:.7g}")
    return nines is not None or value in _INTEGER_LIMITS or abs(value) >= 1e20


def spikes(values: Samples) -> Flags:
    """A few samples that jump away and back, by far more than the signal moves near them and elsewhere."""
    flags, known = np.zeros(len(values), dtype=bool), np.flatnonzero(np.isfinite(values))
    if len(known) < 4 * _NEAR:
        return flags
    values = values[known].astype(float)
    steps = np.diff(values)
    low, high = np.quantile(values, [0.02, 0.98])
    usual = float(np.quantile(abs(steps), 0.9))
    # A signal that mostly holds its value is switched, and a short pulse within its range is no fault.
    least = max(_SPIKE_OVER_STEPS * usual, (high - low) * (0.1 if np.median(abs(steps)) else 2))
    jumps = np.flatnonzero(abs(steps) > least) if high > low else known[:0]
    for width in range(1, _WIDEST_SPIKE + 1):
        before = jumps[jumps + width < len(steps)]  # the last sound sample
        inside = before[:, None] + np.arange(1, width + 1)
        ends = values[np.stack([before, before + width + 1], axis=1)]
        height = np.maximum(
            values[inside].min(axis=1) - ends.max(axis=1), ends.min(axis=1) - values[inside].max(axis=1)
        )
        near = np.clip(before[:, None] + np.r_[-_NEAR:0, width + 1 : width + 1 + _NEAR], 0, len(steps) - 1)
        motion = np.maximum(np.sort(abs(steps[near]), axis=1)[:, -3], abs(ends[:, 1] - ends[:, 0]) / 3)
        flags[known[inside[height > np.maximum(least, _SPIKE_OVER_STEPS * motion)]]] = True
    return flags


def stuck(values: Samples) -> Flags:
    """Long repeats of one value in a signal that otherwise changes at every step.

    A signal may rest at its start, at or near a limit, after dying away or after a ramp, and may be padded with zeros.
    One that comes back to the same value is set to it.
    """
    flags, steps = np.zeros(len(values), dtype=bool), np.diff(np.where(np.isfinite(values), values, np.nan))
    repeats = runs(steps == 0)
    long = repeats[repeats[:, 1] - repeats[:, 0] >= _SHORTEST_STUCK]
    moving, held = abs(steps[abs(steps) > 0]), int((long[:, 1] - long[:, 0]).sum())
    if not len(long) or len(moving) < 0.8 * (np.isfinite(steps).sum() - held) or len(moving) < 4 * _NEAR:
        return flags
    usual, known = np.median(moving), values[np.isfinite(values)]
    ends = {known.min(): known[known > known.min()].min(), known.max(): known[known < known.max()].max()}
    limits = [end for end, nearest in ends.items() if abs(end - nearest) < _SPIKE_OVER_STEPS * usual]
    limits += [0] * bool(min(abs(known.min()), abs(known.max())) < np.ptp(known) / 20 and len(limits) == 2)
    levels, visits = np.unique(values[long[:, 0]], return_counts=True)
    limits += levels[(visits > 1) & (levels > known.min()) & (levels < known.max())].tolist()
    for start, stop in long[long[:, 0] > _NEAR].tolist():
        before = steps[start - _NEAR // 2 : start]
        lively = np.median(abs(before)) > usual / 4 and np.median(abs(np.diff(before))) > usual / 1000
        released = stop < len(steps) and min(abs(steps[stop]) / _SPIKE_OVER_STEPS, np.median(abs(before)) * 10) > usual
        padding = values[start] == 0 and stop == len(steps)
        flags[start + 1 : stop + 1] = (lively or released) and not padding and values[start] not in limits
    return flags


def is_rest(values: Samples, others: Sequence[Samples], span: slice) -> bool:
    """Whether a channel's repeats in this span are the system's rest, as these other channels show it.

    That is so if another is switched off or idles there; or, for zeros amid its usual values, unless all others go on
    as before. A channel that freezes with it does not idle, since a logger may fail as a whole.
    """
    steps = [np.nan_to_num(abs(np.diff(other))) for other in others]
    shares = [np.median(one[span]) / np.median(one[one > 0]) for one in steps if one.any()]  # of its usual steps
    if values[span.start]:
        idle = any(0 < share < _IDLE for share in shares)
        return idle or any(other.any() and not other[span].any() for other in others)
    known = values[np.isfinite(values) & (values != 0)]
    if abs(known).min() > np.ptp(known) / 4:
        return False
    return bool(min(shares, default=0) < 0.5)


DETECTORS = {"spikes": spikes, "stuck": stuck}  # by the words that data.read.missing takes
