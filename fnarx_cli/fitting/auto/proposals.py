"""What the data suggests: memories from its time scales, and derived channels from its amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Vector
from fnarx_cli.data.design import Design
from fnarx_cli.features.derived import quoted
from fnarx_cli.fitting.training.design import Training

_SAMPLES = 1 << 16  # of a trace, and
_TRACES = 32  # of a design, that its time scales are taken from


@dataclass(frozen=True)
class TimeScales:
    period: float  # seconds: at the peak of the outputs' spectrum of variance by octave
    correlation_time: float  # seconds: in which their autocorrelation falls to 1 / e


def time_scales(design: Design, outputs: Sequence[str] | None = None) -> TimeScales:
    """The longest among these outputs; by default among all."""
    size = 2 * min(int(design.lengths.max()), _SAMPLES)
    periods, times = [2.0], [1.0]
    for name in outputs or design.outputs:
        power = np.zeros(size // 2 + 1)
        for trace in range(min(len(design), _TRACES)):
            values = design.read(name, trace, 0, size // 2).astype(np.float64)
            spectrum = np.abs(np.fft.rfft(values - values.mean(), size)) ** 2
            power += spectrum / (spectrum.sum() or 1.0)
        if power.any():
            correlation, bins = np.fft.irfft(power), np.arange(1, len(power))
            times.append(float(np.argmax(correlation < correlation[0] / np.e)))
            below = np.cumsum(power)
            near = below[np.minimum(bins + bins // 16, len(power) - 1)] - below[bins - bins // 16 - 1]
            periods.append(size / float(bins[np.argmax(near * bins / (2 * (bins // 16) + 1))]))
    return TimeScales(max(periods) * design.dt, max(times) * design.dt)


def pointwise(training: Training, kind: str, names: Sequence[str], knots: int) -> dict[str, str]:
    """Functions of each of these channels. Hinges make any shape piecewise linear, and extrapolate tamely."""
    derived = {}
    for name in names:
        if kind == "hinges":
            for knot in np.linspace(*training.range(name), knots + 2)[1:-1]:
                derived[f"{name}_hinge_{knot:.6g}"] = f"abs({quoted(name)} {'-' if knot >= 0 else '+'} {abs(knot):.6g})"
        elif kind == "signed squares":
            derived[f"{name}_signed_square"] = f"signed_square({quoted(name)})"
        elif kind == "slow parts":
            times = np.geomspace(8, max(training.design.lengths.max() / 4, 16), knots) * training.design.dt
            derived |= {f"{name}_lowpass_{time:.3g}": f"lowpass({quoted(name)}, {time:.3g})" for time in times}
            derived[f"{name}_integral"] = f"integrate({quoted(name)})"
        elif kind == "powers":
            derived |= {f"{name}_power{exponent}": f"power({quoted(name)}, {exponent})" for exponent in (2, 3)}
    return derived


def friction(training: Training, names: Sequence[str]) -> dict[str, str]:
    """The direction in which each output moves: at once, and over a few steps' travel, which noise disturbs less."""
    derived = {}
    for name in names:
        travel = float(np.mean([np.abs(np.diff(trace)).mean() for trace in training.traces(name)]))
        derived[f"{name}_direction"] = f"sign(differentiate({quoted(name)}))"
        derived[f"{name}_slip"] = f"stop({quoted(name)}, {2 * travel:.3g})"
    return derived


def hysteresis(training: Training, names: Sequence[str], knots: int, span: float) -> dict[str, str]:
    """Stop operators whose thresholds rise geometrically, by a factor of ``span``, to a large amplitude."""
    derived = {}
    for name in names:
        top = float(np.quantile(_amplitudes(training, name), 0.85)) or np.ptp(training.range(name)) / 2
        for threshold in np.geomspace(top / span, top, knots):
            derived[f"{name}_stop_{threshold:.3g}"] = f"stop({quoted(name)}, {threshold:.3g})"
    return derived


def _amplitudes(training: Training, name: str) -> Vector:
    """Half the range of each trace; of its parts, where traces are few."""
    parts = -(-8 // len(training.design))
    return np.array([np.ptp(part) / 2 for trace in training.traces(name) for part in np.array_split(trace, parts)])
