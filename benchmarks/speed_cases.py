"""The measurements of ``benchmarks.speed``. Each case gives rows for its table, and perhaps bars for its chart."""

import itertools
import json
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import fnarx_cli
from fnarx_cli.data.hdf5.layout import create_design
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.paper.windows import make_features, output_groups
from fnarx_cli.fitting.refinement.problem import refined
from fnarx_cli.fitting.refit import least_squares
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Equation

from . import peers
from .common import (
    LAST_RELEASE,
    PROJECT,
    REFERENCE_RATE,
    WORK,
    beside_last_release,
    best_of,
    configuration,
    fnarx,
    matrix_rate,
    python,
    wind,
)
from .frame_speed import auto_model, repeated_records, tall_frame, whole_frames

WIND = {"preset": "paper", "features": {"memory": 1.0, "explained_variance": 0.95}, "basis": {"degree": 1}}
FRAME = {
    "data": {
        "train": peers.data_folder() / "steel_frame" / "train.h5",
        "derived": {"vel": "integrate(acc)", "disp": "integrate(vel)"},
    },
    "preset": "paper",
    "features": {"memory": 1.5},
}
FRAME_TEST = peers.data_folder() / "steel_frame" / "test.h5"
C_TIMER = """
#include <math.h>
#include <stdio.h>
#include <time.h>
#include "frame.h"
int main(void) {
    static double inputs[1000], outputs[frame_OUTPUTS];
    frame_state state;
    for (int k = 0; k < 1000; k++) inputs[k] = 2 * sin(k * k * 1e-4);
    frame_start(&state, NULL, 0, NULL, NULL);
    clock_t start = clock();
    for (int k = 0; k < 2000000; k++) frame_step(&state, inputs + k % 1000, outputs);
    printf("%g", (double)(clock() - start) / CLOCKS_PER_SEC / 2000000);
    return state.diverged;
}
"""


def wind_model() -> Path:
    """Fitted by the last release, so that both releases can run the same model."""
    keys = WIND | {"data": {"train": wind("wind-train", 20, 1)}}
    fnarx("fit", configuration("wind", keys), "--no-report", commit=LAST_RELEASE)
    return WORK / "wind.model.h5"


def frame_model(commit: str | None = None) -> Path:
    return auto_model("steel_frame", FRAME["data"]["train"], commit)


def frame_records(count: int) -> Path:
    return repeated_records("steel_frame", FRAME_TEST, count)


def errors(scores: dict[str, Any], key: str) -> str:
    values = [own["nmse"][key] for own in scores["outputs"].values()]
    return f"{key} NMSE " + ", ".join("diverges" if value is None else f"{value:.2g}" for value in values)


def versus(now: float, then: float, unit: str = "s") -> str:
    shown = f"{then:.2f}" if unit == "s" else f"{1e9 * then:,.0f}"
    return f"{now / then:.2f} of {LAST_RELEASE}'s {shown} {unit}"


def wind_forecast() -> dict[str, Any]:
    path, inputs, test = wind_model(), wind("wind-inputs", 2000, 3, inputs_only=True), wind("wind-test", 4, 2)
    model, design = fnarx_cli.load_model(path), fnarx_cli.read_design(inputs)
    steps, terms = int(design.lengths.sum()), len(model.equations[0].terms)
    rows, rates = [], {}
    for peer, label in (("fastcan", "fastcan"), ("sysidentpy", "SysIdentPy")):
        fitted = peers.fit(peer, peers.read(WORK / "wind-train.h5", 4).traces, terms=terms, lags=15, degree=1)
        rates[label] = peers.steps_per_second(fitted, peers.read(test, 1).traces)
        error = errors(peers.score(fitted, peers.read(test)), "mean")
        rows.append([f"wind, {label}, {terms} terms", f"{rates[label]:.3g} steps/s", error])

    command = ["forecast", path, inputs, "-o", WORK / "wind.forecast.h5"]
    alone, together = (beside_last_release(*command, *jobs, repeats=5) for jobs in (["--jobs", 1], []))
    arrays = {name: np.array([design.read(name, trace) for trace in range(len(design))]) for name in design.inputs}
    in_memory = fnarx_cli.Design.from_arrays(design.dt, arrays)
    one_core, seconds = (best_of(5, partial(fnarx_cli.forecast, model, in_memory, jobs=jobs)) for jobs in (1, None))
    error = errors(fnarx_cli.evaluate(model, fnarx_cli.read_design(test)).as_json(), "mean")
    for label, taken in (("fnarx, file to file, one core", alone[0]), ("fnarx, in memory, one core", one_core)):
        rates[label] = steps / taken
        ratios = (
            f"{rates[label] / rates['fastcan']:.0f} x fastcan, {rates[label] / rates['SysIdentPy']:.0f} x SysIdentPy"
        )
        rows.append([f"wind, {label}, 2,000 traces", f"{taken:.2f} s: {ratios}", error])
    for label, times in (("one core", alone), ("all cores", together)):
        rows.append([f"wind, file to file, {label}", f"{times[0]:.2f} s: {versus(*times)}", ""])
    rows.append(["wind, in memory, all cores", f"{seconds:.2f} s", ""])
    return {"rows": rows, "bars": {f"wind: {label}": own for label, own in rates.items()}}


def frame_fit() -> dict[str, Any]:
    rate, process = matrix_rate(), fnarx("fit", configuration("frame", FRAME))
    model = fnarx_cli.load_model(WORK / "frame.model.h5")
    largest = max(own["basis_terms"] for group in model.record["search"]["groups"] for own in group["candidates"])
    scaled = f"{process.seconds * rate / REFERENCE_RATE:.0f} s at {REFERENCE_RATE:.0f} GFLOP/s"
    measured = f"{process.seconds:.0f} s at {rate:.0f} GFLOP/s, so {scaled}; {process.gigabytes:.2f} GB"
    error = errors(fnarx_cli.evaluate(model, fnarx_cli.read_design(FRAME_TEST)).as_json(), "median")
    return {"rows": [[f"frame, fit of all 27 grid points, up to {largest:,} terms", measured, error]]}


def frame_forecast() -> dict[str, Any]:
    """With the model of ``preset: auto``, and that of ``frame_fit`` where it has been run. All take turns."""
    records, models = frame_records(6000), {"paper": WORK / "frame.model.h5", "auto": frame_model()}
    models = {preset: path for preset, path in models.items() if path.exists()}
    steps = int(fnarx_cli.read_design(records).lengths.sum())
    commands = [("forecast", path, records, "--summary", "--jobs", 1) for path in models.values()]
    turns = [[peers.opensees_seconds_per_step(), *(fnarx(*own).seconds for own in commands)] for _ in range(5)]
    opensees, *times = map(min, zip(*turns, strict=True))
    rows, bars = [["frame, OpenSees", f"{1 / opensees:.3g} steps/s", "the truth"]], {"frame: OpenSees": 1 / opensees}
    for (preset, path), seconds in zip(models.items(), times, strict=True):
        scores = fnarx_cli.evaluate(fnarx_cli.load_model(path), fnarx_cli.read_design(FRAME_TEST), init="rest")
        measured = f"{seconds:.2f} s: {opensees * steps / seconds:.0f} x OpenSees"
        rows.append([f"frame, `{preset}`, 6,000 records, one core", measured, errors(scores.as_json(), "median")])
        bars[f"frame: fnarx {preset}, one core"] = steps / seconds
    return {"rows": rows, "bars": bars}


def side_paths() -> dict[str, Any]:
    """Each release runs the model that its own ``preset: auto`` finds."""
    costs = []
    for commit in (None, LAST_RELEASE):
        script = Path(__file__).with_name("side_paths.py")
        process = python(script, frame_model(commit), FRAME_TEST, commit=commit, stdout=subprocess.PIPE)
        costs.append(json.loads(process.communicate()[0]))
    now, then = costs
    main = next(iter(now.values()))
    rows = [
        [f"a step: {name}", f"{1e9 * s:,.0f} ns, {s / main:.1f} x the first row; {versus(s, then[name], 'ns')}", ""]
        for name, s in now.items()
    ]
    return {"rows": rows}


def text_files() -> dict[str, Any]:
    records, folder = frame_records(1500), WORK / "peer-records"
    design = fnarx_cli.read_design(records)
    folder.mkdir(exist_ok=True)
    for trace in range(len(design)):
        if not (path := folder / f"record{trace}.AT2").exists():
            values = [f"{value:15.7E}" for value in design.read("acc", trace) / 9.80665]
            header = ["PEER NGA STRONG MOTION DATABASE RECORD", "Synthetic", "ACCELERATION TIME SERIES IN UNITS OF G"]
            lines = ["".join(values[k : k + 5]) for k in range(0, len(values), 5)]
            path.write_text("\n".join([*header, f"NPTS= {len(values)}, DT= {design.dt:.4f} SEC", *lines, ""]))
    text, binary = (
        fnarx("forecast", frame_model(), inputs, "--summary", repeats=3).seconds for inputs in (folder, records)
    )
    measured = f"{text:.2f} s against {binary:.2f} s: {text / binary:.1f} x"
    return {"rows": [["frame, 1,500 PEER files against the same records in HDF5", measured, ""]]}


def short_traces() -> dict[str, Any]:
    """Where the cost of each file or trace counts for more than that of its steps."""
    random, train = np.random.default_rng(0), WORK / "oscillator.h5"
    force = random.normal(size=(10, 500))
    sway = lfilter([0.1], [1, -1.9, 0.95], force) + 1e-3 * random.normal(size=force.shape)
    fnarx_cli.write_design(fnarx_cli.Design.from_arrays(0.02, {"force": force}, {"sway": sway}), train)
    keys = WIND | {"data": {"train": train}, "features": {"memory": 0.1, "transform": "lags"}}
    fnarx("fit", configuration("oscillator", keys), "--no-report", commit=LAST_RELEASE)
    path, folder, many = WORK / "oscillator.model.h5", WORK / "small-tables", WORK / "short-traces.h5"
    folder.mkdir(exist_ok=True)
    for trace in range(2000):
        table = np.column_stack([0.02 * np.arange(200), random.normal(size=200)])
        np.savetxt(folder / f"run{trace}.csv", table, "%.6g", ",", header="time,force", comments="")
    design = fnarx_cli.Design.from_arrays(0.02, {"force": random.normal(size=(100_000, 100))})
    fnarx_cli.write_design(design, many, np.float32)
    rows = []
    for label, inputs in (("2,000 CSV files of 200 rows", folder), ("100,000 traces of 100 steps", many)):
        command = "forecast", path, inputs, "-o", WORK / "short.forecast.h5"
        now, then = beside_last_release(*command, repeats=5)
        rows.append([f"{label}, written out", f"{now:.2f} s: {versus(now, then)}", ""])
    return {"rows": rows}


def exported() -> dict[str, Any]:
    fnarx("export", frame_model(), "-o", WORK / "frame.c")
    (WORK / "timer.c").write_text(C_TIMER)
    subprocess.run(["cc", "-std=c99", "-O2", "timer.c", "frame.c", "-lm", "-o", "timer"], cwd=WORK, check=True)
    seconds = min(float(subprocess.check_output([WORK / "timer"])) for _ in range(3))
    return {"rows": [["frame, `auto`, a step of the exported C at `-O2`", f"{1e6 * seconds:.2f} µs", ""]]}


def scaling() -> dict[str, Any]:
    """The forecasts use the model of ``frame_fit``."""
    few, many = (fnarx("forecast", WORK / "frame.model.h5", frame_records(n), "--summary") for n in (1500, 15_000))
    keys = WIND | {"basis": {"degree": [1, 2, 3], "interaction": 1}, "data": {"train": wind("wind-many", 200, 1)}}
    small, large = (fnarx("fit", configuration("scaling", keys), "--set", f"data.traces={n}") for n in (20, 200))
    path = WORK / "long.h5"
    if not path.exists():
        with create_design(
            path, dt=0.005, lengths=np.array([10**8]), inputs=["acc"], outputs=[], dtype=np.float32
        ) as writer:
            wave = np.sin(2 * np.pi * np.arange(10**6) / 400)
            for start in range(0, 10**8, len(wave)):
                writer.write("acc", 0, start, wave)
    keys = {"data": {"train": FRAME["data"]["train"]}, "preset": "paper", "coupled": True, "basis": {"degree": 1}}
    fnarx("fit", configuration("linear", keys | {"features": {"memory": 0.08, "transform": "lags"}}), "--no-report")
    long = fnarx("forecast", WORK / "linear.model.h5", path, "--summary")
    rows = [
        [
            label,
            f"{a.seconds:.1f} s, {b.seconds:.1f} s: {b.seconds / a.seconds:.1f} x; "
            f"{a.gigabytes:.2f}, {b.gigabytes:.2f} GB",
            "",
        ]
        for label, a, b in (
            ("frame, `--summary` of 1,500 and 15,000 records", few, many),
            ("wind, fit of 20 and 200 traces", small, large),
        )
    ]
    measured = f"{long.seconds:.1f} s; {long.gigabytes:.2f} GB"
    return {"rows": [*rows, ["one trace of 100 million steps, three linear outputs", measured, ""]]}


def start_up() -> dict[str, Any]:
    inputs = PROJECT / "sample_data" / "test.h5"
    small = beside_last_release("forecast", wind_model(), inputs, "-o", WORK / "small.h5", repeats=7)
    rows = [["`fnarx --help`", f"{fnarx('--help', repeats=5).seconds:.2f} s", ""]]
    return {"rows": [*rows, ["a small forecast, warm cache", f"{small[0]:.2f} s: {versus(*small)}", ""]]}


def refinement() -> dict[str, Any]:
    """Both tools refine fastcan's terms on the same samples, from the one-step fit until they converge."""
    path, lags = peers.data_folder() / "wiener_hammerstein" / "train.h5", 6
    trace = peers.read(path).traces[0][:20_000]
    theirs = peers.time_refinement([trace], terms=30, lags=lags, degree=3)
    training = Training(fnarx_cli.Design.from_arrays(1.0, {"u": trace.inputs[:, 0]}, {"y": trace.outputs[:, 0]}))
    config = fnarx_cli.Config(preset="paper", features={"memory": lags, "transform": "lags"})
    windows = make_features(training, output_groups(training, config)[0], config.features).windows
    # The input's lags 0, 1, ... come first among the features, then the output's 1, 2, ...
    terms = [
        [-1] * (3 - len(term)) + sorted(channel * lags + delay for channel, delay in term) for term in theirs.terms[0]
    ]
    blank = Equation("y", windows, np.array(terms), np.zeros(len(terms)), 0.0, 1e3)
    scorer = Scorer.of(training, training.after(training.whole, lags), ("y",), config)
    steps = []

    def refine() -> None:
        start = least_squares(training, [blank], training.whole, config, 0.0, threads)
        steps[:] = [start, *itertools.islice(refined(start, scorer, threads), 200)]

    with Threads(1) as threads:
        seconds = best_of(2, refine)
        rmse = np.sqrt(scorer.score(steps[-1], threads) * trace.outputs.var())
    measured = f"{seconds:.2f} s against {theirs.seconds:.1f} s: {theirs.seconds / seconds:.0f} x fastcan"
    error = f"RMSE {1e3 * rmse:.2f} mV against {1e3 * theirs.rmse_after:.2f} mV"
    return {"rows": [["refinement of 30 terms on 20,000 Wiener-Hammerstein samples", measured, error]]}


GENERATED = wind_forecast, whole_frames, short_traces, start_up
RECORDED = (
    tall_frame,
    frame_fit,
    frame_forecast,
    side_paths,
    text_files,
    exported,
    scaling,
    refinement,
)  # need FNARX_DATA
