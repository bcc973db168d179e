import numpy as np
import pytest
from scipy import stats

from fnarx_cli.reliability import estimator
from fnarx_cli.reliability.estimator import Estimate
from fnarx_cli.reliability.fragility import fit_lognormal


def test_the_closed_forms_are_student_s_t():
    margins = np.array([-300, -2, 0, 0.5, 40])
    assert estimator.exceeding_chance(margins) == pytest.approx(stats.t.cdf(margins, 4), rel=1e-9)
    assert estimator.student_quantile(0.9) == pytest.approx(stats.t.ppf(0.95, 4))


def test_each_trace_is_drawn_as_often_as_its_chance_says():
    chances = np.array([[0.5, 0.5, 0.1, 0.01, 0.01, 1e-3, 0.0, 1.0, 0.5]])
    shares = estimator.draw_chances(chances, 4, np.arange(9) != 8)
    assert (shares.sum(), shares.max(), shares[8]) == (pytest.approx(4), 1, 0)
    assert (shares[:8] > 0).all()
    draws = np.array([estimator.draw(shares, np.arange(9)[::-1], seed) for seed in range(3000)])
    assert (np.diff(draws) > 0).all()
    assert np.bincount(draws.ravel(), minlength=9) / 3000 == pytest.approx(shares, abs=0.03)


@pytest.mark.parametrize(
    ("bias", "scatter", "stated", "widest"),
    [(0, 0.02, 0.02, 0.1), (-0.3, 0.15, 0.2, 1.0), (0.1, 0.05, 0.03, 1.0)],
    ids=["good", "poor", "overconfident"],
)
def test_the_estimate_has_no_bias_and_its_interval_holds(bias, scatter, stated, widest):
    rng = np.random.default_rng(0)
    true = 0.6 * rng.normal(size=10_000)  # log peaks
    limit = np.quantile(true, 0.98)
    margins = (true + bias + scatter * rng.normal(size=len(true)) - limit) / stated
    chances, order, found = estimator.exceeding_chance(margins), np.argsort(margins), []
    shares = estimator.draw_chances(chances[None], 100, np.ones(len(true), dtype=bool))
    for seed in range(200):
        outcomes, drawn = np.full(len(true), np.nan), estimator.draw(shares, order, seed)
        outcomes[drawn] = true[drawn] > limit
        laws = estimator.error_laws(((true - limit) / stated - margins)[drawn], at_limit=True)
        estimate = estimator.from_draw(margins, shares, estimator.strata_of(shares, order, drawn), outcomes, laws)
        found.append(list(vars(estimate).values()))
    middle, low, high = np.transpose(found)
    assert abs(middle.mean() - 0.02) < 3 * middle.std() / np.sqrt(200)
    assert ((low <= 0.02) & (high >= 0.02)).mean() >= 0.93
    assert np.median(high - middle) < widest * 0.02


def test_with_no_other_error_the_wider_interval_is_clopper_and_pearson_s():
    exact = stats.binomtest(7, 500).proportion_ci()
    wider = Estimate(0.014, 0.014, 0.014).widened(500)
    assert (wider.low, wider.high) == pytest.approx((exact.low, exact.high))
    assert Estimate(0, 0, 0).widened(1000).high == pytest.approx(1 - 0.025**0.001)


def test_equal_weights_give_the_interval_of_no_weights():
    margins = np.linspace(-9, -5, 30)
    weighted = estimator.from_forecasts(margins, margins > 0, np.full(30, 2e-4))
    assert weighted.high == pytest.approx(estimator.from_forecasts(margins, margins > 0).high) == pytest.approx(1 / 30)


def test_a_lognormal_fragility_is_recovered_and_none_is_made_up():
    rng = np.random.default_rng(0)
    strengths, capacities = np.exp(rng.normal(size=20_000)), 4 * np.exp(0.3 * rng.normal(size=20_000))
    assert fit_lognormal(strengths, 1.0 * (strengths > capacities)) == pytest.approx((4, 0.3), rel=0.04)
    assert fit_lognormal(strengths, 1.0 * (strengths < capacities)) == pytest.approx((4, -0.3), rel=0.04)
    for outcomes in (rng.random(20_000) < 0.1, strengths < 0):
        assert fit_lognormal(strengths, 1.0 * outcomes) is None
    assert fit_lognormal(np.array([1.0, 1, 2, 2]), np.array([0.0, 0, 1, 1])) is None


def test_a_correction_to_just_below_zero_gives_zero_without_a_sign():
    found = estimator.from_draw(np.array([-7.0, -13.0]), np.full(2, 0.5), np.zeros(2, int), np.array([0.0, np.nan]), [])
    assert str(found.probability) == "0.0"


@pytest.mark.parametrize("seed", range(10))
def test_an_interval_has_no_width_once_every_outcome_is_known(seed):
    rng = np.random.default_rng(seed)
    known = np.tile([1e9, -1e9], 10)  # as those of training traces are
    margins, outcomes = np.r_[rng.normal(size=20), known], np.r_[rng.integers(2, size=20), np.full(20, np.nan)]
    shares, strata = np.repeat([1.0, 0.0], 20), np.r_[rng.permutation(20), np.zeros(20, dtype=int)]
    found = estimator.from_draw(margins, shares, strata, outcomes, [(0.3, 1.0)])
    assert found.low == found.high == (np.nansum(outcomes) + 10) / 40
