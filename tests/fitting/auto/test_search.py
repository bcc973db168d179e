from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from fnarx_cli.config.schema import Config
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.auto import polynomial, search, survey
from fnarx_cli.fitting.auto import space as space_module
from fnarx_cli.fitting.auto.polynomial import Polynomial
from fnarx_cli.fitting.auto.proposals import time_scales
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.fit import fit
from fnarx_cli.fitting.refinement import stress
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import make_folds
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecast import forecast
from fnarx_cli.model.model import Member
from tests.plain import nmse, polynomial_system, recursion

QUICK = {"search": {"effort": "quick"}}
SEARCH_ALONE = {"search": {"effort": "quick", "ensemble": False}, "intervals": False}  # with one final fit


def valve(seed, noise):
    """One short recording of a lag behind a dead zone."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-2, 2, (1, 300)).repeat(3, axis=1)
    clean = recursion(lambda y, u, t: 0.8 * y[t - 1] + u[t - 1] - np.clip(u[t - 1], -0.7, 0.7), u)
    return Design.from_arrays(0.1, {"u": u}, {"y": clean.read("y", 0) + noise * rng.normal(size=900)})


@pytest.fixture(scope="module")
def model():
    return fit(QUICK, valve(0, 0.1), jobs=2)


def test_a_short_noisy_recording_is_learnt_far_better_than_by_a_linear_model(model):
    linear = fit(
        {"preset": "paper", "features": {"memory": 0.4, "transform": "lags"}, "basis": {"degree": 1}}, valve(0, 0.1)
    )
    errors = [nmse(forecast(own, valve(1, 0), init="data"), valve(1, 0))[0] for own in (model, linear)]
    assert errors[0] < errors[1] / 5
    assert "the paper's method" in [trial["change"] for trial in model.record["search"]["trials"]]


def test_the_winners_configuration_fits_the_same_model_directly(model):
    assert model.record["configuration"]["preset"] == "paper"
    assert model_digest(fit(model.record["configuration"], valve(0, 0.1))) == model_digest(model)


def test_the_search_does_not_depend_on_the_threads(model):
    assert fit(QUICK, valve(0, 0.1), jobs=1).record["search"] == model.record["search"]


@pytest.mark.parametrize(("ensemble", "members"), [(True, 3), (False, 1)])
@pytest.mark.usefixtures("brief_search")
def test_an_ensemble_can_be_turned_off(monkeypatch, ensemble, members):
    monkeypatch.setattr(search, "best_ensemble", lambda ranking, *_: ranking[:3])  # as if their median were best
    found = fit({"search": {"effort": "quick", "ensemble": ensemble}, "intervals": False}, valve(0, 0.1))
    assert len(found.members) == members


def test_a_time_limit_ends_the_search_with_a_model_and_a_warning(caplog):
    found = fit({"search": {"effort": "thorough", "time_limit": 1e-3}}, valve(0, 0.1))
    assert "depends on the machine's speed" in caplog.text
    assert nmse(forecast(found, valve(1, 0), init="data"), valve(1, 0))[0] < 0.3


@pytest.mark.usefixtures("brief_search")
def test_each_inputs_dead_time_is_found():
    rng = np.random.default_rng(0)
    u, v = rng.normal(size=(2, 300)).repeat(5, axis=1)
    y = lfilter([0.2], [1, -0.8], np.pad(u, (70, 0))[:1500] - np.pad(v, (23, 0))[:1500])
    found = fit(SEARCH_ALONE, Design.from_arrays(0.5, {"u": u, "v": v}, {"y": y + 0.01 * rng.normal(size=1500)}))
    delays = found.record["configuration"]["features"]["delays"]
    assert 34 <= delays["u"] <= 35
    assert 10.5 <= delays["v"] <= 11.5
    forecasts = forecast(found, Design.from_arrays(0.5, {"u": u, "v": v}, {"y": y}), init="data")["y"][0]
    assert np.mean((forecasts - y) ** 2) < 1e-4 * y.var()


def test_one_step_of_the_input_gives_a_linear_model_that_holds_at_other_levels(caplog):
    def heater(power, noise=0.0):
        rise = lfilter([0] * 6 + [0.001], np.poly([0.99, 0.9]), power)
        return Design.from_arrays(
            1, {"u": power}, {"y": 20 + rise + noise * np.random.default_rng(0).normal(size=len(rise))}
        )

    found, test = fit(QUICK, heater(30.0 * (np.arange(500) >= 12), 0.05)), heater(np.repeat([0.0, 10, 35, 5], 200))
    assert "u moves only once or twice" in caplog.text
    assert found.equations[0].degrees.max() == 1
    assert nmse(forecast(found, test), test)[0] < 1e-3


def test_a_system_with_no_inputs_is_an_autoregression():
    def decays(seed):
        phases = np.random.default_rng(seed).uniform(0, 6, (3, 1))
        return Design.from_arrays(1, {}, {"y": 0.99 ** np.arange(200) * np.sin(0.3 * np.arange(200) + phases)})

    assert nmse(forecast(fit(QUICK, decays(0)), decays(1), init="data"), decays(1)).max() < 1e-12


def test_a_large_design_is_fitted_at_a_coarser_step_and_on_one_fold(monkeypatch):
    """The branch that every real structure takes, with the sizes at which it begins made small."""
    monkeypatch.setattr(space_module, "_LARGE", 1000)
    monkeypatch.setattr(polynomial, "_UNREFINED", 1000)

    def frames(seed, traces):
        rng = np.random.default_rng(seed)
        u = lfilter(*butter(6, 0.06), rng.normal(size=(traces, 3200))) * rng.uniform(0.5, 4, (traces, 1))
        u, x, force = u.T, np.zeros((3200, traces)), np.zeros(traces)
        for t in range(2, len(x)):
            x[t] = x[t - 1] + 0.99 * (x[t - 1] - x[t - 2]) + 0.003 * (u[t - 1] - 0.3 * x[t - 1] - 0.7 * force)
            force = np.clip(force + x[t] - x[t - 1], -0.7, 0.7)
        return Design.from_arrays(0.005, {"u": u.T.copy()}, {"y": x.T.copy()})

    found, test = fit(SEARCH_ALONE, frames(0, 12)), frames(1, 6)
    assert found.dt == pytest.approx(0.02)
    assert any(channel.role == "stop" for channel in found.learned)
    assert nmse(forecast(found, test), test).max() < 1e-3
    assert model_digest(fit(found.record["configuration"], frames(0, 12))) == model_digest(found)


def test_a_signal_that_fills_its_band_keeps_its_step():
    u = np.random.default_rng(0).normal(size=30_000)
    training = Training(Design.from_arrays(1, {"u": u}, {"y": lfilter(*butter(8, 0.02), u)}))
    assert survey.coarser_by(training, ["u"], ["y"]) == 1


def test_an_exact_system_ends_the_search_and_is_recovered():
    found = fit({"intervals": False}, polynomial_system(traces=10, steps=150))
    test = polynomial_system(seed=1, scale=1.5)
    assert nmse(forecast(found, test, init="data"), test).max() < 1e-12
    assert len(found.record["search"]["trials"]) < 20


def test_what_the_user_has_set_stays_set_in_every_proposal():
    keys = {
        "features": {"memory": 0.3, "explained_variance": 0.9, "channels": {"u": {"transform": "fourier"}}},
        "basis": {"degree": 2},
        "regression": {"ridge": 1e-3},
        "guard": False,
    }
    space = Polynomial(Space(Training(valve(0, 0.1)), Config(**keys), 1.0))
    for proposal in (
        near for start in space.starts()[1:4:2] for axis in space.axes() for near in space.neighbours(start, axis)
    ):
        config = space.configuration(proposal, 5)
        assert (config.features.memory, config.features.explained_variance, config.features.components) == (
            0.3,
            0.9,
            None,
        )
        assert all(own.memory is own.components is None for own in config.features.channels.values())
        assert (config.features.channels["u"].transform, config.features.transform != "lags") == ("fourier", True)
        assert (config.basis.degree, config.regression.ridge, config.guard) == (2, 1e-3, False)
        assert config.refine.degree <= 2


def test_a_nonlinearity_that_the_user_supplies_is_not_held_against_the_models_that_use_it():
    found = fit(SEARCH_ALONE | {"data": {"derived": {"flow": "abs(u - 0.7) - abs(u + 0.7)"}}}, valve(0, 1e-3))
    assert nmse(forecast(found, valve(1, 0), init="data"), valve(1, 0))[0] < 1e-6


def test_a_setting_that_no_proposal_can_meet_is_reported():
    with pytest.raises(InputError, match="trace 0 is too short"):
        fit(QUICK | {"features": {"memory": 500}}, valve(0, 0.1))


def with_stub(traces):
    """An exact linear system, whose last trace was cut off after 12 samples."""
    whole = recursion(lambda y, u, t: 0.5 * y[t - 1] + u[t], np.random.default_rng(0).normal(size=(traces, 100)))
    return replace(whole, lengths=np.append(whole.lengths[:-1], 12))


@pytest.mark.usefixtures("brief_search")
def test_a_stub_of_a_trace_that_limits_the_memory_is_named(caplog):
    fit(QUICK | {"intervals": False}, with_stub(9), jobs=1)
    assert "Trace 8 has only 12 samples, which limits the memory that is searched to 1 s" in caplog.text


def test_a_trace_too_short_to_hold_a_part_out_is_named():
    with pytest.raises(InputError, match=r"(?s)trace 2 is too short.*data.exclude: \[2\]"):
        fit(QUICK, with_stub(3))


@pytest.mark.parametrize("traces", [2, 13])
def test_folds_hold_out_nothing_that_they_fit_and_nearly_all_once(traces):
    training, times = Training(polynomial_system(traces=traces)), np.zeros(400 * traces)
    for fold in make_folds(training, ["y"], 4, 0):
        fitted, held_out = (
            np.concatenate([np.arange(*span) for span in zip(part.starts, part.stops, strict=True)])
            for part in (fold.fitted, fold.held_out)
        )
        assert not np.intersect1d(fitted, held_out).size
        times[held_out] += 1
    assert (times.reshape(traces, -1)[:, 20:] == 1).all()


def test_the_dominant_period_of_an_oscillator_is_found():
    u = np.random.default_rng(0).normal(size=(4, 4000))
    design = recursion(
        lambda y, u, t: 2 * 0.99 * np.cos(2 * np.pi / 40) * y[t - 1] - 0.99**2 * y[t - 2] + u[t], u, dt=0.025
    )
    assert time_scales(design).period == pytest.approx(1.0, rel=0.1)


@pytest.mark.parametrize(("cube", "wild"), [(0.0, 0.0), (0.035, 1.0)])
def test_stress_finds_a_model_that_is_sound_only_on_its_own_data(cube, wild):
    u = np.sin(np.arange(2000) / 30)[None] * 0.7
    u += np.random.default_rng(0).uniform(-0.1, 0.1, u.shape)  # a pure tone would not single out the true terms
    u[:, :5] = 0  # at rest until the recursion begins, so that every sample obeys it
    design = recursion(lambda y, u, t: 0.5 * y[t - 1] + cube * y[t - 1] ** 3 + u[t], u)
    keys = {"preset": "paper", "features": {"memory": 1, "transform": "lags"}, "regression": {"solver": "forward"}}
    equations, training = fit(keys, design).equations, Training(design)
    scorer = Scorer.of(training, training.after(training.whole, 2), ("y",), Config())
    with Threads(1) as threads:
        assert scorer.score(equations, threads) < 1e-8
        assert stress.runaways(Member(equations), scorer, threads) == wild
    assert (stress.curvature(Member(equations), scorer) > 1e-6) == bool(wild)


@pytest.mark.parametrize(
    ("held", "top", "limits"), [(1, 0.5, {"y": (None, 0.5)}), (1, np.inf, {}), (60, np.inf, {})], ids=str
)
def test_a_limit_is_told_from_a_level_at_which_the_output_rests(held, top, limits):
    u = np.random.default_rng(0).choice([-1.0, 1.0], 1800 // held).repeat(held)
    y = np.minimum(lfilter([0, 0.5], [1, -0.5], u) if held > 1 else lfilter([0, 0.3], [1, -0.9], u), top)
    assert survey.likely_limits(Training(Design.from_arrays(1.0, {"u": u}, {"y": y})), ["u"], ["y"]) == limits


def test_the_time_left_follows_the_pace_of_the_search_and_not_that_of_its_start(monkeypatch, caplog):
    """On this clock a trial takes a second for each unit of work, and a linear one 100 more, as if it compiled."""
    clock, attempt = [0.0], search.Trials.attempt

    def timed(trials, proposals):
        done = attempt(trials, proposals)
        clock.append(
            clock[-1] + sum(trial.work + 100 * trial.proposal.description.startswith("linear") for trial in done)
        )
        return done

    monkeypatch.setattr(search.Trials, "attempt", timed)
    monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=lambda: clock[-1]))
    with caplog.at_level("DEBUG", search.__name__):
        fit(SEARCH_ALONE, valve(0, 0.1), jobs=2)
    guesses = [record.seconds_left for record in caplog.records if hasattr(record, "seconds_left")]
    first = len(clock) - len(guesses)
    assert clock[first] > 100
    assert 0.5 < guesses[0] / (clock[-1] - clock[first]) < 2
    assert guesses[-1] < guesses[0] / 2
