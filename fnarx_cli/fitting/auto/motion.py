"""The family of whole structures: an equation of motion with hysteretic springs in each story."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fnarx_cli.config.schema import Config
from fnarx_cli.fitting.auto.networks import NetworkFamily, Shape, springs_in_words
from fnarx_cli.fitting.structure.layout import look_like_floors
from fnarx_cli.fitting.structure.start import first_structure
from fnarx_cli.fitting.training.folds import MANY_TRACES

_SHRINKAGE = 3e-4
_MOST_BIAXIAL = 16  # outputs, since each is tied to all the others
_NOISY = 0.2  # the share of noise in the second differences, from which they no longer count in the loss


class Motion(NetworkFamily):
    build = staticmethod(first_structure)
    refit_parts, refit_rounds = 2, 1  # it has so few weights for its data that half the runs teach it nearly all
    most_work = 0.6  # its final fit and its calibration take much of the rest
    opening = 3  # hinges yield along straight lines, concrete pinches, and steel rounds off

    @classmethod
    def is_for(cls, config: Config) -> bool:
        return config.learn is not None and config.learn.motion

    @property
    def is_allowed(self) -> bool:
        space, learn = self.space, self.space.user.learn
        if learn is not None and "motion" in learn.model_fields_set:
            return learn.motion
        if learn is not None and learn.needs_motion:
            return True
        suits = len(space.training.design) >= MANY_TRACES and bool(space.inputs) and not space.survey.limits
        return suits and space.allows_networks and not (learn and learn.keys_without_motion)

    def starts(self) -> list[Shape]:
        space = self.space
        plain = Shape(2, space.learn).changed(motion=True, integrates=False, shrinkage=_SHRINKAGE)
        plain = plain.changed(accelerations=not self._is_noisy, floors=look_like_floors(space.training, space.outputs))
        starts = [plain.changed(stops=4, damage=True), plain.changed(stops=1, springs=3), plain.changed(steel=3)]
        if len(space.inputs) > 1 and 1 < len(space.outputs) <= _MOST_BIAXIAL:
            starts.append(plain.changed(stops=2, biaxial=True))
        return starts + [starts[0].changed(floors=False)] * plain.learn.floors

    def neighbours(self, shape: Shape) -> Iterator[Shape]:
        learn = shape.learn
        if self.space.parameters and len(self.space.outputs) > 1:
            yield shape.changed(by_story=True)
        yield shape.changed(stops=1, springs=1, steel=2, damage=False)
        if len(self.space.outputs) > 1:
            yield shape.changed(floors=not learn.floors)
        yield shape.changed(stops=learn.stops + 2)

    @property
    def most_rounds(self) -> int:
        return 2 if self.space.is_wide else super().most_rounds  # the second trains on all the runs

    @property
    def most_weights(self) -> float:
        return self.space.samples / 4

    def weight_count(self, shape: Shape) -> int:
        learn, outputs = shape.learn, len(self.space.outputs)
        couplings = min(outputs, 13) + 3 * min(outputs, learn.neighbours + 1) + 3 * len(self.space.inputs)
        return outputs * (couplings + (3 + learn.biaxial * outputs) * learn.stops + 4 * (learn.springs + learn.steel))

    def in_words(self, config: Config) -> str:
        learn = config.learn
        assert learn is not None
        words = [f"equation of motion in {'floor displacements' if learn.floors else 'drifts'}"]
        words += [f"{springs} in each story"] if (springs := springs_in_words(learn)) else []
        words += ["outputs that yield together"] * learn.biaxial
        words += ["parameters that act on each story apart"] * learn.by_story
        return ", ".join([*words, f"round {learn.rounds}"])

    @cached_property
    def _is_noisy(self) -> bool:
        """An eighth difference is all noise, at 12,870 times its variance. A second difference has 6 times that."""
        traces = (y for name in self.space.outputs for y in self.space.training.traces(name) if len(y) > 16)
        shares = [6 / 12_870 * np.diff(y, 8).var() / (np.diff(y, 2).var() + 1e-300) for y in traces]
        return bool(np.median(shares or [0.0]) > _NOISY)
