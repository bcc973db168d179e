"""The family of state-space models whose states have learned time scales, from a step to an integrator's."""

from collections.abc import Iterator

from fnarx_cli.config.schema import Config
from fnarx_cli.data.dates import duration
from fnarx_cli.fitting.auto.networks import NetworkFamily, Shape, counted
from fnarx_cli.fitting.auto.survey import NOISY, follows_integral
from fnarx_cli.fitting.learning.observer import with_observer
from fnarx_cli.fitting.learning.time_scales import first_states
from fnarx_cli.fitting.training.folds import FOLDS

_SHRINKAGE = 1e-2  # of the slow models, whose errors last so long that a design holds few independent ones
_LEAST_SHRINKAGE = 1e-4
_MOST_WEIGHTS = 350  # every feature reads and drives every state, so more are slow to train
_STATES = 8  # at least, on a large design. A nonlinearity between two filters needs more than a linear model does.


class States(NetworkFamily):
    build = staticmethod(first_states)
    finished = staticmethod(with_observer)
    opening = 3

    @classmethod
    def is_for(cls, config: Config) -> bool:
        return config.learn is not None and config.learn.time_scales is not None

    @property
    def is_allowed(self) -> bool:
        learn = self.space.user.learn
        if learn is not None and "time_scales" in learn.model_fields_set:
            return learn.time_scales is not None
        return self.space.allows_networks and bool(self.space.inputs) and not (learn and learn.keys_without_states)

    def starts(self) -> list[Shape]:
        space = self.space
        plain = Shape(space.survey.order, space.learn).changed(integrates=False, features=4, states=True)
        order = max(plain.order, min(_STATES // len(space.outputs), space.longest) * space.is_large)
        fast = plain.changed(order, time_scales=0, shrinkage=max(plain.learn.shrinkage, _LEAST_SHRINKAGE))
        slow = plain.changed(2, time_scales=5, shrinkage=_SHRINKAGE)
        cascade = slow.changed(states=False, cascade=True)
        if space.survey.linear_loss > NOISY and not space.is_large:  # many small models do better than a few large ones
            slow = slow.changed(time_scales=3, features=3)
        starts = [slow, fast]
        if follows_integral(space.training, list(space.inputs.values()), space.outputs):
            starts.append(slow := slow.changed(integrates=True, states=False, shrinkage=_SHRINKAGE / 10))
        starts += [cascade] * space.survey.is_slow
        # On a short design, slow models from different starts err in different ways, which a median removes.
        others = () if space.is_large else ((slow, 3), (cascade, 5 * space.survey.is_slow))
        return [*starts, *(shape.changed(start=start) for shape, count in others for start in range(1, count))]

    def neighbours(self, shape: Shape) -> Iterator[Shape]:
        learn = shape.learn
        if learn.time_scales and not learn.integrates and len(design := self.space.training.design) < FOLDS:
            yield shape.changed(slowest=self.space.seconds(2 * int(design.lengths.max())))
        yield shape.changed(start=learn.start + 1)
        yield shape.changed(start=learn.start + 2)
        yield shape.changed(features=learn.features + 3)
        yield shape.changed(shrinkage=learn.shrinkage / 10)
        if learn.integrates:
            yield shape.changed(states=not learn.states)
        yield shape.changed(shape.order + 2)
        yield shape.changed(features=learn.features // 2)
        yield shape.changed(start=learn.start + 3)
        yield shape.changed(start=learn.start + 4)

    @property
    def most_weights(self) -> float:
        return min(self.space.most_weights, _MOST_WEIGHTS)

    def weight_count(self, shape: Shape) -> int:
        learn, inputs, outputs = shape.learn, len(self.space.inputs), len(self.space.outputs)
        states = (learn.time_scales or 0) + shape.order * outputs
        return (states + learn.features) * (inputs + outputs + 2) + (1 + learn.states) * states * learn.features

    def in_words(self, config: Config) -> str:
        learn = config.learn
        assert learn is not None and isinstance(config.features.memory, float)
        poles = f"the poles of a memory of {duration(config.features.memory)}"
        words = [
            f"states of {counted(learn.time_scales, 'time scale')} and {poles}"
            if learn.time_scales
            else f"states of {poles}"
        ]
        words += [f"up to {duration(learn.slowest)}"] if learn.slowest else []
        words += ["an integral of the inputs"] * learn.integrates
        where = " in a cascade" if learn.cascade else " in the outputs alone" * (not learn.states)
        words += [counted(learn.features, "learned feature") + where]
        words += [f"shrinkage {learn.shrinkage:.2g}"]
        return ", ".join([*words, *[f"start {learn.start + 1}"] * (learn.start > 0), f"round {learn.rounds}"])
