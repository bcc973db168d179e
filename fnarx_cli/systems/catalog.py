"""The systems by name, simulated into memory or into a file."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np
import psutil
from numpy.random import Generator
from numpy.typing import DTypeLike

from fnarx_cli.arrays import Indices, Matrix, Vector
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.layout import create_design
from fnarx_cli.errors import FnarxError, InputError, listing, suggestion
from fnarx_cli.executor import Threads
from fnarx_cli.systems.given import check_response, report_wind
from fnarx_cli.systems.seismic_frame import SeismicFrame
from fnarx_cli.systems.system import System
from fnarx_cli.systems.wind_building import Drag, Speeds, WindBuilding

SYSTEMS = ("wind-building", "seismic-frame")

_LONGEST_DT = 1.0  # s, about the first period of both structures
_SHORTEST_DT = 1e-4  # s


def simulate(
    system: str,
    traces: int = 100,
    seed: int = 0,
    *,
    duration: float | None = None,
    dt: float | None = None,
    drag: Drag | None = None,
    speeds: Speeds | None = None,
    inputs_only: bool = False,
    inputs: Design | None = None,
    jobs: int | None = None,
) -> Design:
    """Simulate ``wind-building`` or ``seismic-frame`` from rest, in memory and in float64.

    Trace ``i`` depends only on ``seed`` and ``i``, so a smaller design is the start of a larger one.

    Args:
        duration: Seconds in each trace: 600 for the building and 30 for the frame, by default.
        dt: Seconds between samples: 0.025 for the building and 0.005 for the frame, by default.
        drag: The building's wind force, ``linearised`` (the default) or ``quadratic``.
        speeds: The building's inputs: ``gusts`` (the default with linearised drag) or ``absolute`` speeds.
        inputs_only: Draw the excitations, and leave the response out.
        inputs: Excitations to run, in place of ``traces`` random ones.
        jobs: The number of threads; all cores by default.

    >>> design = fnarx.simulate("seismic-frame", traces=3, duration=2, dt=0.02)
    >>> len(design), list(design.outputs)
    (3, ['drift1', 'drift2', 'drift3'])
    """
    if inputs is not None:
        if (duration, dt, inputs_only) != (None, None, False):
            raise InputError("inputs sets the duration and the time step. Drop duration, dt and inputs_only.")
        return _in_memory(given_runs(system, inputs, drag, speeds), jobs)
    return _in_memory(_random_runs(_system(system, duration, dt, drag, speeds), traces, seed, inputs_only), jobs)


def simulate_to_file(
    system: str,
    path: str | Path,
    traces: int = 100,
    seed: int = 0,
    *,
    duration: float | None = None,
    dt: float | None = None,
    drag: Drag | None = None,
    speeds: Speeds | None = None,
    inputs_only: bool = False,
    jobs: int | None = None,
    dtype: DTypeLike = np.float32,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write the design of `simulate` block by block, so that memory does not grow with the number of traces.

    ``progress`` is called after each block with the traces done and their total.
    """
    runs = _random_runs(_system(system, duration, dt, drag, speeds), traces, seed, inputs_only)
    write_runs(runs, path, jobs, dtype, progress)


@dataclass(frozen=True)
class Runs:
    """Simulations that are yet to be run."""

    system: System
    outputs: Sequence[str]
    lengths: Indices
    ids: Sequence[str] | None
    parameters: Mapping[str, Vector]
    simulate: Callable[[range], Mapping[str, Matrix]]  # the channels of some traces, padded to the longest
    starts: Vector | None = None

    @property
    def units(self) -> dict[str, str]:
        return {name: self.system.units[name] for name in (*self.system.inputs, *self.outputs, *self.parameters)}


def _random_runs(system: System, traces: int, seed: int, inputs_only: bool) -> Runs:
    def run(block: range) -> dict[str, Matrix]:
        return system.run(list(_generators(seed, block)), inputs_only)

    _check_counts(traces, seed)
    _check_memory(system)
    parameters = system.parameters(_generators(seed, range(traces)))
    return Runs(system, () if inputs_only else system.outputs, np.full(traces, system.steps), None, parameters, run)


def given_runs(name: str, inputs: Design, drag: Drag | None = None, speeds: Speeds | None = None) -> Runs:
    """The system's runs on these inputs, at their time step and with their ids."""
    _check_given_sampling(inputs)
    system = _system(name, int(inputs.lengths.max()) * inputs.dt, inputs.dt, drag, speeds)
    kept = [name for name in inputs.parameters if name in system.units]
    design = conform(inputs, system.inputs, (), list({*system.needed_parameters, *kept}), system.units)
    if isinstance(system, WindBuilding):
        report_wind(system, design)

    def run(block: range) -> dict[str, Matrix]:
        given = np.zeros((len(system.inputs), len(block), design.lengths[block].max()))
        for rows, channel in zip(given, system.inputs, strict=True):
            for row, trace in zip(rows, block, strict=True):
                row[: design.lengths[trace]] = design.read(channel, trace)
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = system.respond(given, {key: values[block] for key, values in design.parameters.items()})
        for trace, response in zip(block, outputs.swapaxes(0, 1), strict=True):
            check_response(system, design, trace, response)
        return dict(zip([*system.inputs, *system.outputs], [*given, *outputs], strict=True))

    return Runs(system, system.outputs, design.lengths, design.ids, design.parameters, run, design.starts)


def _in_memory(runs: Runs, jobs: int | None) -> Design:
    inputs, outputs = (
        {name: [np.empty(length) for length in runs.lengths] for name in names}
        for names in (runs.system.inputs, runs.outputs)
    )
    _run(runs, jobs, lambda name, trace, samples: np.copyto((inputs | outputs)[name][trace], samples), None)
    design = Design.from_arrays(
        runs.system.dt, inputs, outputs, ids=runs.ids, parameters=runs.parameters, units=runs.units
    )
    return replace(design, starts=runs.starts)


def write_runs(
    runs: Runs,
    path: str | Path,
    jobs: int | None = None,
    dtype: DTypeLike = np.float32,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    with create_design(
        Path(path),
        dt=runs.system.dt,
        lengths=runs.lengths,
        inputs=runs.system.inputs,
        outputs=runs.outputs,
        ids=runs.ids,
        parameters=runs.parameters,
        units=runs.units,
        starts=runs.starts,
        dtype=dtype,
    ) as writer:
        _run(runs, jobs, lambda name, trace, samples: writer.write(name, trace, 0, samples), progress)


def _run(
    runs: Runs, jobs: int | None, store: Callable[[str, int, Vector], None], progress: Callable[[int, int], None] | None
) -> None:
    def run_block(block: range) -> int:
        try:
            channels = runs.simulate(block)
        except MemoryError:
            fewer = ", or lower --jobs" * (threads.jobs > 1)
            raise FnarxError(
                f"Out of memory for traces of {runs.system.steps:,} samples. Shorten them{fewer}."
            ) from None
        for name, values in channels.items():
            for trace, samples in zip(block, values, strict=True):
                store(name, trace, samples[: runs.lengths[trace]])
        return block.stop

    traces, size = len(runs.lengths), max(1, runs.system.block_samples // runs.system.steps)
    blocks = (range(start, min(start + size, traces)) for start in range(0, traces, size))
    with Threads(jobs) as threads:
        for done in threads.map(run_block, blocks):
            if progress:
                progress(done, traces)


def _generators(seed: int, traces: range) -> Iterator[Generator]:
    return (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trace,))) for trace in traces)


def _system(name: str, duration: float | None, dt: float | None, drag: Drag | None, speeds: Speeds | None) -> System:
    _check_choice("system", name, SYSTEMS)
    if name == "seismic-frame":
        if drag is not None or speeds is not None:
            option = "speeds" if drag is None else "drag"
            raise InputError(f"{option} is an option of wind-building, and seismic-frame has no wind. Leave it out.")
        return SeismicFrame(*_sampling(30.0 if duration is None else duration, 0.005 if dt is None else dt))
    if drag is None:
        drag = "linearised"
    if speeds is None:
        speeds = "gusts" if drag == "linearised" else "absolute"
    _check_choice("drag", drag, get_args(Drag))
    _check_choice("speeds", speeds, get_args(Speeds))
    return WindBuilding(*_sampling(600.0 if duration is None else duration, 0.025 if dt is None else dt), drag, speeds)


def _sampling(duration: float, dt: float) -> tuple[float, int]:
    if not _SHORTEST_DT <= dt <= _LONGEST_DT:
        raise InputError(
            f"dt is {dt:g}, but it is the seconds between samples of a structure with a period near 1 s. "
            f"Give a step from {_SHORTEST_DT:g} to {_LONGEST_DT:g}, such as 0.02 for 50 Hz."
        )
    if not math.isfinite(duration / dt) or round(duration / dt) < 2:
        raise InputError(
            f"duration is {duration:g} s, but a trace needs at least two samples {dt:g} s apart. "
            f"Give a finite duration of {2 * dt:g} s or more."
        )
    return dt, round(duration / dt)


def _check_given_sampling(inputs: Design) -> None:
    if not _SHORTEST_DT <= inputs.dt <= _LONGEST_DT:
        raise InputError(
            f"{inputs.source} has a time step of {inputs.dt:g} s, but the structures need one from {_SHORTEST_DT:g} to "
            f"{_LONGEST_DT:g} s.\nCheck that its times are in seconds, or resample it with fnarx convert --resample."
        )
    if inputs.lengths.max() < 2:
        raise InputError(f"{inputs.source} has one sample in each trace. Give excitations of two samples or more.")


def _check_memory(system: System) -> None:
    least = 8.0 * system.steps * (len(system.inputs) + len(system.outputs))  # bytes, for one trace
    if least > (total := psutil.virtual_memory().total):
        raise InputError(
            f"duration is {system.steps * system.dt:g} s, so one trace needs over {least / 1e9:.3g} GB of memory, and "
            f"this machine has {total / 1e9:.3g} GB. Lower duration, or raise dt."
        )


def _check_choice(option: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        raise InputError(f"{option} is {value}, which is not one of: {listing(known)}.{suggestion(value, known)}")


def _check_counts(traces: int, seed: int) -> None:
    if traces < 1:
        raise InputError(f"traces is {traces}, but it counts the simulations. Give 1 or more.")
    if seed < 0:
        raise InputError(f"seed is {seed}, but a seed cannot be negative. Give 0 or more.")
