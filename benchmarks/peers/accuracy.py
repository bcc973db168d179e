"""The tuned peers' errors on test files, cached on disk."""

import hashlib
import json
import time
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .model import Model, forecast
from .traces import PROJECT, Forecast, Recording, data_folder, read
from .tuning import tuned

CACHE = PROJECT / "build" / "peers"
PROTOCOL = 2  # part of the cache's key: raise it with any change to the tuning or the scores
NEURAL = {"LSTM": "lstm", "jax-sysid": "state_space"}  # and their modules

# The folders of the benchmark data and their warm-ups; None gives the model's first window.
BENCHMARKS = {
    "pinching_building": None,
    "duffing": None,
    "boucwen": 300,
    "mirror": 100,
    "steel_frame": None,
    "steel_frame_yielding": None,
    "silverbox": 50,
    "wiener_hammerstein": 50,
    "cascaded_tanks": 50,
    "emps": 20,
    "electric_drives": 10,
    "battery": 10,
    "groundwater": 366,
    "wave_converter": 600,
}


def benchmark(peer: str, name: str) -> dict[str, Any]:
    """`tuned_scores` on one of the `BENCHMARKS`."""
    folder = data_folder() / name
    return tuned_scores(peer, folder / "train.h5", sorted(folder.glob("test*.h5")), BENCHMARKS[name])


def tuned_scores(
    peer: str, train_file: str | Path, test_files: Sequence[str | Path], warmup: int | None = None
) -> dict[str, Any]:
    """The tuned settings, and under ``tests`` the `score` of each test file, by the file's stem."""
    tests = [read(path) for path in test_files]
    key = repr((PROTOCOL, warmup, [recording.digest() for recording in (read(train_file), *tests)]))
    path = CACHE / f"{peer}-{version(peer)}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
    if not path.exists():
        import_module(peer)  # the limit reaches only the thread pools that are loaded
        with threadpool_limits(1):
            start = time.process_time()
            model = tuned(peer, train_file, warmup)
            result = {
                "peer": peer,
                "version": version(peer),
                "settings": [part.settings() for part in model.parts],
                "tuning_cpu_seconds": time.process_time() - start,
                "tests": [score(model, recording, warmup) for recording in tests],
            }
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".partial")
        unfinished.write_text(json.dumps(result, indent=1, allow_nan=False))
        unfinished.replace(path)
    result = json.loads(path.read_text())
    return result | {"tests": {Path(file).stem: each for file, each in zip(test_files, result["tests"], strict=True)}}


def trained_scores(
    peer: str, train_file: Path, test_files: Sequence[Path], warmup: int, seconds: float
) -> dict[str, Any]:
    """Like `tuned_scores`, for one of the `NEURAL` peers that has had at least so much processor time."""
    train, tests = read(train_file), [read(path) for path in test_files]
    key = repr((PROTOCOL, warmup, [recording.digest() for recording in (train, *tests)]))
    path = CACHE / f"{NEURAL[peer]}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
    if not path.exists() or json.loads(path.read_text())["seconds"] < seconds:
        module, start = import_module(f".{NEURAL[peer]}", __package__), time.process_time()
        with threadpool_limits(1):
            free_run, settings = module.train(train.traces, seconds)
        result = {"seconds": max(time.process_time() - start, seconds), "settings": settings._asdict()}
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(result | {"tests": [_score(free_run, each, warmup) for each in tests]}, indent=1))
    return dict(json.loads(path.read_text()))


def score(model: Model, recording: Recording, warmup: int | None = None) -> dict[str, Any]:
    return _score(partial(forecast, model), recording, warmup or model.memory)


def _score(free_run: Forecast, recording: Recording, warmup: int) -> dict[str, Any]:
    """The errors in the form of ``fnarx evaluate --json``, with ``rmse_by_trace`` added.

    A diverged trace counts as an infinite error, and an infinite error is given as None.
    """
    squares, variances, peak_ratios = [], [], []
    for trace in recording.traces:
        predicted = free_run(trace, warmup)
        squares.append(np.mean((predicted - trace.outputs)[warmup:] ** 2, axis=0))
        variances.append(trace.outputs.var(axis=0))
        peak_ratios.append(np.abs(predicted[warmup:]).max(axis=0) / np.abs(trace.outputs[warmup:]).max(axis=0))
    squares = np.where(np.isnan(squares), np.inf, squares)  # (traces, outputs)
    steps = [len(trace) - warmup for trace in recording.traces]
    outputs = {}
    for name, square, nmse, ratio in zip(
        recording.outputs, squares.T, (squares / variances).T, np.transpose(peak_ratios), strict=True
    ):
        outputs[name] = {
            "nmse": {"mean": _finite(nmse.mean()), "median": _finite(np.median(nmse)), "max": _finite(nmse.max())},
            "rmse": _finite(np.sqrt(np.average(square, weights=steps))),
            "rmse_by_trace": [_finite(value) for value in np.sqrt(square)],
            "peaks_within_10pct": float(np.mean(np.abs(ratio - 1) <= 0.1)),
            "diverged": int(np.isinf(square).sum()),
        }
    return {"traces": len(recording.traces), "warmup": warmup, "outputs": outputs}


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
