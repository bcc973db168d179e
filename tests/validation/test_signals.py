import numpy as np
import pytest
import rainflow

from fnarx_cli.validation.signals import damage_equivalent_range, exceedance, mean_correlation, mean_spectrum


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


def test_a_sine_s_equivalent_range_follows_from_its_frequency():
    sine = 1.5 * np.cos(2 * np.pi * 2 * np.arange(10_000) * 0.01)
    assert damage_equivalent_range(sine, 0.01, [4, 10]) == pytest.approx(
        [3 * 2 ** (1 / 4), 3 * 2 ** (1 / 10)], rel=1e-3
    )
    assert damage_equivalent_range(np.ones(50), 0.01, [4]) == [0]


def test_keeping_only_the_turns_changes_no_cycle():
    trace = np.random.default_rng(0).normal(size=2000).cumsum().round()  # with flat stretches
    damage = sum(count * size**4 for size, count in rainflow.count_cycles(trace))
    assert damage_equivalent_range(trace, 1.0, [4]) == pytest.approx([(damage / 2000) ** 0.25])
