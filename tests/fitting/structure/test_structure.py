"""Whole structures: finding their roles, fitting their equation of motion, and what is said of it."""

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Config, InputError, evaluate, fit, simulate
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
from tests.frames import ACCELERATIONS, DRIFTS, DT, YIELD, building, building_model, periods


def as_floors(outputs):
    return outputs | dict(zip(DRIFTS, np.cumsum([outputs[name] for name in DRIFTS], axis=0), strict=True))


def shuffled_in_mm(outputs):
    return {name: outputs[name] * (1000 if name in DRIFTS else 1) for name in sorted(outputs, key=lambda n: n[::-1])}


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


@pytest.mark.parametrize(("change", "expected"), [(dict, False), (as_floors, True)])
def test_floors_are_told_from_drifts(change, expected):
    assert look_like_floors(Training(building(change=change)), tuple(DRIFTS)) is expected


def test_the_sensitivities_of_an_equation_of_motion_equal_finite_differences():
    learn = {"motion": True, "stops": 1, "springs": 1, "damage": True, "floors": True, "by_story": True}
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
    model = fit({"search": {"effort": "quick"}}, building(change=as_floors))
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
        ({"learn": {"motion": True, "features": 2}}, "does not go with learn.features"),
    ],
)
def test_keys_that_cannot_be_met_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        fit(keys, building())
