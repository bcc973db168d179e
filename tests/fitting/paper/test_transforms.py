import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from fnarx_cli.errors import InputError
from fnarx_cli.fitting.paper.covariance import window_moments
from fnarx_cli.fitting.paper.transforms import make_bank

TRACES = [1e4 + lfilter([1], [1, -0.9], np.random.default_rng(n).normal(size=n)) for n in (300, 21, 500)]
WINDOWS = np.concatenate([sliding_window_view(trace, 21) for trace in TRACES])
MOMENTS = window_moments(TRACES, 21)


def features(bank):
    return WINDOWS @ bank.weights.T + bank.offsets


def test_lagged_products_give_the_covariance_of_the_windows_within_traces():
    np.testing.assert_allclose(MOMENTS.mean, WINDOWS.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(MOMENTS.covariance, np.cov(WINDOWS.T), rtol=1e-10)


def test_pca_keeps_the_fewest_uncorrelated_features_that_explain_the_variance():
    variances = np.linalg.eigvalsh(np.corrcoef(WINDOWS.T))[::-1]
    count = np.argmax(np.cumsum(variances) >= 0.95 * 21) + 1
    scores = features(make_bank("pca", MOMENTS, 0.95, None, "db2"))
    np.testing.assert_allclose(np.cov(scores.T), np.diag(variances[:count]), atol=1e-8)
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=1e-8)


@pytest.mark.parametrize("transform", ["pca", "lags", "fourier", "legendre", "wavelet"])
def test_an_uncut_transform_loses_nothing_and_a_cut_one_has_that_many_features(transform):
    assert np.linalg.matrix_rank(make_bank(transform, MOMENTS, 1.0, 1000, "db2").weights) == 21
    assert len(make_bank(transform, MOMENTS, 1.0, 5, "db2")) == 5


def test_legendre_modes_are_orthonormal_polynomials_of_rising_degree():
    modes = make_bank("legendre", MOMENTS, 1.0, 21, "db2").weights * WINDOWS.std(axis=0, ddof=1)
    np.testing.assert_allclose(modes @ modes.T, np.eye(21), atol=1e-9)
    for degree in range(6):
        np.testing.assert_allclose(np.diff(modes[degree], degree + 1), 0, atol=1e-9)


def test_two_fourier_modes_hold_a_tone():
    tone = np.sin(2 * np.pi * 3 * np.arange(2000) / 20)
    assert len(make_bank("fourier", window_moments([tone], 20), 0.999, None, "db2")) == 2


def test_a_constant_channel_gives_one_finite_feature():
    bank = make_bank("pca", window_moments([np.full(50, 0.1)], 5), 0.95, None, "db2")
    assert bank.apply(np.full(50, 0.1), np.array([9])) == pytest.approx(np.zeros((1, 1)))


def test_an_unknown_wavelet_is_refused():
    with pytest.raises(InputError, match="Did you mean haar"):
        make_bank("wavelet", MOMENTS, 0.9, None, "harr")
