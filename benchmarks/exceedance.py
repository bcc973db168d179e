"""How well fnarx exceedance and fnarx suggest do on the built-in frame, 20 s at 50 Hz.

The 30,000 motions are simulated once, so that the true share is known and any draw's results can be looked up.
Models and data are kept in build/bench; delete its frame-* files to fit again.

python -m benchmarks.exceedance [CASE]...
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import fnarx_cli
from fnarx_cli import Design, Model
from fnarx_cli.data.join import joined
from fnarx_cli.reliability.exceedance import assess
from fnarx_cli.reliability.forecasting import Forecasting, forecast_population
from fnarx_cli.reliability.limits import by_name, parse_limits
from fnarx_cli.reliability.results import Results
from fnarx_cli.reliability.suggest import random_draw
from fnarx_cli.systems.catalog import simulate_to_file

from .common import WORK, fnarx, print_table, results

OUTPUT, SHARE, RUNS, DRAWS, SEEDS = "drift1", 0.01, 100, 200, range(11, 16)
QUICK = {"search": {"effort": "quick"}}
MODELS = {
    "auto": {},
    "quick": QUICK,
    "linear": {"preset": "paper", "features": {"memory": 1.0}, "basis": {"degree": 1}, "intervals": True},
}


def frame(traces: int, seed: int, inputs_only: bool = False) -> Path:
    path = WORK / f"frame-{traces}-{seed}.h5"
    if not path.exists():
        simulate_to_file("seismic-frame", path, traces, seed, duration=20, dt=0.02, inputs_only=inputs_only)
    return path


def fitted(name: str, settings: dict, design: Design) -> Model:
    path = WORK / f"frame-{name}.model.h5"
    if not path.exists():
        fnarx_cli.save_model(fnarx_cli.fit(settings, design), path)
    return fnarx_cli.load_model(path)


def motions() -> tuple[Design, np.ndarray]:
    """The motions with their responses, and the true peaks."""
    design = fnarx_cli.read_design(frame(30_000, 3))
    return design, np.array([np.abs(design.read(OUTPUT, trace)).max() for trace in range(len(design))])


def intervals(name: str) -> dict[str, float]:
    """The steps of suggest and exceedance, with the motions forecast once for all the draws."""
    (design, true), model = motions(), fitted(name, MODELS[name], fnarx_cli.read_design(frame(100, 1)))
    parsed = parse_limits({OUTPUT: np.quantile(true, 1 - SHARE)}, model)
    limits, quantities = list(parsed), by_name(parsed, model)
    share, population = (true > limits[0].value).mean(), forecast_population(model, design, quantities, Forecasting())
    found = []
    for seed in range(DRAWS):
        draw = random_draw(model, population, {}, limits, RUNS, seed)
        peaks = {OUTPUT: true[[trace.number for trace in draw.drawn]]}
        whole = np.ones(RUNS, dtype=bool)
        answer = assess(
            model, population, limits, Results(draw, design.source, (), quantities, peaks, whole, ~whole)
        ).any
        found.append((answer.probability, answer.low, answer.high))
    (middle, low, high), alone = np.transpose(found), assess(model, population, limits, None).any
    sides = np.maximum(middle - low, high - middle) / share
    return {
        "share": share,
        "alone": [alone.probability, alone.low, alone.high],
        "mean": middle.mean(),
        "side": np.median(sides),
        "widest side": sides.max(),
        "held": ((low <= share) & (share <= high)).mean(),
        "random runs": 1 / ((np.median(sides) / 1.96) ** 2 * share / (1 - share) + 1 / len(design)),
    }


def teaching() -> list[dict[str, float]]:
    """The error of the largest 2% of peaks. One half of the motions is chosen from, and the other is scored."""
    design, true = motions()
    offered, scored = design.select(range(15_000)), 15_000 + np.argsort(true[15_000:])[-300:]

    def error(model: Model) -> float:
        peaks = fnarx_cli.forecast(model, design.select(scored)).summary.peak[:, model.outputs.index(OUTPUT)]
        return float(np.median(np.nan_to_num(np.abs(peaks / true[scored] - 1), nan=np.inf)))

    rows = []
    for seed in SEEDS:
        random = fnarx_cli.read_design(frame(60, seed))
        first = random.select(range(30))
        chosen = fnarx_cli.suggest(fitted(f"30-{seed}", QUICK, first), replace(offered, outputs={}), 30).design
        both = joined([first, design.select(map(int, chosen.ids))], "random and suggested runs")
        models = {"random": fitted(f"60-{seed}", QUICK, random), "suggested": fitted(f"30+30-{seed}", QUICK, both)}
        rows.append({"seed": seed} | {name: error(model) for name, model in models.items()})
    return rows


def cost() -> dict[str, list[float]]:
    """Whole commands on one thread, taking turns. The least of three runs of each counts."""
    fitted("auto", MODELS["auto"], fnarx_cli.read_design(frame(100, 1)))
    model, many, limit = WORK / "frame-auto.model.h5", frame(100_000, 4, True), f"{OUTPUT}=0.1"
    commands = {
        "forecast --summary": ["forecast", model, many, "--summary"],
        "forecast --summary --fatigue 4": ["forecast", model, many, "--summary", "--fatigue", 4],
        "exceedance": ["exceedance", model, many, "--limit", limit],
        "exceedance, 30,000 motions": ["exceedance", model, frame(30_000, 3), "--limit", limit],
    }

    def measured(words: list[object]) -> list[float]:
        before, process, after = os.times(), fnarx(*words, "--jobs", 1), os.times()
        return [sum(after[2:4]) - sum(before[2:4]), process.gigabytes]  # the child's user and system time

    rounds = [{name: measured(words) for name, words in commands.items()} for _ in range(3)]
    return {name: min(runs[name] for runs in rounds) for name in commands}


def main() -> None:
    cases = {name: lambda name=name: intervals(name) for name in MODELS} | {"teaching": teaching, "cost": cost}
    found = results("exceedance", cases, __doc__)
    print_table(
        ["model", "forecasts alone", "mean of the draws", "each side, median", "widest", "held", "random runs"],
        (
            [
                name,
                "{:.2%} ({:.2%} to {:.2%})".format(*row["alone"]),
                f"{row['mean']:.3%}",
                *(f"{row[key]:.1%}" for key in ("side", "widest side", "held")),
                f"{row['random runs']:,.0f}",
            ]
            for name in MODELS
            if (row := found.get(name))
        ),
    )
    rows = [(row["seed"], row["random"], row["suggested"]) for row in found.get("teaching", ())]
    print_table(
        ["seed", "60 random", "30 random and 30 suggested", "ratio"],
        ([str(seed), f"{random:.1%}", f"{both:.1%}", f"{both / random:.2f}"] for seed, random, both in rows),
    )
    print_table(
        ["command", "processor time", "memory"],
        (
            [name, f"{seconds:.1f} s", f"{1000 * size:.0f} MB"]
            for name, (seconds, size) in found.get("cost", {}).items()
        ),
    )


if __name__ == "__main__":
    main()
