"""The record of a random draw of traces."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import quote

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from fnarx_cli.arrays import Vector
from fnarx_cli.config.section import Section
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, is_hdf5, open_hdf5, reading
from fnarx_cli.errors import InputError, listing
from fnarx_cli.features.limit import Limit
from fnarx_cli.files import read_bytes, seekable, shown
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.model import Model
from fnarx_cli.reliability.hazard import Hazard
from fnarx_cli.reliability.measures import measure_cases
from fnarx_cli.reliability.population import Population

DRAW_DATASET, DRAW_FILE = "draw", "draw.json"  # in an HDF5 design, and in a folder
_WEIGHTS = "the weights"


class DrawnTrace(Section):
    id: str
    number: NonNegativeInt  # among the inputs
    chance: Annotated[float, Field(gt=0, le=1)]  # of being drawn
    seconds: float  # from its first sample to its last
    input_peak: float  # of the model's first input, which tells a result for another trace of the same id
    dt: float | None = None  # its own step, where the inputs have several
    driven_seconds: float | None = None  # up to its last sample that is not zero
    parameters: dict[str, float] = Field(default={})


class DrawnHazard(Section):
    """The hazard curve whose rates weighed the cases in a draw."""

    by: str
    values: Annotated[list[PositiveFloat], Field(min_length=2)]  # in the measure's unit
    rates: Annotated[list[PositiveFloat], Field(min_length=2)]

    @model_validator(mode="after")
    def _has_a_rate_for_each_value(self) -> Self:
        if len(self.values) != len(self.rates):
            raise ValueError("its hazard curve is cut off")
        return self

    def weights(self, population: Population) -> Vector:
        curve = Hazard("The draw's hazard curve", np.array(self.values), np.array(self.rates), None)
        return curve.weights(measure_cases(self.by, population.records()), population.weights)


class Draw(Section):
    """What was drawn, with what chances, and for which model, inputs and limits."""

    model_digest: str
    limits: list[Limit]
    source: str
    traces: PositiveInt
    dt: float
    checksums: dict[str, float]  # of each limited quantity's forecasts, and of the weights
    seed: int
    drawn: Annotated[list[DrawnTrace], Field(min_length=1)]
    training_runs: dict[NonNegativeInt, NonNegativeInt]  # the inputs that trained the model, and their numbers there
    counts_warmup: bool = True  # in its quantities. A new draw never does.
    hazard: DrawnHazard | None = None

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
            and self.checksums.keys() == found.keys()
            and all(math.isclose(self.checksums[name], found[name], rel_tol=1e-9) for name in found)
        ):
            raise InputError(
                f"The draw was made for other inputs than {population.source}: the {self.traces:,} traces of "
                f"{self.source}.\nGive those, unchanged and with the same options for their cases, start and "
                "reading, or draw again."
            )


def checksums(population: Population) -> dict[str, float]:
    """Sums that change with any value or their order, but hardly with the rounding of another processor."""
    factors = 1 + np.arange(len(population)) * (math.sqrt(5) - 1) / 2 % 1
    # How far a forecast would go on after its collapse may hang on that rounding.
    sound = ~(population.guarded | population.diverged | population.collapsed)
    sums = {name: float(np.abs(values[sound]) @ factors[sound]) for name, values in population.peaks.items()}
    return sums | ({} if population.weights is None else {_WEIGHTS: float(population.weights @ factors)})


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
