"""A small two-output system with its model, and two ways to run the command."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli.cli.main import run
from fnarx_cli.fitting.auto import search
from fnarx_cli.fitting.auto.polynomial import Polynomial

OSCILLATOR_CONFIG = """\
data: {train: train.h5, validation: test.h5}
preset: paper
features: {memory: 0.2, transform: lags}
basis: {degree: [1, 3], interaction: 1}
lars: {evaluate_every: 1}
intervals: true
"""


def oscillator_runs(traces, seed, *, steps=200, scale=1.0, ragged=False, ids=None):
    """A hardening oscillator ``x`` and a first-order lag ``z`` under one force, from rest."""
    rng = np.random.default_rng(seed)
    force = scale * rng.uniform(0.5, 1.0, (traces, 1)) * rng.uniform(-1, 1, (traces, steps))
    force[:, :3] = 0
    x, z = np.zeros((2, traces, steps))
    for t in range(2, steps):
        x[:, t] = 1.2 * x[:, t - 1] - 0.6 * x[:, t - 2] - 0.05 * x[:, t - 1] ** 3 + 0.5 * force[:, t]
        z[:, t] = 0.8 * z[:, t - 1] + 0.2 * force[:, t - 1]
    lengths = steps - 7 * (np.arange(traces) % 5) * ragged
    force, x, z = ([row[:n] for row, n in zip(rows, lengths, strict=True)] for rows in (force, x, z))
    units = {"force": "N", "x": "m"}
    return fnarx_cli.Design.from_arrays(0.1, {"force": force}, {"x": x, "z": z}, ids=ids, units=units)


@pytest.fixture(scope="session")
def oscillator():
    return oscillator_runs


@pytest.fixture(scope="session")
def oscillator_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oscillator")
    fnarx_cli.write_design(oscillator_runs(12, 1), folder / "train.h5")
    fnarx_cli.write_design(oscillator_runs(70, 2, ragged=True, ids=[f"run{k}" for k in range(70)]), folder / "test.h5")
    (folder / "fit.yaml").write_text(OSCILLATOR_CONFIG)
    fnarx_cli.save_model(fnarx_cli.fit(folder / "fit.yaml"), folder / "model.h5")
    return folder


@pytest.fixture
def oscillator_folder(oscillator_files, tmp_path, monkeypatch):
    """The working folder, holding train.h5, test.h5, fit.yaml and the model.h5 that it fits."""
    for file in oscillator_files.iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def brief_search(monkeypatch):
    """Limits the search to linear models and polynomials, for tests that need none of the slower families."""
    monkeypatch.setattr(search, "FAMILIES", [Polynomial])


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def fnarx(capsys):
    """Runs a command line in this process, and checks its exit status."""

    def call(*arguments, status=0):
        capsys.readouterr()
        outcome = Outcome(run([str(argument) for argument in arguments]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return call


@pytest.fixture
def spawn():
    """Starts the command as a real process, after some lines of Python. None outlives the test."""
    started = []

    def start(*arguments, prelude="", **options):
        code = f"{prelude}\nfrom fnarx_cli.cli.main import main\nmain()"
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], **streams | options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def static_model():
    """The exact model of ``y = a + 2 b u + u + a b``, with the parameters a and b."""
    settings = {"preset": "paper", "data": {"parameters": ["a", "b"]}, "features": {"memory": 0, "transform": "lags"}}
    settings |= {"basis": {"degree": 2, "interaction": 2}, "lars": {"evaluate_every": 1}}
    rng = np.random.default_rng(0)
    u, (a, b) = rng.uniform(-1, 1, (200, 6)), rng.uniform(-1, 1, (2, 200, 1))
    y, units = a + 2 * b * u + u + a * b, {"a": "m", "y": "m"}
    design = fnarx_cli.Design.from_arrays(1.0, {"u": u}, {"y": y}, parameters={"a": a, "b": b}, units=units)
    return fnarx_cli.fit(settings, design)
