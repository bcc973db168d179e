"""Responses that lead their inputs, inputs that a controller sets, and inputs that are nearly the same."""

import logging

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import fnarx_cli
from fnarx_cli import Config, Design, InputError, Stepper, fit, forecast
from fnarx_cli.fitting.auto.causality import controlled_inputs, likely_lead
from fnarx_cli.fitting.auto.survey import likely_delays
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.report.learned import structure

LEAD = 12
PLANT = ([0.0, 0.1], [1.0, -0.95])  # a gain of 2
AHEAD = {"preset": "paper", "features": {"memory": 1.0, "transform": "lags", "delays": {"u": -LEAD}}}


def shifted(steps, seed=0, samples=3000):
    """The output is a lag of the input so many steps later."""
    u = lfilter(*butter(2, 0.4), np.random.default_rng(seed).normal(size=samples + 100))
    y = lfilter([0.5], [1, -0.5], u)
    return Design.from_arrays(1.0, {"u": u[50:-50]}, {"y": y[50 + steps : 50 + steps + samples]})


def closed_loop(setpoint, disturbance=0.02):
    rng, (valve, level), integral = np.random.default_rng(0), np.zeros((2, len(setpoint))), 0.0
    for t in range(1, len(setpoint)):
        level[t] = 0.95 * level[t - 1] + 0.1 * valve[t - 1] + disturbance * rng.normal()
        integral += 0.1 * (setpoint[t] - level[t])
        valve[t] = 1.5 * (setpoint[t] - level[t]) + integral
    return Design.from_arrays(1.0, {"valve": valve}, {"level": level})


@pytest.mark.parametrize("steps", [LEAD, 0, -LEAD])
def test_a_lead_is_found_only_where_there_is_one(steps):
    assert likely_lead(Training(shifted(steps)), ["u"], ["y"]) == pytest.approx(max(steps, 0), abs=3 * (steps > 0))


def test_a_slow_response_to_a_periodic_input_has_no_lead():
    u = np.tile(np.random.default_rng(0).normal(size=10).repeat(200), 4)
    y = np.cumsum(lfilter([0.01], [1, -0.99], u - u.mean()))
    assert likely_lead(Training(Design.from_arrays(1.0, {"u": u}, {"y": y})), ["u"], ["y"]) == 0


@pytest.mark.parametrize("start", [{"init": "rest"}, {"init": "data", "warmup": 5}, {"init": "data", "warmup": 40}])
def test_a_negative_delay_reads_ahead_and_the_forecast_is_in_step_with_the_input(start, tmp_path):
    fnarx_cli.save_model(fit(AHEAD, shifted(LEAD)), tmp_path / "model.h5")
    model, test = fnarx_cli.load_model(tmp_path / "model.h5"), shifted(LEAD, 1, 300)
    y = forecast(model, test, **start)["y"][0]
    assert (model.lead, len(y), model.record["configuration"]["features"]["delays"]) == (LEAD, 300, {"u": -LEAD})
    np.testing.assert_allclose(y[40:-LEAD], test.read("y", 0)[40:-LEAD], atol=1e-5)


def test_the_stepper_gives_the_outputs_that_much_later_and_the_user_is_told():
    model, test = fit(AHEAD, shifted(LEAD)), shifted(LEAD, 1, 100)
    stepper = Stepper(model)
    stepped = [stepper.step({"u": u})["y"] for u in test.read("u", 0)]
    np.testing.assert_allclose(stepped[LEAD:], forecast(model, test, init="rest")["y"][0][:-LEAD], atol=1e-9)
    assert any("12 steps late" in sentence for sentence in structure(model))


def test_a_lead_of_most_of_a_trace_is_refused():
    with pytest.raises(InputError, match="over half of the shortest trace"):
        fit(AHEAD, shifted(LEAD, samples=20))


def test_an_input_that_is_nearly_another_gets_no_false_delay():
    rng = np.random.default_rng(0)
    common, own = lfilter([0.2], [1, -0.8], rng.normal(size=(2, 6000)))
    inputs = {"front": common, "rear": common + 0.2 * own}
    y = lfilter(*PLANT, np.tanh(inputs["front"] + inputs["rear"])) + 0.01 * rng.normal(size=6000)
    training = Training(Design.from_arrays(1.0, inputs, {"y": y}))
    assert likely_delays(training, {name: name for name in inputs}, ["y"], Config()) == {}


def test_an_open_loop_has_no_controlled_input():
    assert controlled_inputs(Training(shifted(0)), {"u": "u"}, ["y"]) == []


def test_a_loop_whose_setpoint_never_moves_gets_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        assert controlled_inputs(Training(closed_loop(np.zeros(1500))), {"valve": "valve"}, ["level"]) == ["valve"]
    assert "valve follows level" in caplog.text and "never moves" in caplog.text


def test_the_plant_is_learned_from_the_moves_of_the_setpoint():
    setpoint = np.random.default_rng(1).uniform(-0.3, 0.3, 20).repeat(150)
    model = fit({"intervals": False}, closed_loop(setpoint), jobs=1)
    step = np.repeat([0.0, 0.1], [20, 180])
    level = forecast(model, Design.from_arrays(1.0, {"valve": step}), init="rest")["level"][0]
    np.testing.assert_allclose(level - level[0], lfilter(*PLANT, step), atol=0.04)
