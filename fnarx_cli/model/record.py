"""``Model.record`` with types: how a model was fitted, and on what.

No forecast needs the record, and any version may have written it. So a key that is missing or cannot be read takes
its default, and a key that is not known is kept.
"""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidatorFunctionWrapHandler, field_validator
from pydantic_core import PydanticUseDefault

from fnarx_cli.model.model import Model


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True, frozen=True, extra="allow")

    @field_validator("*", mode="wrap")
    @classmethod
    def _default_if_unreadable(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise PydanticUseDefault from None

    def as_json(self) -> dict[str, Any]:
        """The keys that were given, as plain values."""
        return self.model_dump(mode="json", exclude_unset=True)


class BasisRecord(_Part):
    degree: int = 0
    interaction: int = 0
    q_norm: float = 1.0
    basis_terms: int = 0


class CandidateRecord(BasisRecord):
    """One model along a solver's path through a basis."""

    solver: str = ""
    ridge: float = 0.0
    terms: int = 0
    loss: float | None = None
    status: str = ""  # scored, dropped or diverged
    features: Mapping[str, Any] = {}


class RefinementRecord(_Part):
    iterations: int = 0
    loss_before: float | None = None
    loss_after: float | None = None


class TrainingRecord(_Part):
    """How a network was trained."""

    steps: list[int] = []  # in each round
    weights: int = 0


class GroupRecord(_Part):
    """The selection for outputs that were fitted together."""

    outputs: list[str] = []
    winner: CandidateRecord | None = None
    path: list[CandidateRecord] = []  # the winner's
    candidates: list[CandidateRecord] = []  # the best of each path
    skipped: list[BasisRecord] = []  # for their size
    refinement: RefinementRecord | None = None
    training: TrainingRecord | None = None


class TrialRecord(_Part):
    """One change that ``preset: auto`` tried, and its loss on held-out data."""

    change: str = ""
    loss: float | None = None
    error: float | None = None  # the worst output's median NMSE
    kept: bool = False


class SearchRecord(_Part):
    preset: str = ""
    trials: list[TrialRecord] = []
    verdict: str = ""
    unseen: str = ""  # the error on the runs that calibrated the model, in a sentence
    groups: list[GroupRecord] = []

    def group_of(self, output: str) -> GroupRecord:
        return next((group for group in self.groups if output in group.outputs), GroupRecord())


class DataRecord(_Part):
    source: str = ""
    digest: str = ""
    traces: int = 0
    samples: int = 0
    parameters: list[str] = []  # also those that the model does not read


class FingerprintRecord(_Part):
    """Hashes of the inputs of each training trace: of its first samples, and of all."""

    dt: float = 1.0
    first: list[str] = []
    whole: list[str] = []


class StudyRecord(_Part):
    key: str = ""  # a hash of the settings, the training data and the version
    seconds: float = 0.0


class Record(_Part):
    versions: dict[str, str] = {}
    data: DataRecord | None = None  # the training design
    requested: dict[str, Any] = {}  # the keys that the user set
    configuration: dict[str, Any] = {}  # fits this model again with no search
    search: SearchRecord = SearchRecord()
    peaks: dict[str, list[float]] = {}  # of each output, in each training trace
    fingerprints: FingerprintRecord = FingerprintRecord()
    study: StudyRecord = StudyRecord()

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls.model_validate(model.record)
