"""The filter of ``data.resample``, on eight traces at once. All have their new samples at the same positions."""

import math

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.filters import convolved
from fnarx_cli.compiled.kernels import kernel, routine
from fnarx_cli.compiled.lanes import SUMS, add_times_numbers, load, splat, store, sums_from
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.transfer import gather, scatter

BLOCK = 8  # new samples that are summed side by side, and share the loads of the old ones
TILE = 16 * BLOCK


@kernel
def resample_groups(
    feed: Indices,  # (groups, lanes, 3): see ``gather``. It begins at the old sample ``first``.
    first: int,
    lengths: Indices,  # (groups, lanes): of the whole old traces
    ratio: float,
    slack: float,
    polynomials: Matrix,  # (degree + 1, taps): the filter, in a phase that is -1 at one old sample and 1 at the next
    weights: Floats,  # (blocks after which the phases repeat, width, BLOCK), if they are ``kept``; or else one block
    kept: bool,
    old: Vector,  # room for the old samples from ``low`` on
    low: int,
    new: Vector,  # room for a tile
    start: int,  # the first new sample: a multiple of BLOCK
    result: Matrix,  # (traces, new samples)
) -> None:
    period, width, margin = weights.shape[0], weights.shape[1], polynomials.shape[1] // 2
    for group in range(len(feed)):
        gather(feed[group], 0, len(old) // LANES - (first - low), old, first - low)
        _reflect(old, low, lengths[group], 2 * margin)
        for tile in range(0, result.shape[1], TILE):
            steps = min(TILE, result.shape[1] - tile)
            for step in range(tile, tile + steps, BLOCK):
                block = weights[step // BLOCK % period]
                if not kept or (group == 0 and step < period * BLOCK):
                    _weigh(polynomials, start + step, ratio, slack, block)
                oldest = math.floor((start + step) * ratio + slack) - margin + 1 - low
                _filter(block, width, old, oldest, oldest + margin - 1, new, step - tile)
            scatter(new, 0, steps, result[group * LANES : (group + 1) * LANES], tile)


@kernel
def subdivide_groups(
    feed: Indices,
    first: int,
    lengths: Indices,
    weights: Matrix,  # (new samples between two old ones, taps): on the changes from each old sample to the next
    old: Vector,
    low: int,
    changes: Vector,  # room for a tile of old samples, and the taps
    new: Vector,  # room for the new samples of that tile
    start: int,
    result: Matrix,
) -> None:
    """The same where the old step is a whole multiple of the new one: old samples are kept, and all gaps are alike."""
    factor, taps = len(weights) + 1, weights.shape[1]
    stop = start + result.shape[1]
    for group in range(len(feed)):
        gather(feed[group], 0, len(old) // LANES - (first - low), old, first - low)
        _reflect(old, low, lengths[group], taps + 1)
        for tile in range(start // factor, -(-stop // factor), TILE):
            steps, oldest = min(TILE, -(-stop // factor) - tile), tile - taps // 2 - low
            for k in range(steps + taps - 1):
                store(changes, k, load(old, oldest + k + 1) - load(old, oldest + k))
            for step in range(steps):
                store(new, step * factor, load(old, tile - low + step))
            for step in range(0, steps, SUMS):
                for between in range(factor - 1):
                    sums = convolved(sums_from(splat(0.0)), weights, between * taps, taps, changes, step)
                    for k in range(SUMS):
                        at = (step + k) * factor
                        store(new, at + 1 + between, load(new, at) + sums[k])
            begin, end = max(start, tile * factor), min(stop, (tile + steps) * factor)
            scatter(new, begin - tile * factor, end - begin, result[group * LANES : (group + 1) * LANES], begin - start)


@routine
def _reflect(old: Vector, low: int, lengths: Indices, reach: int) -> None:
    """Continue each trace by reflection through its end points. A short one is reflected again and again."""
    for lane in range(LANES):
        begin, end = -low * LANES + lane, (lengths[lane] - 1 - low) * LANES + lane
        for at in range(lane, len(old) if begin == end else 0, LANES):  # a single sample has no slope
            old[at] = old[max(begin, 0)]
        for distance in range(LANES, (reach + 1) * LANES, LANES):
            if distance <= begin < len(old) - distance:
                old[begin - distance] = 2 * old[begin] - old[begin + distance]
            if distance <= end < len(old) - distance:
                old[end + distance] = 2 * old[end] - old[end - distance]


@routine
def _weigh(polynomials: Matrix, sample: int, ratio: float, slack: float, block: Matrix) -> None:
    """The weights of a block of new samples on the old ones from the first's oldest on."""
    taps, degree = polynomials.shape[1], len(polynomials) - 1
    for tap in range(len(block)):
        store(block, tap, splat(0.0))
    for k in range(BLOCK):
        position = (sample + k) * ratio
        whole = math.floor(position + slack)
        phase, shift = 2 * (position - whole) - 1, whole - math.floor(sample * ratio + slack)
        for tap in range(taps):
            weight = polynomials[degree, tap]
            for power in range(degree - 1, -1, -1):
                weight = weight * phase + polynomials[power, tap]
            block[shift + tap, k] = weight


@routine
def _filter(block: Matrix, width: int, old: Vector, oldest: int, middle: int, new: Vector, at: int) -> None:
    """The sums are of differences from one sample, so that a constant comes through exactly."""
    level = load(old, middle)
    for first in range(0, BLOCK, SUMS):
        sums = sums_from(splat(0.0))
        for tap in range(width):
            sums = add_times_numbers(sums, load(old, oldest + tap) - level, block, BLOCK * tap + first, 1)
        for k in range(SUMS):
            store(new, at + first + k, level + sums[k])
