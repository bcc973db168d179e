import numpy as np
import pytest

from fnarx_cli.validation.signals import exceedance, mean_correlation, mean_spectrum


def test_a_diverged_peak_exceeds_every_level_and_ties_share_one():
    levels, shares = exceedance(np.array([3.0, np.nan, 1.0, 1.0, 2.0]))
    np.testing.assert_array_equal(levels, [1, 1, 2, 3])
    np.testing.assert_allclose(shares, [1, 1, 0.6, 0.4])


def test_a_spectrum_peaks_at_the_sine_s_frequency_and_integrates_to_its_variance():
    sine = 3 * np.sin(2 * np.pi * 5 * np.arange(8000) * 0.01)
    frequencies, density = mean_spectrum([sine, sine[:5000]], 0.01)
    assert frequencies[density.argmax()] == pytest.approx(5, abs=frequencies[1])
    assert density.sum() * frequencies[1] == pytest.approx(4.5, rel=0.01)


def test_a_delayed_copy_correlates_at_its_delay_and_a_constant_is_passed_over():
    noise = np.random.default_rng(0).normal(size=4000)
    found = mean_correlation([noise[:-7], noise], [noise[7:], np.ones(4000)], 20)
    assert found[7] == pytest.approx(1, abs=0.01)
    assert np.abs(np.delete(found, 7)).max() < 0.06
