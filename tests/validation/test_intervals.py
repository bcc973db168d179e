from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import InputError
from fnarx_cli.reliability.estimator import student_quantile
from fnarx_cli.validation.intervals import check_interval, coverage, peak_intervals


@pytest.fixture(scope="module")
def model(oscillator_files):
    return fnarx_cli.load_model(oscillator_files / "model.h5")


def peaks(rng, count):
    """(count, [true, forecast]), whose error grows with the peak."""
    forecast = rng.lognormal(0, 0.5, count)
    return np.stack([forecast * np.exp(0.04 * forecast**2 * rng.normal(size=count)), forecast], axis=1)


def bounds(model, held_out, forecast, probability=0.9, extrapolating=False, guarded=False):
    calibrated, count = replace(model, calibration=dict.fromkeys(model.outputs, held_out)), len(forecast)
    marks = {"extrapolating": np.full(count, extrapolating), "guarded": np.full(count, guarded)}
    low, high = peak_intervals(calibrated, SimpleNamespace(peak=np.c_[forecast, forecast], **marks), probability)
    return low[:, 0], high[:, 0]


@pytest.mark.parametrize(("count", "probability"), [(99, 0.9), (99, 0.5), (19, 0.9)])
def test_intervals_cover_at_their_probability(model, count, probability):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        true, forecast = peaks(rng, 200).T
        low, high = bounds(model, peaks(rng, count), forecast, probability)
        covered.append(((low <= true) & (true <= high)).mean())
    assert np.mean(covered) == pytest.approx(probability, abs=0.015)


def test_intervals_are_wider_where_the_model_is_worse(model):
    held_out, forecast = peaks(np.random.default_rng(1), 100), np.array([0.5, 2.0, 8.0])
    widths = np.log(np.divide(*bounds(model, held_out, forecast)[::-1]))
    assert widths[1] > 3 * widths[0]
    assert widths[2] > 1.5 * widths[1]
    np.testing.assert_allclose(
        np.log(np.divide(*bounds(model, held_out, forecast, extrapolating=True)[::-1])), 2 * widths
    )


def test_guarded_and_diverged_forecasts_get_no_finite_interval(model):
    held_out = peaks(np.random.default_rng(2), 20)
    np.testing.assert_array_equal(bounds(model, held_out, np.ones(1), guarded=True), [[0], [np.inf]])
    assert np.isnan(bounds(model, held_out, np.array([np.nan]))).all()


def test_zero_peaks_and_a_perfect_model_give_finite_intervals(model):
    low, high = bounds(model, np.arange(12.0).repeat(2).reshape(-1, 2), np.array([0.0, 3.0]))
    np.testing.assert_allclose([low, high], [[0, 3], [0, 3]], atol=1e-6)


def test_a_probability_needs_enough_traces(model):
    nine = replace(model, calibration=dict.fromkeys(model.outputs, np.ones((9, 2))))
    check_interval(nine, 0.9)
    with pytest.raises(InputError, match=r"needs 19 .* has 9\.\n.*0\.9 at most"):
        check_interval(nine, 0.95)


@pytest.mark.parametrize(
    ("calibration", "probability", "words"),
    [
        ({}, 0.9, "intervals: true"),
        ({"x": np.ones(20), "z": np.ones(20)}, 0.9, "damaged"),
        ({"x": np.ones((20, 2))}, 0.9, "damaged"),
        ({}, 90, "is a probability"),
        ({}, np.nan, "is a probability"),
    ],
)
def test_what_cannot_give_an_interval_is_refused(model, calibration, probability, words):
    with pytest.raises(InputError, match=words):
        check_interval(replace(model, calibration=calibration), probability)


@pytest.mark.parametrize(("init", "factor"), [("rest", 1.5), ("data", 1.01)])
def test_each_start_has_its_own_calibration(model, oscillator, tmp_path, init, factor):
    usual, from_rest = (
        dict.fromkeys(model.outputs, np.outer(np.linspace(0.1, 9, 12), [error, 1])) for error in (1.01, 1.5)
    )
    model, design = replace(model, calibration=usual, calibration_from_rest=from_rest), oscillator(3, 1)
    fnarx_cli.forecast_to_file(model, design, tmp_path / "f.h5", init=init, interval=0.9)
    stored, evaluation = fnarx_cli.read_forecast(tmp_path / "f.h5"), fnarx_cli.evaluate(model, design, init=init)
    errors = fnarx_cli.exceedance(model, design, "x=1", init=init).population.errors["x"]
    assert stored.intervals[1] / stored.summary.peak == pytest.approx(factor)
    assert coverage(evaluation, 0.9).high / evaluation.peak == pytest.approx(factor)
    assert np.exp(errors * student_quantile(0.9)) == pytest.approx(factor)
