"""The family of models with learned smooth features, of hidden states or of the recent samples."""

from collections.abc import Iterator

from fnarx_cli.fitting.auto.networks import NetworkFamily, Shape


class Features(NetworkFamily):
    def starts(self) -> list[Shape]:
        order = self.space.survey.order
        count = 3 if self.space.samples < 3000 else 6
        first = Shape(max(order, 2), self.space.learn).changed(features=count, states=True)
        starts = [first, first.changed(4 if order > 4 else order + 2), first.changed(states=False)]
        if self.space.survey.is_slow and not self.space.is_wide:  # friction hides an integral from a linear model
            starts.insert(1, first.changed(2, integrates=True, states=False))
        # A nonlinearity between two filters needs more memory than the best linear model does.
        return [*starts, first.changed(order + 2, states=False)] if order <= 4 and self.space.is_large else starts

    def neighbours(self, shape: Shape) -> Iterator[Shape]:
        learn = shape.learn
        yield shape.changed(features=learn.features + max(2, learn.features // 2))
        yield shape.changed(shape.order + max(1, shape.order // 3))
        yield shape.changed(start=learn.start + 1)
        yield shape.changed(shrinkage=30 * learn.shrinkage)
        yield shape.changed(max(1, shape.order - max(1, shape.order // 3)))
        yield shape.changed(features=max(1, learn.features * 2 // 3))
        yield shape.changed(start=learn.start + 2)
        yield shape.changed(states=not learn.states)
        yield shape.changed(shrinkage=learn.shrinkage / 30)
        yield shape.changed(start=learn.start + 3)
