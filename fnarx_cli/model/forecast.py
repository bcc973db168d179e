"""Forecasts in memory."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Vector
from fnarx_cli.data.design import ArrayChannel, Design
from fnarx_cli.data.gaps import split_at_gaps
from fnarx_cli.executor import Threads
from fnarx_cli.model.forecaster import Forecaster, Init, Summary
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import Quantities, quantities_of

log = logging.getLogger(__name__)

_WARNINGS = {
    "diverged": "diverged; their outputs are NaN from that step on. A model fitted with guard: 2.5 stays bounded",
    "extrapolating": "leave the range of the training design, and are marked as extrapolating. Trust them less",
    "guarded": "were held in bounds by the guard, and are marked as guarded. Do not trust them",
    "restless": "have no rest in this model, and start where the training traces did. Consider --init data",
}


@dataclass(frozen=True, eq=False)
class Forecast:
    """The responses to a design's inputs, at its time step. ``forecast["drift1"][3]`` is one trace."""

    dt: float
    lengths: Indices
    ids: Sequence[str] | None
    outputs: Mapping[str, Floats | list[Vector]]  # (traces, steps), or a list where the lengths differ
    units: Mapping[str, str]
    init: Init
    warmup: int  # the samples that were given, not forecast
    summary: Summary
    starts: Vector | None = None  # the time of each trace's first sample, in seconds; None if all are 0
    quantities: Mapping[str, Vector] = field(default_factory=dict)  # by name, for each trace
    collapse: str | None = None  # the model's limit. After a trace passes it, its samples are NaN.

    @property
    def design(self) -> Design:
        """The forecasts as the outputs of a design."""
        outputs = {name: ArrayChannel(traces) for name, traces in self.outputs.items()}
        return Design(self.dt, self.lengths, {}, outputs, self.ids, {}, self.units, "the forecast", starts=self.starts)

    def __getitem__(self, output: str) -> Floats | list[Vector]:
        return self.outputs[output]


def forecast(
    model: Model,
    design: Design,
    *,
    init: Init = "rest",
    warmup: int | None = None,
    quantities: Quantities = (),
    jobs: int | None = None,
) -> Forecast:
    """Forecast every trace of a design.

    ``init`` is ``"rest"`` (in equilibrium with the first inputs), ``"zero"`` (a first window of zeros) or ``"data"``
    (the design's first ``warmup`` output samples are given; by default as many as the model's memory).
    ``quantities`` are measured besides the model's own, as in ``{"worst": "peak(drift*) / 3.8"}``.
    ``jobs`` is the number of threads, by default all cores.

    >>> model, design = fnarx.load_model("model.h5"), fnarx.read_design("train.h5")
    >>> fnarx.forecast(model, design)["x"].shape
    (12, 200)
    """
    design = split_at_gaps(design, model.inputs, model.outputs if init == "data" else ())
    named = quantities_of(model, quantities)
    forecaster = Forecaster.prepare(model, design, init, warmup, list(named.values()))
    lengths = design.lengths
    outputs: dict[str, Floats | list[Vector]] = {}
    for name in model.outputs:
        samples = np.empty(lengths.sum())
        equal = (lengths == lengths[0]).all()
        outputs[name] = samples.reshape(len(lengths), -1) if equal else np.split(samples, np.cumsum(lengths)[:-1])

    def write(name: str, trace: int, start: int, values: Vector) -> None:
        outputs[name][trace][start : start + len(values)] = values

    with Threads(jobs) as threads:
        summary = Summary.join(threads.map(partial(forecaster.run, write=write), forecaster.blocks(threads.jobs)))
    warn_of_marks(count_marks(summary), len(design))
    units = {name: model.units[name] for name in model.outputs if name in model.units}
    start, measured = (init, forecaster.warmup), dict(zip(named, summary.quantities.T, strict=True))
    return Forecast(
        design.dt, lengths, design.ids, outputs, units, *start, summary, design.starts, measured, model.collapse
    )


def count_marks(summary: Summary) -> Counter[str]:
    return Counter({mark: int(getattr(summary, mark).sum()) for mark in (*_WARNINGS, "collapsed")})


def warn_of_marks(counts: Mapping[str, int], traces: int) -> None:
    """One warning for each kind of mark that some traces carry."""
    for mark, text in _WARNINGS.items():
        if counts.get(mark):
            log.warning("%d of %d traces %s.", counts[mark], traces, text)
    if counts.get("collapsed"):
        log.info("%d of %d traces collapse: they stop there, and are marked as collapsed.", counts["collapsed"], traces)
