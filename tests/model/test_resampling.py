"""The compiled resampler against its twin, the one that designs use."""

import numpy as np
import pytest

from fnarx_cli import Design, InputError, forecast
from fnarx_cli.data.resample import Resampler, resample, resampled
from fnarx_cli.model import forecaster, resampling
from fnarx_cli.model.resampling import ResampledStream
from tests.model.test_forecast import first_order
from tests.plain import random_design, random_model

LENGTHS = np.array([700, 1, 2, 3, 17, 33, 64, 331, 699, 450])


@pytest.mark.parametrize("ratio", [0.25, 1 / 3, 1 / 40, 0.8, 1.25, 4.0, 0.37 * np.pi, 1 / np.pi, 23.0])
@pytest.mark.parametrize("span", [37, 700])
def test_a_stream_gives_what_resampling_each_whole_trace_does(ratio, span, monkeypatch):
    monkeypatch.setattr(resampling, "_KEPT_WEIGHTS", 20_000)
    traces = np.random.default_rng(0).normal(size=(2, len(LENGTHS), 700))
    traces[0, 0], traces[1, 8, 300:], traces[1, 9] = 0.1, np.nan, np.nan
    traces[:, np.arange(700) >= LENGTHS[:, None]] = np.inf
    lengths = Resampler(1.0, ratio).lengths(LENGTHS)
    stream = ResampledStream(Resampler(1.0, ratio), 2, LENGTHS, lengths.max())
    found = np.concatenate([stream.push(traces[:, :, start : start + span]) for start in range(0, 700, span)], axis=2)
    for channel, trace in np.ndindex(traces.shape[:2]):
        expected = resample(traces[channel, trace, : LENGTHS[trace]], 1.0, ratio)
        np.testing.assert_allclose(found[channel, trace, : lengths[trace]], expected, rtol=0, atol=1e-11)
    assert (found[0, 0] == 0.1).all()


@pytest.mark.parametrize("dt", [0.0025, 0.007, 0.03])
@pytest.mark.parametrize("span_samples", [1, 1 << 21])
def test_a_forecast_at_another_step_is_that_of_the_resampled_inputs(dt, span_samples, monkeypatch):
    monkeypatch.setattr(forecaster, "_SPAN_SAMPLES", span_samples)
    model, design = random_model(1, guarded=True), random_design(0, [1500, 5, 900, 1499, 40, 770, 1000, 2, 1300])
    design = Design(dt, design.lengths, design.inputs, parameters=design.parameters)
    found, expected = forecast(model, design), forecast(model, resampled(design, model.dt))
    for trace, length in enumerate(design.lengths):
        whole = expected["y"][trace]
        back = Resampler(model.dt, dt, filtered=False).span(
            lambda *span, y=whole: y[slice(*span)], len(whole), 0, length
        )
        np.testing.assert_allclose(found["y"][trace], back, rtol=0, atol=1e-10)
        assert found.summary.peak[trace, 1] == np.abs(found["y"][trace]).max()
    np.testing.assert_array_equal(found.summary.guarded, expected.summary.guarded)
    np.testing.assert_array_equal(found.summary.extrapolating, expected.summary.extrapolating)


@pytest.mark.parametrize("dt", [0.025, 0.4])
def test_a_bad_sample_is_named_wherever_it_lies(dt, monkeypatch):
    monkeypatch.setattr(forecaster, "_SPAN_SAMPLES", 1)
    for step in [*range(0, 160, 3), *range(880, 1000, 5), 999]:
        u = np.ones(1000)
        u[step] = np.nan
        with pytest.raises(InputError, match=rf"u is .* at {step * dt:g} s"):
            forecast(first_order("y", 0.5), Design.from_arrays(dt, {"u": u}), init="zero", jobs=1)


def test_an_angle_is_resampled_the_short_way_round():
    design = Design.from_arrays(0.025, {"u": np.arange(800) * 2.0 % 360}, units={"u": "deg"})
    model = first_order("y", 0.0)
    expected = forecast(model, resampled(design, 0.1))["y"][0]
    np.testing.assert_allclose(forecast(model, design)["y"][0], resample(expected, 0.1, 0.025, 800), atol=1e-9)
