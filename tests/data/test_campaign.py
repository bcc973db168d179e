"""From the files of a simulation campaign to a design: start-ups, origins, parameters, angles and pairs."""

from pathlib import Path

import numpy as np
import pytest

from fnarx_cli import InputError, ReadOptions, load_config, read_design, write_design
from fnarx_cli.config.data import DataConfig, PairedFiles
from fnarx_cli.data.training import load_training


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """Runs from 50 s to 70 s, in which u is the time."""
    monkeypatch.chdir(tmp_path)
    Path("runs").mkdir()
    for name in ("run01", "run02"):
        Path(f"runs/{name}.csv").write_text(
            "time,u,y\n" + "".join(f"{t / 2},{t / 2},{t % 7}\n" for t in range(100, 141))
        )


@pytest.mark.parametrize("start", [60, "60 s", "1 min", 59.6])
def test_the_start_up_is_left_out_by_the_files_clock(runs, start):
    design = read_design("runs", ReadOptions(start=start, stop=61))
    assert design.read("u", 1).tolist() == design.times(1).tolist() == [60, 60.5, 61]


def test_a_span_without_samples_is_refused(runs):
    with pytest.raises(InputError, match="run01 runs from 50 s to 70 s"):
        read_design("runs", ReadOptions(start=80))


@pytest.mark.parametrize("name", ["a.h5", "a.csv", "a.mat"])
def test_every_written_format_keeps_the_origin(runs, name):
    write_design(read_design("runs", ReadOptions(start=60), dt=1), name)
    assert read_design(name).times(1).tolist() == list(range(60, 71))


@pytest.mark.parametrize(
    "table",
    [
        "run,k [N/m],damped\nrun02,20.5,no\nrun03,1,no\nrun01,10.5,yes\n",
        "Campaign 3\nk [N/m];damped;file\n10,5;1;runs\\RUN01.csv\n20,5;0;runs\\RUN02.csv\n",
        "case\tk\tdamped\n-\tN/m\t-\n2\t20.5\tFalse\n1\t10.5\tTrue\n",
    ],
)
def test_parameters_are_joined_by_id_with_their_units(runs, table):
    Path("runs/table.csv").write_text(table)
    Path("runs/fit.yaml").write_text("data: {train: '*.csv', outputs: y, read: {parameters: table.csv}}")
    design = load_training(load_config("runs/fit.yaml").data)
    assert {name: values.tolist() for name, values in design.parameters.items()} == {
        "k": [10.5, 20.5],
        "damped": [1, 0],
    }
    assert design.units["k"] == "N/m"
    with pytest.raises(InputError, match=r"--read parameters=runs.table\.csv"):
        read_design("runs")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("test01,1.5\ntest02,2.5", "no row for run01, run02"),
        ("run01,1.5\nrun03,2.5", "no row for run02"),
        ("run01,1.5\nrun02,2.5\nrun01,3.5", "line 4: run01 has a row already"),
        ("run01,1.5\nrun02,NaN", "line 3: k is missing for run02"),
    ],
)
def test_a_table_that_does_not_give_each_trace_one_value_is_refused(runs, rows, message):
    Path("table.csv").write_text(f"run,k\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_design("runs", ReadOptions(parameters="table.csv"))


def test_a_system_may_have_no_inputs(read_text):
    design = load_training(DataConfig(outputs="y"), read_text("time,y\n0,1\n1,3\n2,2\n"))
    assert (design.inputs, list(design.outputs)) == ({}, ["y"])


@pytest.mark.parametrize(("unit", "turn", "low"), [("deg", 360, 0), ("°", 360, -180), ("rad", 2 * np.pi, -np.pi)])
@pytest.mark.parametrize("jitter", [0, 0.02])
def test_an_angle_is_resampled_the_short_way_round(read_text, unit, turn, low, jitter):
    def angle(time):
        return (0.173 * turn * time + 0.01) % turn + low

    time = 0.05 * np.arange(801) + jitter * np.sin(np.arange(801) * np.pi * 0.37) * (np.arange(801) < 800)
    design = read_text(f"time,a [{unit}]\n" + "".join(f"{t},{angle(t)}\n" for t in time), resample=0.2)
    assert design.read("a", 0) == pytest.approx(angle(design.times(0)), abs=1e-4 * turn)


def test_an_angle_that_is_switched_between_two_values_does_not_wrap(read_text):
    text = "time,a [rad],b\n" + "".join(
        f"{t},{-2.5 * (-1) ** (t // 20)},{-2.5 * (-1) ** (t // 20)}\n" for t in range(99)
    )
    design = read_text(text, resample=0.5)
    assert design.read("a", 0).tolist() == design.read("b", 0).tolist()


def test_paired_loggers_are_aligned_by_their_dates(tmp_path):
    for name, first in (("u", 10), ("y", 14)):
        rows = "".join(f"2024-03-14 10:00:{second},{second}\n" for second in range(first, 30))
        (tmp_path / f"a_{name}.csv").write_text(f"date,{name}\n{rows}")
    files = PairedFiles(inputs=tmp_path / "a_u.csv", outputs=tmp_path / "a_y.csv")
    design = read_design(files, ReadOptions(trim=True))
    assert design.read("u", 0).tolist() == design.read("y", 0).tolist() == list(range(14, 30))


def test_init_pairs_motions_with_recorders(tmp_path, monkeypatch, fnarx, peer_text):
    monkeypatch.chdir(tmp_path)
    Path("gm1.AT2").write_text(peer_text(np.sin(np.arange(200) / 3)))
    Path("gm1_top.out").write_text("".join(f"{step / 100} {np.cos(step / 3)}\n" for step in range(1, 200)))
    fnarx("init", "*.AT2", "--paired", "*.out", "--read", "names=time,drift", "-o", "fit.yaml")
    design = load_training(load_config("fit.yaml").data)
    assert (list(design.inputs), list(design.outputs), design.start(0)) == (["acc"], ["drift"], 0.01)
