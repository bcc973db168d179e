"""A peak-oriented spring, after the models of Clough (1966) and Takeda (1970) for reinforced concrete.

Its force is a share of the yield force. It is elastic up to the yield displacement, and plastic beyond. It unloads
along a line that is the softer, the further it has been: ``softness`` is 0 for the elastic slope, and 1 for a line
to the origin. Past zero force it reloads toward its earlier peak on that side: along a line if ``pinching`` is 0, and
otherwise along a curve that starts flatter. Each move is mirrored to run in the positive direction.
"""

from fnarx_cli.arrays import Vector
from fnarx_cli.compiled.kernels import inline
from fnarx_cli.compiled.lanes import Lanes, fma, if_less, load, splat

TINY = 1e-150  # keeps 0 / 0 out of a spring that stands still at its peak


@inline
def spring(
    force: Lanes, now: Lanes, before: Lanes, up: Lanes, down: Lanes, yields: Lanes, softness: Lanes, pinching: Lanes
) -> Lanes:
    """The next force, from the last one, the displacement now and before, and the peaks on each side before."""
    zero, one = splat(0.0), splat(1.0)
    sign = if_less(now, before, splat(-1.0), one)
    force, move = sign * force, sign * (now - before)
    ahead, behind = most(if_less(now, before, down, up), yields), most(if_less(now, before, up, down), yields)
    unloading = fma(softness, behind - yields, yields)  # displacement for each unit of force
    back = least(move, most(zero - force * unloading, zero))
    force, move = force + back / unloading, move - back
    left = most(ahead - sign * now, zero) + splat(TINY)
    left = left * fma(pinching, ahead - yields, ahead)  # times the pinch and ``ahead``, to spare two divisions
    aimed = one - (one - force) * left / fma(move, ahead, left)
    return sign * least(aimed, force + move / fma(softness, ahead - yields, yields))


@inline
def spring_with_slopes(
    force: float,
    now: float,
    before: float,
    up: float,
    down: float,
    yields: float,
    softness: float,
    pinching: float,
    identity: Vector,  # (8 * 8,)
) -> tuple[float, Lanes]:
    """The same for one trace, and the derivatives by the eight arguments. ``d_x`` is the gradient of ``x``."""
    sign, zero = -1.0 if now < before else 1.0, splat(0.0)
    d_yields, d_softness, d_now = load(identity, 5), load(identity, 6), splat(sign) * load(identity, 1)
    force, d_force = sign * force, splat(sign) * load(identity, 0)
    move, d_move = sign * (now - before), d_now - splat(sign) * load(identity, 2)
    up, d_up = (up, load(identity, 3)) if up > yields else (yields, d_yields)
    down, d_down = (down, load(identity, 4)) if down > yields else (yields, d_yields)
    ahead, d_ahead, behind, d_behind = (up, d_up, down, d_down) if sign > 0 else (down, d_down, up, d_up)
    if force < 0:
        unloading = yields + softness * (behind - yields)
        d_unloading = _mix(1 - softness, d_yields, softness, d_behind, behind - yields, d_softness)
        if move <= -force * unloading:
            slopes = _mix(1.0, d_force, 1 / unloading, d_move, -move / unloading**2, d_unloading)
            return sign * (force + move / unloading), splat(sign) * slopes
        move, d_move = move + force * unloading, _mix(1.0, d_move, unloading, d_force, force, d_unloading)
        force, d_force = 0.0, zero
    left, d_left = (ahead - sign * now + TINY, d_ahead - d_now) if ahead > sign * now else (TINY, zero)
    pinch = 1 + pinching * (1 - yields / ahead)
    reach = left + move / pinch
    aimed, loading = 1 - (1 - force) * left / reach, yields + softness * (ahead - yields)
    if aimed < force + move / loading:
        share = pinching / ahead
        d_pinch = _mix(1 - yields / ahead, load(identity, 7), -share, d_yields, share * yields / ahead, d_ahead)
        d_reach = _mix(1.0, d_left, 1 / pinch, d_move, -move / pinch**2, d_pinch)
        slopes = _mix(left / reach, d_force, (force - 1) / reach, d_left, (1 - aimed) / reach, d_reach)
        return sign * aimed, splat(sign) * slopes
    d_loading = _mix(1 - softness, d_yields, softness, d_ahead, ahead - yields, d_softness)
    slopes = _mix(1.0, d_force, 1 / loading, d_move, -move / loading**2, d_loading)
    return sign * (force + move / loading), splat(sign) * slopes


@inline
def _mix(a: float, x: Lanes, b: float, y: Lanes, c: float, z: Lanes) -> Lanes:
    return fma(splat(a), x, fma(splat(b), y, splat(c) * z))


@inline
def most(x: Lanes, y: Lanes) -> Lanes:
    """The larger; NaN if ``x`` is."""
    return if_less(x, y, y, x)


@inline
def least(x: Lanes, y: Lanes) -> Lanes:
    return if_less(y, x, y, x)
