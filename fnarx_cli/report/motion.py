"""A learned equation of motion in an engineer's terms: its modes, its stories' loops, and what its parameters do."""

from typing import NamedTuple

import numpy as np

from fnarx_cli.arrays import Matrix, Vector
from fnarx_cli.features.derived import Signal
from fnarx_cli.features.learned import LearnedChannel, numbers_of
from fnarx_cli.model.model import Model
from fnarx_cli.report.numbers import number

_MOST_MODES = 6
_LAGS = 3  # an equation of motion reads its outputs at lags 1 and 2
_PROPERTIES = {
    "stiffness.factor": "stiffness over mass",
    "damping.factor": "damping over mass",
    "yield": "yield deformations",
    "softening.factor": "stiffness lost in yielding",
}


class Mode(NamedTuple):
    period: float  # seconds
    damping: float  # as a share of the critical one
    shape: Vector  # for each story, with a largest value of 1


def part_of(model: Model, output: str, part: str) -> LearnedChannel | None:
    """A story's channel, such as its ``deformation``. Underscores may follow, to part its name from the data's."""
    return next((channel for channel in model.learned if channel.name.rstrip("_") == f"{output}.{part}"), None)


def stories(model: Model) -> list[str]:
    """The outputs that follow an equation of motion; none in a model of another kind."""
    moving = {channel.name.rstrip("_") for channel in model.learned if channel.role == "deformation"}
    return [name for name in model.outputs if f"{name}.deformation" in moving]


def typical_parameters(model: Model) -> dict[str, float]:
    """The middle of each one's training range: the geometric one, where that is defined."""
    ranges = {name: model.ranges[name] for name in model.parameters}
    return {name: (low * high) ** 0.5 if low > 0 else (low + high) / 2 for name, (low, high) in ranges.items()}


def modes(model: Model) -> list[Mode]:
    """The slowest ones that oscillate, at typical parameters and before any spring yields."""
    if not (names := stories(model)):
        return []
    count, gains = len(names), _elastic_gains(model, names)
    step = np.vstack([np.hstack([gains[:, 1], gains[:, 2]]), np.eye(count, 2 * count)])
    poles, vectors = np.linalg.eig(step)
    found = []
    for pole, vector in zip(poles, vectors[:count].T, strict=True):
        if pole.imag > 0:
            rate, shape = np.log(pole) / model.dt, (vector / vector[np.abs(vector).argmax()]).real
            found.append(Mode(2 * np.pi / abs(rate), -rate.real / abs(rate), shape))
    return sorted(found, key=lambda mode: -mode.period)[:_MOST_MODES]


def _elastic_gains(model: Model, names: list[str]) -> Matrix:
    """(outputs, lags, outputs): what each output takes from the earlier ones while all plastic parts are zero."""
    numbers = numbers_of(model.learned, typical_parameters(model))
    channels = {channel.name: channel for channel in model.learned}
    known: dict[Signal, Matrix] = {
        name: np.outer(np.eye(_LAGS)[0], row) for name, row in zip(names, np.eye(len(names)), strict=True)
    }

    def gain(signal: Signal, lag: int) -> Matrix:
        if signal not in known:
            channel, known[signal] = channels.get(str(signal)), np.zeros((_LAGS, len(names)))
            if channel and channel.role not in ("plastic", "number", "load"):
                weights = channel.weights or (numbers[channel.links[1][0]],)  # of a sum, or of a product with a number
                known[signal] = sum(
                    (w * gain(*link) for w, link in zip(weights, channel.links, strict=False)), known[signal]
                )
        return np.roll(known[signal], lag, axis=0)

    gains = np.zeros((len(names), _LAGS, len(names)))
    for row, equation in zip(gains, (e for e in model.equations if e.output in names), strict=True):
        reads = [(window.signal, window.delay + k) for window in equation.windows for k in range(len(window.bank))]
        row += sum(weight * gain(*read) for weight, read in zip(equation.coefficients, reads, strict=True))
    return gains


def mode_rows(model: Model) -> list[list[str]]:
    """A heading, and a row for each mode."""
    rows = [[str(k), number(mode.period), f"{mode.damping:.1%}"] for k, mode in enumerate(modes(model), 1)]
    return [["mode", "period (s)", "damping"], *rows]


def shape_rows(model: Model) -> list[list[str]]:
    """A heading, and for each story its part in each mode."""
    shapes = [mode.shape for mode in modes(model)]
    rows = [[name, *(f"{shape[k]:+.2f}" for shape in shapes)] for k, name in enumerate(stories(model))]
    return [["shape of mode", *(str(k + 1) for k in range(len(shapes)))], *rows]


def parameter_effects(model: Model) -> dict[str, dict[str, float]]:
    """For each parameter, the factor on each property as it goes through its training range, with the others typical.

    Where stories or springs differ, that is the geometric mean, in which a spring counts by its share of the stiffness.
    """
    properties = _PROPERTIES | {f"{name}.gain.factor": f"response to {name}" for name in model.inputs}
    shares = {
        f"{str(spring).rstrip('_').removesuffix('.slip')}.yield": abs(share)
        for channel in model.learned
        if channel.role == "slip"
        for (spring, _), share in zip(channel.links, channel.weights, strict=True)
    }
    effects: dict[str, dict[str, float]] = {}
    for name in model.parameters if stories(model) else ():
        low, high = (numbers_of(model.learned, typical_parameters(model) | {name: end}) for end in model.ranges[name])
        effects[name] = {}
        for ending, words in properties.items():
            keys = [key for key in low if key not in model.parameters and f".{key}".rstrip("_").endswith(f".{ending}")]
            if keys:
                weights = [shares.get(str(key).rstrip("_"), 1.0) for key in keys]
                factors = [high[key] / low[key] for key in keys]
                effects[name][words] = float(np.exp(np.average(np.log(factors), weights=weights)))
    return effects


def parameter_rows(model: Model) -> list[list[str]]:
    """A heading, and a row for each property."""
    effects = parameter_effects(model)
    properties = next(iter(effects.values()), {})
    rows = [[words, *(f"{effect[words]:.2f}" for effect in effects.values())] for words in properties]
    return [["factor, from least to greatest", *effects], *rows]
