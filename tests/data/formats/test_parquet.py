"""Parquet as pandas, Dask and Spark write it."""

import logging

import numpy as np
import pytest

from fnarx_cli.data.read import read_design

pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")

LONG = pd.DataFrame(
    {"run": np.repeat(["a", "b", "c"], 4), "time": np.tile(np.arange(4) / 10, 3), "u": np.arange(12.0) ** 2}
)
TRACES = {"u": LONG.u.to_numpy().reshape(3, 4).tolist()}


@pytest.mark.parametrize("name", ["part-{}.parquet", "part.{}.parquet", "part-0000{}-c000.snappy.parquet"])
@pytest.mark.parametrize("given", ["runs", "runs/*.parquet"])
def test_the_parts_in_a_folder_are_one_table(tmp_path, values, name, given):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "_SUCCESS").touch()
    for count, part in enumerate([LONG[:6], LONG[6:6], LONG[6:]]):
        part.to_parquet(tmp_path / "runs" / name.format(count))
    design = read_design(tmp_path / given)
    assert (design.ids, values(design), len(design.files)) == (["a", "b", "c"], TRACES, 3)


def test_partitions_give_ids_or_parameters(tmp_path, values):
    LONG.to_parquet(tmp_path / "by_run.parquet", partition_cols=["run"])
    design = read_design(tmp_path / "by_run.parquet")
    assert (design.ids, values(design)) == (["a", "b", "c"], TRACES)
    by_mass = LONG.assign(mass=np.repeat([2, 5, 10], 4)).drop(columns="run")
    by_mass.to_parquet(tmp_path / "by_mass", partition_cols=["mass"])
    design = read_design(tmp_path / "by_mass")
    assert (design.parameters["mass"].tolist(), values(design)) == ([2, 5, 10], TRACES)


@pytest.mark.parametrize("name", ["run{}.parquet", "part-{}.parquet"])
def test_files_whose_time_starts_again_are_traces(tmp_path, values, name):
    for count, (_, run) in enumerate(LONG.groupby("run")):
        run[["time", "u"]].to_parquet(tmp_path / name.format(count))
    assert values(read_design(tmp_path)) == TRACES


def test_a_run_that_goes_on_in_another_file_is_named(tmp_path, caplog):
    LONG[:6].to_csv(tmp_path / "one.csv", index=False)
    LONG[6:].to_csv(tmp_path / "two.csv", index=False)
    read_design(tmp_path)
    assert "The trace b of" in caplog.text


@pytest.mark.parametrize(("frequency", "dt"), [("10min", 600), ("D", 86_400), ("W", 604_800)])
def test_periods_are_dates(tmp_path, frequency, dt):
    frame = pd.DataFrame({"u": [1.0, 3, 2]}, pd.period_range("2024-01-01", periods=3, freq=frequency))
    frame.to_parquet(tmp_path / "run.parquet")
    for design in map(read_design, (frame, tmp_path / "run.parquet")):
        assert (design.dt, design.moment(0, 0)) == (dt, "2024-01-01")


def test_a_second_row_of_names_is_the_unit_and_lists_are_noted(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    pd.DataFrame({("time", "ms"): [0, 5], ("acc", "g"): [1.0, 2], ("xyz", "m"): [[1], [2]]}).to_parquet(
        tmp_path / "r.pq"
    )
    design = read_design(tmp_path / "r.pq")
    assert (design.dt, design.units) == (0.005, {"acc": "g"})
    assert "lists or structs are left out" in caplog.text
