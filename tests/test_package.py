import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import fnarx_cli

FORMAT_1, FORMAT_2 = (Path(__file__).parent / f"format-{version}" for version in (1, 2))


def test_the_public_names_are_the_ones_that_can_be_imported():
    typed = re.findall(r"import (\w+) as \1", Path(fnarx_cli.__file__).read_text())
    assert sorted(typed) == fnarx_cli.__all__
    for name in fnarx_cli.__all__:
        assert getattr(fnarx_cli, name).__name__ == name
    assert not hasattr(fnarx_cli, "Forecaster")


@pytest.mark.parametrize("name", [name for name in fnarx_cli.__all__ if name.islower()])
def test_a_public_function_s_example_runs(name, oscillator_folder):
    text = inspect.getdoc(getattr(fnarx_cli, name))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {"fnarx": fnarx_cli}, name, "", 0))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize(("option", "words"), [("--help", "forecast"), ("--version", fnarx_cli.__version__)])
def test_the_command_starts_without_the_heavy_libraries(option, words):
    command = [sys.executable, "-X", "importtime", "-m", "fnarx_cli", option]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert words in done.stdout
    assert "typer" in imported
    assert imported.isdisjoint({"numpy", "pydantic", "h5py", "numba", "scipy", "matplotlib", "rich.console"})


def test_a_model_of_format_1_still_gives_its_forecast(fnarx, tmp_path):
    fnarx("forecast", FORMAT_1 / "model.h5", FORMAT_1 / "inputs.h5", "-o", tmp_path / "now.h5", "--interval", 0.8)
    with h5py.File(FORMAT_1 / "forecast.h5") as kept, h5py.File(tmp_path / "now.h5") as now:
        assert now.attrs["model_digest"] == kept.attrs["model_digest"]
        assert now["guarded"][()].tolist() == kept["guarded"][()].tolist() == [False, False, True]
        for name in (*(f"outputs/{output}" for output in kept["outputs"]), "summary/peak_low"):
            # The guard acts within the third trace's first 50 steps. Later that trace is chaotic, and rounding grows.
            for found, expected, steps in zip(now[name], kept[name], (None, None, 50), strict=True):
                scale = np.abs(expected[:steps]).max()
                np.testing.assert_allclose(found[:steps], expected[:steps], rtol=0, atol=1e-9 * scale)
    assert "cannot be read" not in fnarx("inspect", FORMAT_1 / "model.h5").out
    assert "1 guarded" in fnarx("inspect", FORMAT_1 / "forecast.h5").out


def test_a_model_of_format_2_still_gives_its_forecast(fnarx, tmp_path):
    options = ["-o", tmp_path / "now.h5", "--interval", 0.8, "--fatigue", 4]
    fnarx("forecast", FORMAT_2 / "model.h5", FORMAT_2 / "inputs.h5", *options)
    with h5py.File(FORMAT_2 / "forecast.h5") as kept, h5py.File(tmp_path / "now.h5") as now:
        assert now.attrs["model_digest"] == kept.attrs["model_digest"]
        for name in ("outputs/drift1", "outputs/drift2", "summary/peak_low", "summary/del"):
            np.testing.assert_allclose(now[name], kept[name], rtol=0, atol=1e-9 * np.abs(kept[name]).max())
    assert "median of 3 members" in fnarx("inspect", FORMAT_2 / "model.h5").out
