import csv
import io
import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fnarx_cli
from fnarx_cli import Design
from fnarx_cli.batch.case_table import read_cases
from fnarx_cli.batch.cases import Crossing, crossed

LEVELS = {"r1": 0.5, "007": -0.25}
RECORDS = Design.from_arrays(1.0, {"u": [[level] * 4 for level in LEVELS.values()]}, ids=list(LEVELS))
FORECAST = "forecast", "m.h5", "in.h5", "--summary"


@pytest.fixture(autouse=True)
def folder(static_model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fnarx_cli.save_model(static_model, "m.h5")
    fnarx_cli.write_design(RECORDS, "in.h5")


def columns_of(text):
    heading, *rows = csv.reader(text.splitlines())
    return {
        name: cells if name == "id" else np.array(cells, float) for name, *cells in zip(heading, *rows, strict=True)
    }


def exact(u, a, b):
    return a + 2 * b * u + u + a * b


def test_each_row_is_one_forecast_of_its_trace_at_its_scale_with_its_parameters(fnarx):
    Path("c.csv").write_text(
        "trace,scale,weight,a [cm],B,note\n007,2,0.5,10,0.3,x\nR1.at2,1,0,20,-0.2,y\n007,1,2,0,0,z\n"
    )
    told = fnarx(*FORECAST, "--cases", "c.csv")
    found = columns_of(told.out)
    assert found["id"] == ["007@x2", "r1@x1", "007@x1"]
    assert found["y_final"] == pytest.approx([exact(-0.5, 0.1, 0.3), exact(0.5, 0.2, -0.2), -0.25])
    assert (found["scale"].tolist(), found["weight"].tolist()) == ([2, 1, 1], [0.5, 0, 2])
    assert "no effect on the forecasts: note" in told.err


def test_cases_may_be_a_frame_and_rows_that_are_alike_get_their_numbers(static_model):
    frame, summary = pd.DataFrame({"trace": ["r1", "r1"], "a": [0.1, 0.2], "b": 0}), io.StringIO()
    fnarx_cli.forecast_to_file(static_model, RECORDS, None, summary=summary, cases=frame)
    found = columns_of(summary.getvalue())
    assert (found["id"], found["y_final"]) == (["r1@row1", "r1@row2"], pytest.approx([0.6, 0.7]))


def test_a_trace_s_number_may_be_written_with_a_point(tmp_path):
    records = Design.from_arrays(1.0, {"u": np.ones((12, 3))})
    (table := tmp_path / "c.csv").write_text("trace,scale\n10.0,1\n1.0,2\n7,3\n")
    assert read_cases(table, records, []).traces.tolist() == [10, 1, 7]


def test_a_scale_leaves_a_parameter_in_a_constant_column_alone(fnarx):
    Path("one.csv").write_text("time,u,a,b\n0,0.2,0.5,0.1\n1,0.3,0.5,0.1\n2,0.4,0.5,0.1\n")
    found = columns_of(fnarx("forecast", "m.h5", "one.csv", "--summary", "--scale", "2").out)
    assert found["y_final"] == pytest.approx(exact(0.8, 0.5, 0.1))


def test_drawn_parameters_follow_their_distributions_and_are_the_same_in_shards(fnarx):
    vary = "--vary", "a=lognormal(0.2, 0.3)", "--vary", "b=normal(-0.1, 0.2)", "--repeat", 400, "--scale", "1,2"
    whole = fnarx(*FORECAST, *vary).out
    found = columns_of(whole)
    assert found["id"][1:3] == ["r1@r1@x2", "r1@r2@x1"]
    assert stats.kstest(found["a"], stats.lognorm(0.3, scale=0.2).cdf).statistic < 1.001 / 1600
    assert stats.kstest(found["b"], stats.norm(-0.1, 0.2).cdf).statistic < 1.001 / 1600
    assert abs(np.corrcoef(found["a"], found["b"])[0, 1]) < 0.1
    u = np.repeat([*LEVELS.values()], 800) * found["scale"]
    assert found["y_final"] == pytest.approx(exact(u, found["a"], found["b"]), abs=1e-9)
    for shard in range(3):
        fnarx(*FORECAST[:3], *vary, "--no-traces", "--shard", f"{shard}/3", "-o", f"{shard}.h5")
    assert fnarx("merge", "0.h5", "1.h5", "2.h5", "--summary").out == whole
    assert fnarx(*FORECAST, *vary, "--vary-seed", 1).out != whole
    fnarx(*FORECAST[:3], *vary, "--vary-seed", 1, "--no-traces", "--shard", "0/3", "-o", "0.h5")
    assert "another --cases, --vary" in fnarx("merge", "0.h5", "1.h5", "2.h5", "--summary", status=2).err


def test_a_draw_holds_its_cases_values_and_refuses_results_for_others(fnarx):
    cases = "--vary", "a=uniform(0, 1)", "--vary", "b=uniform(-1, 0)", "--repeat", 50
    found = columns_of(fnarx(*FORECAST, *cases).out)
    fnarx("suggest", "m.h5", "in.h5", *cases, "--limit", "y=0.4", "-n", 10, "--seed", 5, "-o", "draw.h5")
    drawn = fnarx_cli.read_design("draw.h5")
    assert drawn.parameters["a"].tolist() == [found["a"][found["id"].index(name)] for name in drawn.ids]
    u, command = np.array([drawn.read("u", k) for k in range(10)]), ("exceedance", "m.h5", "in.h5", *cases)
    for shift, status in ((0, 0), (0.5, 2)):
        a, b = drawn.parameters["a"][:, None] + shift, drawn.parameters["b"][:, None]
        runs = Design.from_arrays(1, {}, {"y": exact(u, a, b)}, ids=drawn.ids, parameters={"a": a}, units=drawn.units)
        fnarx_cli.write_design(runs, "runs.h5")
        told = fnarx(*command, "--limit", "y=0.4", "--draw", "draw.h5", "--runs", "runs.h5", "--json", status=status)
        assert "another a than" in told.err if status else json.loads(told.out)["any"]["wrong_forecasts"] == 0


def test_a_large_table_is_read_in_parts_and_a_fault_in_it_keeps_its_line(static_model, monkeypatch):
    monkeypatch.setattr("fnarx_cli.batch.tables._ROWS_AT_ONCE", 500)
    monkeypatch.setattr("fnarx_cli.batch.tables._LARGE_BYTES", 0)
    rows = [f"case{k},r1,{1 + k / 1000},0.25,0.5\n" for k in range(20_000)]
    Path("c.csv").write_text("id,trace,scale,a,b\n" + "".join(rows))
    tracemalloc.start()
    cases = crossed(RECORDS, static_model, Crossing("c.csv"))
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < 150 * len(rows)
    design = pickle.loads(pickle.dumps(cases.design))
    assert (design.ids[19_999], design.read("u", 19_999)[0]) == ("case19999", pytest.approx(0.5 * 20.999))
    for cell in ("-1", "1.O"):
        Path("c.csv").write_text("id,trace,scale,a,b\n" + "".join(rows[:1200]) + f"last,r1,{cell},0.25,0.5\n")
        with pytest.raises(fnarx_cli.InputError, match="line 1202"):
            crossed(RECORDS, static_model, Crossing("c.csv"))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("record,a,b\nr1,0,0.5\n", "no column trace"),
        ("trace,a,b\nr1,0,0.5\nr2,0,0.5\n", "line 3: in.h5 has no trace r2"),
        ("trace,a,b,scale\nr1,0,0.5,0\n", "line 2: scale is 0"),
        ("trace,a,b,weight\nr1,0,0.5,1\nr1,0,0.5,-1\n", "line 3: weight is -1"),
        ("trace,a,b,weight\nr1,0,0.5,1\nr1,0,0.5,\n", "line 3: weight is missing"),
        ("trace,a,b,weight\nr1,0,0.5,0\n", "add up to 0"),
        ("trace,a,b\nr1,0,0.5\nr1,=1+1,0.5\n", "line 3"),
        ("trace,a,b,wieght\nr1,0,0.5,1\n", "If it means weight"),
        ("trace,a,b,scale factor\nr1,0,0.5,1\n", "If it means scale"),
        ("id,trace,a,b\nx,r1,0,0.5\nx,r1,0,0.5\n", "the id x has several rows"),
        ("trace,a [kg],b\nr1,0,0.5\n", "c.csv: its column a is in kg, and the model's in m"),
        ("trace,a,b,scale [g]\nr1,0,0.5,0.4\n", "scale is in g, but a scale is a plain factor"),
        ("trace,a,b\nr1,2 m,0.5\n", "any unit in the header"),
        ("trace,a,b\nr1,0,0.5\nr1,about 1,0.5\nr1,1,0.5\n", "mark '.'.\nRepair or remove the line."),
        ('trace,a,b\nr1,"1,250","2,500"\n', "Save it as one plain table"),
        ("trace,a\nr1,0.5\n", "no parameter b. It has: a.\nDraw it with --vary"),
        ("trace,a,b,weight\nr1,0.5,0,\nr1,0.5,1,\n", "line 2: weight is"),
        ("trace,scale,a,b\nr1,,0.5,0\nr1,,0.5,1\n", "line 2: scale is"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(fnarx, table, cause):
    Path("c.csv").write_text(table)
    told = fnarx(*FORECAST, "--cases", "c.csv", status=2).err
    assert cause in told
    assert "--read" not in told.replace("--read parameters", "")  # no reading option applies to this table


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a", "not NAME=DISTRIBUTION"),
        ("c=uniform(0, 1)", "no parameter c. It has: a, b"),
        ("a=lognorm(1, 0.1)", "Did you mean lognormal"),
        ("a=uniform(1, 0)", "a must not be above b"),
        ("a=normal(0, nan)", "two plain numbers"),
        ("a=lognormal(0, 1)", "median must be above 0"),
        ("a=__import__('os').mkdir('made')", "no distribution"),
    ],
)
def test_a_bad_distribution_is_refused_and_never_run(fnarx, text, cause):
    assert cause in fnarx(*FORECAST, "--vary", text, status=2).err
    assert not Path("made").exists()


def test_a_table_of_demands_has_pelicun_s_names_units_and_layout(fnarx):
    command = *FORECAST[:3], "--vary", "a=uniform(0, 0)", "--vary", "b=uniform(0, 0)", "--demands", "d.csv"
    fnarx(*command, "--quantity", "PID-1-1=peak(y) / 2", "--quantity", "PFD-1-1=peak(y)", "--quantity", "other=rms(y)")
    table = pd.read_csv("d.csv", index_col=0)
    assert table.loc["Units"].to_dict() == {"PID-1-1": "unitless", "PFD-1-1": "m"}
    assert table.loc[["0", "1"]].to_numpy(float).ravel() == pytest.approx([0.25, 0.5, 0.125, 0.25])
    assert "there is none" in fnarx(*command, status=2).err
    assert "is a ratio" in fnarx(*command, "--quantity", "PID-1-1=peak(y)", status=2).err
