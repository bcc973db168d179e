"""The instruction set that forecasts are compiled to.

A program works on one buffer of rows. A row is a signal over a tile of time, with its history before it, and each
sample is a vector with a lane for each trace. An address is ``row * stride - lag``; adding a time gives a sample.
"""

from enum import IntEnum

LANES = 8

# The columns of an instruction. NUMBERS and INDICES point into the program's two pools.
OP, TARGET, FIRST, SECOND, SAMPLES, COUNT, NUMBERS, INDICES = range(8)


class Op(IntEnum):
    """With x the first operand, y the second, and a, b, c the instruction's numbers."""

    LINEAR = 0  # a x + b y + c
    PRODUCT = 1  # x y
    POWER = 2  # sign(x) |x|^a
    ABS = 3
    SIGN = 4
    INTEGRATE = 5  # by the trapezoidal rule, with a = dt / 2
    DIFFERENTIATE = 6  # backwards, with a = 1 / dt
    STOP = 7  # follows the changes of x within [-a, a]
    COUNTER = 8  # the samples so far
    MEAN = 9  # over the last SAMPLES samples; with none, over the y samples so far
    MAX = 10  # likewise
    SINE = 11  # sin(a x + b)
    LOWPASS = 12  # moves the share a of the way to x
    FILTER = 13  # COUNT filters of SAMPLES weights each, into as many rows
    POLYNOMIAL = 14
    GUARD = 15  # x clipped to [a, b]; the second operand's row is set to 1 where that changes it
    CHECK = 16  # x, or NaN from the step at which |x| reaches a
    CLEAR = 17
    CLIP = 18  # x clipped to [a, b]
    SMOOTH = 19  # x / sqrt(1 + x^2)
    SPRING = 20  # see ``spring``: of x, with its two peaks and its three numbers at the addresses at INDICES
    MEDIAN = 21  # of the COUNT addresses at INDICES; NaN if one of them is
    FILTER_SUM = 22  # the sum of COUNT filters of SAMPLES weights each, on the windows at INDICES
    EXP = 23
    LOG = 24  # NaN unless x is positive
    SLIP = 25  # stays where it was, but within y of x
    STEEL = 26  # see ``steel``: of x, with its other seven arguments at the addresses at INDICES
