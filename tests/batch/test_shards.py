import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

from fnarx_cli import InputError, write_design
from fnarx_cli.batch.shards import Shard
from fnarx_cli.model.forecaster import Forecaster


def slurm(task, first, last, step=1, count=None):
    values = {"ID": task, "MIN": first, "MAX": last, "STEP": step, "COUNT": count or (last - first) // step + 1}
    return {f"SLURM_ARRAY_TASK_{key}": str(value) for key, value in values.items()}


def contents(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]} if isinstance(item, h5py.Dataset) else {}))
        return found, {name: np.asarray(value).tolist() for name, value in file.attrs.items()}


def run_shards(fnarx, *options, inputs="test.h5"):
    for index in range(3):
        fnarx("forecast", "model.h5", inputs, "--shard", f"{index}/3", *options)
    return [f"{Path(inputs).stem}.shard-{index}-of-3.forecast.h5" for index in range(3)]


@pytest.mark.parametrize(("total", "count"), [(10, 3), (3, 3), (2, 5), (1_000_003, 97)])
def test_shares_cover_everything_once_and_evenly(total, count):
    shares = [Shard(index, count).share(total) for index in range(count)]
    assert [0, *(share.stop for share in shares)] == [*(share.start for share in shares), total]
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize(
    ("text", "environment"),
    [
        ("2/5", {}),
        ("auto", slurm(2, 0, 4)),
        ("auto", slurm(3, 1, 5)),
        ("auto", slurm(20, 0, 40, 10)),
        ("auto/5", slurm(2, 2, 2)),
        ("auto", {"SGE_TASK_ID": "3", "SGE_TASK_FIRST": "1", "SGE_TASK_LAST": "5", "SGE_TASK_STEPSIZE": "1"}),
        ("auto", {"LSB_JOBINDEX": "3", "LSB_JOBINDEX_END": "5", "SGE_TASK_ID": "undefined"}),
        ("auto/5", {"LSB_JOBINDEX": "3"}),
        ("auto/5", {"PBS_ARRAY_INDEX": "2"}),
        ("auto/5", {"PBS_ARRAYID": "2"}),
    ],
)
def test_each_scheduler_names_the_third_of_five(text, environment):
    assert Shard.parse(text, environment) == Shard(2, 5)


@pytest.mark.parametrize(
    ("text", "environment", "words"),
    [
        ("2", {}, "is not I/N"),
        ("0/0", {}, "no share"),
        ("auto", {}, "in none"),
        ("auto", {"LSB_JOBINDEX": "0"}, "in none"),
        ("auto", {"PBS_ARRAY_INDEX": "2"}, "auto/100"),
        ("auto", slurm(7, 7, 9), "part of a larger"),
        ("auto", slurm(4, 0, 9, count=3), "part of a larger"),
    ],
)
def test_a_share_is_never_guessed(text, environment, words):
    with pytest.raises(InputError, match=words):
        Shard.parse(text, environment)


@pytest.mark.parametrize(
    ("text", "environment", "warning"),
    [
        ("auto/100", slurm(37, 37, 37), "--shard 36/100"),
        ("auto", slurm(1, 1, 1), "does all the work"),
        ("auto/100", slurm(37, 0, 99), ""),
        ("auto/100", {"SGE_TASK_ID": "37", "SGE_TASK_FIRST": "37"}, ""),
    ],
)
def test_a_share_that_may_differ_from_the_first_runs_gets_a_warning(text, environment, warning, caplog):
    Shard.parse(text, environment)
    assert warning in caplog.text
    assert bool(caplog.text) == bool(warning)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(("first", "task"), [(0, 37), (1, 37), (1, 1)])
def test_the_shipped_script_repeats_a_task_on_the_same_share(tmp_path, first, task):
    (tmp_path / "fnarx").write_text("#!/bin/sh\nenv | grep ^SLURM_ARRAY\n")
    (tmp_path / "fnarx").chmod(0o755)
    script = Path(__file__).parents[2] / "examples" / "forecast.sbatch"
    for array in (slurm(task, first, first + 99), slurm(task, task, task)):
        environment = array | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
        command = ["bash", script, "m", "i", tmp_path / "my shards"]
        run = subprocess.run(command, env=environment, text=True, capture_output=True, check=True)
        assert ("use a new folder" in run.stderr) == (array["SLURM_ARRAY_TASK_COUNT"] == "1")
        assert Shard.parse("auto", dict(line.split("=") for line in run.stdout.split())) == Shard(task - first, 100)


@pytest.mark.usefixtures("oscillator_folder")
class TestMerge:
    @pytest.mark.parametrize(
        ("inputs", "options"),
        [
            ("test.h5", ["--interval", 0.9]),
            ("train.h5", ["--float32", "--init", "data"]),
            ("train.h5", ["--no-traces"]),
        ],
    )
    def test_shards_in_any_order_merge_to_the_serial_forecast(self, fnarx, inputs, options):
        serial = fnarx("forecast", "model.h5", inputs, "-o", "serial.h5", "--summary", *options).out
        first, second, third = run_shards(fnarx, *options, inputs=inputs)
        assert fnarx("merge", third, first, second, "-o", "merged.h5", "--summary").out == serial
        assert fnarx("merge", ".", "--summary").out == serial
        np.testing.assert_equal(contents("merged.h5"), contents("serial.h5"))

    def test_a_shard_reads_only_its_share(self, fnarx):
        with h5py.File("train.h5", "r+") as file:
            file["inputs/force"][:4] = file["inputs/force"][8:] = np.full((4, 200), np.nan)
        rows = fnarx("forecast", "model.h5", "train.h5", "--shard", "1/3", "--summary").out.splitlines()
        assert [row.split(",")[0] for row in rows] == ["id", "4", "5", "6", "7"]

    def test_a_shard_is_evaluated_against_its_own_traces(self, fnarx):
        fnarx("evaluate", run_shards(fnarx, inputs="train.h5")[1], "--fail-above", 1e-18)

    def test_a_finished_shard_is_not_redone_unless_something_changed(self, fnarx, monkeypatch):
        command = ("forecast", "model.h5", "test.h5", "--shard", "1/3", "-o", "part.h5", "--summary")
        first = fnarx(*command).out
        with monkeypatch.context() as patch:
            patch.delattr(Forecaster, "run")
            assert fnarx(*command).out == first
        assert "already" not in fnarx(*command, "--float32").err
        assert "already" in fnarx(*command, "--float32").err
        os.utime("test.h5", (0, 0))
        assert "already" not in fnarx(*command, "--float32").err
        Path("part.h5").write_bytes(Path("part.h5").read_bytes()[:5000])
        assert "already" not in fnarx(*command, "--float32").err

    def test_missing_and_repeated_shards_are_named(self, fnarx):
        shards = run_shards(fnarx)
        assert "missing: 0, 2." in fnarx("merge", shards[1], "-o", "out.h5", status=2).err
        shutil.copy(shards[1], "copy.h5")
        assert f"repeated: {shards[1]}, copy.h5" in fnarx("merge", *shards, "copy.h5", "-o", "out.h5", status=2).err
        assert "also an input" in fnarx("merge", *shards, "-o", shards[0], status=2).err
        assert not Path("out.h5").exists()

    def test_a_shard_of_another_forecast_is_named(self, fnarx, oscillator):
        shards = run_shards(fnarx)
        fnarx("fit", "fit.yaml", "--no-report", "--set", "basis.degree=1")
        write_design(oscillator(70, 9), "other.h5")
        for arguments, words in (
            (["fit.model.h5", "test.h5"], "model"),
            (["model.h5", "other.h5"], "input"),
            (["model.h5", "test.h5", "--init", "zero"], "--init"),
        ):
            fnarx("forecast", *arguments, "--shard", "0/3", "-o", "odd.h5")
            refusal = fnarx("merge", "odd.h5", *shards[1:], "-o", "out.h5", status=2).err
            assert refusal.startswith(f"Error: odd.h5: made with another {words}")


def test_options_that_would_disappoint_later_get_a_warning(fnarx, oscillator_folder):
    Path("slurm.yaml").write_text("cluster: {workers: 2}\n")
    run = fnarx("forecast", "model.h5", "test.h5", "--shard", "0/2", "-o", "a.csv", "--cluster-config", "slurm.yaml")
    assert "a.csv cannot be merged" in run.err
    assert "slurm.yaml is not used" in run.err


def test_shards_that_are_given_one_name_warn_that_they_replace_each_other(fnarx, oscillator_folder):
    runs = [fnarx("forecast", "model.h5", "test.h5", "--shard", f"{index}/3", "-o", "all.h5") for index in (0, 0, 1)]
    assert ["holds another shard" in run.err for run in runs] == [False, False, True]
