"""Whole structures: finding their roles, fitting their equation of motion, and what is said of it."""

import itertools

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Config, Design, InputError, evaluate, fit, simulate
from fnarx_cli.compiled.network import Step
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.objective import Objective, Work
from fnarx_cli.fitting.structure.elastic import estimates
from fnarx_cli.fitting.structure.equation import equation_of_motion
from fnarx_cli.fitting.structure.layout import Layout, look_like_floors
from fnarx_cli.fitting.structure.roles import read_off_outputs
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.report.motion import modes, parameter_effects, typical_parameters
from fnarx_cli.report.slow_test import yield_point
from tests.frames import ACCELERATIONS, DRIFTS, DT, STEPS, YIELD, building, building_model, periods, responses
from tests.plain import plain_steel


def as_floors(outputs):
    return outputs | dict(zip(DRIFTS, np.cumsum([outputs[name] for name in DRIFTS], axis=0), strict=True))


def shuffled_in_mm(outputs):
    return {name: outputs[name] * (1000 if name in DRIFTS else 1) for name in sorted(outputs, key=lambda n: n[::-1])}


def shrinking(outputs):
    return {name: outputs[name] * share for name, share in zip(DRIFTS, (1.0, 0.7, 0.4), strict=True)}


def with_roof(outputs):
    return outputs | {"roof": sum(outputs[name] for name in DRIFTS)}


def worst_median(model, design):
    return max(score.median for score in evaluate(model, design, init="rest").scores.values())


@pytest.mark.parametrize("change", [dict, as_floors, shuffled_in_mm, with_roof])
def test_the_displacements_carry_the_motion_whatever_their_order_and_unit(change):
    design = building(change=change)
    assert set(design.outputs) - set(read_off_outputs(Training(design), ["ground"], design.outputs)) == set(DRIFTS)


def test_a_drift_that_stays_elastic_is_not_read_off_the_others():
    design = simulate("seismic-frame", 16, 1, duration=20, dt=0.02)
    assert read_off_outputs(Training(design), design.inputs, design.outputs) == []


@pytest.mark.parametrize(("change", "expected"), [(dict, False), (shrinking, False), (as_floors, True)])
def test_floors_are_told_from_drifts(change, expected):
    assert look_like_floors(Training(building(change=change)), tuple(DRIFTS)) is expected


@pytest.mark.parametrize("springs", [{"springs": 1, "damage": True, "by_story": True}, {"steel": 1, "biaxial": True}])
def test_the_sensitivities_of_an_equation_of_motion_equal_finite_differences(springs):
    learn = {"motion": True, "stops": 1, "floors": True, **springs}
    data = {"outputs": DRIFTS, "parameters": ["mass"]}
    config = Config(preset="paper", data=data, features={"memory": 2 * DT}, learn=learn, coupled=True)
    channels = Channels.of(Training(building(change=as_floors)), config)
    layout, whole = Layout(channels), channels.training.whole
    network = equation_of_motion(layout, next(estimates(layout, whole)))
    with Threads(1) as threads:
        objective = Objective(channels, network, make_batches(channels, whole, 800), threads, Work())
    tables, (batch,) = objective.tables, objective.batches
    weights = objective.weights + 1e-3 * np.random.default_rng(0).normal(size=len(objective.weights))
    ones = np.ones_like(batch.counted)
    jacobian = tables.differentiate(weights, batch, tables.evaluate(weights, batch), ones, 1, ones)[1]
    assert (np.abs(jacobian[batch.steps == Step.FORECAST]).max(axis=(0, 1)) > 0).mean() > 0.9
    for column, step in enumerate(1e-9 * np.eye(len(weights))):
        difference = (tables.evaluate(weights + step, batch) - tables.evaluate(weights - step, batch)) / 2e-9
        scale = np.abs(jacobian[:, :, column]).max() + 1
        np.testing.assert_allclose(jacobian[:, :, column], difference[:, tables.forecasts], atol=1e-3 * scale)


def test_all_outputs_of_new_runs_are_forecast_from_rest():
    assert worst_median(building_model(), building(1)) < 0.01


def bearing(seed):
    """A mass on a bearing whose force yields on a circle, under two components of ground motion."""
    ground = np.array([responses(seed + k, 12)[0] for k in (0, 7)])
    moves, plastic = np.zeros((STEPS + 1, 2, 12)), np.zeros((2, 12))
    for t in range(1, STEPS):
        elastic = moves[t] - plastic
        plastic = moves[t] - elastic / np.maximum(np.hypot(*elastic) / YIELD, 1)
        force = 60 * (moves[t] - 0.85 * plastic) + 0.2 * (moves[t] - moves[t - 1]) / DT
        moves[t + 1] = 2 * moves[t] - moves[t - 1] - DT**2 * (force + ground[:, :, t])
    return Design.from_arrays(DT, {"gx": ground[0], "gy": ground[1]}, {"ux": moves[:-1, 0].T, "uy": moves[:-1, 1].T})


def test_the_two_directions_of_a_bearing_yield_together():
    def error(biaxial):
        learn = {"motion": True, "stops": 1, "biaxial": biaxial, "rounds": 2}
        keys = {"preset": "paper", "features": {"memory": 2 * DT}, "coupled": True, "learn": learn}
        return worst_median(fit(keys, bearing(0)), bearing(1))

    assert error(True) < 1e-3 < 1e-2 < error(False)


def test_steel_is_sharp_at_first_and_near_its_peak_and_round_after_a_full_reversal():
    def force_after(*turns):
        plastic = now = low = high = up = down = 0.0
        for before, now in itertools.pairwise(
            np.interp(np.linspace(0, len(turns), 2000), range(len(turns) + 1), [0, *turns])
        ):
            plastic = plain_steel(plastic, now, before, low, high, up, down, 1.0, 1.0, 0.9)
            low, high, up, down = (
                now if now < before else low,
                now if now > before else high,
                max(up, now),
                max(down, -now),
            )
        return now - plastic

    assert force_after(1.0) > 0.95 and force_after(5.0, 4.0, 5.0) > 0.95
    assert -0.7 < force_after(5.0, 3.0) < -0.3


def test_the_model_has_the_buildings_periods_and_yield_point():
    model = building_model()
    typical = typical_parameters(model)
    np.testing.assert_allclose([mode.period for mode in modes(model)], periods(typical["mass"]), rtol=0.05)
    assert modes(model)[0].damping == pytest.approx(0.005 * np.pi / periods(typical["mass"])[0], rel=0.2)
    assert yield_point(model, "drift1") == pytest.approx(YIELD * typical["strength"], rel=0.25)


def test_each_parameter_acts_on_its_own_property():
    model, effects = building_model(), parameter_effects(building_model())
    ratios = {name: model.ranges[name][1] / model.ranges[name][0] for name in model.parameters}
    assert effects["mass"]["stiffness over mass"] == pytest.approx(1 / ratios["mass"], rel=0.05)
    assert effects["strength"]["yield deformations"] == pytest.approx(ratios["strength"], rel=0.15)
    assert effects["idle"]["stiffness over mass"] == pytest.approx(1, abs=0.02)


def test_the_model_is_saved_in_format_3_and_inspected(tmp_path, fnarx):
    fnarx_cli.save_model(building_model(), path := tmp_path / "model.h5")
    assert worst_median(fnarx_cli.load_model(path), building(1)) == worst_median(building_model(), building(1))
    shown = fnarx("inspect", path).out
    assert all(words in shown for words in ("period (s)", "shape of mode", "yield deformations", "Read off"))
    assert "diff2(" in shown and "((mass - " in shown and "custom" not in shown
    assert "cannot be read" not in shown


def test_the_search_finds_all_that_in_floor_displacements_by_itself():
    model = fit({"search": {"effort": "quick", "ensemble": False}}, building(change=as_floors))
    assert model.record["configuration"]["read_off"] == [*ACCELERATIONS, "shear"]
    assert model.record["configuration"]["learn"]["floors"]
    assert worst_median(model, building(1, change=as_floors)) < 0.02
    assert "neither trained it" in model.record["search"]["unseen"]


def test_outputs_are_read_off_a_polynomial_too():
    keys = {"preset": "paper", "features": {"memory": 2 * DT, "transform": "lags"}, "basis": {"degree": 1}}
    design = building(change=lambda outputs: {name: with_roof(outputs)[name] for name in (*DRIFTS, "roof")})
    model = fit(keys | {"read_off": ["roof"], "coupled": True}, design)
    assert not any(window.signal == "roof" for equation in model.equations for window in equation.windows)
    scores = evaluate(model, design).scores
    assert scores["roof"].median < max(scores[name].median for name in DRIFTS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"read_off": ["nothing"]}, "nothing is not among the outputs"),
        ({"read_off": [*DRIFTS, *ACCELERATIONS, "shear"]}, "names every output"),
        ({"preset": "paper", "features": {"memory": DT}, "learn": {"steel": 1}}, "Add learn.motion"),
        ({"learn": {"motion": True, "features": 2}}, "does not go with learn.features"),
    ],
)
def test_keys_that_cannot_be_met_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        fit(keys, building())
