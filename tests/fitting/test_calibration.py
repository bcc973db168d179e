import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Design, InputError
from fnarx_cli.validation.evaluation import evaluate
from fnarx_cli.validation.intervals import check_interval, coverage

LINEAR = {"preset": "paper", "features": {"memory": 0.2, "transform": "lags"}, "basis": {"degree": 1}}


def test_a_linear_model_s_intervals_cover_a_nonlinear_system_s_unseen_peaks(oscillator):
    model = fnarx_cli.fit(LINEAR | {"intervals": True, "data": {"outputs": ["x"]}}, oscillator(150, 1, scale=1.5))
    covered = coverage(evaluate(model, oscillator(600, 2, scale=1.5), init="rest"), 0.9)
    assert 0.84 < covered.covered[0] < 0.96
    assert 0.01 < covered.width[0] < 0.5


def test_a_held_out_trace_has_no_part_in_its_own_forecast():
    force = np.random.default_rng(0).normal(size=(10, 100))
    force[:, :3] = 0
    gains = np.array([[5.0]] + [[1.0]] * 9)
    model = fnarx_cli.fit(LINEAR | {"intervals": True}, Design.from_arrays(0.1, {"u": force}, {"y": gains * force}))
    true, forecast = model.calibration["y"][model.calibration["y"][:, 0].argmax()]
    assert true / forecast == pytest.approx(5)


def test_chained_outputs_are_calibrated_together(oscillator):
    config = LINEAR | {"intervals": True, "chain": {"x": ["z"]}, "basis": {"degree": 3, "interaction": 1}}
    for held_out in fnarx_cli.fit(config, oscillator(10, 1)).calibration.values():
        assert held_out.shape == (10, 2)
        np.testing.assert_allclose(held_out[:, 1], held_out[:, 0], rtol=1e-5)


def test_the_paper_s_preset_calibrates_only_on_request_and_few_traces_say_why(oscillator):
    assert not fnarx_cli.fit(LINEAR, oscillator(10, 1)).calibration
    with pytest.raises(InputError, match=r"Too few traces .* has 3"):
        check_interval(fnarx_cli.fit(LINEAR | {"intervals": True}, oscillator(3, 1)), 0.9)
