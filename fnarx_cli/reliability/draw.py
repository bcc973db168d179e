"""The record of a random draw of traces, and the simulator's results for it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import quote

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from fnarx_cli.arrays import Vector
from fnarx_cli.config.section import Section
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, file_kind, is_hdf5, open_hdf5, reading
from fnarx_cli.data.names import find_name
from fnarx_cli.data.resample import same_step
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import read_bytes, seekable, shown
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.model import Model
from fnarx_cli.reliability.limits import Limit
from fnarx_cli.reliability.population import Population

DRAW_DATASET, DRAW_FILE = "draw", "draw.json"  # in an HDF5 design, and in a folder


class DrawnTrace(Section):
    id: str
    number: NonNegativeInt  # among the inputs
    chance: Annotated[float, Field(gt=0, le=1)]  # of being drawn
    seconds: float  # from its first sample to its last
    input_peak: float  # of the model's first input, which tells a result for another trace of the same id


class Draw(Section):
    """What was drawn, with what chances, and for which model, inputs and limits."""

    model_digest: str
    limits: list[Limit]
    source: str
    traces: PositiveInt
    dt: float
    checksums: dict[str, float]  # of each limited output's forecast peaks
    seed: int
    drawn: Annotated[list[DrawnTrace], Field(min_length=1)]
    training_runs: dict[NonNegativeInt, NonNegativeInt]  # the inputs that trained the model, and their numbers there

    @model_validator(mode="after")
    def _numbers_are_of_the_inputs(self) -> Self:
        numbers = [*(trace.number for trace in self.drawn), *self.training_runs]
        if len(set(numbers)) < len(numbers) or max(numbers) >= self.traces:
            raise ValueError("its traces are repeated, or are not among the inputs")
        return self

    def check_purpose(self, model: Model, limits: Sequence[Limit]) -> None:
        if self.model_digest != model_digest(model):
            raise InputError(
                "The draw was made for another model, and cannot check this one, which may have been trained on it.\n"
                "Give the model that it was made for, or make a new draw with fnarx suggest."
            )
        if set(self.limits) != set(limits):
            raise InputError(
                f"The draw was made for other limits: {listing(map(str, self.limits))}.\n"
                "Give those, or make a new draw with fnarx suggest. The curve covers other levels of the same outputs."
            )

    def check_inputs(self, population: Population) -> None:
        found = checksums(population)
        if not (
            self.traces == len(population)
            and all(population.trace_id(trace.number) == trace.id for trace in self.drawn)
            and all(math.isclose(self.checksums.get(name, 0), found[name], rel_tol=1e-9) for name in found)
        ):
            raise InputError(
                f"The draw was made for other inputs than {population.source}: the {self.traces:,} traces of "
                f"{self.source}.\nGive those, unchanged and with the same --scale, --init and --read, or draw again."
            )


def checksums(population: Population) -> dict[str, float]:
    """Sums that change with any peak or their order, but hardly with the rounding of another processor."""
    weights = 1 + np.arange(len(population)) * (math.sqrt(5) - 1) / 2 % 1
    sound = ~(population.guarded | population.diverged)
    return {name: float(peaks[sound] @ weights[sound]) for name, peaks in population.peaks.items()}


def file_stem(trace_id: str) -> str:
    """The id, with what a file's name cannot hold spelled as in a URL."""
    stem = quote(trace_id, safe="@+=, ")
    return f"%2E{stem[1:]}" if stem.startswith(".") else stem


def read_draw(path: str | Path) -> Draw:
    """The draw in a file or folder that ``fnarx suggest`` wrote."""
    path, text = Path(path, DRAW_FILE) if Path(path, DRAW_FILE).is_file() else seekable(path), None
    if path.suffix == ".json":
        text = read_bytes(path).decode(errors="replace")
    elif not path.exists():
        raise InputError(f"--draw {path}: there is no such file. Give what fnarx suggest wrote.")
    elif path.is_file() and is_hdf5(path):
        with open_hdf5(path) as file, reading(path):
            text = as_text(checked_dataset(file, DRAW_DATASET)[()]) if DRAW_DATASET in file else None
    if text is None:
        raise InputError(f"--draw {shown(path)} records no draw. Give what fnarx suggest wrote with --limit.")
    try:
        return Draw.model_validate_json(text)
    except ValueError:
        raise InputError(
            f"{shown(path)}: its record of the draw is damaged. Run the same fnarx suggest again."
        ) from None


@dataclass(frozen=True, eq=False)
class Results:
    """What the simulator found for a draw."""

    draw: Draw
    source: str
    files: Sequence[Path]
    peaks: dict[str, Vector]  # the true ones, in the order of the draw; NaN where the simulator failed
    failed: Sequence[str]


def pair_results(draw: Draw, model: Model, runs: Design, failed: Sequence[str]) -> Results:
    """Every drawn trace must have a whole result, or be named as failed."""
    if any(file_kind(file) == "forecast" for file in runs.files[:1]):
        raise InputError(f"--runs {runs.source} is a forecast. Give the simulator's results.")
    if unknown := [name for name in failed if all(name != trace.id for trace in draw.drawn)]:
        raise InputError(f"--failed {listing(unknown, 5)}: not in the draw. Give ids as the draw has them.")
    outputs, wanted = list(draw.checksums), [trace for trace in draw.drawn if trace.id not in failed]
    first = [name for name in model.inputs[:1] if find_name(name, runs.inputs, runs.source) and name in runs.units]
    runs = conform(runs, first, outputs, (), model.units)
    peaks = {name: np.full(len(draw.drawn), np.nan) for name in outputs}
    places = {trace.id: place for place, trace in enumerate(draw.drawn)}
    for trace, run in zip(wanted, _runs_of(wanted, runs), strict=True):
        for name in outputs:
            peaks[name][places[trace.id]] = _whole_peak(runs, name, run, trace, draw.dt)
        if (
            first
            and same_step(runs.dt, draw.dt)
            and not math.isclose(peak_of(runs, first[0], run), trace.input_peak, rel_tol=0.01)
        ):
            raise InputError(
                f"{runs.source}: trace {trace.id} has another {first[0]} than the drawn trace of that id.\n"
                "Give the results of the traces that fnarx suggest wrote."
            )
    return Results(draw, runs.source, runs.files, peaks, list(dict.fromkeys(failed)))


def peak_of(design: Design, name: str, trace: int) -> float:
    """NaN or infinite if a sample is."""
    return float(np.abs(design.channel(name).read(trace, 0, int(design.lengths[trace]))).max())


def _runs_of(wanted: Sequence[DrawnTrace], runs: Design) -> list[int]:
    ids = [runs.trace_id(run) for run in range(len(runs))]
    numbers, counts = {name: run for run, name in enumerate(ids)}, Counter(ids)
    names = [trace.id if trace.id in numbers else file_stem(trace.id) for trace in wanted]
    if missing := [trace.id for trace, name in zip(wanted, names, strict=True) if name not in numbers]:
        raise InputError(
            f"{runs.source} has no result for {len(missing)} of the drawn traces: {listing(missing, 5)}. Its ids are "
            f"{listing(ids, 3)}.\nRun them and keep their ids, or list in --failed those on which the simulator failed."
        )
    if repeated := [name for name in names if counts[name] > 1]:
        raise InputError(f"{runs.source} has more than one result for {listing(repeated, 5)}. Keep one of each.")
    return [numbers[name] for name in names]


def _whole_peak(runs: Design, output: str, run: int, trace: DrawnTrace, dt: float) -> float:
    seconds, peak = (runs.lengths[run] - 1) * runs.dt, peak_of(runs, output, run)
    if seconds < trace.seconds - 2.5 * max(dt, runs.dt):  # a recorder may leave out the first or last step
        fault = f"ends after {seconds:g} of its {trace.seconds:g} s"
    elif not math.isfinite(peak):
        fault = f"has values of {output} that are not finite"
    else:
        return peak
    raise InputError(
        f"{runs.source}: trace {trace.id} {fault}, so its peak is not known.\n"
        f"Run it again or, if the simulator failed on it, add --failed {trace.id}."
    )
