"""The command as a real process: pipes, signals and a full disk."""

import json
import os
import signal
from pathlib import Path

import pytest

from fnarx_cli import load_model, read_forecast, write_design
from fnarx_cli.model.file import model_digest

pytestmark = [
    pytest.mark.usefixtures("oscillator_folder"),
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits"),
]

HEED_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL)"  # a job in the background ignores it
SIGNAL_AT_THIRD_PIECE = """
import itertools, os
from fnarx_cli.fitting.training.checkpoint import Checkpoint
remember, calls = Checkpoint.remember, itertools.count(1)
def interrupted(self, key, compute):
    if next(calls) == 3:
        os.kill(os.getpid(), {number})
    return remember(self, key, compute)
Checkpoint.remember = interrupted
"""


@pytest.fixture
def stalled(spawn, oscillator):
    """Starts a forecast whose summary is more than a pipe holds, and returns it in the middle of its work."""
    write_design(oscillator(3000, 4, steps=10), "many.h5")

    def start(*arguments):
        process = spawn("forecast", "model.h5", "many.h5", "--summary", *arguments, prelude=HEED_CTRL_C)
        assert process.stdout.readline().startswith(b"id,")
        return process

    return start


def test_fit_forecast_and_evaluate_work_in_one_pipe(spawn):
    fit = spawn("fit", "fit.yaml", "-o", "-")
    forecast = spawn("forecast", "-", "test.h5", "-o", "-", stdin=fit.stdout)
    out, err = spawn("evaluate", "--json", stdin=forecast.stdout).communicate(timeout=300)
    assert (fit.wait(), forecast.wait()) == (0, 0), err
    assert json.loads(out)["outputs"]["x"]["nmse"]["max"] < 1e-18
    assert b"Validation error" in fit.stderr.read()


def test_inputs_from_a_pipe_are_not_named_as_the_source(spawn, fnarx):
    process = spawn("forecast", "model.h5", "-", stdin=-1)
    process.communicate(Path("test.h5").read_bytes(), timeout=300)
    assert "second argument" in fnarx("evaluate", "stdin.forecast.h5", status=2).err
    fnarx("evaluate", "stdin.forecast.h5", "test.h5", "--fail-above", 1e-18)


def test_a_closed_pipe_ends_quietly(stalled):
    process = stalled()
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 1)


def test_a_closed_pipe_does_not_cost_the_file(stalled):
    process = stalled("-o", "out.h5")
    process.stdout.close()
    assert process.wait(timeout=300) == 0
    assert len(read_forecast("out.h5").design) == 3000


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_during_a_write_leaves_the_earlier_file_whole(stalled, name):
    Path("out.h5").write_text("earlier")
    before, number = set(Path().iterdir()), getattr(signal, name)
    process = stalled("-o", "out.h5", "--jobs", 2)
    process.send_signal(number)
    err = process.communicate(timeout=300)[1]
    assert Path("out.h5").read_text() == "earlier"
    if name != "SIGKILL":
        assert (process.returncode, err) == (128 + number, b"Stopped.\n")
        assert set(Path().iterdir()) == before


def test_a_full_disk_leaves_the_earlier_file_whole(spawn):
    Path("out.h5").write_text("earlier")
    before = set(Path().iterdir())
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))"
    process = spawn("forecast", "model.h5", "test.h5", "-o", "out.h5", prelude=limit)
    err = process.communicate(timeout=300)[1].decode()
    assert process.returncode == 1
    assert err.startswith("Error: out.h5 could not be written")
    assert (Path("out.h5").read_text(), set(Path().iterdir())) == ("earlier", before)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_summary_that_cannot_be_written_is_a_failure(spawn):
    with Path("/dev/full").open("wb") as full:
        process = spawn("forecast", "model.h5", "train.h5", "--summary", stdout=full)
    err = process.communicate(timeout=300)[1].decode()
    assert (process.returncode, len(err.splitlines())) == (1, 1)
    assert "No space left" in err


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_an_interrupted_fit_goes_on_and_gives_the_same_model(spawn, fnarx, name, status):
    prelude = SIGNAL_AT_THIRD_PIECE.format(number=int(getattr(signal, name)))
    assert spawn("fit", "fit.yaml", "--jobs", 1, prelude=prelude).wait(timeout=300) == status
    assert not Path("fit.model.h5").exists()
    assert list(Path("fit.model.h5.checkpoint").iterdir())
    assert "going on from this checkpoint" in fnarx("fit", "fit.yaml", "--no-report").err
    assert model_digest(load_model("fit.model.h5")) == model_digest(load_model("model.h5"))
    assert not Path("fit.model.h5.checkpoint").exists()


def test_a_summary_in_a_pipe_is_utf_8_under_any_code_page(spawn, oscillator_folder):
    prelude = "import sys; sys.stdout.reconfigure(encoding='cp1252')"
    process = spawn("forecast", "model.h5", "train.h5", "--summary", "--quantity", "Δ=rms(x)", prelude=prelude)
    assert process.communicate()[0].decode().splitlines()[0].endswith(",Δ")
