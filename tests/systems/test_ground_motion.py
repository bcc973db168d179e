import numpy as np
import pytest
from scipy import integrate, signal

from fnarx_cli.systems.ground_motion import draw_ground_motion


def records(count, dt, steps):
    generator = np.random.default_rng(0)
    return np.array([draw_ground_motion(generator, dt, steps) for _ in range(count)])


@pytest.mark.parametrize(("dt", "steps"), [(0.005, 6000), (0.02, 1000)])
def test_the_ground_starts_and_ends_at_rest(dt, steps):
    motion = records(50, dt, steps)
    assert not motion[:, 0].any()
    for _ in ("velocity", "displacement"):
        motion = integrate.cumulative_trapezoid(motion, dx=dt)
        assert np.all(np.abs(motion[:, -1]) < 0.02 * np.abs(motion).max(axis=1))


def test_peak_accelerations_are_lognormal():
    logarithms = np.log(np.abs(records(1000, 0.02, 500)).max(axis=1))
    assert np.exp(logarithms.mean()) == pytest.approx(1.2, rel=0.05)
    assert logarithms.std() == pytest.approx(0.5, rel=0.07)


@pytest.mark.parametrize("dt", [0.005, 0.02])
def test_records_vary_in_frequency_within_the_band_of_earthquakes(dt):
    frequencies, power = signal.periodogram(records(200, dt, round(30 / dt)), fs=1 / dt)
    low, high = np.quantile(power @ frequencies / power.sum(axis=1), [0.05, 0.95])
    assert 1 < low < 1.8
    assert 3.5 < high < 6
