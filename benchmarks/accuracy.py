"""Test errors of preset: auto, from configurations that name only the data, beside the peers and published figures.

python -m benchmarks.accuracy [CASE]...
"""

import logging
import re
import resource
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fnarx_cli
from fnarx_cli.validation.intervals import coverage

from . import frames, made_up, peers
from .common import WORK, Process, configuration, fnarx, matrix_rate, print_table, results, wind

# For each simulated structure, a published figure. docs/accuracy.md names the sources.
STRUCTURES = {
    "pinching_building": "",
    "steel_frame_yielding": "",
    "steel_frame": "",
    "duffing": "0.17 (PhyCNN)",
    "wind_quadratic": "",
}
# Frames with all their outputs. They have too many for the polynomial peers.
FRAMES = ("tall_frame", "concrete_frame", *frames.FRAMES)
FROM_REST = (*STRUCTURES, *FRAMES)
GENERATED = (*frames.FRAMES, "wind_quadratic", *made_up.NAMES)
# For each recording: its RMSE's unit, that in the files' units, the published polynomial NARX, and the best other.
RECORDINGS = {
    "boucwen": ("µm", 1e-6, "", "18.7 on the multisine (PNLSS)"),
    "wiener_hammerstein": ("mV", 1e-3, "27.3", "0.241 (SUBNET)"),
    "cascaded_tanks": ("V", 1.0, "0.413", "0.306 (continuous-time SUBNET)"),
    "emps": ("mm", 1e-3, "5.17", "2.64 (dynoNet)"),
    "electric_drives": ("V", 1.0, "0.10, 0.141", "0.096, 0.074"),
    "mirror": ("µm", 1.0, "", "0.087, 0.131, 0.169 (NL-LFR)"),
    "silverbox": ("mV", 1e-3, "0.640, 2.25, 0.571", "0.301, 0.60, 0.259 (GP-NARX)"),
}
# Systems with slow states, or a lead, and the best mean NMSE that others report.
SLOW = {"battery": "", "groundwater": "0.20 (the best of 14 teams)", "wave_converter": ""}
ROUNDING = 1e-9  # an RMSE of the made-up systems, whose outputs are of size one, that counts as exact
PEERS = {"fastcan": "fastcan", "sysidentpy": "SysIdentPy"}


def files(name: str) -> tuple[Path, list[Path]]:
    if name in made_up.NAMES:
        train, test, _ = made_up.files(name, made_up.CHECK)
        return train, [test]
    if name in frames.FRAMES:
        train, test = frames.files(name)
        return train, [test]
    if name == "wind_quadratic":
        return wind("quadratic-train", 20, 1, drag="quadratic"), [wind("quadratic-test", 50, 2, drag="quadratic")]
    tests = sorted((peers.data_folder() / name).glob("test*.h5"), key=lambda path: "multisine" not in path.name)
    return peers.data_folder() / name / "train.h5", tests


def warmup(name: str) -> int | None:
    return made_up.WARMUP if name in made_up.NAMES else peers.BENCHMARKS.get(name)


def scores(model: fnarx_cli.Model, name: str, test: Path) -> dict[str, Any]:
    start = {"init": "rest"} if name in FROM_REST else {"init": "data", "warmup": warmup(name)}
    evaluation = fnarx_cli.evaluate(model, fnarx_cli.read_design(test), **start)
    found = evaluation.as_json()
    for output, rmse in zip(found["outputs"].values(), evaluation.rmse.T.tolist(), strict=True):
        output["rmse_by_trace"] = [value if np.isfinite(value) else None for value in rmse]
    if name in FROM_REST:
        intervals, true = coverage(evaluation, 0.9), evaluation.true_peak
        inside, largest = (intervals.low <= true) & (true <= intervals.high), true >= np.quantile(true, 2 / 3, axis=0)
        shares = intervals.covered, inside.mean(axis=0, where=largest), intervals.width
        found["intervals"] = [share.tolist() for share in shares]
    return found


def finite_when_stronger(model: fnarx_cli.Model, test: Path) -> str:
    design = fnarx_cli.read_design(test)
    inputs = {name: [5 * design.read(name, trace) for trace in range(len(design))] for name in design.inputs}
    stronger = fnarx_cli.Design.from_arrays(design.dt, inputs, parameters=design.parameters)
    summary = fnarx_cli.forecast(model, stronger).summary
    return f"{(~summary.diverged).sum()} of {len(design)} finite, {summary.guarded.sum()} guarded"


def time_left_ratios(fit: Process) -> list[float]:
    """Each time left that it announced from a quarter of the way on, over the true one."""
    said = ((at, re.search(r"about (\d+) (s|min) left", line)) for at, line in fit.messages if at >= fit.seconds / 4)
    return [int(left[1]) * (60 if left[2] == "min" else 1) / (fit.seconds - at) for at, left in said if left]


def case(name: str) -> dict[str, Any]:
    train, tests = files(name)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    process = fnarx("fit", configuration(name, {"data": {"train": train}}))
    model = fnarx_cli.load_model(WORK / f"{name}.model.h5")
    return {
        "seconds": process.seconds,
        "processor_seconds": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before,
        "gigabytes": process.gigabytes,
        "time_left": time_left_ratios(process),
        "winner": model.record["search"]["verdict"].partition("(")[2].partition(")")[0],
        "members": len(model.members),
        "tests": [scores(model, name, test) for test in tests],
        "stronger": finite_when_stronger(model, tests[0]) if name in FROM_REST else "",
    }


def peer_scores(peer: str, name: str) -> list[dict[str, Any]]:
    train, tests = files(name)
    tuned = peers.tuned_scores(peer, train, sorted(tests), warmup(name))["tests"]
    return [tuned[test.stem] for test in tests]


def neural_scores(name: str, found: dict[str, Any]) -> list[dict[str, Any]]:
    """Of an LSTM for a structure and of jax-sysid for a recording, with twice fnarx's processor time."""
    peer, seconds = "LSTM" if name in FROM_REST else "jax-sysid", 2 * found["processor_seconds"]
    return list(peers.trained_scores(peer, *files(name), warmup(name) or 0, seconds)["tests"])


def figures(values: list[float | None], unit: float = 1.0) -> str:
    return ", ".join("diverges" if value is None or np.isnan(value) else f"{value / unit:.3g}" for value in values)


def percents(shares: list[float]) -> str:
    return ", ".join(f"{100 * share:.0f}" for share in shares) + "%"


def cell(name: str, tests: list[dict[str, Any]]) -> str:
    outputs = [output for test in tests for output in test["outputs"].values()]
    if name == "mirror":  # the mean over the outputs and over the traces of each level, which their ids begin with
        levels = np.array([trace.partition("_")[0] for trace in fnarx_cli.read_design(files(name)[1][0]).ids])
        rmse = np.array([output["rmse_by_trace"] for output in outputs], dtype=float)
        return figures([rmse[:, levels == level].mean() for level in np.unique(levels)], RECORDINGS[name][1])
    if name in RECORDINGS:
        return figures([value for output in outputs for value in output["rmse_by_trace"]], RECORDINGS[name][1])
    if name in SLOW:
        return figures([output["nmse"]["mean"] for output in outputs])
    peaks, diverged = [output["peaks_within_10pct"] for output in outputs], max(o["diverged"] for o in outputs)
    return f"{figures([output['nmse']['median'] for output in outputs])}; {percents(peaks)}; {diverged}"


def frame_errors(test: dict[str, Any]) -> list[str]:
    """The worst drift's median NMSE, the worst other output's, and the share of all peaks within 10%."""
    outputs = test["outputs"]
    worst = [
        max(output["nmse"]["median"] for key, output in outputs.items() if key.startswith("drift") == drifts)
        for drifts in (True, False)
    ]
    return [figures(worst), percents([np.mean([output["peaks_within_10pct"] for output in outputs.values()])])]


def frame_row(name: str, found: dict[str, Any]) -> list[str]:
    outputs, (held, of_largest, _) = found["tests"][0]["outputs"], found["tests"][0]["intervals"]
    shares = percents([np.mean(held)]), percents([np.mean(of_largest)])
    diverged = max(output["diverged"] for output in outputs.values())
    return [name, str(len(outputs)), *frame_errors(found["tests"][0]), *shares, str(diverged), found["stronger"]]


def print_made_up(found: dict[str, Any]) -> None:
    rows, ratios = [], []
    for name in (name for name in made_up.NAMES if name in found):
        size = made_up.files(name, made_up.CHECK)[2]
        ours, theirs = (
            tests[0]["outputs"]["y"]["rmse"] for tests in (found[name]["tests"], peer_scores("fastcan", name))
        )
        ratios += [((ours or np.inf) + ROUNDING) / (theirs + ROUNDING)] if theirs else []
        described = f"{size['inputs']}; {size['samples']:,}; {100 * size['noise']:g}%"
        rows.append([name, described, figures([ours]), figures([theirs]), f"{ratios[-1]:.3g}" if theirs else ""])
    if ratios:
        rows.append(["geometric mean, where fastcan is finite", "", "", "", f"{np.exp(np.log(ratios).mean()):.2g}"])
        print_table(["system", "inputs; samples; noise", "RMSE of fnarx", "of fastcan", "ratio"], rows)


def main() -> None:
    logging.disable(logging.WARNING)
    cases = (*FROM_REST, *RECORDINGS, *SLOW, *made_up.NAMES)
    missing = [name for name in cases if name not in GENERATED and not (peers.data_folder() / name).exists()]
    if missing:
        print(f"Left out, since FNARX_DATA has no folder for them: {', '.join(missing)}.\n")
    found = results("accuracy", {name: partial(case, name) for name in cases if name not in missing}, __doc__)
    structures, recordings = ([name for name in names if name in found] for names in (STRUCTURES, RECORDINGS))

    def cells(name: str) -> list[str]:
        theirs = neural_scores(name, found[name]), *(peer_scores(peer, name) for peer in PEERS)
        return [cell(name, tests) for tests in (found[name]["tests"], *theirs)]

    errors = ["median NMSE: worst drift, worst other output", "peaks within 10%"]
    print_table(
        [
            "fnarx",
            "outputs",
            *errors,
            "90% intervals hold",
            "of the largest third",
            "diverged",
            "at five times the strength",
        ],
        (frame_row(name, found[name]) for name in FRAMES if name in found),
    )
    print_table(
        ["LSTM", *errors],
        ([name, *frame_errors(neural_scores(name, found[name])[0])] for name in FRAMES if name in found),
    )
    print_table(
        ["median NMSE; peaks within 10%; diverged", "fnarx", "LSTM", *PEERS.values(), "published"],
        ([name, *cells(name), STRUCTURES[name]] for name in structures),
    )
    print_table(
        ["90% intervals", "hold", "of the largest third", "median width", "at five times the strength"],
        ([name, *map(percents, found[name]["tests"][0]["intervals"]), found[name]["stronger"]] for name in structures),
    )
    print_table(
        ["RMSE", "fnarx", "jax-sysid", *PEERS.values(), "published polynomial NARX", "best other published"],
        ([f"{name} ({RECORDINGS[name][0]})", *cells(name), *RECORDINGS[name][2:]] for name in recordings),
    )
    print_table(
        ["mean NMSE", "fnarx", "jax-sysid", *PEERS.values(), "published"],
        ([name, *cells(name), SLOW[name]] for name in SLOW if name in found),
    )
    print_made_up(found)
    print_table(
        ["data", "the best model", "members", "`fnarx fit`", "processor time", "memory", "time left, said over true"],
        (
            [
                name,
                f["winner"],
                str(f["members"]),
                f"{f['seconds']:.0f} s",
                f"{f['processor_seconds']:.0f} s",
                f"{f['gigabytes']:.1f} GB",
                f"{min(f['time_left']):.1f} to {max(f['time_left']):.1f}" if f.get("time_left") else "",
            ]
            for name, f in found.items()
        ),
    )
    print(f"This machine multiplies matrices at {matrix_rate():.0f} GFLOP/s.")


if __name__ == "__main__":
    main()
