import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import fnarx_cli
from fnarx_cli import Design, InputError, ReadOptions, exceedance, suggest
from fnarx_cli.reliability import estimator
from fnarx_cli.reliability.draw import read_draw
from fnarx_cli.reliability.hazard import Hazard, read_hazard
from fnarx_cli.reliability.measures import Measure
from fnarx_cli.report.exceedance_findings import worries

HAZARD = {"pga": np.geomspace(0.02, 5, 12), "rate": 1e-3 * np.geomspace(0.02, 5, 12) ** -2.5}


@pytest.fixture(scope="module")
def model(oscillator_files):
    return fnarx_cli.load_model(oscillator_files / "model.h5")


def samples_of(design, name="x"):
    return np.array([design.read(name, trace) for trace in range(len(design))])


def results(design, x, dt=0.1, ids=None):
    return Design.from_arrays(dt, {}, {"x": x}, ids=ids or design.ids, units={"x": "m"})


def test_a_limit_may_be_on_any_quantity_and_on_either_side(model, oscillator, tmp_path):
    x, z = (samples_of(design := oscillator(200, 3), name) for name in "xz")
    plain = {
        "x < -1200mm": x.min(axis=1) < -1.2,
        "rms(hypot(x, z)) * 2 > 1": 2 * np.sqrt((x**2 + z**2).mean(axis=1)) > 1,
        "residual(x) > 0.1": abs(x[:, -20:].mean(axis=1)) > 0.1,
        "peak(z) < 0.4": abs(z).max(axis=1) < 0.4,
    }
    found = exceedance(model, design, list(plain))
    assert [event.probability for event in found.limits] == [own.mean() for own in plain.values()]
    assert all(0 < own.mean() < 1 for own in plain.values())
    assert all(at.probability == (x.min(axis=1) < level).mean() for level, at in found.curves["min(x)"].items())
    fnarx_cli.forecast_to_file(model, design, tmp_path / "f.h5")
    assert exceedance(model, tmp_path / "f.h5", list(plain)).as_json()["limits"] == found.as_json()["limits"]
    fnarx_cli.forecast_to_file(model, design, tmp_path / "f.h5", traces=False, quantities="min(x) * 2")
    assert exceedance(model, tmp_path / "f.h5", "x < -1.2").any.probability == found.limits[0].probability
    with pytest.raises(InputError, match=r"--quantity 'max\(x\)'"):
        exceedance(model, tmp_path / "f.h5", "max(x) > 1")
    draw = suggest(model, design, 30, limits=list(plain)).draw
    checked = exceedance(model, design, list(plain), draw=draw, runs=design)
    assert checked.any.low <= found.any.probability <= checked.any.high
    fnarx_cli.write_exceedance_report(checked, tmp_path / "p.html")


def test_a_rate_is_the_sum_of_the_weights_that_exceed_from_shards_too(fnarx, oscillator_folder):
    rng, design = np.random.default_rng(0), fnarx_cli.read_design("test.h5")
    traces, scale, weights = rng.integers(70, size=300), rng.uniform(0.5, 1.5, 300), 10 ** rng.uniform(-6, -3, 300)
    rows = (f"run{k},{factor},{weight}\n" for k, factor, weight in zip(traces, scale, weights, strict=True))
    Path("c.csv").write_text("trace,scale,weight\n" + "".join(rows))
    rate = weights[scale * np.array([abs(design.read("z", k)).max() for k in traces]) > 0.5].sum()  # z is linear
    rest = "--limit", "z=0.5", "--by", "peak", "--json"
    found = json.loads(fnarx("exceedance", "model.h5", "test.h5", "--cases", "c.csv", *rest).out)
    own = found["limits"][0]
    assert (own["rate"], own["probability"]) == pytest.approx((rate, rate / weights.sum()))
    assert own["population_rate_low"] < own["rate_low"] <= own["rate"] <= own["rate_high"] < own["population_rate_high"]
    Path("shards").mkdir()
    for shard in ("0/2", "1/2"):
        fnarx("forecast", "model.h5", "test.h5", "--cases", "c.csv", "--no-traces", "--shard", shard, "-o", "shards")
    assert json.loads(fnarx("exceedance", "model.h5", "shards", *rest).out)["limits"] == found["limits"]


@pytest.mark.parametrize(
    ("bias", "scatter", "stated"), [(0, 0.02, 0.02), (-0.3, 0.15, 0.2), (0.1, 0.05, 0.03), (-0.1, 0.1, 0.05)]
)
@pytest.mark.parametrize("follows_strength", [True, False])
def test_a_weighted_estimate_has_no_bias_and_its_interval_holds(bias, scatter, stated, follows_strength):
    rng = np.random.default_rng(0)
    strength = rng.uniform(0, 2, 3000)
    true = strength + 0.3 * rng.normal(size=3000) - 1.5  # the log of each peak over the limit
    weights = 1000 ** (-(strength if follows_strength else rng.permutation(strength)) / 2)
    margins = (true + bias + scatter * rng.normal(size=3000)) / stated
    shares = estimator.draw_chances(estimator.exceeding_chance(margins)[None], 100, np.ones(3000, bool), weights)
    share, order, found = weights[true > 0].sum() / weights.sum(), np.argsort(margins), []
    for seed in range(200):
        outcomes, drawn = np.full(3000, np.nan), estimator.draw(shares, order, seed)
        outcomes[drawn] = true[drawn] > 0
        laws = estimator.error_laws((true / stated - margins)[drawn], at_limit=True)
        strata = estimator.strata_of(shares, order, drawn)
        found.append(list(vars(estimator.from_draw(margins, shares, strata, outcomes, laws, weights)).values()))
    middle, low, high = np.transpose(found)
    assert abs(middle.mean() - share) < 3 * middle.std() / np.sqrt(200)
    assert ((low <= share) & (share <= high)).mean() >= 0.93
    assert np.median(high - low) < 12 * middle.std() + 0.02 * share


@pytest.mark.parametrize(("levels", "tolerance"), [(np.geomspace(0.1, 4, 200), 0.02), (np.geomspace(0.1, 4, 12), 0.06)])
def test_a_hazard_curve_gives_the_integral_of_the_fragility(static_model, levels, tolerance):
    gains = np.exp(0.3 * stats.norm.ppf((np.arange(100) + 0.5) / 100))  # y is gain * u, so the fragility is lognormal
    records = Design.from_arrays(1.0, {"u": [[0, 1, 0.5]]}, units={"u": "g"})
    scale = np.repeat(levels, 100) * np.random.default_rng(0).uniform(0.999, 1.001, 100 * len(levels))
    cases = {
        "trace": np.zeros(len(scale), int),
        "scale": scale,
        "a": 0 * scale,
        "b": np.tile(gains - 1, len(levels)) / 2,
    }
    hazard = {"Annual rate": HAZARD["rate"][::-1], "PGA [m/s^2]": 9.80665 * HAZARD["pga"][::-1]}
    found = exceedance(static_model, records, "y=0.9", cases=cases, by="peak", hazard=hazard)
    rate = integrate.quad(lambda im: stats.lognorm.cdf(im, 0.3, scale=0.9) * 2.5e-3 * im**-3.5, 0.02, np.inf)[0]
    assert found.any.rate == pytest.approx(rate, rel=tolerance)
    assert (found.any.fragility.median, found.any.fragility.dispersion) == pytest.approx((0.9, 0.3), rel=0.04)
    assert "rate may be too low" not in " ".join(worries(found))
    few = {name: values[(scale > 0.7) & (scale < 1.2)] for name, values in cases.items()}
    told = " ".join(worries(exceedance(static_model, records, "y=0.9", cases=few, by="peak", hazard=hazard)))
    assert "Add weaker cases" in told
    assert "Add stronger cases" in told


def test_a_draw_for_a_hazard_curve_holds_the_rate_in_a_narrower_interval(static_model, tmp_path):
    rng, records = np.random.default_rng(0), Design.from_arrays(1.0, {"u": [[0, 1, 0.5]]})
    scale, gain = np.repeat(np.geomspace(0.1, 4, 30), 40), rng.lognormal(0, 0.3, 1200)
    true = scale * gain * rng.lognormal(0.1, 0.2, 1200)  # the model's peak is scale * gain
    cases = {"trace": np.zeros(1200, int), "scale": scale, "a": 0 * scale, "b": (gain - 1) / 2}
    given, rated = {"limits": "y=0.9", "cases": cases, "jobs": 1}, {"by": "peak", "hazard": HAZARD}

    def corrected(runs, seed, **options):
        suggest(static_model, records, runs, tmp_path / "draw.h5", seed=seed, **given, **options)
        drawn = read_draw(tmp_path / "draw.h5").drawn
        y = np.outer(true[[trace.number for trace in drawn]], [0, 1, 0.5])
        made = Design.from_arrays(1.0, {}, {"y": y}, ids=[trace.id for trace in drawn], units={"y": "m"})
        found = exceedance(static_model, records, draw=tmp_path / "draw.h5", runs=made, **given, **rated).any
        return found.rate_low, found.rate_high

    rate = Hazard("", HAZARD["pga"], HAZARD["rate"], None).weights(Measure("peak", None, scale), None) @ (true > 0.9)
    aimed, plain = (np.array([corrected(60, seed, **options) for seed in range(6)]) for options in (rated, {}))
    assert ((aimed[:, 0] <= rate) & (rate <= aimed[:, 1])).sum() >= 5
    assert np.median(np.diff(aimed)) < 0.85 * np.median(np.diff(plain))
    with pytest.raises(InputError, match="Give both"):
        suggest(static_model, records, 5, by="peak", **given)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("sa,rate\n0.5,0.001\n0.7,0.01\n", "line 3: the rate rises"),
        ("sa,rate\n0.5,0.01\n0.7,-1\n", "line 3: rate is -1"),
        ("sa,rate\n0.5,0.01\n", "two rows or more"),
        ("sa,rate,site\n0.5,0.01,1\n0.7,0.001,1\n", "has two"),
        ("sa,poe in 50 years\n0.5,0.1\n0.7,0.02\n", "seems to be a probability"),
        ("sa [m],rate\n0.5,0.01\n0.7,0.001\n", "is in m, but"),
        ("sa,rate\n500.5,0.01\n700.5,0.001\n", "Check the units"),
    ],
)
def test_a_bad_hazard_table_is_refused(fnarx, oscillator_folder, table, cause):
    Path("h.csv").write_text(table)
    command = "exceedance", "model.h5", "test.h5", "--limit", "x=1", "--by", "peak", "--hazard", "h.csv"
    assert cause in fnarx(*command, status=2).err


def test_a_hazard_table_may_have_a_column_of_remarks():
    curve = read_hazard({"remark": ["frequent", "rare"], "sa": [0.1, 0.5], "return period": [50, 500]})
    assert (curve.values.tolist(), curve.rates.tolist()) == ([0.1, 0.5], [0.02, 0.002])


def test_the_answer_comes_first_and_no_warning_is_repeated(fnarx, oscillator_folder):
    Path("h.csv").write_text("peak [N],return period\n0.3,10\n2,5000\n")
    limits = [word for k in range(4) for text in (f"x={2 + k}", f"z={1 + k}") for word in ("--limit", text)]
    told = fnarx(
        "exceedance", "model.h5", "test.h5", *limits, "--by", "peak", "--hazard", "h.csv", "--report", "p.html"
    )
    assert told.out.splitlines()[1].split()[:3] == ["limit", "annual", "rate"]
    assert len(told.out.splitlines()) < 50
    assert told.err.count("fewer than 10") == Path("p.html").read_text().count("fewer than 10") == 1


def test_a_collapse_exceeds_every_limit_in_forecasts_and_in_runs_that_end_there(model, oscillator):
    model, x = replace(model, collapse="peak(x) > 1.4"), samples_of(design := oscillator(150, 3))
    past, limits = abs(x) > 1.4, ["collapse", "residual(x) > 5", "x=1.2"]
    shares = [past.any(axis=1).mean()] * 2 + [(abs(x) > 1.2).any(axis=1).mean()]
    assert [event.probability for event in exceedance(model, design, limits).limits] == shares
    runs = results(design, [row[: own.argmax() + 1 if own.any() else None] for row, own in zip(x, past, strict=True)])
    found = exceedance(model, design, limits, draw=suggest(model, design, 150, limits=limits).draw, runs=runs)
    assert [(event.low, event.high) for event in found.limits] == [(share, share) for share in shares]
    with pytest.raises(InputError, match=r"Fit it with data\.collapse"):
        exceedance(replace(model, collapse=None), design, "collapse")


def test_a_run_that_passed_a_limit_before_it_ended_has_exceeded_that_limit(model, oscillator):
    x = samples_of(design := oscillator(60, 3))
    past, limits = abs(x) > 1.2, ["x=1.2", "x=1.5"]
    runs = results(design, [row[: own.argmax() + 1 if own.any() else None] for row, own in zip(x, past, strict=True)])
    draw, share = suggest(model, design, 60, limits=limits).draw, past.any(axis=1).mean()
    for failed in ((), [str(trace) for trace in np.flatnonzero(past.any(axis=1))]):
        low, high = (found := exceedance(model, design, limits, draw=draw, runs=runs, failed=failed)).limits
        assert low.low == low.high == high.probability == share
        assert high.low <= (abs(x) > 1.5).any(axis=1).mean() < share
        assert "before every limit was decided" in " ".join(worries(found))


def test_results_are_screened_as_a_training_design_is(model, oscillator, tmp_path, caplog):
    x = samples_of(design := oscillator(40, 3))
    draw, calm = suggest(model, design, 40, limits="x=1.2").draw, int(abs(x).max(axis=1).argmin())

    def check(change, **options):
        change((own := x.copy())[calm])
        fnarx_cli.write_design(results(design, own), tmp_path / "runs.h5")
        return exceedance(model, design, "x=1.2", draw=draw, runs=tmp_path / "runs.h5", **options).any.probability

    with pytest.raises(InputError, match=r"x at -9999 at 5 s.*--read-runs missing=-9999"):
        check(lambda row: row.put(50, -9999))
    bridged = ReadOptions(missing=[-9999], gaps="bridge")
    assert check(lambda row: row.put(50, -9999), read_runs=bridged) == (abs(x) > 1.2).any(axis=1).mean()
    with pytest.raises(InputError, match="drops to zeros after 12 of"):
        check(lambda row: row[120:].fill(0))
    check(lambda row: row.put(50, 40))
    assert "x has a spike at 5 s" in caplog.text
    coarse = exceedance(model, design, "x=1.2", draw=draw, runs=results(design, x[:, ::5], dt=0.5))
    assert "a time step of 0.5 s, and the model 0.1 s" in " ".join(worries(coarse))


def test_inputs_with_holes_are_refused_and_those_with_sentinels_are_named(model, oscillator, tmp_path, caplog):
    force = samples_of(oscillator(400, 3), "force")
    force[333, 100] = -9999
    fnarx_cli.write_design(Design.from_arrays(0.1, {"force": force}, units={"force": "N"}), path := tmp_path / "in.h5")
    exceedance(model, path, "x=1.2")
    assert "trace 333: force is -9999" in caplog.text
    split = ReadOptions(missing=[-9999], gaps="split")
    fnarx_cli.forecast_to_file(model, path, tmp_path / "f.h5", read=split)
    for inputs in (path, tmp_path / "f.h5"):
        with pytest.raises(InputError, match="were split or left out"):
            exceedance(model, inputs, "x=1.2", read=split)
    assert len(exceedance(model, path, "x=1.2", read=ReadOptions(missing=[-9999], gaps="bridge")).population) == 400


def test_a_record_beside_one_of_another_step_keeps_its_measure_and_its_samples(model, tmp_path):
    (folder := tmp_path / "records").mkdir()
    records = {"a": (0.01, np.random.default_rng(0).normal(size=500) / 9), "b": (0.1, np.sin(np.arange(50)) / 9)}
    for name, (dt, force) in records.items():
        np.savetxt(folder / f"{name}.txt", np.c_[dt * np.arange(len(force)), force], header="time force[N]")
    bins = exceedance(model, folder, "x=0.1", by="peak", scale=[2]).any.fragility.bins
    assert [part.value for part in bins] == pytest.approx([2 * abs(records[name][1]).max() for name in "ba"])
    draw = suggest(model, folder, 2, tmp_path / "draw", limits="x=0.1").draw
    (runs := tmp_path / "runs").mkdir()
    for name, (dt, force) in records.items():
        times, written = np.loadtxt(tmp_path / "draw" / f"{name}.txt").T
        assert (times[1], written.tolist()) == (dt, force.tolist())
        np.savetxt(runs / f"{name}.txt", np.c_[times, force, 0.5 * force], header="time force[N] x[m]")
    assert exceedance(model, folder, "x=0.1", draw=draw, runs=runs).any.probability == 0.5


def test_the_bins_show_the_rise_of_a_fragility_curve_and_a_strength_s_curve_falls(model, static_model, oscillator):
    force = samples_of(oscillator(100, 3), "force")
    force[0] = 0
    design = Design.from_arrays(0.1, {"force": force}, units={"force": "N"})
    bins = exceedance(model, design, "z=0.5", by="force", scale=[0.25, 0.5, 1, 2, 4, 8, 16]).any.fragility.bins
    assert sum(0 < part.estimate.probability < 1 for part in bins) >= 5
    vary = {"a": "lognormal(1, 0.5)", "b": "uniform(-0.9, -0.1)"}
    pulse = Design.from_arrays(1.0, {"u": [[0, -1, 0]]})
    curve = exceedance(static_model, pulse, "y < 0.55", vary=vary, repeat=500, by="a").any.fragility
    assert curve.falling
    assert curve.median_in_range
    assert curve.bins[0].estimate.probability > 0.5 > curve.bins[-1].estimate.probability


def test_a_poor_model_and_a_very_wide_interval_are_worries(model, oscillator):
    inputs, poor = oscillator(300, 7), replace(model, record={"search": {"trials": [{"loss": 0.4}]}})
    level = float(np.sort(abs(samples_of(inputs)).max(axis=1))[-12])
    assert not re.search("is poor|as wide as", " ".join(worries(exceedance(model, inputs, {"x": level}))))
    told = " ".join(worries(exceedance(replace(poor, calibration={}), inputs, {"x": level})))
    assert re.search("least error there was 0.400.*over 3 times as wide as the probability", told)
