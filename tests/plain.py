"""Slow, plain twins of the compiled kernels, and the random models and known systems that they are compared on."""

import math
from dataclasses import replace

import numpy as np

from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.data.design import Design
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import parse_channels, sources
from fnarx_cli.features.learned import LearnedChannel, settling_steps
from fnarx_cli.model.model import Equation, Guard, Member, Model, Window, in_order
from fnarx_cli.model.plan import compile_members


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
            Op.SINE: lambda: math.sin(a * x + b),
            Op.ABS: lambda: abs(x),
            Op.SIGN: lambda: np.sign(x),
            Op.INTEGRATE: lambda: known[-1] + a * (x + before) if t else 0.0,
            Op.DIFFERENTIATE: lambda: a * (x - before),
            Op.LOWPASS: lambda: known[-1] + a * (x - known[-1]) if t else x,
            Op.STOP: lambda: np.clip(known[-1] + x - before if t else x, -a, a),
        }[signal.op]()


def plain_spring(force, now, before, up, down, yields, softness, pinching):
    if now < before:
        return -plain_spring(-force, -now, -before, down, up, yields, softness, pinching)
    ahead, behind, move = max(up, yields), max(down, yields), now - before
    if force < 0:
        stiffness = 1 / (yields + softness * (behind - yields))
        if force + stiffness * move <= 0:
            return force + stiffness * move
        force, move = 0.0, move + force / stiffness
    left, pinch = max(ahead - now, 0), 1 + pinching * (1 - yields / ahead)
    aimed = 1 - (1 - force) * left / (left + move / pinch) if move else force
    return min(aimed, force + move / (yields + softness * (ahead - yields)))


def plain_steel(plastic, now, before, low, high, up, down, yields, rate, roundness):
    if now < before:
        return -plain_steel(-plastic, -now, -before, -high, -low, down, up, yields, rate, roundness)
    middle = (now + before) / 2
    travel, gap = max(middle - low, 0), max(yields - (middle - plastic), 0)
    behind = rate * (max(up, yields) - yields - plastic) / yields
    share = (0.1 + roundness * behind**2 / (1 + behind**2)) * (travel / (travel + gap + 0.02 * yields)) ** 2
    return np.clip(plastic + share * (now - before), now - yields, now + yields)


class PlainLearned:
    """The learned channels of one trace. They are zero before the first step that is worked out."""

    def __init__(self, trace, learned, settling):
        self.trace, self.samples, self.settling = trace, {channel.name: {} for channel in learned}, settling

    def at(self, signal, t):
        return self.samples[signal].get(t, 0.0) if signal in self.samples else self.trace.at(signal, t)

    def step(self, channel, t):
        values, last = [self.at(signal, t - lag) for signal, lag in channel.links], self.at(channel.name, t - 1)
        if channel.function == "spring":
            value = plain_spring(last, values[0], self.at(channel.links[0][0], t - 1), *values[1:], *channel.weights)
        elif channel.function == "steel":
            value = plain_steel(last, values[0], self.at(channel.links[0][0], t - 1), *values[1:])
        elif channel.function == "product":
            value = math.prod(values)
        elif channel.function == "slip":
            value = np.clip(last, values[0] - values[1], values[0] + values[1])
        elif channel.function in ("exp", "log"):
            value = getattr(np, channel.function)(channel.constant + np.dot(channel.weights, values))
        else:
            s = channel.constant + np.dot(channel.weights, values) - (self.settling - 1) * (channel.role == "elapsed")
            functions = {"sum": s, "clip": np.clip(s, -1, 1), "ramp": max(s, 0), "peak": max(s, last)}
            value = s / math.sqrt(1 + s * s) if channel.function == "smooth" else functions[channel.function]
        self.samples[channel.name][t] = value


def plain_forecast(model, inputs, given):
    """One trace, from its inputs and each output's first samples, and whether a guard acted."""
    roles = [channel.role for member in model.members for channel in member.learned]
    settling = settling_steps(compile_members(model.members).history, roles)
    forecasts, acted = zip(*(_plain_member(member, inputs, given, settling) for member in model.members), strict=True)
    outputs = {name: np.median([forecast[name] for forecast in forecasts], axis=0) for name in model.outputs}
    return outputs, bool(np.median(acted, axis=0).any())


def _plain_member(member, inputs, given, settling):
    steps = len(next(iter(inputs.values())))
    outputs = {name: np.pad(values, (0, steps - len(values))) for name, values in given.items()}
    trace, acted = PlainLearned(PlainTrace(inputs | outputs), member.learned, settling), np.zeros(steps, dtype=bool)
    for t in range(1 - settling, steps):
        for equation in in_order(member.equations, member.learned):
            if isinstance(equation, LearnedChannel):
                trace.step(equation, t)
            if isinstance(equation, LearnedChannel) or t < len(given[equation.output]):
                continue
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
                acted[t] |= len(factors) > 1 and bool((clipped != features)[factors].any())
            if equation.guard:
                acted[t] |= not equation.guard.output[0] <= value <= equation.guard.output[1]
                value = np.clip(value, *equation.guard.output)
            outputs[equation.output][t] = value if abs(value) < equation.limit else math.nan
    return outputs, acted


DERIVED = {
    "sum_u": "integrate(u)",
    "rate_v": "differentiate(v) / 100",
    "drag": "signed_square(u - 0.3)",
    "root": "power(v, 0.5) * sign(u)",
    "level": "running_rms(u, 0.05) + running_mean(v) - running_min(v) + lowpass(u, 0.04)",
    "yielded": "stop(y, 0.2) - 0.5 * play(y, 0.1)",
    "mixed": "0.3 * product(u, z) + sin(2 * y) * cos(u) + abs(y) + power(abs(z) + 1, 0.5)",
    "record": "running_max(z) + running_min(y, 0.03) + running_mean(y, 0.02) + running_mean(z) - lowpass(z, 0.1)",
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


def filtering_model(seed):
    """A linear model with long windows on three inputs of very different sizes, one of them delayed."""
    rng, model = np.random.default_rng(seed), random_model(seed)
    derived = {"huge": "1e9 * v", "tiny": "1e-9 * abs(u)"}
    signals = parse_channels(derived, ["u", "v", "p", "y", "z"], model.dt)

    def equation(output):
        windows = tuple(
            Window(name, signals[name], delay, "custom", FilterBank(gain * rng.normal(size=(1, samples)), np.ones(1)))
            for name, delay, samples, gain in [
                ("huge", 0, 70, 1e-10),
                ("tiny", 9, 65, 1e8),
                ("u", 0, 50, 0.1),
                (output, 1, 20, 0.02),
            ]
        )
        return Equation(output, windows, np.arange(4)[:, None], np.ones(4), -4.0, 1e3)

    return replace(model, derived=derived, equations=(equation("z"), equation("y")))


def random_learned_model(seed, guarded=False, members=1):
    """A random model whose members have learned channels of every function, and a delayed input."""
    first, *others = (_random_member(seed + 100 * k, guarded) for k in range(members))
    return replace(random_model(seed), equations=first.equations, learned=first.learned, others=tuple(others))


def _random_member(seed, guarded):
    rng, model = np.random.default_rng(seed), random_model(seed, guarded, shared=True)
    drag = next(window.signal for window in model.equations[0].windows if window.channel == "drag")

    def mixed(name, role, function, *links):
        weights = tuple(0.3 * rng.normal(size=len(links)))
        return LearnedChannel(name, role, function, links, weights, 0.1 * rng.normal())

    numbers = ("yields", 0), ("softness", 0), ("scale", 0)
    learned = (
        LearnedChannel("x", "displacement", "sum", (("y", 0), ("u", 0)), (1.0, 0.5), -0.1),
        LearnedChannel("up", "peak", "peak", (("x", 0),), (1.0,)),
        LearnedChannel("down", "peak", "peak", (("x", 0),), (-1.0,)),
        LearnedChannel(
            "spring", "spring", "spring", (("x", 0), ("up", 1), ("down", 1)), tuple(rng.uniform(0.1, 0.6, 3))
        ),
        LearnedChannel("stop", "stop", "clip", (("stop", 1), ("x", 0), ("x", 1)), (1.0, 3.0, -3.0)),
        mixed("excess", "damage", "ramp", ("up", 0), ("down", 0), ("v", 2)),
        LearnedChannel("damaged", "damage", "product", (("excess", 0), ("stop", 0)), ()),
        mixed("feature", "feature", "smooth", ("u", 0), (drag, 3), ("state", 1), ("p", 0)),
        mixed("scale", "number", "exp", ("p", 0)),
        LearnedChannel("yields", "number", "log", (("scale", 0),), (0.2,), 1.1),
        LearnedChannel("softness", "number", "smooth", (("yields", 0),), (1.0,)),
        LearnedChannel("slip", "stop", "slip", (("x", 0), ("yields", 0)), ()),
        LearnedChannel("scaled", "spring", "spring", (("x", 0), ("up", 1), ("down", 1), *numbers), ()),
        LearnedChannel("steel", "steel", "steel", (("x", 0), ("x", 2), ("x", 3), ("up", 1), ("down", 1), *numbers), ()),
        mixed("growth", "feature", "exp", ("slip", 0), ("scaled", 0), ("steel", 0)),
        LearnedChannel("slowed", "feature", "log", (("growth", 0),), (1.0,), 0.5),
        LearnedChannel("weighed", "feature", "product", (("slowed", 0), ("scale", 0)), ()),
        mixed("state", "state", "sum", ("feature", 0), ("z", 0), ("state", 2), ("weighed", 1)),
    )
    delays = {"spring": 1, "stop": 1, "damaged": 1, "feature": 0, "state": 1, "v": 9}
    windows = [
        Window(name, name, delay, "lags", FilterBank(np.eye(2)[::-1], np.zeros(2))) for name, delay in delays.items()
    ]
    equations = []
    for equation in model.equations:
        terms, guard = np.full((12, 4), -1), equation.guard
        terms[:, -1] = equation.starts[-1] + np.arange(12)
        equations.append(
            replace(
                equation,
                windows=(*equation.windows, *windows),
                terms=np.vstack([equation.terms, terms]),
                coefficients=np.append(equation.coefficients, 0.05 * rng.normal(size=12)),
                guard=guard and replace(guard, features=np.vstack([guard.features, guard.features[:12]])),
            )
        )
    return Member(tuple(equations), learned)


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
