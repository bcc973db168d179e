"""What a study keeps of each variation, in a small file beside its model."""

from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from fnarx_cli.files import atomic_path
from fnarx_cli.model.record import BasisRecord, Record
from fnarx_cli.validation.evaluation import Evaluation, Score


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


class OutputResult(_Record):
    score: Score
    nmse: list[float]  # of each trace
    features: int
    terms: int
    basis: dict[str, float]  # the winner's degree, interaction and q_norm, and basis_terms; none for a learned model
    skipped: int  # bases that were too large to fit


class Result(_Record):
    key: str  # a hash of the settings, data and version that it depends on
    failure: str | None = None
    outputs: dict[str, OutputResult] = Field(default={})
    warmup: int = 0
    trained_on: int = 0  # of the scored traces
    fit_seconds: float = 0.0
    score_seconds: float = 0.0

    @classmethod
    def of(cls, key: str, evaluation: Evaluation, fit_seconds: float, score_seconds: float) -> Self:
        assert evaluation.model is not None
        search, outputs = Record.of(evaluation.model).search, {}
        for equation, nmse in zip(evaluation.model.equations, evaluation.nmse.T, strict=True):
            group = search.group_of(equation.output)
            outputs[equation.output] = OutputResult(
                score=evaluation.scores[equation.output],
                nmse=nmse.tolist(),
                features=int(equation.starts[-1]),
                terms=len(equation.terms),
                basis=group.winner.model_dump(include={*BasisRecord.model_fields}) if group.winner else {},
                skipped=len(group.skipped),
            )
        seconds: dict[str, Any] = {"fit_seconds": fit_seconds, "score_seconds": score_seconds}
        return cls(key=key, outputs=outputs, warmup=evaluation.warmup, trained_on=evaluation.trained_on, **seconds)

    @classmethod
    def read(cls, path: Path, key: str) -> Self | None:
        """The result in this file, unless it is missing, damaged, or of other settings or data."""
        try:
            result = cls.model_validate_json(path.read_bytes())
        except (OSError, ValueError):
            return None
        return result if result.key == key else None

    def write(self, path: Path) -> None:
        with atomic_path(path) as temporary:
            temporary.write_text(self.model_dump_json(), encoding="utf-8")
