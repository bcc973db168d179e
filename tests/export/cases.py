"""Models to export, and the forecasts that every export of them must give."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fnarx_cli import Design, FilterBank, Model, forecast
from fnarx_cli.export.outline import MARKS
from fnarx_cli.model.model import Equation, Member, Window
from tests.frames import building, building_model
from tests.plain import filtering_model, random_design, random_learned_model, random_model
from tests.rooms import room, room_model

STEPS = 90
# As users write them, and with all that could end a comment, a string or a tag.
NAMES = ["time", "a */ b /* c ??/", "é\n%{ end", "<&\"'>\x07\\", "a b", "a-b", "guarded", "int", "位移"]
UNITS = ["kN-m", "degC", "g", "m/s/s", "*/ <"]


@dataclass(frozen=True)
class Case:
    """A trace, as arrays of (steps, channels). Its first ``given`` outputs are known."""

    model: Model
    parameters: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray
    given: int
    marks: list[bool]

    def check(self, outputs, marks):
        spread = np.nanstd(self.outputs, axis=0)
        np.testing.assert_allclose(outputs / spread, self.outputs / spread, rtol=0, atol=1e-9)
        assert [bool(mark) for mark in marks] == self.marks


def case_of(model, design, given=0):
    result = forecast(model, design, init="data" if given else "rest", warmup=given)
    return Case(
        model,
        np.array([design.parameters[name][0] for name in model.parameters]),
        np.array([design.read(name, 0) for name in model.inputs], float).reshape(-1, design.lengths[0]).T.copy(),
        np.array([result[name][0] for name in model.outputs]).T.copy(),
        given,
        [bool(getattr(result.summary, mark)[0]) for mark in MARKS],
    )


def lagged(output, constant, terms):
    """An equation from {(channel, lag, power): coefficient}."""
    one = FilterBank(np.ones((1, 1)), np.zeros(1))
    windows = tuple(Window(name, name, lag, "lags", one) for name, lag, _ in terms)
    features = np.array([[k if power == 2 else -1, k] for k, (_, _, power) in enumerate(terms)])
    return Equation(output, windows, features, np.array(list(terms.values())), constant, 1e3)


def small_case(inputs, equations, units=(), bound=9.0):
    names = [*inputs, *(equation.output for equation in equations)]
    ranges, first = dict.fromkeys(names, (-bound, bound)), dict.fromkeys(names[len(inputs) :], 0.25)
    model = Model(0.1, tuple(inputs), (), {}, tuple(equations), dict(zip(names, units, strict=False)), ranges, first)
    samples = np.random.default_rng(0).uniform(-1, 1, (len(inputs), STEPS))
    return case_of(model, Design.from_arrays(0.1, dict(zip(inputs, samples, strict=True))))


@cache
def cases():
    stable = lagged("y", 0.1, {("u", 0, 1): 1.0, ("y", 1, 1): 0.5, ("y", 1, 2): -0.05})
    integrator = lagged("x", 0.0, {("y", 1, 1): 0.01, ("x", 1, 1): 1.0})
    driven = lagged("z", 0.2, {("x", 1, 1): 0.1, ("y", 0, 1): 0.3, ("z", 1, 1): 0.4})
    found = {
        "random": case_of(random_learned_model(0), random_design(0, [STEPS])),
        "guarded": case_of(random_model(1, guarded=True), random_design(1, [STEPS]), given=7),
        "ensemble": case_of(random_learned_model(2, guarded=True, members=2), random_design(2, [STEPS]), given=4),
        "filtering": case_of(filtering_model(3), random_design(3, [STEPS])),
        "building": case_of(building_model(), building(1)),
        "room": case_of(room_model(), room(1, traces=1, skipped=500), given=30),
        "integrating": small_case(["u", "unused"], [stable, integrator, driven]),
        "diverging": small_case(["u"], [stable, lagged("w", 1.0, {("u", 0, 1): 0.1, ("w", 1, 2): 0.3})]),
        "named": small_case(
            NAMES[:5],
            [lagged(y, 0.1, {(u, 0, 1): 1.0, (y, 1, 1): 0.5}) for u, y in zip(NAMES, NAMES[5:], strict=False)],
            UNITS,
        ),
    }
    # An unused input that never varied in training must keep its value.
    model = found["integrating"].model
    design = Design.from_arrays(0.1, {"u": found["integrating"].inputs[:, 0], "unused": np.full(STEPS, 2.001)})
    found["departing"] = case_of(replace(model, ranges={**model.ranges, "unused": (2.0, 2.0)}), design)
    # Newton's steps never reach the rest of this median.
    first, *others = (
        (lagged("y", constant, {("u", 0, 1): 0.01, ("y", 1, 1): pole}),)
        for pole, constant in ((0.9, 0.2), (0.1, 0.9), (0.9, 0.0))
    )
    median = replace(small_case(["u"], first).model, others=tuple(map(Member, others)))
    found["median"] = case_of(median, Design.from_arrays(0.1, {"u": found["integrating"].inputs[:, 0]}))
    return found
