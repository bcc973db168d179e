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


@pytest.mark.parametrize("more", [{}, {"refine": {"iterations": 5, "held_out": False}}, {"learn": {"rounds": 1}}])
def test_a_held_out_trace_has_no_part_in_its_own_forecast(more):
    force = np.random.default_rng(0).normal(size=(10, 100))
    force[:, :3] = 0
    gains = np.array([[5.0]] + [[1.0]] * 9)
    model = fnarx_cli.fit(
        LINEAR | {"intervals": True} | more, Design.from_arrays(0.1, {"u": force}, {"y": gains * force})
    )
    true, forecast = model.calibration["y"][model.calibration["y"][:, 0].argmax()]
    assert true / forecast == pytest.approx(5, rel=1e-4)


def released(seed, traces):
    """Free decays with a little forcing, whose peak is their first sample."""
    rng = np.random.default_rng(seed)
    u, y = 0.1 * rng.normal(size=(traces, 120)), np.zeros((traces, 120))
    y[:, :2] = rng.uniform(1, 3, (traces, 1))
    for t in range(2, 120):
        y[:, t] = 1.6 * y[:, t - 1] - 0.85 * y[:, t - 2] - 0.004 * y[:, t - 1] ** 3 + u[:, t]
    return Design.from_arrays(0.1, {"u": u}, {"y": y})


@pytest.mark.parametrize("init", ["data", "rest"])
def test_intervals_hold_for_either_start_where_the_traces_begin_in_motion(init):
    model = fnarx_cli.fit(LINEAR | {"intervals": True}, released(0, 300))
    assert not model.starts_at_rest
    assert 0.85 < coverage(evaluate(model, released(1, 600), init=init), 0.9).covered[0] < 0.96


def test_chained_outputs_are_calibrated_together(oscillator):
    config = LINEAR | {"intervals": True, "chain": {"x": ["z"]}, "basis": {"degree": 3, "interaction": 1}}
    for held_out in fnarx_cli.fit(config, oscillator(10, 1)).calibration.values():
        assert held_out.shape == (10, 2)
        np.testing.assert_allclose(held_out[:, 1], held_out[:, 0], rtol=1e-5)


def test_the_paper_s_preset_calibrates_only_on_request_and_few_traces_say_why(oscillator):
    assert not fnarx_cli.fit(LINEAR, oscillator(10, 1)).calibration
    with pytest.raises(InputError, match=r"Too few traces .* has 3"):
        check_interval(fnarx_cli.fit(LINEAR | {"intervals": True}, oscillator(3, 1)), 0.9)
