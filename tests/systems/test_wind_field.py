import numpy as np
import pytest
from scipy import signal, stats

from fnarx_cli.systems.wind_field import draw_basic_speed, draw_gusts, mean_speeds

HEIGHTS = np.array([5.0, 10.0, 15.0, 30.0])
MEANS = 30.0 * np.log(HEIGHTS / 0.03) / np.log(10 / 0.03)


@pytest.fixture(scope="module")
def gusts():
    return draw_gusts(np.random.default_rng(0), 30.0, HEIGHTS, 0.025, 480_000)


def test_the_mean_wind_equals_the_basic_speed_at_ten_metres():
    assert mean_speeds(30.0, HEIGHTS)[1] == pytest.approx(30.0)
    assert mean_speeds(30.0, HEIGHTS) == pytest.approx(MEANS)


def test_basic_speeds_follow_a_normal_distribution_cut_at_zero():
    generator = np.random.default_rng(0)
    speeds = [draw_basic_speed(generator) for _ in range(10_000)]
    assert min(speeds) > 0
    assert stats.kstest(speeds, stats.truncnorm(-1 / 0.333, np.inf, 42.5, 0.333 * 42.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("level", [0, 3])
def test_gusts_have_kaimals_spectrum_up_to_ten_hertz(gusts, level):
    frequencies, density = signal.welch(gusts[level], fs=40, nperseg=4096)
    reduced = frequencies * HEIGHTS[level] / MEANS[level]
    friction_speed = 0.4 * MEANS[level] / np.log(HEIGHTS[level] / 0.03)
    ratio = frequencies * density * (1 + 50 * reduced) ** (5 / 3) / np.maximum(200 * friction_speed**2 * reduced, 1e-30)
    for low, high in [(0.05, 0.3), (0.3, 2), (2, 9.9)]:
        assert ratio[(low < frequencies) & (frequencies < high)].mean() == pytest.approx(1, abs=0.05)
    assert ratio[frequencies > 10.1].max() < 1e-3


@pytest.mark.parametrize(("lower", "upper"), [(0, 1), (1, 2), (0, 3)])
def test_gusts_have_davenports_coherence(gusts, lower, upper):
    frequencies, squared = signal.coherence(gusts[lower], gusts[upper], fs=40, nperseg=1024)
    expected = np.exp(-10 * frequencies * (HEIGHTS[upper] - HEIGHTS[lower]) / MEANS[[lower, upper]].mean())
    band = (frequencies > 0.07) & (expected > 0.15)
    assert np.sqrt(squared[band]) == pytest.approx(expected[band], abs=0.07)


def test_a_finer_step_or_a_shorter_trace_samples_the_same_wind():
    whole = draw_gusts(np.random.default_rng(0), 30.0, HEIGHTS, 0.025, 24_000)
    fine = draw_gusts(np.random.default_rng(0), 30.0, HEIGHTS, 0.0125, 200)
    np.testing.assert_allclose(fine[:, ::2], whole[:, :100], atol=1e-10)
