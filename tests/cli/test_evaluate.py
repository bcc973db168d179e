import csv
import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fnarx_cli

pytestmark = pytest.mark.usefixtures("oscillator_folder")


def test_a_piped_forecast_is_scored_on_the_file_that_it_came_from(spawn, fnarx):
    first = spawn("forecast", "model.h5", "test.h5", "-o", "-", "--interval", "0.8")
    out, err = (second := spawn("evaluate", "--json", stdin=first.stdout)).communicate()
    assert second.returncode == 0, err
    piped = json.loads(out)
    direct = json.loads(fnarx("evaluate", "model.h5", "test.h5", "--init", "rest", "--json", "--interval", "0.8").out)
    assert (piped["traces"], piped["init"], piped["warmup"]) == (70, "rest", 0)
    assert piped["outputs"]["x"]["nmse"] == pytest.approx(direct["outputs"]["x"]["nmse"], rel=1e-6, abs=0)
    assert piped["outputs"]["x"]["interval"] == direct["outputs"]["x"]["interval"]


def test_a_shard_is_scored_on_its_share(fnarx):
    fnarx("forecast", "model.h5", "test.h5", "--shard", "1/2", "--init", "data", "--warmup", "9", "-o", "part.h5")
    assert "35 traces, from the true first samples (init data, warm-up 9" in fnarx("evaluate", "part.h5").out


def test_at_a_terminal_it_prints_its_usage(fnarx, monkeypatch):
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True, raising=False)
    assert "Usage: fnarx evaluate" in fnarx("evaluate", status=2).err


def test_the_gate_fails_above_its_limit_and_on_divergence(fnarx):
    fnarx("evaluate", "model.h5", "test.h5", "--fail-above", "1e-6")
    model = fnarx_cli.load_model("model.h5")
    x, z = model.equations
    fnarx_cli.save_model(replace(model, equations=(x, replace(z, constant=0.01))), "biased.h5")
    assert "for z (" in fnarx("evaluate", "biased.h5", "test.h5", "--fail-above", "1e-6", status=3).err
    fnarx_cli.save_model(replace(model, equations=(replace(x, coefficients=9 * x.coefficients), z)), "wild.h5")
    failed = fnarx("evaluate", "wild.h5", "test.h5", "--fail-above", "1e300", "--json", status=3)
    assert json.loads(failed.out)["outputs"]["x"]["diverged"] == 70


def test_a_name_is_no_markup_in_the_table(fnarx, oscillator):
    runs = oscillator(1, 1)
    design = fnarx_cli.Design.from_arrays(0.1, {"u": runs.read("force", 0)}, {"[/b]:smile:": runs.read("z", 0)})
    fnarx_cli.write_design(design, "odd.h5")
    fnarx_cli.save_model(fnarx_cli.fit({"preset": "paper", "features": {"memory": 0.2}}, design), "odd.model.h5")
    printed = fnarx("evaluate", "odd.model.h5", "odd.h5").out
    assert "\n[/b]:smile: " in printed
    assert "are training traces" in printed


def test_errors_and_figures_are_saved_and_an_id_is_no_formula(fnarx, oscillator):
    fnarx_cli.write_design(oscillator(2, 4, steps=15, ids=["=1+1", "[red]b"]), "odd.h5")
    fnarx("evaluate", "model.h5", "odd.h5", "--errors", "errors.csv", "--figures", "out/figures")
    with Path("errors.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == ["'=1+1", "[red]b"]
    assert float(rows[1]["x_peak"]) == pytest.approx(float(rows[1]["x_true_peak"]))
    assert Path("out/figures/peaks-z.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("test.h5 model.h5", "neither a model nor"),
        ("model.h5", "needs data"),
        ("absent.h5 test.h5", "absent.h5"),
        ("model.h5 test.h5 --report test.h5", "also an input"),
        ("model.h5 test.h5 --errors model.h5", "also an input"),
        ("model.h5 test.h5 --errors - --json", "both named"),
        ("model.h5 test.h5 --fail-above nan", "0 or more"),
        ("model.h5 test.h5 --interval 0.99", "Too few traces"),
        ("made.h5 made.h5", "is a forecast"),
        ("made.h5 train.h5", "has 70 traces"),
        ("made.h5 --init data", "cannot be started again"),
        ("made.h5 --interval 0.9", "holds no intervals"),
    ],
)
def test_wrong_arguments_are_refused(fnarx, arguments, words):
    fnarx("forecast", "model.h5", "test.h5", "-o", "made.h5")
    assert words in fnarx("evaluate", *arguments.split(), status=2).err


def test_a_poor_fit_is_called_poor_on_the_terminal_with_what_to_try(fnarx, oscillator_folder):
    assert "poor" not in fnarx("evaluate", "model.h5", "test.h5").err
    told = fnarx("fit", "fit.yaml", "--set", "features.memory=0", "--set", "basis.degree=1", "--no-report").err
    assert re.search(r"The fit is poor for z \(.*\), x \(", told)
    assert "a longer features.memory" in told


def test_missing_outputs_are_left_out_of_the_errors_and_time_keeps_its_origin(fnarx, oscillator_folder, oscillator):
    run = oscillator(2, 5)
    for trace in range(2):
        columns = np.array([60 + trace + run.times(trace), *(run.read(name, trace) for name in ("force", "x", "z"))])
        columns[2, 100:102] = np.nan
        np.savetxt(f"run{trace}.csv", columns.T, delimiter=",", header="time,force [N],x [m],z", comments="")
    files = "run0.csv", "run1.csv", "--read", "gaps=bridge"
    for shard in range(2):
        fnarx("forecast", "model.h5", *files, "--shard", f"{shard}/2", "-o", f"{shard}.h5")
    fnarx("merge", "0.h5", "1.h5", "-o", "whole.h5")
    assert "starts at 60 s to 61 s" in fnarx("inspect", "whole.h5").out
    for subject in (["model.h5", *files], ["whole.h5"]):
        assert json.loads(fnarx("evaluate", *subject, "--json").out)["outputs"]["x"]["nmse"]["max"] < 1e-12
    fnarx("plot", "whole.h5", "--traces", "run0", "-o", "run.svg")
    assert ">70</text>" in Path("run.svg").read_text()


def test_a_forecast_that_left_out_the_start_is_set_against_the_same_stretch(fnarx, oscillator_folder):
    fnarx("forecast", "model.h5", "test.h5", "--read", "start=1", "--init", "data", "-o", "late.h5")
    whole, cut = (fnarx("evaluate", "late.h5", "test.h5", "--json", *more).out for more in ([], ["--read", "start=1"]))
    assert json.loads(whole)["outputs"] == json.loads(cut)["outputs"]
