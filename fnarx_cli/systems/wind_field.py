"""Turbulent wind along a vertical line: a logarithmic profile, Kaimal's spectrum and Davenport's coherence."""

import math

import numpy as np
from numpy.random import Generator

from fnarx_cli.arrays import Matrix, Vector

NOMINAL_SPEED = 42.5  # m/s, the mean of the basic speed
SPEED_VARIATION = 0.333  # the basic speed's coefficient of variation
REFERENCE_HEIGHT = 10.0  # m, where the mean wind equals the basic speed
ROUGHNESS = 0.03  # m
KARMAN = 0.4
COHERENCE_DECAY = 10.0
CUTOFF = 10.0  # Hz
SHORTEST_PERIOD = 600.0  # s; short traces are cut from a field this long, so that they keep the slow gusts


def draw_basic_speed(generator: Generator) -> float:
    """A normal speed in m/s, drawn again until it is positive."""
    while (speed := generator.normal(NOMINAL_SPEED, SPEED_VARIATION * NOMINAL_SPEED)) <= 0:
        pass
    return speed


def mean_speeds(basic_speed: float, heights: Vector) -> Vector:
    return np.asarray(basic_speed * np.log(heights / ROUGHNESS) / math.log(REFERENCE_HEIGHT / ROUGHNESS))


def draw_gusts(generator: Generator, basic_speed: float, heights: Vector, dt: float, steps: int) -> Matrix:
    """Gaussian fluctuations about the mean speeds in m/s, ``(heights, steps)``, by Fourier synthesis."""
    from scipy.fft import irfft, next_fast_len

    length = next_fast_len(max(steps, round(SHORTEST_PERIOD / dt)), real=True)
    period = length * dt
    count = min(round(CUTOFF * period), (length - 1) // 2)
    frequencies = np.arange(1, count + 1) / period
    means = mean_speeds(basic_speed, heights)

    # Drawn frequency by frequency, so that another time step samples the same wind.
    noise = generator.standard_normal((count, 2 * len(heights))).view(np.complex128).T.copy()
    # Each level takes the part that is coherent with the level below: no matrix is factored, and the coherence
    # of distant levels is the product of those between them.
    travel_times = np.diff(heights) / ((means[1:] + means[:-1]) / 2)
    for level, travel_time in enumerate(travel_times, start=1):
        coherence = np.exp(-COHERENCE_DECAY * travel_time * frequencies)
        noise[level] = coherence * noise[level - 1] + np.sqrt(1 - coherence**2) * noise[level]

    amplitudes = np.zeros((len(heights), length // 2 + 1), dtype=np.complex128)
    amplitudes[:, 1 : count + 1] = noise * np.sqrt(_kaimal_spectrum(basic_speed, heights, frequencies) / (4 * period))
    gusts: Matrix = irfft(amplitudes, length, norm="forward")
    return gusts[:, :steps]


def _kaimal_spectrum(basic_speed: float, heights: Vector, frequencies: Vector) -> Matrix:
    """The one-sided density in (m/s)^2/Hz, ``(heights, frequencies)``."""
    friction_speed = KARMAN * basic_speed / math.log(REFERENCE_HEIGHT / ROUGHNESS)
    time_scales = (heights / mean_speeds(basic_speed, heights))[:, None]
    spectrum: Matrix = 200 * friction_speed**2 * time_scales / (1 + 50 * time_scales * frequencies) ** (5 / 3)
    return spectrum
