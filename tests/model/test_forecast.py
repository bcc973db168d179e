import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import fnarx_cli
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.model import rest
from fnarx_cli.model.forecast import forecast
from fnarx_cli.model.model import Equation, Member, Model, Window
from fnarx_cli.model.plan import compile_members
from fnarx_cli.model.run import Run
from fnarx_cli.model.stepper import Stepper
from tests.plain import random_design, random_model


def first_order(output, pole, dt=0.1):
    """y[t] = pole * y[t - 1] + 2 u[t] + 1."""
    one = FilterBank(np.ones((1, 1)), np.zeros(1))
    windows = Window("u", "u", 0, "lags", one), Window(output, output, 1, "lags", one)
    equation = Equation(output, windows, np.array([[0], [1]]), np.array([2.0, pole]), 1.0, 1e6)
    return Model(dt, ("u",), (), {}, (equation,), {}, {"u": (-5.0, 5.0), output: (-30.0, 30.0)}, {output: 0.25})


def arrays(design, names):
    return {name: [design.read(name, trace).copy() for trace in range(len(design))] for name in names}


def test_rest_is_the_equilibrium_with_the_first_inputs():
    result = forecast(first_order("y", 0.9), Design.from_arrays(0.1, {"u": np.array([[1.0] * 9, [400.0] * 9])}))
    np.testing.assert_allclose(result["y"], [[30] * 9, [8010] * 9], rtol=1e-9)
    assert result.summary.extrapolating.tolist() == [False, True]


def test_an_ensemble_rests_where_its_first_member_does():
    """Alone, they rest at 2, 1 and 0. Newton's steps on their median go back and forth between 2 and 0."""
    model = first_order("y", 0.9)
    first, *others = (
        (replace(model.equations[0], coefficients=np.array([2.0, pole]), constant=constant),)
        for pole, constant in ((0.9, 0.2), (0.1, 0.9), (0.9, 0.0))
    )
    ensemble = replace(model, equations=first, others=tuple(map(Member, others)))
    result = forecast(ensemble, Design.from_arrays(0.1, {"u": np.zeros(3)}))
    assert result["y"][0][0] == pytest.approx(2.0)
    assert not result.summary.restless.any()


def test_an_integrator_starts_where_the_training_traces_did():
    result = forecast(first_order("y", 1.0), Design.from_arrays(0.1, {"u": np.ones(3)}))
    np.testing.assert_allclose(result["y"][0], [0.25, 3.25, 6.25])


def test_a_zero_start_gives_a_first_window_of_zeros():
    result = forecast(first_order("y", 0.5), Design.from_arrays(0.1, {"u": np.ones(4)}), init="zero")
    assert result["y"][0].tolist() == [0, 3, 4.5, 5.25]
    assert (result.summary.peak, result.summary.final) == (5.25, 5.25)
    assert result.summary.rms == pytest.approx(np.sqrt((9 + 4.5**2 + 5.25**2) / 3))  # the given zero does not count


@pytest.mark.parametrize("dt", [0.01, 0.004])
def test_no_output_sample_after_the_warm_up_is_used_or_checked(dt):
    model, design = random_model(0), replace(random_design(0, [150, 90]), dt=dt)
    outputs = arrays(design, "yz")
    for trace in (*outputs["y"], *outputs["z"]):
        trace[20:] = np.nan
    spoiled = Design.from_arrays(dt, arrays(design, "uv"), outputs, parameters=design.parameters)
    first, second = (forecast(model, data, init="data", warmup=20) for data in (design, spoiled))
    for trace in range(2):
        np.testing.assert_array_equal(first["y"][trace], second["y"][trace])
        np.testing.assert_array_equal(first["y"][trace][:20], design.read("y", trace, 0, 20))
        assert np.isfinite(first["y"][trace]).sum() == design.lengths[trace]


def test_a_forecast_does_not_change_when_later_inputs_do():
    model, design = random_model(1), random_design(1, [300])
    inputs = arrays(design, "uv")
    inputs["u"][0][100:] = 0.0
    changed = forecast(model, Design.from_arrays(0.01, inputs, parameters=design.parameters))["z"][0]
    np.testing.assert_allclose(changed[:100], forecast(model, design)["z"][0][:100], atol=1e-12)
    assert changed[100] != pytest.approx(forecast(model, design)["z"][0][100])


def test_a_diverged_output_is_nan_from_then_on_and_others_are_kept(caplog):
    stable, unstable = first_order("a", 0.5), first_order("b", 2.0)
    model = replace(
        stable,
        equations=stable.equations + unstable.equations,
        ranges=stable.ranges | unstable.ranges,
        first_values={"a": 0.0, "b": 0.0},
    )
    with caplog.at_level(logging.WARNING):
        result = forecast(model, Design.from_arrays(0.1, {"u": [np.zeros(60), np.zeros(10)]}), init="zero")
    np.testing.assert_array_equal(result["b"][0], [*(2.0 ** np.arange(20) - 1), *[np.nan] * 40])
    assert result["a"][0][-1] == pytest.approx(2)
    assert result.summary.diverged.tolist() == [True, False]
    assert np.isnan(result.summary.peak[0]).tolist() == [False, True]
    assert "1 of 2 traces diverged" in caplog.text


def test_inputs_at_another_step_give_the_same_response_at_that_step():
    def u(t):
        return np.sin(0.5 * t) * np.sin(0.05 * t) ** 2

    coarse = lfilter([2.0], [1, -0.8], u(np.arange(700) * 0.1)) + 5
    result = forecast(first_order("y", 0.8), Design.from_arrays(0.025, {"u": u(np.arange(2513) * 0.025)}))
    assert result["y"].shape == (1, 2513)
    np.testing.assert_allclose(result["y"][0, ::4], coarse[:629], atol=2e-3)


def test_a_forecast_does_not_depend_on_the_threads_or_on_the_other_traces():
    model, design = random_model(2), random_design(2, np.random.default_rng(0).integers(5, 400, 70))
    one, three = forecast(model, design, jobs=1), forecast(model, design, jobs=3)
    np.testing.assert_allclose(np.concatenate(one["y"]), np.concatenate(three["y"]), atol=1e-12)
    np.testing.assert_allclose(forecast(model, design.select([41]))["y"][0], one["y"][41], atol=1e-12)
    np.testing.assert_allclose(one.summary.peak[:, 1], [abs(trace).max() for trace in one["y"]])


@pytest.mark.parametrize("warmup", [0, 5])
def test_the_stepper_equals_the_batch_forecast(warmup):
    model, design = random_model(3, guarded=True), random_design(3, [220])
    batch = forecast(model, design, init="data" if warmup else "rest", warmup=warmup)
    stepper = Stepper(model, {"p": design.parameters["p"][0]})
    samples = [{name: design.read(name, 0)[t] for name in "uvyz"} for t in range(220)]
    for sample in samples[:warmup]:
        stepper.observe(sample, sample)
    np.testing.assert_allclose([stepper.step(s)["z"] for s in samples[warmup:]], batch["z"][0][warmup:], atol=1e-11)
    assert stepper.guarded == batch.summary.guarded[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": "rest", "warmup": 2}, "takes none"),
        ({"init": "zero", "warmup": 0}, "1 or more"),
        ({"init": "zero", "warmup": 4}, "trace 0 is too short"),
        ({"init": "data"}, "no channel y"),
    ],
)
def test_a_start_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        forecast(first_order("y", 0.5), Design.from_arrays(0.1, {"u": np.ones(4)}), **options)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("step", [0, 13, 298])
def test_an_input_that_is_not_finite_is_refused_with_its_place(bad, step):
    u = np.ones((3, 299), dtype=np.float32)
    u[2, step] = bad
    with pytest.raises(InputError, match=rf"u is .* in trace 2 at {step / 10:g} s"):
        forecast(first_order("y", 0.5), Design.from_arrays(0.1, {"u": u}))


@pytest.mark.parametrize("layout", [np.float32, np.asfortranarray, lambda u: u.astype(">f8"), np.int16])
def test_a_forecast_does_not_depend_on_how_its_inputs_lie_in_memory(layout):
    u = np.random.default_rng(0).integers(-5, 5, (9, 503)).astype(float)
    result = forecast(first_order("y", 0.5), Design.from_arrays(0.1, {"u": layout(u)}), init="zero")
    np.testing.assert_allclose(result["y"][:, 1:], lfilter([1], [1, -0.5], 2 * u[:, 1:] + 1), atol=1e-12)


def test_a_parameter_beyond_the_training_runs_is_marked_even_if_the_model_does_not_read_it(tmp_path):
    rng = np.random.default_rng(0)
    u, gain, idle = rng.uniform(-1, 1, (40, 20)), np.linspace(1, 2, 40), rng.permutation(np.linspace(3, 4, 40))
    parameters, units = {"gain": gain, "idle": idle, "fixed": np.full(40, 7.0)}, {"idle": "m"}
    runs = fnarx_cli.Design.from_arrays(1.0, {"u": u}, {"y": gain[:, None] * u}, parameters=parameters, units=units)
    settings = {"preset": "paper", "data": {"parameters": ["gain"]}, "features": {"memory": 0, "transform": "lags"}}
    fnarx_cli.save_model(fnarx_cli.fit(settings | {"basis": {"degree": 2, "interaction": 2}}, runs), tmp_path / "m.h5")
    model, quiet = fnarx_cli.load_model(tmp_path / "m.h5"), {"u": 0.1 * u[:5]}
    new = {"gain": [1.5, 2.2, 0.9, 1.5, 1.5], "idle": [3500, 3500, 3500, 4200, 3500], "fixed": [7, 7, 7, 7, 8]}
    assert model.parameters == ("gain",)
    for given, marked in ((new, [0, 1, 1, 1, 1]), ({"gain": new["gain"]}, [0, 1, 1, 0, 0])):
        design = fnarx_cli.Design.from_arrays(
            1.0, quiet, parameters=given, units={"idle": "mm"} if given is new else {}
        )
        assert fnarx_cli.forecast(model, design).summary.extrapolating.tolist() == marked


@pytest.mark.parametrize("linear", [True, False])
def test_rest_by_shared_slopes_is_that_of_each_trace_s_own(linear, oscillator_files, monkeypatch):
    model = first_order("y", 0.5) if linear else fnarx_cli.load_model(oscillator_files / "model.h5")
    run, search, inputs = Run(compile_members(model.members)), rest.RestSearch.of(model), np.linspace(-1, 1, 21)[None]
    (expected, _), own, searched = rest.equilibrium(search, run, inputs), rest.equilibrium, []
    monkeypatch.setattr(rest, "equilibrium", lambda *given: searched.append(given[2].size) or own(*given))
    outputs, found = rest.equilibrium_near(search, run, inputs, rest.shared_inverse(search, run, np.zeros(1)))
    np.testing.assert_allclose(outputs, expected, rtol=0, atol=1e-9)
    assert found.all()
    assert searched == ([] if linear else [20])
