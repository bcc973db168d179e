from dataclasses import replace

import numpy as np
import pytest

from fnarx_cli import Design, forecast
from fnarx_cli.model import forecaster
from fnarx_cli.model.model import Guard
from tests.model.test_forecast import first_order
from tests.plain import random_design, random_model


def test_the_summary_is_that_of_the_samples_whatever_the_lengths_and_spans(monkeypatch):
    monkeypatch.setattr(forecaster, "_SPAN_SAMPLES", 1)
    rng = np.random.default_rng(0)
    design = Design.from_arrays(0.1, {"u": [rng.normal(size=n) - 1 for n in [*range(1, 20), 192, 193, 500]]})
    result = forecast(first_order("y", 0.5), design)
    expected = [(abs(y).max(), np.sqrt(np.mean(y**2)), y[-1]) for y in result["y"]]
    np.testing.assert_allclose(np.hstack([result.summary.peak, result.summary.rms, result.summary.final]), expected)


@pytest.mark.parametrize("start", [{}, {"init": "zero", "warmup": 7}])
@pytest.mark.parametrize("seed", range(4))
def test_a_summary_alone_is_exactly_that_which_comes_with_the_samples(monkeypatch, seed, start):
    monkeypatch.setattr(forecaster, "_SPAN_SAMPLES", 1)
    model, design = random_model(seed, guarded=seed % 2), random_design(seed, [*range(8, 20), 192, 193, 700])
    assert_same_summaries(forecaster.Forecaster.prepare(model, design, **start))


def test_a_summary_alone_ignores_what_happens_after_a_trace_has_ended():
    """With its last input held, the short trace would go on to be guarded, or to diverge, as the long one does."""
    design = Design.from_arrays(0.1, {"u": [np.arange(3.0), np.arange(90.0)]})
    model = first_order("y", 1.5)
    guarded = replace(model.equations[0], guard=Guard(np.array([[-9.0, 9.0]] * 2), (-50.0, 50.0)))
    for own, mark in ((model, "diverged"), (replace(model, equations=(guarded,)), "guarded")):
        summary = assert_same_summaries(forecaster.Forecaster.prepare(own, design))
        assert getattr(summary, mark).tolist() == [False, True]


def assert_same_summaries(prepared):
    traces = range(len(prepared.design))
    alone, with_samples = prepared.run(traces), prepared.run(traces, lambda *_: None)
    for name, values in vars(alone).items():
        np.testing.assert_array_equal(values, getattr(with_samples, name), name)
    return alone
