"""The family of models with hysteresis: stops, springs, damage and friction, on the outputs or on the inputs."""

from collections.abc import Iterator

from fnarx_cli.fitting.auto.networks import NetworkFamily, Shape
from fnarx_cli.fitting.training.folds import MANY_TRACES


class Hysteresis(NetworkFamily):
    def starts(self) -> list[Shape]:
        space = self.space
        plain = Shape(min(space.survey.order, 3), space.learn)
        on_inputs = plain.changed(space.survey.order, stops=3, hysteresis_on="inputs")
        if len(space.training.design) >= MANY_TRACES:  # enough runs to tell how a structure changes as it yields
            plain = plain.changed(shrinkage=1e-4)
            return [plain.changed(stops=2, springs=3), plain.changed(stops=4, springs=1, damage=True), on_inputs]
        friction = plain.changed(stops=2, friction=True)
        return [plain.changed(stops=4), on_inputs, friction, plain.changed(stops=1, springs=2)]

    def neighbours(self, shape: Shape) -> Iterator[Shape]:
        learn = shape.learn
        yield shape.changed(stops=learn.stops + 2)
        yield shape.changed(features=learn.features + 3)
        if learn.springs:
            yield shape.changed(damage=not learn.damage)
        yield shape.changed(springs=learn.springs + 1)
        yield shape.changed(shrinkage=10 * learn.shrinkage)
        yield shape.changed(max(self.space.survey.order, shape.order + 1))
        yield shape.changed(max(shape.order - 1, 1))
        yield shape.changed(stops=max(learn.stops - 1, 1))
        yield shape.changed(features=learn.features + 3, states=True)
