"""What a family gives back when it has fitted a design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fnarx_cli.fitting.training.design import Stretches
from fnarx_cli.fitting.training.folds import FOLDS
from fnarx_cli.model.model import Member


@dataclass(frozen=True)
class Fitted:
    member: Member
    records: list[dict[str, Any]]  # how each group of its outputs was fitted
    refit_on: Callable[[Stretches], Member]  # the same kind of model, fitted on these traces and blind to the others
    refit_parts: int = FOLDS  # calibration leaves out each of so many parts of the design in turn
