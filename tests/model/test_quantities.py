import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rainflow

import fnarx_cli
from fnarx_cli import Design, InputError
from fnarx_cli.features.limit import parse_collapse, parse_limit
from fnarx_cli.model.meter import Measuring, measure
from fnarx_cli.model.quantities import named_quantities
from fnarx_cli.report.error_rows import collapses_in_words
from fnarx_cli.report.findings import worries

OUTPUTS, UNITS = ["ux1", "uy1", "ux2", "uy2"], dict.fromkeys(["ux1", "uy1", "ux2", "uy2"], "m")
PLAIN = {
    "peak(ux*) / 3.8": lambda y: abs(y[[0, 2]]).max() / 3.8,
    "2 * max(*)": lambda y: 2 * y.max(),
    "min(uy*)": lambda y: y[[1, 3]].min(),
    "min(3 - ux1*2)": lambda y: (3 - 2 * y[0]).min(),
    "rms(ux2 - ux1)": lambda y: np.sqrt(np.mean((y[2] - y[0]) ** 2)),
    "peak(hypot(ux*, uy*))": lambda y: np.hypot(y[[0, 2]], y[[1, 3]]).max(),
    "residual(ux*, 2.5)": lambda y: abs(y[[0, 2], -25:].mean(axis=1)).max(),
    "del(uy1, 4)": lambda y: (sum(n * size**4 for size, n in rainflow.count_cycles(y[1])) / len(y[1]) / 0.1) ** 0.25,
}


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    return [rng.normal(size=(4, length)).cumsum(axis=1) for length in (200, 90, 130)]


def as_design(runs):
    return Design.from_arrays(0.1, {}, {name: [run[k] for run in runs] for k, name in enumerate(OUTPUTS)})


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize(("samples", "skip"), [(1 << 20, 0), (4 * 17, 0), (4 * 17, 40)])
def test_each_quantity_is_the_plain_calculation_s_however_the_traces_are_cut(runs, monkeypatch, samples, skip):
    monkeypatch.setattr("fnarx_cli.model.spans._SAMPLES", samples)
    quantities = list(named_quantities([*PLAIN, "residual(uy2)"], OUTPUTS, UNITS).values())
    found = measure(Measuring(OUTPUTS, 0.1, quantities, skip=skip), as_design(runs)).quantities
    for run, values in zip(runs, found, strict=True):
        last_tenth = abs(run[3, -run.shape[1] // 10 :].mean())
        assert values == pytest.approx([*(plain(run[:, skip:]) for plain in PLAIN.values()), last_tenth], rel=1e-10)


def test_a_trace_ends_at_the_first_sample_past_the_collapse_limit(runs, monkeypatch):
    monkeypatch.setattr("fnarx_cli.model.spans._SAMPLES", 4 * 17)
    runs = [np.tanh(run) for run in runs]
    runs[0][2, 70], runs[0][:, 71:], runs[2][1, 50] = -3, np.nan, 9
    found = measure(Measuring(OUTPUTS, 0.1, (), parse_collapse("ux* > 2000 mm", OUTPUTS, UNITS)), as_design(runs))
    assert (found.collapsed.tolist(), found.ends.tolist()) == ([True, False, False], [71, 90, 130])
    assert found.peak[0] == pytest.approx(abs(runs[0][:, :71]).max(axis=1))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("ux1=60mm", ("ux1", ">", 0.06)),
        ("ux1 < -2 cm", ("min(ux1)", "<", -0.02)),
        ("peak(ux*) / 3.8 > 2%", ("peak(ux*) / 3.8", ">", 0.02)),
        ("peak(hypot(ux1, uy1)) > 300mm", ("peak(hypot(ux1, uy1))", ">", 0.3)),
    ],
)
def test_a_limit_is_read_in_the_outputs_units(text, meant):
    limit, _ = parse_limit(text, OUTPUTS, UNITS, "--limit")
    assert (limit.output, limit.side, limit.value) == meant


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a=peek(ux1)", "Did you mean peak"),
        ("a=peak(uz1)", "no output uz1"),
        ("a=peak(drift*)", "matches no output"),
        ("a=peak(ux1) + 1", "only be multiplied or divided"),
        ("a=peak(ux1) / 0", "divides by zero"),
        ("a=del(ux1)", "SLOPE"),
        ("a=residual(ux1, -1)", "more than 0"),
        ("a=peak(ux1", "check its brackets"),
        ("ux1_peak=rms(ux1)", "Rename it"),
        ("a=peak(open('made', 'w'))", "no output"),
        ("a=peak(ux1.__class__)", "--quantity a="),
    ],
)
def test_a_bad_quantity_is_refused_with_its_place_and_never_run(text, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause) as error:
        named_quantities(text, OUTPUTS, UNITS)
    assert str(error.value).startswith("--quantity")
    assert not list(tmp_path.iterdir())


def test_a_summary_has_the_quantities_from_shards_too_and_none_counts_the_warm_up(fnarx, oscillator_folder):
    command = "forecast", "model.h5", "test.h5", "--init", "data", "--warmup", 150, "--interval", 0.8
    command += "--quantity", "both=peak(*) / 2", "--quantity", "low=min(x)"
    whole = fnarx(*command, "--summary")
    row, x = rows_of(whole.out)[0], fnarx_cli.read_design("test.h5").read("x", 0)[150:]
    assert [float(row[key]) for key in ("x_peak", "both", "low")] == pytest.approx(
        [max(abs(x)), max(abs(x)) / 2, min(x)]
    )
    assert float(row["both_low"]) <= float(row["both"]) <= float(row["both_high"])
    assert "low_low" not in row
    assert "no calibration of low" in whole.err
    for shard in range(2):
        fnarx(*command, "--no-traces", "--shard", f"{shard}/2", "-o", f"{shard}.h5")
    assert fnarx("merge", "0.h5", "1.h5", "--summary").out == whole.out
    fnarx(*command[:-1], "low=min(z)", "--no-traces", "--shard", "1/2", "-o", "1.h5")
    assert "another --quantity" in fnarx("merge", "0.h5", "1.h5", "--summary", status=2).err


def test_the_configuration_s_quantities_get_intervals_that_hold(fnarx, oscillator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"preset": "paper", "features": {"memory": 0.1, "transform": "lags"}, "basis": {"degree": 1}}
    quantities = {"left": "residual(x)", "least": "min(x)", "size": "rms(hypot(x, z))"}
    model = fnarx_cli.fit(settings | {"intervals": True, "quantities": quantities}, oscillator(150, 1))
    fnarx_cli.save_model(model, "m.h5")
    fnarx_cli.write_design(design := oscillator(400, 2), "t.h5")
    found = json.loads(fnarx("evaluate", "m.h5", "t.h5", "--init", "rest", "--interval", 0.9, "--json").out)
    assert all(0.83 < found["quantities"][name]["interval"]["coverage"] < 0.97 for name in quantities)
    true = np.array([design.read("x", trace).min() for trace in range(400)])
    errors = fnarx_cli.forecast(model, design)["x"].min(axis=1) - true
    assert found["quantities"]["least"]["bias"] == pytest.approx(np.median(errors / abs(true)))
    fnarx("forecast", "m.h5", "t.h5", "--interval", 0.9, "-o", "f.h5")
    assert json.loads(fnarx("evaluate", "f.h5", "--json").out)["quantities"] == found["quantities"]
    with pytest.raises(InputError, match=r"quantities\.bad=rms\(y\)"):
        fnarx_cli.fit(settings | {"quantities": {"bad": "rms(y)"}}, design)


def test_runs_train_the_model_up_to_their_collapse_and_forecasts_stop_there(fnarx, oscillator_folder, oscillator):
    sound = oscillator(12, 1)
    force, x = (np.array([sound.read(name, k) for k in range(12)]) for name in ("force", "x"))
    past = np.cumsum(abs(x) > 1.3, axis=1) > 0
    assert 1 < past[:, -1].sum() < 10
    wrecked = np.where(np.roll(past, 1, axis=1) & past, np.where(np.arange(200) % 2, np.nan, 1e9), x)
    fnarx_cli.write_design(Design.from_arrays(0.1, {"force": force}, {"x": wrecked}, units=sound.units), "train.h5")
    told = fnarx(
        "fit", "fit.yaml", "--set", "data.collapse=x > 130cm", "--set", "data.validation=train.h5", "-o", "m.h5"
    )
    assert f"{past[:, -1].sum()} of 12 runs pass x > 1.3 m" in told.err
    assert "; 0 missed, and 0 invented" in told.out
    rows = rows_of(fnarx("forecast", "m.h5", "train.h5", "--summary", "-o", "f.h5").out)
    assert [(row["collapsed"], row["diverged"]) for row in rows] == [(str(int(own)), "0") for own in past[:, -1]]
    stored = fnarx_cli.read_forecast("f.h5").design.channel("x")
    expected = np.where(np.roll(past, 1, axis=1) & past, np.nan, x)
    np.testing.assert_allclose([stored.read(k, 0, 200) for k in range(12)], expected, atol=1e-6)
    found = json.loads(fnarx("evaluate", "f.h5", "--json").out)
    assert found["collapse"]["true"] == past[:, -1].sum()
    assert found["outputs"]["x"]["nmse"]["max"] < 1e-10
    assert Path("m.report.html").exists()


def test_a_missed_collapse_is_told_apart_from_one_whose_inputs_end_there(static_model):
    u, zeros = [np.array([0, 0.5, 0.9]), np.array([0, 0.5, 0.9, 0, 0, 0]), np.array([0, 0.5, 0.2])], np.zeros(3)
    runs = Design.from_arrays(1.0, {"u": u}, {"y": [1.2 * own for own in u]}, parameters={"a": zeros, "b": zeros})
    found = fnarx_cli.evaluate(replace(static_model, collapse="peak(y) > 1"), runs, init="rest")
    assert found.collapses.counts == {"true": 2, "forecast": 0, "missed": 2, "invented": 0, "missed_at_end": 1}
    assert "The forecasts miss 1 of the 2 collapses." in worries(found, None)
    assert "reached 90% of the limit" in collapses_in_words(found)[1]


def test_a_forecast_of_whole_inputs_is_judged_against_runs_that_end_at_their_collapse(static_model):
    u, held = np.array([[0, 0.9, 1.1, 0], [0, 0.9, 0, 0], [0, 0.5, 0.2, 0]]), {"a": np.zeros(3), "b": np.zeros(3)}
    model = replace(static_model, collapse="peak(y) > 1")
    whole = fnarx_cli.forecast(model, Design.from_arrays(1.0, {"u": u}, parameters=held))

    def runs(*lengths):
        return Design.from_arrays(1.0, {}, {"y": [1.2 * own[:length] for own, length in zip(u, lengths, strict=True)]})

    found = fnarx_cli.evaluate(whole, runs(2, 2, 4))  # the first forecast is a step late; the second never collapses
    assert found.collapses.counts == {"true": 2, "forecast": 1, "missed": 1, "invented": 0, "missed_at_end": 0}
    assert found.peak[:, 0] == pytest.approx([0.9, 0.9, 0.5])
    with pytest.raises(InputError, match="Trace 2 has 4 samples"):
        fnarx_cli.evaluate(whole, runs(2, 2, 3))


def test_a_model_file_with_a_damaged_calibration_is_refused(oscillator_folder):
    model = fnarx_cli.load_model("model.h5")
    fnarx_cli.save_model(replace(model, calibration={**model.calibration, "x": np.full((12, 2), np.nan)}), "bad.h5")
    with pytest.raises(InputError, match="calibration of x"):
        fnarx_cli.load_model("bad.h5")
