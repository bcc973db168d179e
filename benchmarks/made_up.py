"""A seeded family of made-up systems, each with a noisy training recording and a clean test recording.

The seeds of ``DESIGN`` are for working on the search, and those of ``CHECK`` for reporting.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

import fnarx_cli

from .common import WORK

DESIGN, CHECK = 0, 1
WARMUP = 50

Response = Callable[[np.ndarray], np.ndarray]  # from inputs, (inputs, steps), to the output


def linear(rng: np.random.Generator, order: int = 2) -> Callable[[np.ndarray], np.ndarray]:
    """A stable filter with resonances of 10 to 60 samples, whose gain on the usual input is about one."""
    angles, damping = 2 * np.pi / rng.uniform(10, 60, order // 2), rng.uniform(0.1, 0.7, order // 2)
    poles = np.exp(angles * (1j - damping))
    a = np.poly([*poles, *poles.conj(), *rng.uniform(0.6, 0.92, order % 2)]).real
    b = np.array([0.0, 1.0, rng.uniform(-0.6, 0.9)])
    b /= signal.lfilter(b, a, excitation(rng, 1, 4000, "smooth")[0]).std()
    return lambda x: signal.lfilter(b, a, x)


def curve(rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """A saturation, a dead zone, a bend, a cubic or a one-sided softening."""
    a, b = rng.uniform(0.6, 1.4), rng.uniform(-0.4, 0.4)
    return [
        lambda x: np.tanh(a * x + b),
        lambda x: x - np.clip(x, -0.5 * a, 0.5 * a + b / 2),
        lambda x: x + 0.6 * np.abs(x - b),
        lambda x: x + b * x**2 + 0.15 * a * x**3,
        lambda x: np.logaddexp(0, 2 * a * x + b) / 2,
    ][rng.integers(5)]


def excitation(rng: np.random.Generator, inputs: int, steps: int, kind: str) -> np.ndarray:
    if kind == "steps":
        levels = rng.uniform(-1.7, 1.7, (inputs, steps))
        return np.take_along_axis(levels, np.cumsum(rng.random((inputs, steps)) < 0.08, axis=1), axis=1)
    noise = signal.lfilter(*signal.butter(3, 0.3), rng.normal(size=(inputs, steps)))
    return noise / 0.55


def wiener(rng: np.random.Generator, inputs: int) -> Response:
    filters, bend = [linear(rng, rng.integers(2, 4)) for _ in range(inputs)], curve(rng)
    return lambda u: bend(sum(f(x) for f, x in zip(filters, u, strict=True)) / np.sqrt(inputs))


def hammerstein(rng: np.random.Generator, inputs: int) -> Response:
    bends, after = [curve(rng) for _ in range(inputs)], linear(rng, rng.integers(2, 5))
    return lambda u: after(sum(bend(x) for bend, x in zip(bends, u, strict=True)))


def wiener_hammerstein(rng: np.random.Generator, inputs: int) -> Response:
    before, after = wiener(rng, inputs), linear(rng)
    return lambda u: after(before(u))


def delayed(rng: np.random.Generator, inputs: int) -> Response:
    system, delays = (wiener, hammerstein)[rng.integers(2)](rng, inputs), rng.integers(8, 35, inputs)
    return lambda u: system(np.array([np.pad(x, (d, 0))[: len(x)] for x, d in zip(u, delays, strict=True)]))


def oscillator(rng: np.random.Generator, inputs: int, force: Callable, rate: Callable | None = None) -> Response:
    """x'' + 2 zeta x' + force(x, x', z) = input and z' = rate(x', z), in substeps of a period of 15 to 40 samples."""
    h, zeta, gains = 2 * np.pi / rng.uniform(15, 40) / 8, rng.uniform(0.05, 0.25), rng.uniform(0.5, 1, inputs)

    def respond(u: np.ndarray) -> np.ndarray:
        x = v = z = 0.0
        y = np.zeros(u.shape[1])
        for t, load in enumerate((gains @ u / np.linalg.norm(gains)).tolist()):
            y[t] = x
            for _ in range(8):
                v += h * (load - 2 * zeta * v - force(x, v, z))
                z += h * rate(v, z) if rate else 0.0
                x += h * v
        return y

    return respond


def feedback(rng: np.random.Generator, inputs: int) -> Response:
    a, b = rng.uniform(0.3, 1.0, 2)
    forces = [lambda x, v, z: 0.3 * x + np.tanh(2 * a * x), lambda x, v, z: x + 0.2 * a * x**3 + 0.3 * b * v * abs(v)]
    return oscillator(rng, inputs, forces[rng.integers(2)])


def friction(rng: np.random.Generator, inputs: int) -> Response:
    level, width = rng.uniform(0.15, 0.4), rng.uniform(0.03, 0.1)
    return oscillator(rng, inputs, lambda x, v, z: x + level * np.tanh(v / width))


def hysteresis(rng: np.random.Generator, inputs: int) -> Response:
    kept, beta = rng.uniform(0.2, 0.5), rng.uniform(0.5, 1.2)
    return oscillator(
        rng,
        inputs,
        lambda x, v, z: kept * x + (1 - kept) * z,
        lambda v, z: v - beta * (0.7 * abs(v) * z + 0.3 * v * abs(z)),
    )


def backlash(rng: np.random.Generator, inputs: int) -> Response:
    gaps, after = rng.uniform(0.2, 0.7, inputs), linear(rng, rng.integers(1, 4))

    def respond(u: np.ndarray) -> np.ndarray:
        moved = np.zeros_like(u)
        for t in range(1, u.shape[1]):
            moved[:, t] = np.clip(moved[:, t - 1], u[:, t] - gaps, u[:, t] + gaps)
        return after(moved.sum(axis=0))

    return respond


def integrator(rng: np.random.Generator, inputs: int) -> Response:
    """The position of a mass with drag, under inputs that have no lasting mean."""
    drag, gains = rng.uniform(0.05, 0.2, 2), rng.uniform(0.5, 1, inputs)

    def respond(u: np.ndarray) -> np.ndarray:
        v = np.zeros(u.shape[1])
        for t, load in enumerate((gains @ u)[:-1].tolist()):
            v[t + 1] = v[t] + 0.2 * load - drag[0] * v[t] - drag[1] * np.tanh(3 * v[t])
        return np.cumsum(v)

    return respond


def bilinear(rng: np.random.Generator, inputs: int) -> Response:
    """A heated volume whose last input is a flow that cools it."""
    loss, gains = rng.uniform(0.04, 0.12), rng.uniform(0.5, 1, inputs)

    def respond(u: np.ndarray) -> np.ndarray:
        y = np.zeros(u.shape[1])
        for t, (heat, flow) in enumerate(zip((gains @ u)[:-1].tolist(), u[-1, :-1].tolist(), strict=True)):
            y[t + 1] = y[t] + loss * (heat + 1 - y[t] * np.sqrt(1.1 + np.tanh(flow)))
        return signal.lfilter([0.3], [1, -0.7], y)

    return respond


def lag(x: np.ndarray, steps: float) -> np.ndarray:
    return signal.lfilter([0, 1 / steps], [1, 1 / steps - 1], x)


def thermal(rng: np.random.Generator, inputs: int) -> Response:
    """The air of a room, which a heater warms, and which trades heat with its furniture and its walls."""
    times, gains = np.array([6, 60, 500]) * rng.uniform(0.6, 1.5, 3), rng.uniform(0.3, 1, inputs)

    def respond(u: np.ndarray) -> np.ndarray:
        y, (air, furniture, wall) = np.zeros(u.shape[1]), np.zeros(3)
        for t, heat in enumerate((gains @ u).tolist()):
            y[t], flows = air, (air - furniture, (air - wall) * (1 + 0.3 * abs(air - wall) ** 0.5))
            air += (heat - sum(flows)) / times[0] / 3
            furniture, wall = furniture + 3 * flows[0] / times[1], wall + (3 * flows[1] - 0.3 * wall) / times[2]
        return y

    return respond


def cell(rng: np.random.Generator, inputs: int) -> Response:
    """A voltage that bends with the charge, less losses that a second input, the temperature, changes."""
    times, bend = np.array([12, 150]) * rng.uniform(0.6, 1.5, 2), rng.uniform(0.2, 0.6)

    def respond(u: np.ndarray) -> np.ndarray:
        charge, resistance = -22 * lag(u[0], 2000), np.exp(-2 * lag(u[-1], 100) * (inputs > 1))
        losses = 0.15 * np.arcsinh(u[0]) + 0.2 * lag(u[0], times[0]) + 0.4 * lag(u[0], times[1])
        return charge + bend * np.tanh(2 * charge) - resistance * losses

    return respond


def reservoir(rng: np.random.Generator, inputs: int) -> Response:
    """Rain fills the soil, other inputs dry it, and what passes a wet soil reaches a slow aquifer."""
    soil_time, aquifer_time = np.array([25, 200]) * rng.uniform(0.6, 1.5, 2)

    def respond(u: np.ndarray) -> np.ndarray:
        rain = np.maximum(u[0], 0)
        wetness = lag(rain - 0.4 - 0.3 * u[1:].sum(axis=0), soil_time)
        return lag(lag(rain * (1 + np.tanh(4 * wetness)) - 0.45, 4), aquifer_time)

    return respond


def vehicle(rng: np.random.Generator, inputs: int) -> Response:
    """The speed under a throttle that acts through an engine's lag, quadratic drag, and slopes."""
    inertia, engine, gains = rng.uniform(40, 150), rng.uniform(2, 8), rng.uniform(0.2, 0.5, inputs - 1)

    def respond(u: np.ndarray) -> np.ndarray:
        v = np.ones(u.shape[1])
        for t, force in enumerate((1 + 2 * lag(np.tanh(u[0]), engine) - gains @ u[1:])[:-1].tolist()):
            v[t + 1] = v[t] + (force - v[t] * abs(v[t])) / inertia
        return v

    return respond


@dataclass
class closed_loop:
    """A plant of two lags. In the training recording a PI controller sets its first input, toward a moving setpoint."""

    rng: np.random.Generator
    inputs: int

    def __post_init__(self) -> None:
        self.a = np.poly(1 - 1 / (np.array([4, 25]) * self.rng.uniform(0.6, 1.5, 2)))
        self.b = np.array([0.0, self.a.sum(), 0.0])

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return signal.lfilter(self.b, self.a, u[0] + 0.3 * u[1:].sum(axis=0))

    def controlled(self, u: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The inputs, where the first of ``u`` is the setpoint, and the controller reads the output with this noise."""
        gain, error = np.array([1.5, -1.44]), u[0] - noise - self(np.vstack([0 * u[0], u[1:]]))
        loop = np.convolve(self.a, [1, -1]) + np.convolve(self.b, gain)
        return np.vstack([signal.lfilter(np.convolve(gain, self.a), loop, error), u[1:]])


KINDS = (
    wiener,
    hammerstein,
    wiener_hammerstein,
    feedback,
    friction,
    hysteresis,
    backlash,
    integrator,
    delayed,
    bilinear,
    thermal,
    cell,
    reservoir,
    vehicle,
    closed_loop,
)
NAMES = [f"{kind.__name__}_{number}" for kind in KINDS for number in (1, 2)]


def files(name: str, seeds: int) -> tuple[Path, Path, dict[str, float]]:
    """The training and test files of a system, and its number of inputs, its samples and its share of noise."""
    index = NAMES.index(name)
    rng = np.random.default_rng([seeds, index])
    inputs = 1 if index % 2 == 0 else int(rng.integers(2, 5))
    samples, noise = int(rng.choice([600, 1500, 4000, 8000, 20_000])), float(rng.choice([0, 0.003, 0.01, 0.03, 0.1]))
    respond, kind = KINDS[index // 2](rng, inputs), str(rng.choice(["smooth", "steps"]))
    paths = [WORK / "made-up" / f"{name}-{seeds}-{part}.h5" for part in ("train", "test")]
    for path, steps, share in zip(paths, (samples, 3000), (noise, 0.0), strict=True):
        u = excitation(rng, inputs, steps + 200, kind)
        if "integrator" in name:
            u = signal.lfilter([1, -1], [1, -0.99], u)
        disturbance = rng.normal(size=steps)
        if isinstance(respond, closed_loop) and path == paths[0]:
            u = respond.controlled(
                u, np.pad(share * respond(respond.controlled(u, 0 * u[0]))[200:].std() * disturbance, (200, 0))
            )
        if not path.exists():
            y = respond(u)[200:]
            channels = {f"u{k + 1}": x[200:] for k, x in enumerate(u)}
            path.parent.mkdir(parents=True, exist_ok=True)
            design = fnarx_cli.Design.from_arrays(0.1, channels, {"y": y + share * y.std() * disturbance})
            fnarx_cli.write_design(design, path)
    return paths[0], paths[1], {"inputs": inputs, "samples": samples, "noise": noise}
