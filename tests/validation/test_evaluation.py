import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Design, Forecast, InputError
from fnarx_cli.model.forecaster import Summary
from fnarx_cli.validation.evaluation import evaluate


def finished(values, *, warmup=0, dt=0.1, ids=None, unit="m"):
    """A forecast of ``y`` with these samples."""
    values = np.array(values, dtype=float)
    numbers, marks = np.zeros((3, len(values), 1)), np.zeros((4, len(values)), dtype=bool)
    summary = Summary(*numbers, *marks, np.zeros(len(values)), np.zeros((len(values), 0)))
    lengths = np.full(len(values), values.shape[1])
    return Forecast(dt, lengths, ids, {"y": values}, {"y": unit}, "data" if warmup else "rest", warmup, summary)


def recorded(values, *, dt=0.1, ids=None, unit="m"):
    return Design.from_arrays(dt, {"u": np.zeros_like(values)}, {"y": values}, ids=ids, units={"y": unit})


@pytest.fixture(scope="module")
def model(oscillator_files):
    return fnarx_cli.load_model(oscillator_files / "model.h5")


@pytest.fixture
def truth():
    return np.random.default_rng(0).normal(size=(4, 50))


def test_nmse_is_the_error_of_the_forecast_steps_over_the_whole_trace_s_variance(truth, monkeypatch):
    monkeypatch.setattr("fnarx_cli.model.spans._SAMPLES", 7)  # the warm-up then ends within a later span
    truth = truth + 1e6  # a level that would swamp a variance from sums of squares
    forecast = truth + np.random.default_rng(1).normal(size=truth.shape)
    forecast[:, :10] = 5e6
    found = evaluate(finished(forecast, warmup=10), recorded(truth))
    squares = (forecast - truth)[:, 10:] ** 2
    np.testing.assert_allclose(found.nmse[:, 0], squares.mean(axis=1) / truth.var(axis=1), rtol=1e-9)
    np.testing.assert_allclose(found.peak[:, 0], forecast[:, 10:].max(axis=1))
    assert found.scores["y"].rmse == pytest.approx(np.sqrt(squares.mean()))


def test_peaks_within_ten_percent_are_counted_against_the_true_peak(truth):
    score = evaluate(finished(truth * [[1.099], [0.901], [1.101], [0.79]]), recorded(truth)).scores["y"]
    assert (score.peaks_within_10pct, score.peaks_within_20pct) == (0.5, 0.75)


@pytest.mark.parametrize("sample", [np.nan, np.inf, 1e200])
def test_a_diverged_trace_is_an_infinite_error_and_null_in_json(truth, sample):
    forecast = truth.copy()
    forecast[2, 30:] = sample
    found = evaluate(finished(forecast), recorded(truth))
    own = json.loads(json.dumps(found.as_json(), allow_nan=False))["outputs"]["y"]
    assert own["nmse"] == {"mean": None, "median": 0.0, "max": None}
    assert (own["rmse"], own["diverged"], own["peaks_within_10pct"]) == (None, 1, 0.75)
    assert found.failing(np.inf) == ["y"]


def test_a_constant_trace_has_no_nmse_but_counts_in_the_rmse(truth, caplog):
    truth[0] = 0.3
    forecast = truth.copy()
    forecast[0] += 2
    found = evaluate(finished(forecast), recorded(truth))
    assert np.isnan(found.nmse[0, 0])
    assert (found.scores["y"].constant, found.scores["y"].mean) == (1, 0.0)
    assert found.scores["y"].rmse == pytest.approx(1.0)
    assert "constant in 1 of 4" in caplog.text
    assert evaluate(finished(forecast[:1]), recorded(truth[:1])).failing(1e9) == ["y"]


def test_traces_pair_by_id_and_units_are_converted(truth):
    found = evaluate(finished(truth[[3, 1]], ids=["d", "b"]), recorded(1000 * truth, ids=list("abcd"), unit="mm"))
    assert found.nmse.max() < 1e-25
    assert found.truth.ids == ["d", "b"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda y: recorded(y, dt=0.2), "time step"),
        (lambda y: recorded(y[:3]), "has 4 traces"),
        (lambda y: recorded(y[:, :40]), "50 samples"),
        (lambda y: recorded(y, ids=list("abcx")), "lacks these traces.*: d"),
        (lambda y: recorded(y[[0, 0, 1, 2, 3]], ids=list("aabcd")), "repeats some ids"),
        (lambda y: recorded(y, unit="kg"), "cannot be converted"),
    ],
)
def test_data_that_is_not_the_forecast_s_is_refused(truth, data, words):
    with pytest.raises(InputError, match=words):
        evaluate(finished(truth, ids=list("abcd")), data(truth))


def test_a_finished_forecast_cannot_be_started_another_way(truth):
    with pytest.raises(InputError, match="made with --init rest"):
        evaluate(finished(truth), recorded(truth), init="data")


@pytest.mark.parametrize("init", ["rest", "zero", "data"])
def test_a_model_scores_as_its_own_forecast_does(model, oscillator, init):
    design = oscillator(20, 5, ragged=True, scale=1.5)
    rough = replace(model, equations=tuple(replace(own, constant=0.01) for own in model.equations))
    forecast = fnarx_cli.forecast(rough, design, init=init)
    direct, through = evaluate(rough, design, init=init, jobs=2), evaluate(forecast, design)
    np.testing.assert_allclose(direct.nmse, through.nmse, rtol=1e-9)
    np.testing.assert_array_equal(direct.extrapolating, through.extrapolating)
    np.testing.assert_allclose(direct.replay([7, 2]).read("x", 0), forecast["x"][7], atol=1e-12)


def test_training_data_is_recognised_by_its_values(model, oscillator):
    assert evaluate(model, oscillator(12, 1)).trained_on == 12
    assert evaluate(model, oscillator(12, 2)).trained_on == 0
    config = {"preset": "paper", "features": {"memory": 0.2}, "basis": {"degree": 1}, "data": {"traces": 5}}
    assert evaluate(fnarx_cli.fit(config, oscillator(12, 1)), oscillator(12, 1)).trained_on == 5


def test_memory_does_not_grow_with_the_number_of_traces(model, oscillator, monkeypatch):
    monkeypatch.setattr("fnarx_cli.model.forecaster._SPAN_SAMPLES", 1 << 17)  # so that 16 traces fill a batch

    def most(traces):
        design = oscillator(1, 3, steps=5000).select([0] * traces)
        tracemalloc.start()
        evaluate(model, design, jobs=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    most(8)
    assert most(400) - most(16) < 400 * 5000  # an eighth of one output's forecast
