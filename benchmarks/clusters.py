"""Two single-threaded Dask workers against one, the scheduler's cost for a task, and a million forecasts from these.

python -m benchmarks.clusters [--seconds 60] [--model MODEL --inputs FILE]
"""

import argparse
import io
import math
import tempfile
import time
from pathlib import Path

import fnarx_cli
from fnarx_cli import Design, Model, forecast_to_file, open_executor
from fnarx_cli.executor import Executor
from fnarx_cli.model.forecaster import Forecaster
from fnarx_cli.systems.catalog import simulate_to_file

FORECASTS, CORES = 1_000_000, 100
EMPTY_TASKS = 500
PAPER = {
    "data": {"derived": {"vel": "integrate(acc)", "disp": "integrate(vel)"}},
    "preset": "paper",
    "features": {"memory": 1.5},
    "basis": {"degree": [1, 3], "interaction": 1},
    "guard": 2.5,
}


def frame_case(folder: Path) -> tuple[Model, Design]:
    """The simulated frame's three drifts, and ground motions in a file that the workers read."""
    simulate_to_file("seismic-frame", folder / "motions.h5", traces=512, seed=2, inputs_only=True)
    return fnarx_cli.fit(PAPER, fnarx_cli.simulate("seismic-frame", 32, 1)), fnarx_cli.read_design(
        folder / "motions.h5"
    )


def repeated(design: Design, traces: int) -> Design:
    return design.select(trace % len(design) for trace in range(traces))


def seconds_for_summary(model: Model, design: Design, executor: Executor) -> float:
    start = time.perf_counter()
    forecast_to_file(model, design, None, summary=io.StringIO(), executor=executor)
    return time.perf_counter() - start


def cost_of_a_task(executor: Executor) -> tuple[float, float]:
    """Seconds on the clock, and of processor time in this process, which holds the scheduler and the client."""
    clock, processor = time.perf_counter(), time.process_time()
    sum(executor.map(abs, range(EMPTY_TASKS)))
    return (time.perf_counter() - clock) / EMPTY_TASKS, (time.process_time() - processor) / EMPTY_TASKS


def measure(model: Model, inputs: Design, seconds: float) -> None:
    trial = repeated(inputs, 2048)
    with open_executor("local", jobs=1) as executor:
        seconds_for_summary(model, trial, executor)  # the worker loads its kernels
        traces = math.ceil(1.2 * seconds * len(trial) / seconds_for_summary(model, trial, executor))
        design = repeated(inputs, traces)
        one = seconds_for_summary(model, design, executor)
    with open_executor("local", jobs=2) as executor:
        seconds_for_summary(model, trial, executor)
        two = seconds_for_summary(model, design, executor)
        clock, processor = cost_of_a_task(executor)

    tasks = math.ceil(FORECASTS / len(next(Forecaster.prepare(model, design).blocks())))
    working, scheduling = FORECASTS * (2 * two / traces) / CORES, tasks * processor
    print(f"{model}\n{traces:,} traces of {design.lengths.mean():,.0f} steps, to a summary")
    print(f"one worker: {one:.1f} s; two workers: {two:.1f} s; {one / two:.2f} times as fast")
    print(f"an empty task: {1e3 * clock:.1f} ms on the clock, {1e3 * processor:.1f} ms in the scheduler's process")
    print(f"estimate, not measured: {FORECASTS:,} forecasts on {CORES} such cores take {working + scheduling:.0f} s")
    print(f"  {working:.0f} s on the workers, and {scheduling:.0f} s to schedule {tasks:,} tasks")
    print(f"  if the file system delivers {4e-9 * FORECASTS * design.lengths.mean() / working:.1f} GB/s for each input")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="the least time for one worker")
    parser.add_argument("--model", type=Path, help="default: a model of the simulated frame")
    parser.add_argument("--inputs", type=Path, help="the file to forecast with --model, repeated as often as needed")
    arguments = parser.parse_args()
    if bool(arguments.model) != bool(arguments.inputs):
        parser.error("--model and --inputs go together")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.model:
            model, inputs = fnarx_cli.load_model(arguments.model), fnarx_cli.read_design(arguments.inputs)
        else:
            model, inputs = frame_case(Path(folder))
        measure(model, inputs, arguments.seconds)


if __name__ == "__main__":
    main()
