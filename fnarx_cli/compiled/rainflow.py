"""Rainflow counting, by the four-point rule. With what remains taken as half cycles, it equals ASTM E1049."""

from fnarx_cli.arrays import Vector
from fnarx_cli.compiled.kernels import inline, kernel


@kernel
def count_cycles(
    points: Vector,  # the turning points that are still open, and then new samples
    first_new: int,
    last: bool,  # the trace ends here
    slopes: Vector,
    damage: Vector,  # the largest range so far; then for each slope, the sum of cycles * (range / largest) ** slope
) -> int:
    """Add the cycles that the new samples close to ``damage``. Returns the number of open points, left in front."""
    count, stop = first_new, _keep_turns(points[first_new:]) + first_new
    for at in range(first_new, stop):
        value = points[at]
        if count > 0 and value == points[count - 1]:
            continue
        if count < 2 or (value > points[count - 1]) != (points[count - 1] > points[count - 2]):
            count += 1
        points[count - 1] = value
        while count >= 4:
            inner = abs(points[count - 2] - points[count - 3])
            if not (inner <= abs(value - points[count - 2]) and inner <= abs(points[count - 3] - points[count - 4])):
                break
            _add(inner, 1.0, slopes, damage)
            count -= 2
            points[count - 1] = value
    for at in range(1, count if last else 0):
        _add(abs(points[at] - points[at - 1]), 0.5, slopes, damage)
    return count


@inline
def _keep_turns(samples: Vector) -> int:
    """Drop the samples within a steady rise or fall, with no branch to mispredict. Returns how many are left."""
    if len(samples) < 3:
        return len(samples)
    kept, before, now = 1, samples[0], samples[1]
    for after in samples[2:]:
        samples[kept] = now
        kept += not (after - now) * (now - before) > 0
        before, now = now, after
    samples[kept] = now
    return kept + 1


@inline
def _add(size: float, cycles: float, slopes: Vector, damage: Vector) -> None:
    """Ranges are divided by the largest, so that no power overflows."""
    for k in range(len(slopes)):
        if size > damage[0]:
            damage[k + 1] = damage[k + 1] * (damage[0] / size) ** slopes[k] + cycles
        else:
            damage[k + 1] += cycles * (size / damage[0]) ** slopes[k]
    if not size <= damage[0]:  # a NaN is kept too
        damage[0] = size
