"""Wrong arguments end with status 2 and one message, and change no file."""

import shlex
from pathlib import Path

import pytest

REFUSALS = {
    "forecast test.h5 model.h5": "test.h5 is a design, not a model",
    "forecast model.h5 model.h5": "model.h5 is a model",
    "forecast fit.yaml test.h5": "not an HDF5 file",
    "forecast model.h5 tset.h5": "Did you mean test.h5?",
    "forecast - -": "cannot both",
    "forecast model.h5 test.h5 -o test.h5": "also an input",
    "forecast model.h5 test.h5 -o ./model.h5": "also an input",
    "forecast model.h5 test.h5 -o nowhere/out.h5": "no folder",
    "forecast model.h5 test.h5 -o - --summary": "both write to standard output",
    "forecast model.h5 test.h5 --no-traces -o peaks.csv": "--summary > peaks.csv",
    "forecast model.h5 test.h5 --warmup 3": "--init data",
    "forecast model.h5 test.h5 --interval 90": "probability",
    "forecast model.h5 test.h5 --interval 0.99": "Too few traces",
    "forecast model.h5 test.h5 --read dtt=1": "Did you mean dt?",
    "forecast model.h5 test.h5 --shard 3/3": "count from 0",
    "forecast model.h5 test.h5 --shard 0/71": "at most 70 shards",
    "forecast model.h5 test.h5 --cluster slrum": "Did you mean slurm?",
    "forecast model.h5 test.h5 --cluster local --cluster-config fit.yaml": "cluster is missing",
    "fit train.h5": "YAML configuration is expected",
    "fit fit.yaml -o train.h5": "also an input",
    "fit fit.yaml -o test.h5": "also an input",
    "fit fit.yaml -o fit.yaml": "also an input",
    "fit fit.yaml --write-config fit.yaml": "also an input",
    "fit fit.yaml -o same --write-config same": "Two outputs",
    "fit fit.yaml -o nowhere/model.h5": "no folder",
    "fit fit.yaml -o - --json": "standard output",
    "fit fit.yaml --set features.memroy=1": "Did you mean memory?",
    "fit fit.yaml --set data.train=": "data.train is missing",
    "fit fit.yaml --set 'cluster.queue=a; reboot'": "cluster.queue",
    "init train.h5 -o train.h5 --force": "also an input",
    "init model.h5": "is a model",
    "convert train.h5 -o train.h5": "also an input",
    "convert train.h5 -o out.h5 --dt 0.2": "0.2",
    "inspect missing.h5": "no such file",
    "merge test.h5 -o out.h5": "not a forecast",
    "merge fit.yaml -o out.h5": "--no-traces",
    "merge test.h5": "nowhere to write",
    "simulate wind-bilding -o out.h5": "Did you mean wind-building?",
    "simulate wind-building -o out.csv": "writes HDF5",
}


@pytest.mark.parametrize(("command", "words"), REFUSALS.items())
def test_a_refusal_names_its_cause_before_any_work(fnarx, oscillator_folder, command, words):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = fnarx(*shlex.split(command), status=2)
    assert outcome.out == ""
    assert outcome.err.startswith("Error: ")
    assert words in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", ["forecast", "forecast a b --init start", "fit a --jobs 0", "fitt"])
def test_a_usage_error_has_status_2(fnarx, command):
    assert "Usage: fnarx" in fnarx(*command.split(), status=2).err
