"""Slow, plain twins of the compiled kernels, and the random models and known systems that they are compared on."""

import math

import numpy as np

from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.data.design import Design
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import parse_channels, sources
from fnarx_cli.model.model import Equation, Guard, Model, Window, in_order


class PlainTrace:
    """The samples of one trace, each worked out from its definition when it is first asked for."""

    def __init__(self, channels):
        self.channels, self.known = channels, {}

    def at(self, signal, t):
        t = max(t, 0)
        if isinstance(signal, str):
            return self.channels[signal][t]
        known = self.known.setdefault(signal, [])
        while len(known) <= t:
            known.append(self._derive(signal, len(known), known))
        return known[t]

    def _derive(self, signal, t, known):
        if signal.op == Op.COUNTER:
            return t + 1
        x, before = self.at(signal.operands[0], t), self.at(signal.operands[0], t - 1)
        y, (a, b, c) = self.at(signal.operands[-1], t), (*signal.numbers, 0, 0, 0)[:3]
        if signal.op in (Op.MEAN, Op.MAX):
            window = [self.at(signal.operands[0], t - lag) for lag in range(signal.samples or t + 1)]
            return np.mean(window) if signal.op == Op.MEAN else np.max(window)
        return {
            Op.LINEAR: lambda: a * x + b * y + c,
            Op.PRODUCT: lambda: x * y,
            Op.POWER: lambda: np.sign(x) * abs(x) ** a,
            Op.ABS: lambda: abs(x),
            Op.SIGN: lambda: np.sign(x),
            Op.INTEGRATE: lambda: known[-1] + a * (x + before) if t else 0.0,
            Op.DIFFERENTIATE: lambda: a * (x - before),
            Op.STOP: lambda: np.clip(known[-1] + x - before if t else x, -a, a),
        }[signal.op]()


def plain_forecast(model, inputs, given):
    """One trace, from its inputs and each output's first samples, and whether a guard acted."""
    steps = len(next(iter(inputs.values())))
    outputs = {name: np.pad(values, (0, steps - len(values))) for name, values in given.items()}
    trace, acted = PlainTrace(inputs | outputs), False
    for t in range(len(given[model.outputs[0]]), steps):
        for equation in in_order(model.equations):
            features = np.concatenate(
                [
                    w.bank.weights @ [trace.at(w.signal, t - lag) for lag in range(w.reach, w.delay - 1, -1)]
                    + w.bank.offsets
                    for w in equation.windows
                ]
            )
            clipped = np.clip(features, *equation.guard.features.T) if equation.guard else features
            value = equation.constant
            for term, coefficient in zip(equation.terms, equation.coefficients, strict=True):
                factors = term[term >= 0]
                value += coefficient * (features if len(factors) == 1 else clipped)[factors].prod()
                acted |= len(factors) > 1 and bool((clipped != features)[factors].any())
            if equation.guard:
                acted |= not equation.guard.output[0] <= value <= equation.guard.output[1]
                value = np.clip(value, *equation.guard.output)
            outputs[equation.output][t] = value if abs(value) < equation.limit else math.nan
    return outputs, acted


DERIVED = {
    "sum_u": "integrate(u)",
    "rate_v": "differentiate(v) / 100",
    "drag": "signed_square(u - 0.3)",
    "root": "power(v, 0.5) * sign(u)",
    "level": "running_rms(u, 0.05) + running_mean(v) - running_min(v)",
    "yielded": "stop(y, 0.2) - 0.5 * play(y, 0.1)",
    "mixed": "0.3 * product(u, z) + abs(y) + power(abs(z) + 1, 0.5)",
    "record": "running_max(z) + running_min(y, 0.03) + running_mean(y, 0.02) + running_mean(z)",
    "motion": "integrate(y) + differentiate(z) / 200",
}


def random_model(seed, guarded=False, shared=False):
    """Two stable coupled outputs with windows of every kind. Unless those are shared, z also sees y's present."""
    rng, dt = np.random.default_rng(seed), 0.01
    signals = parse_channels(DERIVED, ["u", "v", "p", "y", "z"], dt)

    def window(name, delay):
        samples = int(rng.choice([1, 3, 12, 70]))
        count = int(rng.integers(1, 12))
        bank = FilterBank(rng.normal(size=(count, samples)) / samples, 0.1 * rng.normal(size=count))
        lags = FilterBank(np.eye(samples)[::-1][:count], np.zeros(min(count, samples)))
        return Window(name, signals[name], delay, "custom", lags if rng.random() < 0.4 else bank)

    def windows():
        return tuple(window(name, int(not {"y", "z"}.isdisjoint(sources(signal)))) for name, signal in signals.items())

    def equation(output, own, bounds):
        terms = np.sort(rng.integers(0, sum(len(w.bank) for w in own), size=(60, 4)), axis=1)
        terms[np.arange(4) < rng.choice(4, size=(60, 1), p=[0.05, 0.1, 0.15, 0.7])] = -1
        guard = Guard(np.tile(bounds, (sum(len(w.bank) for w in own), 1)), (-9.0, 9.0)) if guarded else None
        return Equation(output, own, terms, 0.02 * rng.normal(size=60), 0.1, 1e3, guard)

    first = windows()
    second = first if shared else (*first[:2], *windows()[2:], window("y", 0), window("yielded", 0))
    equations = equation("z", second, [-0.6, 0.7]), equation("y", first, [-0.6, 0.7])
    ranges = dict.fromkeys(("u", "v", "p", "y", "z"), (-4.0, 4.0))
    return Model(dt, ("u", "v"), ("p",), DERIVED, equations, {}, ranges, {"y": 0.0, "z": 0.0})


def random_design(seed, lengths):
    rng = np.random.default_rng(seed)
    u, v, y, z = ([0.5 * rng.normal(size=length) for length in lengths] for _ in range(4))
    return Design.from_arrays(0.01, {"u": u, "v": v}, {"y": y, "z": z}, parameters={"p": rng.normal(size=len(lengths))})


def recursion(step, inputs, order=2, dt=1.0, **more):
    """The design of ``y[t] = step(y, u, t)`` from zeros, for inputs of shape (traces, steps)."""
    u = np.asarray(inputs).T
    y = np.zeros_like(u)
    for t in range(order, len(u)):
        y[t] = step(y, u, t)
    return Design.from_arrays(dt, {"u": u.T.copy()}, {"y": y.T.copy()}, **more)


def polynomial_system(seed=0, traces=4, steps=400, scale=1.0):
    def step(y, u, t):
        return 0.1 + 0.9 * y[t - 1] - 0.4 * y[t - 2] + 0.5 * u[t] + 0.2 * u[t - 1] * y[t - 1] - 0.05 * u[t - 2] ** 3

    return recursion(step, scale * np.random.default_rng(seed).uniform(-1, 1, (traces, steps)))


def nmse(forecast, design, output="y"):
    errors = []
    for trace in range(len(design)):
        truth = design.read(output, trace)
        errors.append(np.mean((forecast[output][trace] - truth)[forecast.warmup :] ** 2) / truth.var())
    return np.array(errors)
