"""What all the families know of a search: the design, the user's keys, and what the linear pass found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fnarx_cli.config.method import LearnConfig
from fnarx_cli.config.schema import Config
from fnarx_cli.features.derived import Signal, sources
from fnarx_cli.fitting.auto.survey import Survey
from fnarx_cli.fitting.paper.windows import output_groups
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.folds import MANY_TRACES

_LARGE = 60_000  # samples of all outputs
_FEW_OUTPUTS = 3
_QUICK_SAMPLES = 150_000  # of all outputs, that a quick search trains on
_LONGEST = 512  # steps of memory
_MOST_WEIGHTS = 900
_SHRINKAGE = 0.1  # divided by the samples


@dataclass(frozen=True, eq=False)
class Space:
    training: Training
    user: Config  # whatever the user has set stays set in every proposal
    budget: float  # for the search, in the units of ``work``
    survey: Survey = Survey()  # noqa: RUF009 (it is frozen)

    @cached_property
    def parameters(self) -> list[str]:
        given = self.user.data.parameters
        return list(self.training.design.parameters) if given is None else given

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output for group in output_groups(self.training, self.user) for output in group.outputs)

    @cached_property
    def inputs(self) -> dict[str, Signal]:
        """The channels that the user lets a model read, and that vary in time; not the outputs."""
        read = {name: s for group in output_groups(self.training, self.user) for name, s in group.channels.items()}
        static = set(self.training.design.parameters)
        return {
            name: signal
            for name, signal in read.items()
            if name not in self.outputs
            and not static.issuperset(sources(signal))
            and not self.training.is_constant(signal)
        }

    @property
    def samples(self) -> int:
        return int(self.training.edges[-1]) * len(self.outputs)

    @property
    def is_large(self) -> bool:
        return self.samples > _LARGE

    @property
    def is_wide(self) -> bool:
        """Large, and with so many outputs that even a linear model is slow to fit. Fewer models are then tried."""
        return self.is_large and len(self.outputs) > _FEW_OUTPUTS

    @property
    def longest(self) -> int:
        """The steps of the longest memory that is searched."""
        return max(1, min(int(self.training.design.lengths.min()) // 8, _LONGEST))

    @property
    def most_weights(self) -> float:
        return min(self.samples / 4, _MOST_WEIGHTS)

    @property
    def allows_networks(self) -> bool:
        """False where the user has set a key that only a polynomial has."""
        user, features = self.user, self.user.features
        of_polynomials = (
            user.model_fields_set & {"basis", "lars", "refine"}
            or user.regression.model_fields_set - {"weights"}
            or features.model_fields_set - {"memory", "delays"}
            or isinstance(features.memory, list)
            or user.chain
            or self.training.banks
            or not set(self.outputs).isdisjoint(sources(*self.inputs.values()))
        )
        short = features.memory is None or (not of_polynomials and features.memory <= self.seconds(32))  # type: ignore[operator]
        return user.learn is not None or (short and not of_polynomials)

    @property
    def is_plain(self) -> bool:
        """Whether a linear network of the data's own channels is among the models that the user's keys allow."""
        return self.allows_networks and self.user.learn is None and not self.user.data.derived

    @property
    def learn(self) -> LearnConfig:
        """The settings that every network starts from."""
        shrinkage = float(f"{_SHRINKAGE / self.samples:.1g}")
        most = _QUICK_SAMPLES // len(self.outputs) if self.user.search.effort == "quick" and self.is_large else None
        return LearnConfig(integrates=self.survey.integrates, shrinkage=shrinkage, max_samples=most and max(most, 2000))

    def seconds(self, steps: int) -> float:
        return float(f"{steps * self.training.design.dt:.8g}")

    def configuration(self, keys: dict[str, Any], user: dict[str, Any] | None = None) -> Config:
        """The plain configuration with a proposal's keys, under the user's."""
        # Many traces are judged by the typical one. The few stretches of a recording all count.
        knee = 0.003 if len(self.training.design) >= MANY_TRACES else 0.1
        delays = {name: self.seconds(steps) for name, steps in self.survey.delays.items()}
        common = {"selection": {"knee": knee}, "guard": 2.5, "features": {"delays": delays}}
        given = _merged(self.user_keys() if user is None else user, {"data": {"parameters": self.parameters}})
        return Config.model_validate(_merged(_merged(common, keys), given) | {"preset": "paper"})

    def user_keys(self) -> dict[str, Any]:
        return self.user.model_dump(exclude_unset=True, exclude={"preset", "search"})


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    both = {key for key, value in over.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | over | {key: _merged(base[key], over[key]) for key in both}
