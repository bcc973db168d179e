"""Test errors of preset: auto, from configurations that name only the data, beside the paper's method and the peers.

python -m benchmarks.accuracy [CASE]...
"""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fnarx_cli
from fnarx_cli.fitting.auto.proposals import time_scales

from . import peers
from .common import REFERENCE_RATE, WORK, configuration, fnarx, matrix_rate, print_table, results, wind

# For each measured system: the unit of its RMSE, that unit's size, and the targets.
MEASURED = {
    "silverbox": ("mV", 1e-3, "0.25, 0.60, 0.25"),
    "wiener_hammerstein": ("mV", 1e-3, "8"),
    "cascaded_tanks": ("V", 1.0, "0.41"),
    "emps": ("mm", 1e-3, "5.0"),
    "electric_drives": ("V", 1.0, "0.10, 0.14"),
}
SIMULATED = {
    "steel_frame": "0.005, 0.003, 0.003; peaks 96%",
    "steel_frame_yielding": "0.15, 0.08, 0.07; peaks 80%",
    "wind_quadratic": "1e-4",
}
TOOLS = {"auto": "`preset: auto`", "paper": "`preset: paper`", "fastcan": "fastcan", "sysidentpy": "SysIdentPy"}


def files(name: str) -> tuple[Path, list[Path]]:
    if name == "wind_quadratic":
        return wind("quadratic-train", 20, 1, drag="quadratic"), [wind("quadratic-test", 50, 2, drag="quadratic")]
    tests = sorted((peers.data_folder() / name).glob("test*.h5"), key=lambda path: "multisine" not in path.name)
    return peers.data_folder() / name / "train.h5", tests


def paper_keys(name: str, train: Path) -> dict[str, Any]:
    """The paper's settings for its own cases; elsewhere its advice of 1.5 periods, within an eighth of a trace."""
    keys: dict[str, Any] = {"preset": "paper", "basis": {"max_terms": 1400}, "data": {"train": train}}
    if name.startswith("steel_frame"):
        keys["data"]["derived"] = {"vel": "integrate(acc)", "disp": "integrate(vel)"}
        return keys | {"features": {"memory": 1.5}}
    design = fnarx_cli.read_design(train)
    advised = min(1.5 * time_scales(design).period, design.dt * min(design.lengths.min() // 8, 512))
    return keys | {"features": {"memory": 1.0 if name == "wind_quadratic" else float(advised)}}


def scores(model: fnarx_cli.Model, name: str, test: Path) -> dict[str, Any]:
    start = {"init": "data", "warmup": peers.BENCHMARKS[name]} if name in MEASURED else {"init": "rest"}
    evaluation = fnarx_cli.evaluate(model, fnarx_cli.read_design(test), **start)
    found = evaluation.as_json()
    for own, rmse in zip(found["outputs"].values(), evaluation.rmse.T.tolist(), strict=True):
        own["rmse_by_trace"] = [value if np.isfinite(value) else None for value in rmse]
    return found


def finite_when_stronger(model: fnarx_cli.Model, test: Path) -> str:
    design = fnarx_cli.read_design(test)
    inputs = {name: [5 * design.read(name, trace) for trace in range(len(design))] for name in design.inputs}
    summary = fnarx_cli.forecast(model, fnarx_cli.Design.from_arrays(design.dt, inputs)).summary
    return f"{(~summary.diverged).sum()} of {len(design)} finite, {summary.guarded.sum()} guarded"


def case(name: str) -> dict[str, Any]:
    train, tests = files(name)
    found: dict[str, Any] = {"rate": matrix_rate()}
    found["seconds"] = fnarx("fit", configuration(name, {"data": {"train": train}})).seconds
    model = fnarx_cli.load_model(WORK / f"{name}.model.h5")
    found["auto"] = [scores(model, name, test) for test in tests]
    found["terms"] = [len(equation.terms) for equation in model.equations]
    if name.startswith("steel_frame"):
        found["stronger"] = finite_when_stronger(model, tests[0])
    try:
        paper = fnarx_cli.fit(paper_keys(name, train))
        found["paper"] = [scores(paper, name, test) for test in tests]
    except fnarx_cli.FitError:
        found["paper"] = []
    for peer in peers.PEERS:
        tuned = peers.tuned_scores(peer, train, sorted(tests), peers.BENCHMARKS.get(name))["tests"]
        found[peer] = [tuned[test.stem] for test in tests]
    return found


def cell(name: str, tests: list[dict[str, Any]]) -> str:
    def figures(values: list[float | None], unit: float = 1.0) -> str:
        return ", ".join("diverges" if value is None else f"{value / unit:.3g}" for value in values)

    outputs = [own for test in tests for own in test["outputs"].values()]
    if not outputs:
        return "every candidate diverges"
    if name in MEASURED:
        return figures([value for own in outputs for value in own["rmse_by_trace"]], MEASURED[name][1])
    peaks = ", ".join(f"{100 * own['peaks_within_10pct']:.0f}" for own in outputs)
    diverged = max(own["diverged"] for own in outputs)
    return f"{figures([own['nmse']['median'] for own in outputs])}; peaks {peaks}%; {diverged} diverge"


def main() -> None:
    logging.disable(logging.WARNING)
    found = results("accuracy", {name: partial(case, name) for name in (*SIMULATED, *MEASURED)}, __doc__)
    rows = []
    for name, own in found.items():
        measure, target = (
            (f"RMSE, {MEASURED[name][0]}", MEASURED[name][2]) if name in MEASURED else ("median NMSE", SIMULATED[name])
        )
        rows.append([f"{name} ({measure})", target, *(cell(name, own[tool]) for tool in TOOLS)])
    print_table(["data", "target", *TOOLS.values()], rows)
    print_table(
        [
            "data",
            "terms",
            "`fnarx fit`",
            "GFLOP/s",
            f"scaled to {REFERENCE_RATE:.0f} GFLOP/s",
            "records at five times their strength",
        ],
        (
            [
                name,
                ", ".join(map(str, own["terms"])),
                f"{own['seconds']:.0f} s",
                f"{own['rate']:.0f}",
                f"{own['seconds'] * own['rate'] / REFERENCE_RATE:.0f} s",
                own.get("stronger", ""),
            ]
            for name, own in found.items()
        ),
    )


if __name__ == "__main__":
    main()
