"""The whole configuration, and reading it from a file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, model_validator

from fnarx_cli.config.cluster import ClusterConfig
from fnarx_cli.config.data import DataConfig
from fnarx_cli.config.loader import apply_overrides, load_yaml, validate
from fnarx_cli.config.method import (
    BasisConfig,
    FeaturesConfig,
    LarsConfig,
    LearnConfig,
    RefineConfig,
    RegressionConfig,
    SearchConfig,
    SelectionConfig,
)
from fnarx_cli.config.section import Section
from fnarx_cli.errors import InputError

# The keys that the members of an ensemble share.
_SHARED = {"preset", "seed", "ensemble", "search", "intervals", "quantities", "read_off", "output", "cluster"}
_MEMBER_DATA = {"derived", "inputs"}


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
    learn: LearnConfig | None = None
    """Fit a model with learned channels, in place of a polynomial."""
    ensemble: Annotated[list[dict[str, Any]], Field(max_length=98)] = Field(default=[])
    """Further models, each with the keys of a fit of its own on the same data. The forecast is the median of all."""
    search: SearchConfig = SearchConfig()
    coupled: bool = False
    """Whether each output sees the past of all the others, so that they are forecast together."""
    chain: dict[str, list[str]] = Field(default={})
    """For an output, the other outputs whose forecasts are inputs to it."""
    read_off: list[str] | None = None
    """Outputs that are worked out from the others' forecasts, and never fed back. Default: `auto` finds them."""
    guard: Annotated[float, Field(ge=1)] | Literal[False] = False
    """Keep forecasts bounded, acting only past this many times the training range. `auto` uses 2.5."""
    lead_in: NonNegativeFloat = 0.0
    """Seconds for which each training trace is known to have rested at its first sample, before it begins."""
    intervals: bool | None = None
    """Calibrate intervals on the peaks by cross-validation. Default: true under `auto`, false under `paper`."""
    quantities: dict[str, str] = Field(default={})
    """Numbers of a trace by name, such as `worst: peak(drift*) / 3.8`. Summaries hold them, with intervals."""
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
        if self.ensemble and self.preset == "auto":
            raise ValueError("preset: auto chooses its ensemble itself. Remove ensemble, or use preset: paper")
        if self.learn and (self.chain or isinstance(self.features.memory, list)):
            raise ValueError("learn takes one features.memory, and no chain. Give one number, or use coupled")
        if self.learn and self.learn.motion and (keys := self.learn.keys_without_motion):
            raise ValueError(f"learn.motion does not go with learn.{keys[0]}. Keep one of them")
        if self.learn and self.preset == "paper" and self.learn.needs_motion and not self.learn.motion:
            raise ValueError("learn.steel and learn.biaxial are for an equation of motion. Add learn.motion: true")
        if self.learn and self.learn.time_scales is not None and (keys := self.learn.keys_without_states):
            raise ValueError(f"learn.time_scales does not go with learn.{keys[0]}. Keep one of them")
        if self.learn and self.learn.cascade and self.learn.time_scales is None:
            raise ValueError("learn.cascade is for a state-space model. Add learn.time_scales: 5")
        return self

    def fit_settings(self) -> dict[str, Any]:
        """The keys that say how one member is fitted, as an entry of ``ensemble`` holds them."""
        keys = self.model_dump(mode="json", exclude_defaults=True, exclude={"data", *_SHARED})
        data = self.data.model_dump(mode="json", exclude_defaults=True, include=_MEMBER_DATA)
        return keys | ({"data": data} if data else {})

    def members(self) -> list["Config"]:
        """The configuration of each member of its ensemble, itself first."""
        shared = self.model_dump(include={"data", "preset", "seed"})
        data = {key: value for key, value in shared.pop("data").items() if key not in _MEMBER_DATA}
        members = [self.model_copy(update={"ensemble": []})]
        for index, keys in enumerate(self.ensemble):
            given = keys.get("data", {})
            if not isinstance(given, dict) or set(given) - _MEMBER_DATA or set(keys) & _SHARED:
                raise InputError(
                    f"ensemble.{index}: the members share {', '.join(sorted(_SHARED))}, and all of data but "
                    f"{' and '.join(sorted(_MEMBER_DATA))}. Set those at the top level alone."
                )
            members.append(validate(Config, keys | shared | {"data": data | given}, f"ensemble.{index}"))
        return members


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
