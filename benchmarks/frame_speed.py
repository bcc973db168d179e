"""How fast whole frames are forecast with all their outputs, beside OpenSees on the same frames."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fnarx_cli

from . import frames, peers
from .common import WORK, configuration, fnarx

RECORDS = 18_000
TALL_FRAME_RUN = 1.7  # seconds of OpenSees, as stated with the data, which comes without its script


def auto_model(name: str, train: Path, commit: str | None = None) -> Path:
    """``benchmarks.accuracy`` leaves the present one in the same place."""
    name = f"{name}-{commit}" if commit else name
    if not (path := WORK / f"{name}.model.h5").exists():
        fnarx("fit", configuration(name, {"data": {"train": train}}), "--no-report", commit=commit)
    return path


def repeated_records(name: str, test: Path, count: int) -> Path:
    """The test records over and over, as float32."""
    path, design = WORK / f"{name}-records-{count}.h5", fnarx_cli.read_design(test)
    if not path.exists():
        repeated = replace(design.select(k % len(design) for k in range(count)), outputs={}, ids=None)
        fnarx_cli.write_design(repeated, path, dtype=np.float32)
    return path


def forecast_seconds(name: str, train: Path, test: Path) -> tuple[float, int]:
    """Of the whole process on one core; and the steps that it forecasts."""
    records = repeated_records(name, test, RECORDS)
    process = fnarx("forecast", auto_model(name, train), records, "--summary", "--jobs", 1, repeats=4)
    return process.seconds, int(fnarx_cli.read_design(records).lengths.sum())


def opensees_seconds(name: str, runs: int = 3) -> float:
    """Of a run, on the first test records."""
    design, start = fnarx_cli.read_design(frames.files(name)[1]), time.perf_counter()
    for run in range(runs):
        factors = {key: float(values[run]) for key, values in design.parameters.items()}
        frames.simulate(frames.FRAMES[name], design.read("ground", run).astype(float), factors)
    return (time.perf_counter() - start) / runs


def whole_frames() -> dict[str, Any]:
    rows, bars = [], {}
    for name in ("steel_6", "braced_12", "steel_30"):
        (seconds, steps), opensees = forecast_seconds(name, *frames.files(name)), opensees_seconds(name)
        measured = f"{seconds:.2f} s, {1e9 * seconds / steps:.0f} ns a step: {opensees * RECORDS / seconds:,.0f} x"
        rows.append([f"{name}, {RECORDS:,} records, one core", f"{measured} OpenSees, at {opensees:.2f} s a run", ""])
        bars |= {f"{name}: OpenSees": frames.STEPS / opensees, f"{name}: fnarx, one core": steps / seconds}
    return {"rows": rows, "bars": bars}


def tall_frame() -> dict[str, Any]:
    folder = peers.data_folder() / "tall_frame"
    seconds, steps = forecast_seconds("tall_frame", folder / "train.h5", folder / "test.h5")
    measured = f"{seconds:.2f} s, {1e9 * seconds / steps:.0f} ns a step: {TALL_FRAME_RUN * RECORDS / seconds:,.0f} x"
    return {"rows": [[f"tall_frame, {RECORDS:,} records, one core", f"{measured} OpenSees's stated time", ""]]}
