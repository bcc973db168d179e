import json
import re
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

from fnarx_cli import load_config, load_model, save_model, write_design
from fnarx_cli.model.file import model_digest

pytestmark = pytest.mark.usefixtures("oscillator_folder")

PAPER = ("--set", "preset=paper", "--set", "features.memory=0.2", "--set", "basis.degree=1")


def digest(path):
    return model_digest(load_model(path))


def test_fit_shows_the_equation_and_both_errors_and_names_its_report(fnarx):
    outcome = fnarx("fit", "fit.yaml")
    for words in ("-5.000000e-02 * x(t-1)^3", "+5.000000e-01 * force(t)", "Training error", "Validation error"):
        assert words in outcome.out
    assert outcome.err.splitlines()[-1] == "Report: fit.report.html"
    assert "\x1b" not in outcome.out + outcome.err
    assert sorted(path.name for path in Path().glob("fit.*")) == ["fit.model.h5", "fit.report.html", "fit.yaml"]
    assert digest("fit.model.h5") == digest("model.h5")


def test_json_is_all_that_goes_to_standard_output(fnarx):
    result = json.loads(fnarx("fit", "fit.yaml", "--json", "--no-report", "--set", "data.traces=[3, 5]").out)
    assert (result["training"]["traces"], result["validation"]["traces"], result["report"]) == (2, 70, None)
    assert result["outputs"]["x"]["features"] == {"force": 3, "x": 2}
    assert result["validation"]["outputs"]["x"]["nmse"]["max"] < 1e-18


def test_a_written_configuration_fits_the_same_model_from_another_folder(fnarx):
    Path("deep/er").mkdir(parents=True)
    fnarx("fit", "fit.yaml", "--no-report", "--write-config", "deep/er/won.yaml")
    fnarx("fit", "deep/er/won.yaml", "--no-report")
    assert digest("deep/er/won.model.h5") == digest("fit.model.h5")


def test_bad_validation_data_is_found_before_the_fit(fnarx):
    with h5py.File("test.h5", "r+") as file:
        file["outputs/x"][5] = float("nan")
    outcome = fnarx("fit", "fit.yaml", status=2)
    assert outcome.err.startswith("Error: test.h5: /outputs/x is NaN in trace 0 (run0) at 0.5 s.")


def test_validation_data_that_fails_late_does_not_lose_the_model(fnarx, oscillator):
    write_design(oscillator(2, 0, steps=2), "test.h5")
    assert "The model is saved as fit.model.h5" in fnarx("fit", "fit.yaml", status=2).err
    assert digest("fit.model.h5") == digest("model.h5")


def test_the_configuration_that_init_writes_fits_and_so_do_its_comments(fnarx):
    Path("configs").mkdir()
    fnarx("init", "train.h5", "-o", "configs/start.yaml", *PAPER)
    fnarx("fit", "configs/start.yaml", "--no-report")
    assert load_model("configs/start.model.h5").outputs == ("x", "z")

    lines = fnarx("init", "train.h5").out.splitlines()
    keys = [line.replace("# ", "", 1) for line in lines[4:] if not line.endswith(".")]
    Path("configs/all.yaml").write_text("\n".join(keys))
    config = load_config("configs/all.yaml")
    assert (config.preset, config.data.derived) == ("paper", {"integral": "integrate(force)"})
    assert Path(config.data.train).samefile("train.h5")


def test_init_keeps_an_existing_file_unless_forced(fnarx):
    before = Path("fit.yaml").read_text()
    assert "--force" in fnarx("init", "train.h5", "-o", "fit.yaml", status=2).err
    assert Path("fit.yaml").read_text() == before
    fnarx("init", "train.h5", "-o", "fit.yaml", "--force")
    assert load_config("fit.yaml").preset == "auto"


def test_init_asks_for_the_roles_that_a_table_lacks(fnarx):
    fnarx("convert", "train.h5", "-o", "runs.csv")
    assert "--outputs" in fnarx("init", "runs.csv", status=2).err
    fnarx("init", "runs.csv", "--inputs", "force", "--outputs", "z", "-o", "table.yaml", *PAPER)
    fnarx("fit", "table.yaml", "--no-report")
    model = load_model("table.model.h5")
    assert (model.inputs, model.outputs) == (("force",), ("z",))


def test_a_name_cannot_leave_a_comment_or_drive_the_terminal(fnarx, oscillator):
    design = oscillator(2, 0)
    name = "[bold]f\nseed: 9\x1b[2J"
    write_design(replace(design, inputs={name: design.inputs["force"]}), "odd.h5")
    fnarx("init", "odd.h5", "-o", "odd.yaml")
    assert load_config("odd.yaml").seed == 0
    shown = fnarx("inspect", "odd.h5").out
    assert "[bold]f" in shown
    assert "\x1b" not in shown


def test_inspect_tells_models_designs_and_forecasts_apart(fnarx):
    fnarx("forecast", "model.h5", "test.h5", "--init", "data", "--warmup", 5)
    assert "70 traces of 172 to 200 samples at a time step of 0.1 s" in fnarx("inspect", "test.h5").out
    assert "+8.000000e-01 * z(t-1)" in fnarx("inspect", "model.h5").out
    forecast = fnarx("inspect", "test.forecast.h5").out
    assert "init data, warm-up 5" in forecast
    assert digest("model.h5") in forecast


def test_inspect_names_the_links_between_outputs_and_the_search(fnarx):
    fnarx("fit", "fit.yaml", "--no-report", "--set", "chain={x: [z]}", "--set", "guard=2.5")
    shown = fnarx("inspect", "fit.model.h5").out
    assert "Chained: it takes as input the forecast of z." in shown
    assert "Guard:" in shown
    assert "cannot be read" not in shown

    model = load_model("model.h5")
    search = {"trials": [{"change": "longer memory", "loss": None, "kept": False}], "verdict": "The simplest won."}
    save_model(replace(model, record={"search": search}), "odd.h5")
    shown = fnarx("inspect", "odd.h5").out
    assert all(words in shown for words in ("longer memory", "The simplest won.", "cannot be read", "x(t-1)^3"))


def test_a_search_tells_the_time_left_and_its_best_error(fnarx, oscillator_folder, monkeypatch):
    monkeypatch.setattr("fnarx_cli.cli.console._SECONDS_BETWEEN_LINES", 0)
    Path("auto.yaml").write_text("data: {train: train.h5, traces: 3, outputs: [z]}\nsearch: {effort: quick}")
    told = fnarx("fit", "auto.yaml", "--time-limit", 600, "--no-report").err
    assert re.search(r"Fitting: about \d+ (s|min) left; best error on held-out data so far: \d", told)
    assert "Searching" not in told
    assert load_model("auto.model.h5").record["requested"]["search"]["time_limit"] == 600


def test_a_time_limit_cuts_the_paper_s_grid_short_and_says_what_is_needed(fnarx, oscillator_folder):
    *told, last = fnarx("fit", "fit.yaml", "--time-limit", 0.001, "--set", "basis.degree=[1,2,3]").err.splitlines()
    assert any("cut the fit short" in line for line in told)
    assert {each["degree"] for each in load_model("fit.model.h5").record["search"]["groups"][0]["candidates"]} == {1}
    assert re.search(r"need \d+ s at the least", last)
    assert "time limit" not in fnarx("fit", "fit.yaml", "--no-report").err
