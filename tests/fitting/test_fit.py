"""``preset: paper``, and each extension by its own key."""

from dataclasses import replace

import numpy as np
import pytest

from fnarx_cli.config.schema import Config
from fnarx_cli.data.design import Design
from fnarx_cli.errors import FitError, InputError
from fnarx_cli.executor import Threads
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.fitting.fit import fit
from fnarx_cli.fitting.paper.selection import select
from fnarx_cli.fitting.paper.windows import output_groups
from fnarx_cli.fitting.training import memory
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.scoring import Scorer, race
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecast import forecast
from fnarx_cli.systems.catalog import simulate
from tests.plain import nmse, polynomial_system, recursion

LAGS = {"preset": "paper", "features": {"memory": 2, "transform": "lags"}}
LINEAR = LAGS | {"basis": {"degree": 1}}


def noise(traces=4, steps=400, seed=0):
    return np.random.default_rng(seed).normal(size=(traces, steps))


def error(model, design, output="y"):
    return nmse(forecast(model, design, init="data"), design, output).max()


def coefficients(equation):
    """By the factors' names, without those that are rounding."""
    names = [f"{w.channel}{w.delay + lag}" for w in equation.windows for lag in range(len(w.bank))]
    terms = (" ".join(names[factor] for factor in term if factor >= 0) for term in equation.terms)
    return {term: value for term, value in zip(terms, equation.coefficients, strict=True) if abs(value) > 1e-9}


@pytest.mark.parametrize("solver", ["lars", "forward", "least_squares"])
def test_a_known_polynomial_system_is_recovered_to_rounding(solver):
    model = fit(LAGS | {"regression": {"solver": solver}}, polynomial_system())
    expected = {"y1": 0.9, "y2": -0.4, "u0": 0.5, "u1 y1": 0.2, "u2 u2 u2": -0.05}
    assert coefficients(model.equations[0]) == pytest.approx(expected, abs=1e-11)
    assert model.equations[0].constant == pytest.approx(0.1, abs=1e-11)
    assert error(model, polynomial_system(seed=1)) < 1e-20


@pytest.mark.parametrize("transform", ["pca", "fourier", "legendre", "wavelet"])
def test_an_uncut_transform_can_express_the_same_system(transform):
    features = {"memory": 2, "transform": transform, "explained_variance": 1}
    assert error(fit(LAGS | {"features": features}, polynomial_system()), polynomial_system(seed=1)) < 1e-14


def test_a_three_way_interaction_among_fifty_features_is_found():
    design = recursion(lambda y, u, t: 0.3 * y[t - 1] + u[t - 3] * u[t - 17] * u[t - 40], noise(2, 2000), order=48)
    features = {"memory": 48, "transform": "lags", "channels": {"y": {"memory": 1}}}
    model = fit({"preset": "paper", "features": features, "lars": {"max_iterations": 10}}, design)
    assert model.record["search"]["groups"][0]["winner"]["basis_terms"] == 23_425
    assert coefficients(model.equations[0]) == pytest.approx({"y1": 0.3, "u3 u17 u40": 1})


def test_the_seed_alone_decides_the_model():
    design = simulate("wind-building", 9, duration=40)
    config = {"preset": "paper", "features": {"memory": 0.3}, "basis": {"degree": 2}}
    config["lars"] = {"max_samples": 13_000, "max_traces": 5, "max_iterations": 30}
    one, three, other = fit(config, design, jobs=1), fit(config, design, jobs=3), fit(config | {"seed": 1}, design)
    assert model_digest(one) == model_digest(three) != model_digest(other)
    assert one.record["search"] == three.record["search"]


def test_the_papers_settings_follow_the_wind_building_at_either_sampling_rate():
    train, test = simulate("wind-building", 6, 1, duration=200), simulate("wind-building", 3, 2, duration=200)
    for dt in (0.025, 0.0125):
        model = fit({"preset": "paper", "data": {"dt": dt}, "features": {"memory": 1}, "basis": {"degree": 1}}, train)
        assert nmse(forecast(model, test), test, "top").mean() < 3e-3
        assert model.starts_at_rest


def test_the_race_has_the_winner_of_scoring_all_in_full():
    design = recursion(lambda y, u, t: np.tanh(y[t - 1] + u[t]) - 0.3 * y[t - 2], noise(30, 100))
    training, config = Training(design), Config(**LAGS, lars={"evaluate_every": 2})
    with Threads(2) as threads:
        selection = select(
            training, training.whole, output_groups(training, config)[0], config.features, config, threads
        )
        candidates = [candidate.equations for candidate in selection.candidates]
        scorer = Scorer.of(training, selection.regression.stretches, ("y",), config)
        raced, full = race(scorer, candidates, threads), np.array([scorer.score(c, threads) for c in candidates])
    assert np.isnan(raced).sum() > 5
    assert np.nanargmin(raced) == np.argmin(full)
    np.testing.assert_allclose(raced[~np.isnan(raced)], full[~np.isnan(raced)], rtol=1e-12)


def test_a_list_of_memories_is_searched():
    design = recursion(lambda y, u, t: 0.5 * y[t - 1] + u[t - 3], noise(), order=3)
    assert fit(LINEAR | {"features": {"memory": [1, 3, 2], "transform": "lags"}}, design).memory == 3


def test_when_every_candidate_diverges_the_fit_says_what_to_try():
    u = noise(1, 3000)[0]
    y = np.zeros(3000)
    for t in range(1, 3000):  # an unstable plant, which only feedback through its input keeps in bounds
        u[t] += -1.5 * y[t - 1]
        y[t] = 1.5 * y[t - 1] + u[t]
    with pytest.raises(FitError, match=r"(?s)Every candidate for y diverges.*guard"):
        fit(LINEAR | {"features": {"memory": 1, "transform": "lags"}}, Design.from_arrays(1, {"u": u}, {"y": y}))


def two_outputs(seed):
    u, (a, b) = noise(seed=seed).T, np.zeros((2, 400, 4))
    for t in range(1, 400):
        a[t] = 0.5 * a[t - 1] + 0.3 * np.abs(b[t - 1]) + u[t]
        b[t] = 0.4 * b[t - 1] + 0.1 * a[t - 1] * u[t]
    return Design.from_arrays(1, {"u": u.T}, {"a": a.T, "b": b.T})


def test_coupled_outputs_see_each_others_past():
    config = LAGS | {"coupled": True, "data": {"derived": {"size": "abs(b)"}}, "basis": {"degree": 2}}
    model = fit(config, two_outputs(0))
    assert max(error(model, two_outputs(1), name) for name in "ab") < 1e-16


def test_a_chain_feeds_one_forecast_to_the_next_and_a_cycle_is_refused():
    first = polynomial_system()
    u, y = (np.array([first.read(name, trace) for trace in range(4)]) for name in "uy")
    design = Design.from_arrays(1, {"u": u}, {"z": y**3 + u, "y": y})
    assert error(fit(LAGS | {"chain": {"z": ["y"]}}, design), design, "z") < 1e-16
    with pytest.raises(InputError, match="need each other"):
        fit(LAGS | {"chain": {"z": ["y"], "y": ["z"]}}, design)


def test_a_static_parameter_is_a_feature():
    def design(poles):
        return recursion(lambda y, u, t: poles * y[t - 1] + u[t], noise(len(poles)), parameters={"pole": poles})

    model = fit(LAGS | {"data": {"parameters": ["pole"]}}, design(np.array([0.2, 0.5, 0.8])))
    assert error(model, design(np.array([0.3, 0.7]))) < 1e-18


def test_a_stop_on_the_output_follows_an_elastic_plastic_spring():
    def design(seed):
        u, (y, spring) = noise(4, 600, seed).T, np.zeros((2, 600, 4))
        for t in range(2, 600):
            y[t] = 1.9 * y[t - 1] - 0.9 * y[t - 2] - 0.2 * spring[t - 1] + 0.1 * u[t]
            spring[t] = np.clip(spring[t - 1] + y[t] - y[t - 1], -0.5, 0.5)
        return Design.from_arrays(1, {"u": u.T}, {"y": y.T})

    assert error(fit(LINEAR | {"data": {"derived": {"spring": "stop(y, 0.5)"}}}, design(0)), design(1)) < 1e-16


def test_a_users_own_filter_bank_is_used():
    design = recursion(lambda y, u, t: (u[t] - 2 * u[t - 5]) ** 2, noise(), order=5)
    bank = FilterBank([[-2, 0, 0, 0, 0, 1]], [0])
    model = fit(LAGS, design, banks={"u": bank})
    assert coefficients(model.equations[0]) == pytest.approx({"u0 u0": 1})


def test_a_trace_of_no_weight_does_not_count():
    design = recursion(lambda y, u, t: 0.5 * y[t - 1] + np.array([1, 1, 1, -7]) * u[t], noise())
    model = fit(LINEAR | {"regression": {"weights": {"3": 0}}}, design)
    assert coefficients(model.equations[0]) == pytest.approx({"y1": 0.5, "u0": 1})


def measured(seed, level):
    """A weakly nonlinear system whose output is seen through noise, which biases a one-step fit."""
    clean = recursion(lambda y, u, t: 0.9 * y[t - 1] + 0.3 * u[t] - 0.1 * y[t - 1] * u[t - 1], noise(1, 3000, seed))
    y = clean.read("y", 0) + level * noise(1, 3000, seed + 9)[0]
    return Design.from_arrays(1, {"u": clean.read("u", 0)}, {"y": y})


def test_refinement_removes_the_bias_of_noise_and_adds_the_missing_term():
    train, test = measured(0, 0.3), measured(1, 0.0)
    config = {"preset": "paper", "features": {"memory": 1, "transform": "lags"}, "basis": {"degree": 2}}
    assert error(fit(config, train), test) > 0.03
    assert error(fit(config | {"refine": {"iterations": 20}}, train), test) < 1e-3
    grown = fit(config | {"basis": {"degree": 1}, "refine": {"iterations": 20, "degree": 2}}, train)
    assert coefficients(grown.equations[0])["u1 y1"] == pytest.approx(-0.1, abs=0.01)


def test_the_guard_is_idle_near_the_training_range_and_marks_where_it_acts():
    def design(scale):
        u = scale * np.random.default_rng(0).uniform(-1, 1, (1, 500))
        return recursion(lambda y, u, t: 0.5 * y[t - 1] + 0.01 * y[t - 1] ** 3 + u[t], u)

    free, guarded = fit(LAGS, design(1)), fit(LAGS | {"guard": 2.5}, design(1))
    near = forecast(guarded, design(2.2), init="data")
    assert nmse(near, design(2.2)) < 1e-16
    assert not near.summary.guarded[0]
    far = Design.from_arrays(1, {"u": 30 * design(1).read("u", 0)})
    assert forecast(free, far).summary.diverged[0]
    assert np.isfinite(forecast(guarded, far)["y"]).all()
    assert forecast(guarded, far).summary.guarded[0]


def test_the_guard_lets_an_integrator_leave_the_training_range():
    def design(u):
        return recursion(lambda y, u, t: y[t - 1] + u[t], u)

    model = fit(LINEAR | {"guard": 2.5}, design(noise()))
    assert error(model, design(np.ones((1, 5000)))) < 1e-12


def test_a_poor_model_does_not_deny_that_its_traces_started_at_rest():
    u = noise(6, 60)
    u[:, :2] = 0
    design = recursion(lambda y, u, t: 0.5 * y[t - 1] + u[t] ** 2, u)
    assert fit(LINEAR | {"features": {"memory": 40, "explained_variance": 0.3}}, design).starts_at_rest


def test_training_traces_that_start_in_motion_are_noticed():
    whole = recursion(lambda y, u, t: 0.98 * y[t - 1] + u[t], noise(6, 900))
    inputs, outputs = ({name: [whole.read(name, trace, 300) for trace in range(6)]} for name in "uy")
    assert not fit(LINEAR, Design.from_arrays(1, inputs, outputs)).starts_at_rest


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"preset": "paper"}, "needs features.memory"),
        (LAGS | {"features": {"memory": 400}}, "trace 0 is too short"),
        (LAGS | {"features": {"memory": 1e9}}, "the limit is 10000"),
        (LAGS | {"features": {"memory": 1, "channels": {"uu": {"memory": 1}}}}, "Did you mean u"),
        (LAGS | {"basis": {"max_terms": 2}}, "smallest basis has 5 terms"),
        (LAGS | {"data": {"inputs": ["u", "y"]}}, "y is an output"),
        (LAGS | {"regression": {"weights": {"x": 1}}}, "x is not among"),
    ],
)
def test_a_configuration_that_does_not_suit_the_design_is_refused(config, message):
    with pytest.raises(InputError, match=message):
        fit(config, polynomial_system())


def test_a_fit_that_needs_too_much_memory_names_the_setting_to_lower(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**8)
    with pytest.raises(InputError, match=r"(?s)needs about 0\.\d+ GB.*Lower basis.max_terms"):
        fit(LAGS | {"features": {"memory": 25, "transform": "lags"}}, polynomial_system())


def saturating(traces):
    """The samples of a noisy lag behind a saturation, each (traces, steps)."""
    u = noise(traces, 80)
    design = recursion(lambda y, u, t: 0.8 * y[t - 1] + np.tanh(u[t - 1]), u)
    y = np.array([design.read("y", trace) for trace in range(traces)])
    return u, y + np.random.default_rng(7).normal(0, 0.01, y.shape)


def test_an_output_that_is_left_out_is_not_read():
    u, y = saturating(9)
    keys = LINEAR | {"data": {"outputs": ["y"]}, "refine": {"iterations": 2}}
    designs = (Design.from_arrays(1, {"u": u}, {"y": y} | more) for more in ({}, {"dead": np.full_like(y, np.nan)}))
    assert len({model_digest(fit(keys, design, jobs=1)) for design in designs}) == 1


@pytest.mark.parametrize("transform", ["lags", "legendre"])
def test_channels_that_were_constant_in_training_have_no_effect_and_a_change_in_one_is_marked(transform):
    u, y = saturating(4)

    def design(levels, stiffnesses):
        inputs = {"u": u, "level": np.outer(levels, np.ones(80))}
        return Design.from_arrays(1, inputs, {"y": y}, parameters={"stiffness": stiffnesses})

    keys = LINEAR | {
        "data": {"derived": {"mean": "running_mean(level, 5)"}, "parameters": ["stiffness"]},
        "features": {"memory": 2, "transform": transform},
        "refine": {"iterations": 5, "degree": 2, "held_out": False},
    }
    model = fit(keys, usual := design([3.3] * 4, [0.1] * 4), jobs=1)
    changed = design([3.3, np.float32(3.3), 9, 3.3], [0.1, 0.1, 0.1, 2])
    assert np.array_equal(forecast(model, changed)["y"], forecast(model, usual)["y"])

    wide = replace(model, ranges={**model.ranges, "y": (-50.0, 50.0)})
    assert forecast(wide, changed).summary.extrapolating.tolist() == [False, False, True, True]


def test_too_many_channels_are_refused_before_the_fit():
    inputs = {f"u{k}": np.arange(5.0) * k for k in range(2100)}
    with pytest.raises(InputError, match=r"2,100 inputs.*Name fewer"):
        fit({"preset": "paper", "features": {"memory": 0}}, Design.from_arrays(0.1, inputs, {"y": np.arange(5.0)}))


def test_an_integrator_with_limits_rests_at_its_first_value():
    u = np.random.default_rng(0).normal(size=(3, 300)) + np.array([[0.3], [-0.3], [0.1]])
    y = np.full_like(u, 5.0)
    for t in range(1, 300):
        y[:, t] = np.clip(y[:, t - 1] + 0.1 * u[:, t], 0, 10)
    design = Design.from_arrays(1.0, {"u": u}, {"y": y})
    learn = {"integrates": True, "limits": {"y": [0, 10]}, "rounds": 1}
    found = forecast(fit({"preset": "paper", "features": {"memory": 1}, "learn": learn}, design), design, init="rest")
    np.testing.assert_allclose(found["y"], y, atol=0.3)
