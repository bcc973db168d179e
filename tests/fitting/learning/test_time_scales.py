"""State-space models with learned time scales."""

from dataclasses import replace

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Config, Design, InputError, evaluate, forecast
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.member import as_member
from fnarx_cli.fitting.learning.objective import Objective, Work
from fnarx_cli.fitting.learning.time_scales import _Builder
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.report.learned import structure, time_constants
from tests.rooms import DT, SLOW, room, room_model


def shaken(spread):
    """A network of two lags and a resonance, whose rates depend on a parameter, with its weights moved at random."""
    u, y = np.random.default_rng(0).normal(size=(2, 2, 120))
    design = Design.from_arrays(1.0, {"u": u}, {"y": y}, parameters={"p": [1.0, 2.0]})
    config = Config(preset="paper", data={"parameters": ["p"]}, features={"memory": 2}, learn={"time_scales": 2})
    channels, rng = Channels.of(Training(design), config), np.random.default_rng(1)
    network = _Builder(channels, rng).network([0.999, 0.6, 0.9 + 0.3j])
    free = np.array([link.shrink is not None and ".error" not in link.source for link in network.links])
    return channels, network.with_weights(network.weights + free * spread * rng.normal(size=len(free)))


def test_the_sensitivities_of_rates_and_resonances_equal_finite_differences():
    channels, network = shaken(0.1)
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


def test_the_model_is_stored_whole(tmp_path):
    fnarx_cli.save_model(model := replace(room_model(), record={}), tmp_path / "room.h5")
    stored = fnarx_cli.load_model(tmp_path / "room.h5")
    np.testing.assert_array_equal(forecast(stored, room(1))["air"], forecast(model, room(1))["air"])


def test_states_do_not_go_with_springs():
    keys = {"preset": "paper", "features": {"memory": DT}, "learn": {"time_scales": 2, "stops": 1}}
    with pytest.raises(InputError, match=r"learn\.time_scales does not go with learn\.stops"):
        fnarx_cli.fit(keys, room())
