"""Stochastic ground motions: filtered noise under an envelope, high-passed so that the ground comes back to rest."""

import math

import numpy as np
from numpy.random import Generator

from fnarx_cli.arrays import Vector

MEDIAN_PEAK = 1.2  # m/s^2
PEAK_DISPERSION = 0.5  # of the peak's logarithm
SOIL_FREQUENCIES = (1.5, 6.0)  # Hz, log-uniform
SOIL_DAMPING_RATIOS = (0.3, 0.7)
RISE_TIMES = (0.07, 0.2)  # fractions of the record; at its end the envelope is under 0.1% of its peak
CORNER_FREQUENCY = 0.2  # Hz


def draw_ground_motion(generator: Generator, dt: float, steps: int) -> Vector:
    """A ground acceleration in m/s^2 that starts at zero, with a random strength, length and frequency."""
    from scipy.signal import lfilter

    peak = MEDIAN_PEAK * math.exp(PEAK_DISPERSION * generator.standard_normal())
    frequency = math.exp(generator.uniform(math.log(SOIL_FREQUENCIES[0]), math.log(SOIL_FREQUENCIES[1])))
    damping_ratio = generator.uniform(*SOIL_DAMPING_RATIOS)
    rise = np.arange(steps) / (generator.uniform(*RISE_TIMES) * steps)

    shaking = lfilter([1.0, 2.0, 1.0], _poles(frequency, damping_ratio, dt), generator.standard_normal(steps))
    envelope = rise * np.exp(1 - rise)
    shaking *= envelope * envelope * envelope
    # The two zeros at 0 Hz cancel the two integrations that give the displacement, which therefore decays.
    acceleration: Vector = lfilter([1.0, -2.0, 1.0], _poles(CORNER_FREQUENCY, 1.0, dt), shaking)
    acceleration *= peak / np.abs(acceleration).max()
    return acceleration


def _poles(frequency: float, damping_ratio: float, dt: float) -> list[float]:
    """The denominator of an oscillator under the bilinear transform, which is stable at any time step."""
    angle = math.pi * frequency * dt
    return [1 + 2 * damping_ratio * angle + angle**2, 2 * angle**2 - 2, 1 - 2 * damping_ratio * angle + angle**2]
