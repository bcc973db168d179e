"""A spring that is sharp when it first yields and rounded afterwards, as steel is (the Bauschinger effect).

It follows Menegotto and Pinto's model, in the form of Filippou, Popov and Bertero, which is OpenSees's ``Steel02``.
That model starts a new curve at the least reversal, so its forecast jumps with its numbers, and training stalls. This
one is continuous. Its plastic part p stays within the yield displacement y of the displacement, and before that bound
it takes up a share of each move::

    share = (LEAST + roundness * w / (y^2 + w)) * (travel / (travel + gap))^2,    w = (rate * behind)^2

``travel`` is the way since the move began, ``gap`` that which is left to yielding, and ``behind`` the plastic way back
to the earlier peak. So a small reversal near that peak reloads sharply, and a large one along a round curve.
"""

from fnarx_cli.arrays import Vector
from fnarx_cli.compiled.kernels import inline
from fnarx_cli.compiled.lanes import Lanes, fma, if_less, splat
from fnarx_cli.compiled.spring import least, most

LEAST = 0.1
MARGIN = 0.02  # of the yield displacement. It keeps 0 / 0 out of a spring that turns as it yields.
SLOPES = 10


@inline
def steel(
    plastic: Lanes,
    now: Lanes,
    before: Lanes,
    low: Lanes,  # where the last fall ended
    high: Lanes,  # and the last rise
    up: Lanes,  # the peaks on each side
    down: Lanes,
    yields: Lanes,
    rate: Lanes,
    roundness: Lanes,
) -> Lanes:
    """The next plastic part, from the last one."""
    zero, sign = splat(0.0), if_less(now, before, splat(-1.0), splat(1.0))
    middle = splat(0.5) * (now + before)
    travel = most(if_less(now, before, high - middle, middle - low), zero)
    whole = travel + most(yields - sign * (middle - plastic), zero) + splat(MARGIN) * yields
    behind = rate * (most(if_less(now, before, down, up) - yields, zero) - sign * plastic)
    size = fma(yields, yields, behind * behind)
    share = fma(splat(LEAST), size, roundness * behind * behind) * travel * travel / (size * whole * whole)
    return least(now + yields, most(fma(share, now - before, plastic), now - yields))


@inline
def steel_with_slopes(
    plastic: float,
    now: float,
    before: float,
    low: float,
    high: float,
    up: float,
    down: float,
    yields: float,
    rate: float,
    roundness: float,
    slopes: Vector,
) -> float:
    """The same for one trace. The derivatives by the ten arguments go into ``slopes``."""
    falls, move, middle = now < before, now - before, 0.5 * (now + before)
    sign, peak = (-1.0, down) if falls else (1.0, up)
    travel, gap = max(high - middle if falls else middle - low, 0.0), max(yields - sign * (middle - plastic), 0.0)
    whole, way = travel + gap + MARGIN * yields, max(peak - yields, 0.0) - sign * plastic
    size = yields * yields + (rate * way) ** 2
    bent, used = (rate * way) ** 2 / size, travel / whole
    value = plastic + move * (LEAST + roundness * bent) * used * used
    for k in range(SLOPES):
        slopes[k] = 0.0
    if not now - yields < value < now + yields:
        side = 1.0 if value > now else -1.0
        slopes[1], slopes[7] = 1.0, side
        return now + side * yields
    share, by_used = (LEAST + roundness * bent) * used * used, 2 * move * (LEAST + roundness * bent) * used / whole
    by_travel, by_gap = by_used * (1 - used), -by_used * used * (gap > 0)
    by_behind = move * used * used * roundness * 2 * rate * way * (1 - bent) / size
    by_peak, by_middle = by_behind * rate * (peak > yields), sign * (by_travel - by_gap) / 2
    slopes[0] = 1 + sign * (by_gap - by_behind * rate)
    slopes[1], slopes[2] = by_middle + share, by_middle - share
    slopes[3 + falls], slopes[5 + falls] = -sign * by_travel, by_peak
    slopes[7] = by_gap - by_used * used * MARGIN - by_peak - by_behind * rate * way / yields
    slopes[8], slopes[9] = by_behind * way, move * bent * used * used
    return value
