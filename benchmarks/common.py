"""What the benchmarks share: generated data, timing of whole processes, saved results and tables."""

import argparse
import compileall
import io
import json
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from fnarx_cli.systems.catalog import simulate_to_file

PROJECT = Path(__file__).resolve().parents[1]
WORK = PROJECT / "build" / "bench"
LAST_RELEASE = "5f7ff29"
REFERENCE_RATE = 90.0  # GFLOP/s, to which a fit's time is scaled, for comparing machines


def matrix_rate(size: int = 3000) -> float:
    """GFLOP/s of a float64 matrix product on all cores; the best of five."""
    a, b = np.random.default_rng(0).normal(size=(2, size, size))
    return 2e-9 * size**3 / best_of(5, lambda: a @ b)


def best_of(repeats: int, work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def wind(name: str, traces: int, seed: int, **options: Any) -> Path:
    path = WORK / f"{name}.h5"
    if not path.exists():
        simulate_to_file("wind-building", path, traces, seed, **options)
    return path


@dataclass(frozen=True)
class Process:
    seconds: float
    gigabytes: float  # the largest resident size seen, looking every 20 ms
    messages: list[tuple[float, str]]  # the lines on standard error, each with the seconds that had passed


@cache
def source(commit: str | None = None) -> Path:
    """The folder with the package as it is, or as it was at a commit. Its bytecode is compiled, as pip would do."""
    folder = WORK / commit if commit else PROJECT
    if commit and not folder.exists():
        archive = subprocess.check_output(["git", "archive", "--format=zip", commit, "fnarx_cli"], cwd=PROJECT)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    compileall.compile_dir(folder / "fnarx_cli", quiet=1)
    return folder


def python(*arguments: object, commit: str | None = None, **options: Any) -> psutil.Popen:
    """Start Python with that version of the package."""
    environment = os.environ | {"PYTHONPATH": str(source(commit))}
    return psutil.Popen([sys.executable, "-P", *map(str, arguments)], env=environment, **options)


def fnarx(*arguments: object, repeats: int = 1, commit: str | None = None) -> Process:
    """The fastest run of the whole command."""
    runs = []
    source(commit)  # before the clock starts
    for _ in range(repeats):
        start, largest, messages = time.perf_counter(), 0, []
        with (WORK / "command.log").open("w") as log, (WORK / "command.log").open() as written:
            process = python("-m", "fnarx_cli", *arguments, commit=commit, stdout=subprocess.DEVNULL, stderr=log)
            while process.poll() is None:
                largest = max(largest, process.memory_info().rss)
                messages += [(time.perf_counter() - start, line) for line in written.readlines()]
                time.sleep(0.02)
        if process.returncode:
            raise RuntimeError((WORK / "command.log").read_text())
        runs.append(Process(time.perf_counter() - start, largest / 1e9, messages))
    return min(runs, key=lambda run: run.seconds)


def beside_last_release(*arguments: object, repeats: int) -> tuple[float, float]:
    """The least seconds of a command, now and in the last release. They take turns, since a machine's speed drifts."""
    turns = [[fnarx(*arguments, commit=commit).seconds for commit in (None, LAST_RELEASE)] for _ in range(repeats)]
    now, then = map(min, zip(*turns, strict=True))
    return now, then


def configuration(name: str, keys: Mapping[str, Any]) -> Path:
    path = WORK / f"{name}.yaml"
    path.write_text(json.dumps(keys, default=str))
    return path


def results(kind: str, cases: Mapping[str, Callable[[], Any]], description: str | None) -> dict[str, Any]:
    """Run the cases named on the command line, or all. The others keep their last results, if they have any."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: all of {', '.join(cases)}")
    chosen = parser.parse_args().cases or list(cases)
    if unknown := set(chosen) - set(cases):
        parser.error(f"there is no case {unknown.pop()}; there are {', '.join(cases)}")
    WORK.mkdir(parents=True, exist_ok=True)
    paths = {name: WORK / f"{kind}-{name}.json" for name in cases}
    for name in chosen:
        print(f"Running {name}", file=sys.stderr, flush=True)
        paths[name].write_text(json.dumps(cases[name](), indent=1))
    return {name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()}


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, ready for the docs. A table without rows is left out."""
    if rows := list(rows):
        print("\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]), end="\n\n")
