"""What the forecasts of some traces say beyond their size: spectra, and the residual's correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Flags, Vector
from fnarx_cli.data.design import Design
from fnarx_cli.validation.evaluation import Evaluation

_MOST_TRACES = 48
_MOST_SAMPLES = 1 << 18  # of one channel, over the traces that are looked at


@dataclass(frozen=True, eq=False)
class Sample:
    """A few traces, spread evenly through an evaluation, whose forecasts did not diverge, and that did not collapse."""

    truth: Design
    forecast: Design
    start: int  # the samples that are looked at, in each trace
    stop: int

    @classmethod
    def of(cls, evaluation: Evaluation, among: Flags | bool = True) -> "Sample | None":
        collapsed = evaluation.collapses.true | evaluation.collapses.forecast if evaluation.collapses else False
        sound = np.flatnonzero(among & ~(evaluation.diverged.any(axis=1) | collapsed))
        if not len(sound):
            return None
        count = int(np.clip(_MOST_SAMPLES / evaluation.truth.lengths[sound].mean(), 1, min(len(sound), _MOST_TRACES)))
        chosen = sound[np.linspace(0, len(sound) - 1, count).round().astype(int)].tolist()
        start = evaluation.warmup
        return cls(evaluation.truth.select(chosen), evaluation.replay(chosen), start, start + _MOST_SAMPLES)

    def __len__(self) -> int:
        return len(self.truth)

    def true(self, name: str) -> list[Vector]:
        return self._traces(self.truth, name)

    def forecasts(self, name: str) -> list[Vector]:
        return self._traces(self.forecast, name)

    def residuals(self, name: str) -> list[Vector]:
        return [true - forecast for true, forecast in zip(self.true(name), self.forecasts(name), strict=True)]

    def _traces(self, design: Design, name: str) -> list[Vector]:
        channel, stops = design.channel(name), np.minimum(design.lengths, self.stop).tolist()
        return [channel.read(trace, self.start, stop).astype(np.float64) for trace, stop in enumerate(stops)]


def exceedance(peaks: Vector) -> tuple[Vector, Vector]:
    """The peaks in rising order, and the share of all that reach each. NaN, a diverged peak, exceeds any level."""
    levels = np.sort(peaks[~np.isnan(peaks)])
    return levels, 1 - np.searchsorted(levels, levels) / len(peaks)


def mean_spectrum(traces: Sequence[Vector], dt: float) -> tuple[Vector, Vector]:
    """Frequencies in Hz, and the mean of the traces' one-sided power spectral densities, by Welch's method."""
    from scipy.signal import welch

    lengths = [len(trace) for trace in traces]
    segment = min(min(lengths), max(sum(lengths) // 16, 256), 4096)
    spectra = [welch(trace, 1 / dt, nperseg=segment) for trace in traces]
    return np.asarray(spectra[0][0]), np.asarray(np.mean([density for _, density in spectra], axis=0))


def mean_correlation(later: Sequence[Vector], earlier: Sequence[Vector], lags: int) -> Vector:
    """The correlation of ``later(t)`` with ``earlier(t - lag)`` for lags 0 to ``lags``, as a mean over the traces.

    A trace in which either is constant has none, and is passed over.
    """
    found = []
    for first, second in zip(later, earlier, strict=True):
        if np.ptp(first) > 0 and np.ptp(second) > 0:
            size = 1 << (len(first) + lags).bit_length()
            one, other = (np.fft.rfft((trace - trace.mean()) / trace.std(), size) for trace in (first, second))
            found.append(np.fft.irfft(one * other.conj(), size)[: lags + 1] / len(first))
    return np.asarray(np.mean(found, axis=0)) if found else np.full(lags + 1, np.nan)
