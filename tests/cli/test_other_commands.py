import json
from pathlib import Path

import numpy as np

import fnarx_cli
from fnarx_cli import read_design
from fnarx_cli.cli import console


def test_convert_assigns_roles_and_declares_a_step(fnarx, tmp_path):
    (tmp_path / "run.csv").write_text("a,b,c\n1,5,0\n4,7,0\n2,6,1\n")
    fnarx("convert", tmp_path / "run.csv", "-o", tmp_path / "run.h5", "--inputs", "a", "--outputs", "b", "--dt", 0.5)
    design = read_design(tmp_path / "run.h5")
    assert (design.dt, list(design.inputs), list(design.outputs)) == (0.5, ["a"], ["b"])
    assert design.read("b", 0).tolist() == [5, 7, 6]


def test_convert_pairs_inputs_with_outputs_by_name(fnarx, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, channel in (("motions", "acc"), ("responses", "drift")):
        Path(folder).mkdir()
        for k in (1, 2):
            Path(folder, f"run{k}.csv").write_text(f"time,{channel}\n0,0\n0.1,{k}\n0.2,0\n")
    fnarx("convert", "motions", "--paired", "responses", "-o", "runs.h5")
    design = read_design("runs.h5")
    assert (list(design.ids), design.outputs["drift"].read(1, 0, 3).tolist()) == (["run1", "run2"], [0, 2, 0])


def test_simulate_writes_what_the_library_returns(fnarx, tmp_path):
    options = ("--traces", 2, "--seed", 3, "--duration", 5, "--drag", "quadratic")
    fnarx("simulate", "wind-building", "-o", tmp_path / "wind.h5", *options)
    expected = fnarx_cli.simulate("wind-building", 2, 3, duration=5, drag="quadratic").read("top", 1)
    np.testing.assert_allclose(read_design(tmp_path / "wind.h5").read("top", 1), expected, rtol=1e-6)


def test_the_schema_documents_the_keys_and_allows_no_others(fnarx):
    schema = json.loads(fnarx("schema").out)
    assert schema["additionalProperties"] is False
    assert "seconds" in schema["$defs"]["FeaturesConfig"]["properties"]["memory"]["description"]


def test_the_shell_completes_commands(fnarx, monkeypatch):
    for name, value in {"_FNARX_COMPLETE": "complete_bash", "COMP_WORDS": "fnarx fo", "COMP_CWORD": "1"}.items():
        monkeypatch.setenv(name, value)
    assert fnarx().out.split() == ["forecast"]


def test_progress_in_a_log_is_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0.0)
    with console.progress("Forecasting") as report:
        report(1000, 2000)
    assert capsys.readouterr() == ("", "Forecasting: 1,000 of 2,000\n")


def test_the_time_left_counts_down_between_reports(monkeypatch):
    note, shown = console._TimeLeft(1000.0, None), []
    for now in (700.0, 959.0, 1001.0):
        with monkeypatch.context() as patch:
            patch.setattr(console.time, "monotonic", lambda now=now: now)
            shown.append(f"{note}")
    assert shown == ["about 5 min left", "about 41 s left", "taking longer than expected"]
