import numpy as np

from fnarx_cli import Design, forecast
from fnarx_cli.model import forecaster
from tests.model.test_forecast import first_order


def test_the_summary_is_that_of_the_samples_whatever_the_lengths_and_spans(monkeypatch):
    monkeypatch.setattr(forecaster, "_SPAN_SAMPLES", 1)
    rng = np.random.default_rng(0)
    design = Design.from_arrays(0.1, {"u": [rng.normal(size=n) - 1 for n in [*range(1, 20), 192, 193, 500]]})
    result = forecast(first_order("y", 0.5), design)
    expected = [(abs(y).max(), np.sqrt(np.mean(y**2)), y[-1]) for y in result["y"]]
    np.testing.assert_allclose(np.hstack([result.summary.peak, result.summary.rms, result.summary.final]), expected)
