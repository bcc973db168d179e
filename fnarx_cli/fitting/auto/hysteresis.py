"""The family of models with hysteresis: stops, springs, damage and friction, on the outputs or on the inputs."""

from collections.abc import Iterator

from fnarx_cli.fitting.auto.networks import NetworkFamily, Shape
from fnarx_cli.fitting.training.folds import MANY_TRACES


class Hysteresis(NetworkFamily):
    opening = 2  # stops do no good where the loops pinch, and springs little where they do not

    def starts(self) -> list[Shape]:
        space = self.space
        plain = Shape(min(max(space.survey.least_order, 3), space.longest), space.learn)
        on_inputs = plain.changed(space.survey.order, stops=3, hysteresis_on="inputs")
        if len(space.training.design) >= MANY_TRACES:  # enough runs to tell how a structure changes as it yields
            plain = plain.changed(shrinkage=1e-4)
            lasting = [plain.changed(stops=2, springs=3), plain.changed(stops=4, springs=1, damage=True)]
            return [plain.changed(stops=6), *lasting, plain.changed(stops=2, bouc_wen=1), on_inputs]
        friction, springs = plain.changed(2, stops=2, friction=True), plain.changed(stops=1, springs=2)
        smooth = [plain.changed(bouc_wen=2), on_inputs.changed(stops=0, bouc_wen=1)]
        return [plain.changed(stops=4), on_inputs, *smooth, friction, springs]

    def neighbours(self, shape: Shape) -> Iterator[Shape]:
        learn = shape.learn
        if learn.springs or len(self.space.training.design) >= MANY_TRACES:
            yield shape.changed(damage=not learn.damage)
        yield shape.changed(stops=learn.stops + 2)
        yield shape.changed(features=learn.features + 3)
        yield shape.changed(bouc_wen=learn.bouc_wen + 1)
        yield shape.changed(max(self.space.survey.order, shape.order + 1))
        yield shape.changed(springs=learn.springs + 1)
        yield shape.changed(shrinkage=10 * learn.shrinkage)
        yield shape.changed(max(shape.order - 1, 1))
        if learn.stops and learn.forces > 1:
            yield shape.changed(stops=learn.stops - 1)
        yield shape.changed(features=learn.features + 3, states=True)
