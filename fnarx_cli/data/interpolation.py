"""What a signal does between its samples: it is smooth, runs straight from one to the next, or is held."""

import itertools
from collections.abc import Mapping

import numpy as np

from fnarx_cli.arrays import Samples, Vector
from fnarx_cli.config.reading import Interpolation, ReadOptions, option
from fnarx_cli.data.names import for_channel

SLACK = 1e-6  # samples
FEW_ROWS = 30  # too few to show that a signal is smooth
_MOST_LEVELS = 8  # of a switch that may stay in a position for just one sample
_JUMP_OVER_STEPS = 10
_IN_WORDS = {"held": "is held until its next sample", "straight": "runs straight from sample to sample"}


def stated_interpolation(name: str, options: ReadOptions) -> Interpolation | None:
    """What ``data.read.interpolation`` says of this channel."""
    stated = options.interpolation
    return for_channel(name, stated, options) if isinstance(stated, dict) else stated


def interpolation_note(chosen: Mapping[str, Interpolation], options: ReadOptions) -> str:
    """For the end of a note on resampling: the first channels that were found not to be smooth."""
    found = [name for name, how in chosen.items() if how != "smooth" and not stated_interpolation(name, options)]
    if not found:
        return ""
    told = ", ".join(f"{name} {_IN_WORDS[chosen[name]]}" for name in found[:3])
    others = f", and {len(found) - 3} more are not smooth" * (len(found) > 3)
    key = option(f"interpolation.{found[0]}", "smooth")
    return f". {told}{others}; if it is not so, choose smooth, straight or held with {key}"


def find_interpolation(values: Samples) -> Interpolation:
    """For even steps. A signal is not smooth if much of its movement begins or ends on a plateau, or is in jumps."""
    how = _by_plateaus(values)
    return "straight" if how == "smooth" and _has_jumps(values) else how


def _has_jumps(values: Samples) -> bool:
    """Whether a few lone steps are far larger than all others, as where a switch is measured with noise."""
    if len(values) < FEW_ROWS:
        return False
    with np.errstate(all="ignore"):
        steps = abs(values[1:] - values[:-1])
        least = steps[at := int(steps.argmax())] / _JUMP_OVER_STEPS
        if not steps[at - 1] < least:  # as in nearly every recording
            return False
        large = steps > least
        return not (large[1:] & large[:-1]).any() and bool(steps[at] >= 0.2 * np.ptp(values))


def _by_plateaus(values: Samples) -> Interpolation:
    if not (level := values[1:] == values[:-1]).any():
        return "smooth"
    with np.errstate(all="ignore"):
        steps = abs(np.diff(values.astype(float, copy=False)))
        steps[~np.isfinite(steps)] = 0
        if not (largest := steps.max()):
            return "smooth"
        squares, beside = (steps / largest) ** 2, np.append(False, level[:-1]) | np.append(level[1:], False)
        if (share := squares[beside].sum() / squares.sum()) < 0.1:
            return "smooth"
        levels = np.unique(values[np.isfinite(values)])
        jump = largest / (float(levels[-1]) - float(levels[0]))
    if len(levels) == 2:
        return "held"
    if jump < 0.02 or not (level[1:] & level[:-1]).any():  # a sensor's last digit, or pairs on both sides of a peak
        return "smooth"
    switched = share > 0.9 or len(levels) <= min(_MOST_LEVELS, np.count_nonzero(steps) / 2)
    return "held" if switched and jump >= 0.2 else "straight"


def find_uneven_interpolation(time: Vector, values: Samples, dt: float) -> Interpolation:
    """For uneven rows, which may be a solver's steps, the corners of a curve, or a log of a switch's changes."""
    time, values = time[known := np.isfinite(values)], values[known]
    if len(values) < 3:
        return "straight"
    steps, changes = np.diff(time), np.diff(values.astype(float))
    level = changes == 0
    corners = (level[1:] != level[:-1]).all()  # plateaus of two rows each, with ramps between them
    if not corners and len(values) > 3 and set(np.unique(values).tolist()) == {0, 1}:
        return "held"
    if (found := _by_plateaus(values)) != "smooth":
        return "straight" if corners or len(values) < FEW_ROWS else found
    slopes = changes[steps > 0] / steps[steps > 0]
    jagged = np.median(steps) > dt and abs(np.diff(slopes)).sum() > 0.9 * abs(slopes).sum()
    return "straight" if corners or jagged or len(values) < FEW_ROWS else "smooth"


def between_rows(time: Vector, values: Samples, grid: Vector, how: Interpolation, slack: float) -> Vector:
    """The signal at the times ``grid``. Rows of one time are the values before and after an event.

    A time of the grid that is less than ``slack`` before a row counts as that row's.
    """
    rows = np.maximum(time.searchsorted(grid + slack, side="right") - 1, 0)
    if how == "held":
        return values[rows].astype(float)
    grid = np.maximum(grid, time[rows])
    lines = np.interp(grid, time, values)
    if how == "straight":
        return lines
    from scipy.interpolate import Akima1DInterpolator

    changes, curve = abs(np.diff(values, prepend=values[0], append=[values[-1]] * 2)), lines.copy()
    events = np.flatnonzero((np.diff(time) == 0) & (np.diff(values) != 0)) + 1
    for first, stop in itertools.pairwise([0, *events.tolist(), len(time)]):
        times, at = np.unique(time[first:stop], return_index=True)
        if len(times) > 2:
            part = slice(*rows.searchsorted([first, stop]))
            curve[part] = Akima1DInterpolator(times, values[first + at], method="makima")(grid[part])
    # A cubic takes its slopes from the neighbouring steps, and swings far out if those are much shorter.
    room = np.minimum(np.maximum(changes[rows], changes[rows + 2]), 0.1 * np.ptp(values))
    ends = values[rows], values[np.minimum(rows + 1, len(values) - 1)]
    return np.where(np.isnan(curve), lines, np.clip(curve, np.minimum(*ends) - room, np.maximum(*ends) + room))


def between_samples(values: Vector, positions: Vector, how: Interpolation, width: float) -> Vector:
    """A held or a straight signal at these positions, which are counted in samples.

    A ``width`` over one sample asks for means: over the time for which each new sample is held, or else around it.
    """
    last, held = len(values) - 1, how == "held"
    positions = np.clip(np.where(abs(positions - positions.round()) < SLACK, positions.round(), positions), 0, last)
    points = values[positions.astype(np.int64)] if held else np.interp(positions, np.arange(last + 1), values)
    if width <= 1 or not last:
        return points
    half = np.minimum(width / 2, np.minimum(positions, last - positions))
    low, high = (positions, np.minimum(positions + width, last + 1)) if held else (positions - half, positions + half)
    heights, slopes = values - values[0], np.diff(values, append=values[-1]) * (not held)
    areas = np.cumsum(np.append(0, heights + slopes / 2))

    def area(position: Vector) -> Vector:
        rest = position - (whole := np.minimum(position.astype(np.int64), last))
        return np.asarray(areas[whole] + rest * (heights[whole] + rest * slopes[whole] / 2))

    means = np.clip(values[0] + (area(high) - area(low)) / np.maximum(high - low, SLACK), values.min(), values.max())
    changes = np.cumsum(np.diff(values, prepend=values[0]) != 0)
    latest = np.clip(np.ceil(high - SLACK).astype(np.int64) - held, 0, last)
    return np.where((changes[latest] > changes[low.astype(np.int64)]) & (high > low), means, points)
