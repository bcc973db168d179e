"""State-space models with learned time scales."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Config, Design, InputError, evaluate, forecast
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.auto.survey import follows_integral
from fnarx_cli.fitting.learning import time_scales
from fnarx_cli.fitting.learning.batches import make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.member import as_member
from fnarx_cli.fitting.learning.objective import Objective, Work
from fnarx_cli.fitting.learning.time_scales import _Builder
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.report.learned import structure, time_constants
from tests.rooms import DT, SLOW, lag, room, room_model


def shaken(spread, integrates=False):
    """A network of two lags and a resonance, whose rates depend on a parameter, with its weights moved at random."""
    u, y = np.random.default_rng(0).normal(size=(2, 2, 120))
    design = Design.from_arrays(1.0, {"u": u}, {"y": y}, parameters={"p": [1.0, 2.0]})
    learn = {"time_scales": 2, "integrates": integrates}
    config = Config(preset="paper", data={"parameters": ["p"]}, features={"memory": 2}, learn=learn)
    channels, rng = Channels.of(Training(design), config), np.random.default_rng(1)
    network = _Builder(channels, rng).network([0.999, 0.6, 0.9 + 0.3j])
    free = np.array([link.shrink is not None and ".error" not in link.source for link in network.links])
    return channels, network.with_weights(network.weights + free * spread * rng.normal(size=len(free)))


@pytest.mark.parametrize("integrates", [False, True])
def test_the_sensitivities_of_rates_and_resonances_equal_finite_differences(integrates):
    channels, network = shaken(0.1, integrates)
    with Threads(1) as threads:
        objective = Objective(channels, network, make_batches(channels, channels.training.whole), threads, Work())
    tables, weights, (batch,) = objective.tables, objective.weights, objective.batches
    ones = np.ones_like(batch.counted)
    jacobian = tables.differentiate(weights, batch, tables.evaluate(weights, batch), ones, 1, ones)[1]
    assert (np.abs(jacobian).max(axis=(0, 1)) > 0).mean() > 0.8
    for column, step in enumerate(1e-7 * np.eye(len(weights))):
        difference = (tables.evaluate(weights + step, batch) - tables.evaluate(weights - step, batch)) / 2e-7
        np.testing.assert_allclose(jacobian[:, :, column], difference[:, tables.forecasts], atol=1e-5, rtol=1e-4)


def test_no_weights_make_the_states_unstable():
    channels, network = shaken(3.0)
    member = as_member(channels, network)
    ranges = dict.fromkeys("upy", (-3.0, 3.0))
    model = fnarx_cli.Model(1.0, ("u",), ("p",), {}, member.equations, {}, ranges, {"y": 0.0}, learned=member.learned)
    u = np.random.default_rng(2).normal(size=(1, 20_000))
    y = forecast(model, Design.from_arrays(1.0, {"u": u}, parameters={"p": [1.5]}), init="zero")["y"][0]
    assert np.abs(y).max() < 1e4


def test_a_slow_state_is_forecast_from_rest_and_its_time_constant_is_told_in_hours():
    model = room_model()
    assert evaluate(model, room(1), init="rest").scores["air"].mean < 1e-3
    assert max(time_constants(model)) == pytest.approx(SLOW, rel=0.2)
    assert " h." in next(sentence for sentence in structure(model) if "time constants" in sentence)


def test_a_warm_up_sets_a_slow_state_that_the_inputs_do_not_show():
    warm = room(1, skipped=300)
    from_rest, warmed_up = (
        evaluate(room_model(), warm, **start).scores["air"].mean
        for start in ({"init": "rest"}, {"init": "data", "warmup": 60})
    )
    assert warmed_up < 0.02 < 0.1 < from_rest


def cell(seed, mean_current, skipped=0):
    """Four runs from full charge to a fifth of it."""
    rng, steps = np.random.default_rng(seed), int(640 / mean_current)
    current = -mean_current * rng.uniform(0.4, 1.6, (4, 1 + steps // 40)).repeat(40, axis=1)[:, :steps]
    current += rng.normal(size=current.shape)
    charge = 1 + np.cumsum(current, axis=1) / 800
    voltage = 3.3 + 0.8 * charge**2 + 0.02 * current + 0.02 * lag(current, 8 * DT)
    return Design.from_arrays(DT, {"current": current[:, skipped:]}, {"voltage": voltage[:, skipped:]})


@cache
def cell_model():
    learn = {"time_scales": 2, "features": 3, "integrates": True, "rounds": 2, "shrinkage": 1e-3}
    return fnarx_cli.fit({"preset": "paper", "features": {"memory": 2 * DT}, "learn": learn}, cell(0, 1.0), jobs=1)


@pytest.mark.parametrize("mean_current", [0.4, 2.0])
@pytest.mark.parametrize("warmup", [None, 2, 5, 100])
def test_a_cell_that_was_always_drained_in_the_same_time_is_forecast_at_other_rates(mean_current, warmup):
    start = {"init": "data", "warmup": warmup} if warmup else {"init": "rest"}
    assert evaluate(cell_model(), cell(1, mean_current), **start).scores["voltage"].mean < 0.005


def test_a_warm_up_tells_that_a_cell_is_half_empty():
    assert evaluate(cell_model(), cell(1, 1.0, skipped=300), init="data", warmup=60).scores["voltage"].mean < 0.1


def test_a_charge_shows_as_an_integral_and_a_warmth_does_not():
    assert follows_integral(Training(cell(0, 1.0)), ["current"], ["voltage"])
    assert not follows_integral(Training(room(skipped=300)), ["heat"], ["air"])


def test_a_member_with_a_long_memory_does_not_drain_a_cell_before_its_trace_begins():
    keys = {"preset": "paper", "features": {"memory": 150 * DT}, "basis": {"degree": 1}}
    model, test = cell_model(), cell(1, 1.0)
    ensemble = replace(model, others=(model.members[0], fnarx_cli.fit(keys, cell(0, 1.0), jobs=1).members[0]))
    np.testing.assert_allclose(forecast(ensemble, test)["voltage"], forecast(model, test)["voltage"], atol=2e-3)


def test_an_integral_needs_an_input_that_can_be_zero():
    keys = {"preset": "paper", "features": {"memory": DT}, "learn": {"time_scales": 2, "integrates": True}}
    with pytest.raises(InputError, match="inputs that can be zero"):
        fnarx_cli.fit(keys, room(skipped=300))


def catchment(seed, steps):
    """A wet soil passes more of the rain on to a slow store. Four more inputs have no effect."""
    rng = np.random.default_rng(seed)
    rain, idle = rng.exponential(size=(1, steps)), lag(rng.normal(size=(4, steps)), 5 * DT)
    level = lag(rain * (1 + np.tanh(4 * lag(rain - 1, 20 * DT))) - 1, 60 * DT)
    inputs = {"rain": rain} | {f"idle{k}": each for k, each in enumerate(idle)}
    return inputs, level + (seed == 0) * level.std() * lag(rng.normal(size=(1, steps)), 10 * DT)


@cache
def catchment_model():
    inputs, level = catchment(0, 2000)
    learn = {"time_scales": 5, "features": 4, "cascade": True, "shrinkage": 0.01, "rounds": 1}
    keys = {"preset": "paper", "features": {"memory": 2}, "learn": learn}
    return fnarx_cli.fit(keys, Design.from_arrays(1.0, inputs, {"level": level}))


def test_no_state_of_a_cascade_drives_itself_through_a_feature():
    reads = {channel.name: {source for source, _ in channel.links} for channel in catchment_model().learned}

    def behind(name, seen):
        for source in reads.get(name, set()) - seen:
            seen.add(source)
            if not source.endswith(("error", "elsewhere")):  # the observer's, which are zero in a forecast
                behind(source, seen)
        return seen

    features = [name for name in reads if name.startswith("feature") and "." not in name]
    assert len(features) == 4 and not any(name in behind(name, set()) for name in features)
    assert "feature1" in behind("state1", set()) and "state3" in behind("feature1", set())


def test_inputs_without_an_effect_hardly_move_a_slow_model_of_a_noisy_recording(monkeypatch):
    inputs, level = catchment(1, 3000)
    still = {name: values * (name == "rain") for name, values in inputs.items()}

    def moved(model):
        found, without = (forecast(model, Design.from_arrays(1.0, u))["level"] for u in (inputs, still))
        return (found - without).std() / level.std()

    weighed = moved(catchment_model())
    monkeypatch.setattr(time_scales, "with_inputs_weighed", lambda objective, *_: objective.network)
    assert weighed < 0.1 and weighed < moved(catchment_model.__wrapped__()) / 2


def test_a_cascade_needs_time_scales():
    with pytest.raises(InputError, match=r"Add learn\.time_scales"):
        fnarx_cli.fit({"preset": "paper", "features": {"memory": DT}, "learn": {"cascade": True}}, room())


def test_the_model_is_stored_whole(tmp_path):
    fnarx_cli.save_model(model := replace(room_model(), record={}), tmp_path / "room.h5")
    stored = fnarx_cli.load_model(tmp_path / "room.h5")
    np.testing.assert_array_equal(forecast(stored, room(1))["air"], forecast(model, room(1))["air"])


def test_states_do_not_go_with_springs():
    keys = {"preset": "paper", "features": {"memory": DT}, "learn": {"time_scales": 2, "stops": 1}}
    with pytest.raises(InputError, match=r"learn\.time_scales does not go with learn\.stops"):
        fnarx_cli.fit(keys, room())
