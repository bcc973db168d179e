from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import fnarx_cli
from fnarx_cli.report.faults import faults

LINEAR = {"preset": "paper", "features": {"memory": 0.3, "transform": "lags"}, "basis": {"degree": 1}}


def told(runs, **options):
    return " ".join(faults(fnarx_cli.evaluate(fnarx_cli.fit(LINEAR, runs), runs, init="rest", **options)))


def judged(truth, forecasts, dt=0.1, units=None, **options):
    """What is said of these forecasts of these true outputs."""
    u = np.random.default_rng(0).normal(size=next(iter(truth.values())).shape)
    model = fnarx_cli.fit(LINEAR | {"features": {"memory": 0}}, fnarx_cli.Design.from_arrays(dt, {"u": u}, truth))
    design = fnarx_cli.Design.from_arrays(dt, {"u": u}, truth, units=units or {})
    made = replace(fnarx_cli.forecast(model, design), outputs=forecasts, units=units or {})
    return " ".join(faults(fnarx_cli.evaluate(made, design, **options)))


@pytest.mark.parametrize("seed", range(3))
def test_the_advice_names_a_lead_or_a_slow_state_only_where_there_is_one(seed):
    rng = np.random.default_rng(seed)
    u, other, noise = lfilter([1], [1, -0.7], rng.normal(size=(3, 6, 1200)))
    slow = lfilter([0.002], [1, -0.998], u**2 - 1)
    outputs = {"lead": np.roll(u, -9, axis=1), "slow": u + 3 * slow + 0.3 * noise, "noise": u + noise}
    for kind, y in outputs.items():
        words = told(fnarx_cli.Design.from_arrays(0.1, {"other": other, "u": u}, {"y": y}))
        assert "The fit is poor for y" in words
        assert ("Later samples of u" in words, "slow state" in words) == (kind == "lead", kind == "slow")


def test_an_offset_in_a_forecast_with_no_model_may_be_a_permanent_set_or_a_slow_state():
    y, noise = np.random.default_rng(1).normal(size=(2, 10, 400))
    words = judged({"y": y}, {"y": y + 1 + 0.1 * noise})
    assert "permanent set" in words
    assert "slow state" in words


def test_the_worst_output_is_named_first_and_a_few_poor_traces_are_told():
    y, noise = np.random.default_rng(1).normal(size=(2, 40, 200))
    few = np.where(np.arange(40)[:, None] == 7, 2.0, 0.01)
    forecasts = {"a": y + 0.01 * noise, "b": y + 0.4 * noise, "c": y + noise, "d": y + few * noise}
    words = judged(dict.fromkeys(forecasts, y), forecasts)
    assert words.startswith("The fit is poor for c (")
    assert words.index(" b (") < words.index("The fit is poor for d in 1 of the 40 traces") < words.index(" in 7.")
    assert judged({"a": y}, {"a": forecasts["a"]}) == ""


def test_small_training_errors_do_not_hide_a_poor_search(oscillator_folder):
    model, record = fnarx_cli.load_model("model.h5"), {"search": {"trials": [{"loss": 0.4}, {"loss": 0.25}, {}]}}
    model = replace(model, record={**model.record, **record})
    train, test = (
        " ".join(faults(fnarx_cli.evaluate(model, fnarx_cli.read_design(n)))) for n in ("train.h5", "test.h5")
    )
    assert "least error there was 0.250" in train
    assert test == ""


def test_the_lowest_fatigue_load_comes_first_and_a_well_or_a_cell_has_none():
    y = np.random.default_rng(2).normal(size=(3, 200))
    forecasts = {f"y{k}": (0.94 - 0.02 * k) * y for k in range(5)}
    truth = dict.fromkeys(forecasts, y)
    assert "too low: by 14% for y4 at slope 4, 12% for y3" in judged(
        truth, forecasts, units=dict.fromkeys(truth, "kN m")
    )
    assert judged(truth, forecasts, dt=86400.0) == judged(truth, forecasts, units=dict.fromkeys(truth, "V")) == ""
    assert "14% for y4" in judged(truth, forecasts, dt=86400.0, fatigue=[4])
