"""From the covariance of a channel's windows to its features: principal components, or other modes."""

import numpy as np

from fnarx_cli.arrays import Matrix
from fnarx_cli.errors import InputError, suggestion
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.fitting.paper.covariance import WindowMoments


def make_bank(
    transform: str, moments: WindowMoments, explained_variance: float, components: int | None, wavelet: str
) -> FilterBank:
    """The first ``components`` modes, or else enough of them to explain that much variance (Eq. 29, 31, 32, 33)."""
    samples = len(moments.mean)
    if transform == "lags":
        return _lags(moments, components)
    spread = np.sqrt(np.diag(moments.covariance))
    spread = np.where(spread > 0, spread, 1.0)
    correlation = moments.covariance / np.outer(spread, spread)
    if transform == "pca":
        modes = np.linalg.eigh(correlation)[1].T[::-1]
        # The sign of an eigenvector is arbitrary. The newest sample that matters is given a positive weight.
        newest = np.argmax(np.abs(modes[:, ::-1]) > 1e-3 / samples, axis=1)
        modes = modes * np.sign(modes[np.arange(samples), -1 - newest])[:, None]
    else:
        modes = _wavelets(samples, wavelet) if transform == "wavelet" else _FIXED_MODES[transform](samples)
    variances = np.maximum(np.einsum("ij,ij->i", modes @ correlation, modes), 0.0)
    if transform in ("fourier", "wavelet"):  # their own order says nothing of where a signal's variance lies
        order = np.argsort(-variances, kind="stable")
        modes, variances = modes[order], variances[order]
    explained = np.cumsum(variances) / variances.sum() if variances.any() else np.ones(samples)
    # The cut: the fewest leading modes that hold the share of the variance that is asked for.
    count = components or int(np.searchsorted(explained, explained_variance - 1e-15)) + 1
    weights = modes[:count] / spread
    return FilterBank(weights, -weights @ moments.mean, explained)


def _lags(moments: WindowMoments, components: int | None) -> FilterBank:
    """The samples themselves, newest first, unless their mean is so large that its powers would swamp them."""
    weights = np.eye(len(moments.mean))[::-1][:components]
    mean = float(moments.mean[-1])
    return FilterBank(weights, np.full(len(weights), -mean if mean**2 > 100 * moments.covariance[-1, -1] else 0.0))


def _fourier(samples: int) -> Matrix:
    """The mean, then a cosine and a sine of each frequency."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(samples // 2 + 1), np.arange(samples)) / samples)
    modes = np.delete(np.stack([waves.real, waves.imag], axis=1).reshape(-1, samples), 1, axis=0)[:samples]
    return np.asarray(modes / np.linalg.norm(modes, axis=1, keepdims=True))


def _legendre(samples: int) -> Matrix:
    """Polynomials of rising degree, orthonormal on the window's samples: eigenvectors of their Jacobi matrix."""
    k = np.arange(1.0, samples)
    modes = np.linalg.eigh(np.diag(k * np.sqrt((samples**2 - k**2) / (4 * k**2 - 1)), -1))[1]
    return np.asarray(modes * np.sign(modes[0]))


def _wavelets(samples: int, name: str) -> Matrix:
    """The periodic wavelet decomposition, coarse to fine, of a window padded on its old side to a power of two."""
    import pywt

    known = pywt.wavelist(kind="discrete")
    if name not in known:
        raise InputError(f"features.wavelet: {name} is no discrete wavelet of PyWavelets.{suggestion(name, known)}")
    smooth = np.eye(1 << (samples - 1).bit_length())[:, -samples:]
    details: list[Matrix] = []
    while len(smooth) > 1:
        smooth, detail = pywt.dwt(smooth, name, mode="periodization", axis=0)
        details.insert(0, detail)
    modes = np.concatenate([smooth, *details])
    return np.asarray(modes[np.abs(modes).max(axis=1) > 1e-12])


_FIXED_MODES = {"fourier": _fourier, "legendre": _legendre}
