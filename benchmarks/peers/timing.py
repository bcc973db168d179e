"""How fast the peers forecast, refine and simulate."""

import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .libraries import PEERS, sessions
from .model import Model
from .traces import Trace, data_folder

Term = list[tuple[int, int]]  # factors (channel, delay); the inputs are numbered first, then the outputs


@dataclass(frozen=True)
class Refinement:
    """One refinement by fastcan, with all that is needed to repeat it in another tool."""

    seconds: float
    terms: list[list[Term]]  # of each output, which also has a constant
    rmse_before: float  # of the free run, from the first window
    rmse_after: float


def steps_per_second(model: Model, traces: Sequence[Trace], repeats: int = 3) -> float:
    """The best rate of the library's own free run of all outputs, in steps of the data. Scaling is not timed."""
    runs = [(part, trace) for part in model.parts for trace in part.view.traces(traces)]
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            results = [
                PEERS[part.peer].forecast(part.fitted, run.inputs, run.outputs[: part.lags]) for part, run in runs
            ]
        best = min(best, time.perf_counter() - start)
        if not all(np.all(np.abs(result) < 1e20) for result in results):
            raise ValueError("A forecast diverged, and fastcan stops early when one does. Time a stable model.")
    return sum(map(len, traces)) / best


def time_refinement(
    traces: Sequence[Trace], *, terms: int, lags: int, degree: int, evaluations: int | None = None
) -> Refinement:
    """Time ``NARX.fit(coef_init="one_step_ahead")`` on the unscaled data, to convergence or for ``evaluations``."""
    fastcan = PEERS["fastcan"]
    narx = fastcan.estimate(fastcan.rank(traces, lags, degree, terms, 20_000), terms, traces)

    def rmse() -> float:
        window = narx.max_delay_
        errors = [(narx.predict(trace.inputs, trace.outputs[:window]) - trace.outputs)[window:] for trace in traces]
        return float(np.sqrt(np.mean(np.vstack(errors) ** 2)))

    before, data = rmse(), sessions(traces)
    start = time.perf_counter()
    narx.fit(**data, coef_init="one_step_ahead", max_nfev=evaluations)
    seconds = time.perf_counter() - start

    chosen: list[list[Term]] = [[] for _ in range(narx.n_outputs_)]
    for output, channels, delays in zip(
        narx.output_ids_, narx.feat_ids_.tolist(), narx.delay_ids_.tolist(), strict=True
    ):
        chosen[output].append([factor for factor in zip(channels, delays, strict=True) if factor[0] >= 0])
    return Refinement(seconds, chosen, before, rmse())


def opensees_seconds_per_step(design: str | Path | None = None, traces: int = 3) -> float:
    """Run the shared OpenSees frame on the first records of a design, by default the frame's test file."""
    script = data_folder().parent / "opensees_frame.py"
    if not script.exists():
        raise FileNotFoundError(f"{script} is missing. Set FNARX_DATA to the data folder that lies beside it.")
    command = [sys.executable, str(script), str(design or data_folder() / "steel_frame" / "test.h5"), str(traces)]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode:
        raise RuntimeError(f"{script} failed. It needs openseespy, libblas3 and liblapack3.\n{run.stderr}")
    return float(run.stdout.split()[-1])
