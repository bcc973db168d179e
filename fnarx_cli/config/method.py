"""The sections that say what kind of model is fitted, and how. Their defaults are the paper's."""

from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import Field, FiniteFloat, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from fnarx_cli import limits
from fnarx_cli.config.section import Section

Value = TypeVar("Value")
Searched: TypeAlias = Value | Annotated[list[Value], Field(min_length=1)]  # a list is searched

Transform: TypeAlias = Literal["pca", "lags", "fourier", "legendre", "wavelet"]
Share: TypeAlias = Annotated[float, Field(gt=0, le=1)]
Degree: TypeAlias = Annotated[int, Field(ge=1, le=limits.DEGREE)]
TermCount: TypeAlias = Annotated[int, Field(ge=1, le=limits.MODEL_TERMS)]


def choices(searched: object) -> list[Any]:
    """The values to search: those of a list, or a lone one."""
    return list(dict.fromkeys(searched)) if isinstance(searched, list) else [searched]


class ChannelConfig(Section):
    memory: Searched[NonNegativeFloat] | None = None
    """The window's length T in seconds. With 0, an input gives its present value, and an output nothing."""
    transform: Searched[Transform] | None = None
    """What turns a window into features: `pca` (the default), `lags`, `fourier`, `legendre` or `wavelet`."""
    explained_variance: Searched[Share] | None = None
    """Keep the modes that explain this share of the windows' variance (nu; 0.95 by default). Lags ignore it."""
    components: Searched[PositiveInt] | None = None
    """Keep this many modes, or the newest lags, in place of a share of the variance."""
    nonlinear: Searched[NonNegativeInt] | None = None
    """How many of the leading features may enter powers and products. Default: all."""

    @model_validator(mode="after")
    def _has_one_cut(self) -> Self:
        if self.explained_variance is not None and self.components is not None:
            raise ValueError("explained_variance and components both cut the features. Keep one of them")
        return self


class FeaturesConfig(ChannelConfig):
    wavelet: str = "db2"
    """The PyWavelets name of the wavelet for `transform: wavelet`."""
    channels: dict[str, ChannelConfig] = Field(default={})
    """Settings for single channels, inputs and outputs alike, which override those above."""
    delays: dict[str, FiniteFloat] = Field(default={})
    """For an input, the seconds by which its window ends before the step that is forecast; after it, if negative."""


class BasisConfig(Section):
    degree: Searched[Degree] = Field(default=[1, 2, 3])
    """The polynomial's total degree d."""
    interaction: Searched[Degree] = Field(default=[1, 2, 3])
    """How many different features a term may multiply, r."""
    q_norm: Searched[Share] = Field(default=[0.7, 0.85, 1.0])
    """The hyperbolic truncation q. Below 1, it drops high-order products first."""
    max_terms: Annotated[int, Field(ge=1, le=limits.BASIS_TERMS)] = 50_000
    """Grid points with more terms are skipped, with a note."""


class LarsConfig(Section):
    max_iterations: TermCount = 500
    """The most terms that a path takes."""
    evaluate_every: PositiveInt = 10
    """Forecast with every k-th model along a path, and with its last."""
    min_terms: TermCount = 1
    """Models with fewer terms are not considered, unless a path ends sooner."""
    max_samples: Annotated[int, Field(ge=2)] | None = 100_000
    """The regression uses a seeded subsample of at most this many rows. With `null`, it uses all."""
    max_traces: PositiveInt | None = None
    """Models are selected by forecasting a seeded subset of this many traces. Default: all."""

    @model_validator(mode="after")
    def _can_reach_min_terms(self) -> Self:
        if self.min_terms > self.max_iterations:
            raise ValueError(
                "min_terms is above max_iterations, so no model qualifies. Lower the one or raise the other"
            )
        return self


class RegressionConfig(Section):
    solver: Searched[Literal["lars", "forward", "least_squares"]] = "lars"
    """Hybrid LARS, orthogonal forward selection, or plain least squares on every term of the basis."""
    ridge: Searched[NonNegativeFloat] = 0.0
    """What is added to the diagonal of the terms' correlation matrix."""
    weights: Literal["equal", "variance"] | dict[str, NonNegativeFloat] = "equal"
    """The weight of a trace's rows: equal, 1 / its variance, or a number for each trace id (1 if not listed)."""


class SelectionConfig(Section):
    gamma: NonNegativeFloat | None = None
    """Added to a trace's variance in the error that selects a model. Default: 1e-8 of the design's variance."""
    knee: PositiveFloat | None = None
    """With a knee k, the loss is the mean of k log(1 + NMSE / k), which one bad trace cannot rule."""


class RefineConfig(Section):
    iterations: Annotated[int, Field(ge=0, le=1000)] = 0
    """The most Levenberg-Marquardt steps on the forecast error itself, after the model has been selected."""
    held_out: bool = True
    """Stop at the step that forecasts held-out parts of the training design best. If false, take every step."""
    degree: Degree | None = None
    """Let refinement add terms up to this degree, by how much they lower the forecast error. Default: add none."""
    interaction: Degree = 3
    """How many different features an added term may multiply."""
    pool: Annotated[int, Field(ge=1, le=2000)] = 100
    """How many terms of each output compete to be added: those that forward selection would take first."""


class LearnConfig(Section):
    """A model that is linear in the last `features.memory` seconds of the data's channels and of learned ones."""

    stops: Annotated[int, Field(ge=0, le=50)] = 0
    """Elastic-plastic springs on each channel, whose thresholds are learned."""
    springs: Annotated[int, Field(ge=0, le=50)] = 0
    """Peak-oriented springs on each channel, whose yield point, softness in unloading and pinching are learned."""
    bouc_wen: Annotated[int, Field(ge=0, le=50)] = 0
    """Springs on each channel that yield smoothly, after Bouc and Wen, whose yield point and shape are learned."""
    steel: Annotated[int, Field(ge=0, le=50)] = 0
    """With `motion`: springs in each story whose loops round off once they have yielded, as those of steel do."""
    damage: bool = False
    """Let each channel and its stops act differently for good, once it has swung past a level that is learned."""
    hysteresis_on: Literal["outputs", "inputs"] = "outputs"
    """The channels that have the stops, the springs and the damage."""
    friction: bool = False
    """Start the stops' thresholds near one step's travel, where they act as dry friction."""
    features: Annotated[int, Field(ge=0, le=200)] = 0
    """Smooth, saturating functions of the recent samples, whose directions are learned."""
    states: bool = False
    """Let the features read hidden states in place of the recent samples, and drive them."""
    time_scales: Annotated[int, Field(ge=0, le=50)] | None = None
    """Fit a state-space model, with so many lags of every time scale. With 0, it has the linear model's poles."""
    cascade: bool = False
    """With `time_scales`: let some states set what share of the inputs reaches the others. It overrides `states`."""
    slowest: PositiveFloat | None = None
    """With `time_scales`: the time constant that the slowest lag starts from, in seconds."""
    motion: bool = False
    """Fit a structure's equation of motion. The outputs that are not read off are its displacements."""
    floors: bool = False
    """With `motion`: the displacements are those of floors, whose differences load the springs. Otherwise drifts."""
    neighbours: Annotated[int, Field(ge=0, le=200)] = 4
    """With `motion`: how many other stories share in a story's yielding and damping."""
    accelerations: bool = True
    """With `motion`: count the error of the displacements' second differences too. Turn it off for noisy data."""
    biaxial: bool = False
    """With `motion`: let the stops of different outputs yield together, as the two directions of a bearing do."""
    by_story: bool = False
    """With `motion`: let the parameters change each story's stiffness and strength apart from the others'."""
    integrates: bool = False
    """Forecast each output's change, from changes alone, as for a position that has no place of rest.
    With `time_scales`: add a state that integrates the inputs, as a charge does a current."""
    limits: dict[str, tuple[float | None, float | None]] | None = None
    """For an output that cannot pass a limit, the least and the most that it can be; null where there is none."""
    shrinkage: NonNegativeFloat = 1e-5
    """How strongly the learned numbers are held to their first values."""
    rounds: Annotated[int, Field(ge=1, le=10)] = 3
    """Rounds of training. Each has twice the steps of the last, and up to twice its samples."""
    max_samples: Annotated[int, Field(ge=100)] | None = None
    """Train on an even spread of the traces with about this many samples at most."""
    start: NonNegativeInt = 0
    """Which of the random sets of first directions the features take."""

    @property
    def forces(self) -> int:
        """The hysteretic elements on each channel."""
        return self.stops + self.springs + self.bouc_wen + self.steel

    @property
    def is_linear(self) -> bool:
        return not (self.features or self.forces or self.damage or self.time_scales is not None)

    @property
    def needs_motion(self) -> bool:
        return bool(self.motion or self.steel or self.biaxial)

    @property
    def linear_part(self) -> "LearnConfig":
        return LearnConfig(shrinkage=0.0, max_samples=self.max_samples)

    @property
    def keys_without_motion(self) -> list[str]:
        """The keys in use that an equation of motion has no place for."""
        keys = ("bouc_wen", "hysteresis_on", "friction", "features", "states", "time_scales", "integrates", "limits")
        return self._in_use(keys)

    @property
    def keys_without_states(self) -> list[str]:
        """The keys in use that a state-space model has no place for."""
        return self._in_use(("stops", "springs", "steel", "bouc_wen", "damage", "motion", "biaxial"))

    def _in_use(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key) != LearnConfig.model_fields[key].default]


class SearchConfig(Section):
    effort: Literal["quick", "normal", "thorough"] = "normal"
    """How much work `preset: auto` does. It is counted in operations, so the model does not depend on the machine."""
    ensemble: bool = True
    """Let the model be the median of several, where that clearly forecasts held-out data better."""
    time_limit: PositiveFloat | None = None
    """Seconds within which to finish, with the best model so far. Such a model depends on the machine's speed."""
