"""The systems by name, simulated into memory or into a file."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike

from fnarx_cli.arrays import Matrix
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.layout import create_design
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.executor import Threads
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
        jobs: The number of threads; all cores by default.

    >>> design = fnarx.simulate("seismic-frame", traces=3, duration=2, dt=0.02)
    >>> len(design), list(design.outputs)
    (3, ['drift1', 'drift2', 'drift3'])
    """
    chosen = _system(system, duration, dt, drag, speeds)
    _check_counts(traces, seed)
    inputs = {name: np.empty((traces, chosen.steps)) for name in chosen.inputs}
    outputs = {} if inputs_only else {name: np.empty((traces, chosen.steps)) for name in chosen.outputs}

    def store(name: str, block: range, values: Matrix) -> None:
        (inputs | outputs)[name][block.start : block.stop] = values

    _run(chosen, traces, seed, inputs_only, jobs, store, None)
    parameters = chosen.parameters(_generators(seed, range(traces)))
    units = _units(chosen, [*inputs, *outputs, *parameters])
    return Design.from_arrays(chosen.dt, inputs, outputs, parameters=parameters, units=units)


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
    chosen = _system(system, duration, dt, drag, speeds)
    _check_counts(traces, seed)
    outputs = () if inputs_only else chosen.outputs
    parameters = chosen.parameters(_generators(seed, range(traces)))
    with create_design(
        Path(path),
        dt=chosen.dt,
        lengths=np.full(traces, chosen.steps, dtype=np.int64),
        inputs=chosen.inputs,
        outputs=outputs,
        parameters=parameters,
        units=_units(chosen, [*chosen.inputs, *outputs, *parameters]),
        dtype=dtype,
    ) as writer:

        def store(name: str, block: range, values: Matrix) -> None:
            for trace, samples in zip(block, values, strict=True):
                writer.write(name, trace, 0, samples)

        _run(chosen, traces, seed, inputs_only, jobs, store, progress)


def _run(
    system: System,
    traces: int,
    seed: int,
    inputs_only: bool,
    jobs: int | None,
    store: Callable[[str, range, Matrix], None],
    progress: Callable[[int, int], None] | None,
) -> None:
    def run_block(block: range) -> int:
        for name, values in system.run(list(_generators(seed, block)), inputs_only).items():
            store(name, block, values)
        return block.stop

    size = max(1, system.block_samples // system.steps)
    blocks = (range(start, min(start + size, traces)) for start in range(0, traces, size))
    with Threads(jobs) as threads:
        for done in threads.map(run_block, blocks):
            if progress:
                progress(done, traces)


def _generators(seed: int, traces: range) -> Iterator[Generator]:
    return (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trace,))) for trace in traces)


def _units(system: System, names: Sequence[str]) -> dict[str, str]:
    return {name: system.units[name] for name in names}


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
    if not math.isfinite(duration) or round(duration / dt) < 2:
        raise InputError(
            f"duration is {duration:g} s, but a trace needs at least two samples {dt:g} s apart. "
            f"Give a finite duration of {2 * dt:g} s or more."
        )
    return dt, round(duration / dt)


def _check_choice(option: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        raise InputError(f"{option} is {value}, which is not one of: {listing(known)}.{suggestion(value, known)}")


def _check_counts(traces: int, seed: int) -> None:
    if traces < 1:
        raise InputError(f"traces is {traces}, but it counts the simulations. Give 1 or more.")
    if seed < 0:
        raise InputError(f"seed is {seed}, but a seed cannot be negative. Give 0 or more.")
