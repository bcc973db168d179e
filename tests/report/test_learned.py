from dataclasses import replace

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import FilterBank, Model
from fnarx_cli.features.learned import LearnedChannel
from fnarx_cli.model.model import Equation, Window
from fnarx_cli.report.slow_test import CYCLES, slow_response, yield_point


@pytest.fixture(scope="module")
def yielding():
    """An oscillator whose spring yields at 20 mm and keeps a tenth of its stiffness. The force acts 3 steps late."""
    learned = (
        LearnedChannel("x.displacement", "displacement", "sum", (("x", 0),), (50.0,)),
        LearnedChannel("x.move", "change", "sum", (("x.displacement", 0), ("x.displacement", 1)), (1.0, -1.0)),
        LearnedChannel("x.stop1", "stop", "clip", (("x.stop1", 1), ("x.move", 0)), (1.0, 1.0)),
    )
    windows = tuple(
        Window(name, name, delay, "lags", FilterBank(np.eye(lags)[::-1], np.zeros(lags)))
        for name, delay, lags in (("x", 1, 2), ("x.stop1", 1, 1), ("force", 3, 1))
    )
    equation = Equation("x", windows, np.arange(4)[:, None], np.array([1.98, -0.99, -0.0018, 0.001]), 0.0, 100.0)
    ranges = {"force": (-1.0, 1.0), "x": (-0.1, 0.1)}
    return Model(0.1, ("force",), (), {}, (equation,), {"x": "m"}, ranges, {"x": 0.0}, learned=learned)


def test_a_slow_push_gives_the_spring_s_bilinear_curve(yielding):
    x, force = np.array(slow_response(yielding, "x", np.linspace(0, 1, 2000)))[:, 2:]  # after the first jerk
    assert force == pytest.approx((0.1 * x + 0.9 * np.minimum(x, 0.02)) / 0.028, abs=0.002)


def with_filter(model, taps):
    """The model's own terms, less the next step, through a filter. Its motion is the same."""
    x, stop = np.convolve([-1, 1.98, -0.99], taps)[1:], np.convolve([-0.0018], taps)
    windows = tuple(
        Window(name, name, 1, "lags", FilterBank(np.eye(len(own))[::-1], np.zeros(len(own))))
        for name, own in (("x", x), ("x.stop1", stop))
    )
    equation = Equation("x", windows, np.arange(len(x) + len(stop))[:, None], np.append(x, stop), 0.0, 100.0)
    return replace(model, equations=(equation,))


def test_spare_lags_give_the_right_yield_point_or_none(yielding):
    assert yield_point(with_filter(yielding, [1, -0.995]), "x") is None
    assert yield_point(with_filter(yielding, [1, 3, -3]), "x") == pytest.approx(0.02, abs=3e-4)
    stiff = with_filter(yielding, [1, 3, -3]).equations[0]
    stiff = replace(stiff, coefficients=stiff.coefficients * np.repeat([1, 0.03], [4, 3]))  # it keeps 79%
    assert yield_point(replace(yielding, equations=(stiff,)), "x") is None
    assert np.abs(np.diff(slow_response(yielding, "x", CYCLES)[1], 2)).max() < 0.06


def test_inspect_and_the_report_tell_the_yield_point_the_delay_and_the_ensemble(yielding, fnarx, oscillator_folder):
    model = replace(yielding, others=yielding.members * 2, record={"configuration": {"a key of tomorrow": 1}})
    fnarx_cli.save_model(model, "learned.h5")
    fnarx_cli.write_report(fnarx_cli.evaluate(model, fnarx_cli.read_design("train.h5").select([0])), "page.html")
    page = (oscillator_folder / "page.html").read_text()
    for text in (fnarx("inspect", "learned.h5").out, page):
        assert all(words in text for words in ("x at 20.0 mm", "delay of 0.3 s", "median of 3 members"))
    assert '<figure id="loops"' in page
