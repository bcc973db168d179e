"""A room whose air follows a heater within minutes and whose walls take hours, and a model of it."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from fnarx_cli import Design, fit

DT, FAST, SLOW = 60.0, 300.0, 9000.0


def lag(x, seconds):
    kept = np.exp(-DT / seconds)
    return lfilter([1 - kept], [1, -kept], x)


def room(seed=0, traces=4, skipped=0):
    """From rest, unless the first samples are skipped."""
    levels = np.random.default_rng(seed).uniform(0, 1, (traces, 13)).repeat(50, axis=1) ** 2
    heat = np.pad(levels, [(0, 0), (10, 0)])
    air = 18 + 2 * np.tanh(lag(heat, FAST)) + 6 * lag(heat, SLOW)
    return Design.from_arrays(DT, {"heat": heat[:, skipped:]}, {"air": air[:, skipped:]})


@cache
def room_model():
    learn = {"time_scales": 2, "features": 2, "states": True, "rounds": 2, "shrinkage": 1e-6}
    return fit({"preset": "paper", "features": {"memory": 2 * DT}, "learn": learn}, room(), jobs=1)
