"""A ``learn`` section recovers the numbers of systems that it can express."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fnarx_cli import Design, InputError, Stepper, evaluate, fit, forecast, load_model, save_model
from fnarx_cli.model.file import model_digest
from fnarx_cli.report.learned import hysteresis_rows
from tests.plain import plain_spring

LEARN = {"preset": "paper", "features": {"memory": 2}, "guard": 2.5, "selection": {"knee": 0.003}}


def shaking(seed, traces, steps=300):
    rng = np.random.default_rng(seed)
    u = lfilter([1], [1, -0.7], rng.normal(size=(traces, steps))) * rng.uniform(0.1, 1.0, (traces, 1))
    return u * np.clip((np.arange(steps) - 3) / 60, 0, 1)


def pinching_oscillator(seed, traces):
    """It yields at 2 mm, unloads with a softness of 0.25, and pinches by 1."""
    u = shaking(seed, traces)
    y = np.zeros_like(u)
    for load, x in zip(u, y, strict=True):
        force = up = down = 0.0
        for t in range(2, len(x)):
            x[t] = x[t - 1] + 0.95 * (x[t - 1] - x[t - 2]) - 0.02 * x[t - 1] - 2e-4 * force + 1e-4 * load[t - 1]
            force = plain_spring(force, x[t], x[t - 1], up, down, 0.002, 0.25, 1.0)
            up, down = max(up, x[t]), max(down, -x[t])
    return Design.from_arrays(1.0, {"u": u}, {"y": y})


@pytest.fixture(scope="module")
def pinched():
    return fit(LEARN | {"learn": {"springs": 1, "shrinkage": 0}, "intervals": True}, pinching_oscillator(0, 16))


def test_a_springs_yield_point_softness_and_pinching_are_recovered(pinched):
    channels = {channel.name: channel for channel in pinched.learned}
    yields, softness, pinching = channels["y.spring1"].weights
    assert (yields / channels["y.displacement"].weights[0], softness, pinching) == pytest.approx(
        (0.002, 0.25, 1), rel=1e-3
    )
    assert evaluate(pinched, pinching_oscillator(1, 8), init="rest").nmse.max() < 1e-6
    assert pinched.starts_at_rest
    assert pinched.calibration["y"].shape == (16, 2)


def test_the_saved_model_and_the_stepper_give_the_same_forecast(pinched, tmp_path):
    design = pinching_oscillator(2, 1)
    save_model(pinched, tmp_path / "model.h5")
    stepper = Stepper(load_model(tmp_path / "model.h5"))
    steps = [stepper.step({"u": value})["y"] for value in design.read("u", 0)]
    np.testing.assert_allclose(steps, forecast(pinched, design)["y"][0], rtol=0, atol=1e-12)


def test_training_does_not_depend_on_the_threads():
    keys, design = LEARN | {"learn": {"stops": 1, "features": 2, "rounds": 1}}, pinching_oscillator(0, 40)
    assert model_digest(fit(keys, design, jobs=1)) == model_digest(fit(keys, design, jobs=3))


def test_a_test_rigs_force_is_learnt_from_the_displacement_that_drives_it():
    def rig(seed):
        x, force = lfilter([1], [1, -0.9], shaking(seed, 1, 1500)[0]), np.zeros(1500)
        for t in range(1, len(x)):
            force[t] = np.clip(force[t - 1] + 3 * (x[t] - x[t - 1]), -2, 2)
        return Design.from_arrays(1.0, {"x": x}, {"force": force + 0.2 * x})

    model = fit(LEARN | {"learn": {"stops": 1, "hysteresis_on": "inputs", "shrinkage": 0}}, rig(0))
    assert evaluate(model, rig(1), init="rest").nmse.max() < 1e-8


@pytest.mark.parametrize("states", [False, True])
def test_learned_features_find_a_saturation_between_two_filters(states):
    def system(seed):
        u = np.random.default_rng(seed).normal(size=3000)
        y = lfilter([0.3], [1, -0.7], np.tanh(lfilter([0, 1.0, 0.8], [1], u) + 0.3))
        return Design.from_arrays(1.0, {"u": u}, {"y": y})

    model = fit(LEARN | {"features": {"memory": 3}, "learn": {"features": 3, "states": states}}, system(0))
    assert evaluate(model, system(1), init="data", warmup=30).nmse.max() < 1e-4


def test_an_ensemble_forecasts_the_median_of_its_members():
    design = pinching_oscillator(0, 8)
    keys = [
        {"features": {"memory": 2}, "learn": {"stops": 1, "rounds": 1}},
        {
            "features": {"memory": 2, "transform": "lags"},
            "basis": {"degree": 1},
            "data": {"derived": {"s": "stop(y, 0.002)"}},
        },
        {"features": {"memory": 3}, "learn": {"rounds": 1}},
    ]
    apart = [forecast(fit({"preset": "paper"} | own, design), design, init="data", warmup=5)["y"] for own in keys]
    together = fit({"preset": "paper", "ensemble": keys[1:]} | keys[0], design)
    np.testing.assert_allclose(
        forecast(together, design, init="data", warmup=5)["y"], np.median(apart, axis=0), atol=1e-12
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"learn": {}, "data": {"derived": {"s": "stop(y, 1)"}}}, "derived from an output"),
        ({"learn": {}, "features": {"memory": [1, 2]}}, "one features.memory"),
        ({"features": {"memory": 1, "delays": {"y": 1}}}, "features.delays: y is not among u"),
        ({"learn": {}, "features": {"memory": 1, "delays": {"u": 500}}}, "too short"),
        ({"learn": {"limits": {"u": [0, 1]}}}, "learn.limits: u is not among the outputs"),
        ({"learn": {"limits": {"y": [1, 0]}}}, "lower limit first"),
        ({"ensemble": [{"seed": 3}]}, "ensemble.0: the members share"),
        ({"ensemble": [{"features": {"memori": 3}}]}, "ensemble.0"),
        ({"ensemble": [{"features": {"memory": 1}}], "preset": "auto"}, "chooses its ensemble itself"),
    ],
)
def test_keys_that_cannot_be_met_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        fit(LEARN | keys, pinching_oscillator(0, 2))


def test_an_output_with_limits_is_recovered_and_never_passes_them():
    def tank(seed, strength=1.0):
        u, y = strength * shaking(seed, 1, 800)[0], np.full(800, 5.0)
        for t in range(1, len(y)):
            y[t] = np.clip(0.5 + 0.9 * y[t - 1] + 0.3 * u[t - 1], 3.5, 6.0)
        return Design.from_arrays(1.0, {"u": u}, {"y": y})

    model = fit(LEARN | {"learn": {"limits": {"y": [3.5, 6.0]}, "shrinkage": 0}}, tank(0))
    strong = forecast(model, tank(1, 5.0), init="data")
    np.testing.assert_allclose(strong["y"][0], tank(1, 5.0).read("y", 0), atol=1e-6)
    assert (strong["y"][0].min(), strong["y"][0].max()) == pytest.approx((3.5, 6.0), abs=1e-12)
    assert not strong.summary.guarded.any()


def test_a_bouc_wen_spring_is_learnt_and_its_yield_point_told():
    def damper(seed):
        """It yields at 2 mm."""
        x, z = 3e-4 * lfilter([1], [1, -0.95], shaking(seed, 1, 2000)[0]), np.zeros(2000)
        for t in range(1, len(x)):
            z[t], dx = z[t - 1], (x[t] - x[t - 1]) / 0.002 / 20
            for _ in range(20):
                z[t] += dx - 0.6 * abs(dx) * z[t] - 0.4 * dx * abs(z[t])
        return Design.from_arrays(1.0, {"x": x}, {"force": z + 50 * x})

    model = fit(LEARN | {"learn": {"bouc_wen": 1, "hysteresis_on": "inputs", "shrinkage": 0}}, damper(0))
    assert evaluate(model, damper(1), init="rest").nmse.max() < 1e-3
    (_, (name, kind, level)) = hysteresis_rows(model)
    assert (name, kind, float(level)) == ("x", "Bouc-Wen springs yield", pytest.approx(0.002, rel=0.2))
