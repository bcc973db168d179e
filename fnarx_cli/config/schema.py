"""The whole configuration, and reading it from a file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from fnarx_cli.config.cluster import ClusterConfig
from fnarx_cli.config.data import DataConfig
from fnarx_cli.config.loader import apply_overrides, load_yaml, validate
from fnarx_cli.config.method import (
    BasisConfig,
    FeaturesConfig,
    LarsConfig,
    RefineConfig,
    RegressionConfig,
    SearchConfig,
    SelectionConfig,
)
from fnarx_cli.config.section import Section


class Config(Section):
    """What to fit, and how."""

    data: DataConfig = DataConfig()
    preset: Literal["auto", "paper"] = "auto"
    """`paper` fits just what the keys say, with the paper's method as the default. `auto` searches for the rest."""
    features: FeaturesConfig = FeaturesConfig()
    basis: BasisConfig = BasisConfig()
    lars: LarsConfig = LarsConfig()
    regression: RegressionConfig = RegressionConfig()
    selection: SelectionConfig = SelectionConfig()
    refine: RefineConfig = RefineConfig()
    search: SearchConfig = SearchConfig()
    coupled: bool = False
    """Whether each output sees the past of all the others, so that they are forecast together."""
    chain: dict[str, list[str]] = Field(default={})
    """For an output, the other outputs whose forecasts are inputs to it."""
    guard: Annotated[float, Field(ge=1)] | Literal[False] = False
    """Keep forecasts bounded, acting only past this many times the training range. `auto` uses 2.5."""
    intervals: bool | None = None
    """Calibrate intervals on the peaks by cross-validation. Default: true under `auto`, false under `paper`."""
    seed: NonNegativeInt = 0
    """Seeds every random choice of the fit."""
    output: str | None = None
    """The model file. Default: the configuration's name, ending in `.model.h5`."""
    cluster: ClusterConfig = ClusterConfig()
    """How `--cluster` starts or reaches its workers."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.preset == "paper" and self.features.memory is None:
            raise ValueError(
                "preset: paper needs features.memory. Give it in seconds (1.5 to 2 times the system's longest "
                "period is a good start), or use preset: auto"
            )
        if self.coupled and self.chain:
            raise ValueError("coupled and chain exclude each other. Keep one of them")
        return self


def load_config(path: str | Path, overrides: Iterable[str] = ()) -> Config:
    """Read a YAML configuration, apply ``KEY=VALUE`` overrides, and anchor its paths at its folder.

    >>> fnarx.load_config("fit.yaml", ["seed=3"]).seed
    3
    """
    path = Path(path)
    config = validate(Config, apply_overrides(load_yaml(path), list(overrides)), str(path))
    output = path.parent / (config.output or f"{path.stem}.model.h5")
    data, cluster = config.data.relative_to(path.parent), config.cluster.relative_to(path.parent)
    return config.model_copy(update={"data": data, "cluster": cluster, "output": str(output)})
