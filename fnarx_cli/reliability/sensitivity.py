"""Sobol' indices: the shares of a quantity's variance that are due to each parameter, and to the excitation.

SciPy's estimator (Saltelli and others, 2010) is given the forecasts of two scrambled Sobol' samples A and B, and of A
with each factor in turn taken from B. The intervals are percentiles of a bootstrap over the samples' rows.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.batch.cases import Cases, Crossing, case_design, with_static_parameters
from fnarx_cli.batch.distributions import Distribution, Vary, parse_vary
from fnarx_cli.batch.forecast import summaries
from fnarx_cli.batch.tables import TableSource
from fnarx_cli.config.data import PairedFiles, Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.forecaster import Forecaster
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import COLLAPSE, Quantities, named_quantities, quantities_of
from fnarx_cli.reliability.forecasting import forecast_files, read_whole_inputs

log = logging.getLogger(__name__)

EXCITATION = "excitation"

_MARKS = ("diverged", "guarded", "extrapolating", "collapsed")
_RESAMPLES = 400
_SAMPLES = range(16, (1 << 20) + 1)


@dataclass(frozen=True)
class Index:
    """One factor's shares of the variance, with their 95% intervals."""

    name: str
    first: float  # by itself
    total: float  # with all its interactions
    first_low: float
    first_high: float
    total_low: float
    total_high: float


@dataclass(frozen=True)
class QuantityIndices:
    name: str
    quantity: str  # its text
    unit: str | None
    mean: float
    sd: float  # if it is 0, so are all the indices
    indices: Sequence[Index]  # of the parameters in turn, and then of the excitation


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What ``sensitivity`` found."""

    model: Model
    source: str
    files: Sequence[Path]
    excitations: int
    distributions: Mapping[str, Distribution]
    samples: int
    forecasts: int
    marks: Mapping[str, int]  # how many of the forecasts carry each
    quantities: Sequence[QuantityIndices]

    def as_json(self) -> dict[str, Any]:
        """Plain values for strict JSON."""
        return {
            "quantities": [asdict(own) for own in self.quantities],
            "vary": {name: str(own) for name, own in self.distributions.items()},
            "traces": self.excitations,
            "samples": self.samples,
            "forecasts": self.forecasts,
            **self.marks,
            "data": self.source,
            "model_digest": model_digest(self.model),
        }


def sensitivity(
    model: Model,
    inputs: Design | Source,
    quantities: Quantities = (),
    *,
    vary: Vary = (),
    samples: int = 4096,
    seed: int = 0,
    read: ReadOptions | None = None,
    scale: Sequence[float] = (),
    cases: TableSource | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sensitivity:
    """Sobol' indices of each parameter, and of the choice among the ``inputs``, for forecasts from rest.

    ``quantities`` are texts or names, by default the model's own; ``"collapse"`` is 1 for a forecast that collapses. A
    parameter with no distribution in ``vary`` is uniform over its trained range. The excitation is any of the inputs,
    at any factor of ``scale``; or a row of ``cases``, by its weight. ``samples`` is rounded up to a power of two, and
    each takes two forecasts more than there are factors. ``seed`` seeds the samples and the intervals.
    ``read``, ``jobs``, ``executor`` and ``progress`` are as in ``forecast_to_file``.

    >>> found = fnarx.sensitivity(fnarx.load_model("model.h5"), "test.h5", "peak(x)", samples=256)
    >>> [(index.name, round(index.total)) for index in found.quantities[0].indices]
    [('excitation', 1)]
    """
    from scipy.stats import qmc

    named, distributions = _chosen(model, quantities), _distributions(model, vary)
    if samples not in _SAMPLES or seed < 0:
        raise InputError(f"--samples is {samples} and --seed is {seed}. Give 16 to {_SAMPLES[-1]:,}, and 0 or more.")
    if not isinstance(inputs, Design | PairedFiles) and forecast_files(inputs):
        raise InputError("Sensitivities need forecasts of their own. Give the inputs, and not their forecast.")
    rows, _ = read_whole_inputs(inputs, read, model, "rest", Crossing(cases, scale))
    if drawn := [name for name in rows.columns or () if name in distributions]:
        log.warning(
            "The table's values of %s are not used: each parameter is drawn from its distribution.", listing(drawn)
        )
    factors = len(distributions) + 1
    points = qmc.Sobol(2 * factors, seed=seed).random_base2((samples - 1).bit_length())
    first, second = points[:, :factors], points[:, factors:]
    points = np.vstack([first, second, *(np.where(np.arange(factors) == k, second, first) for k in range(factors))])
    with ExitStack() as stack:
        study = _Study(model, rows, named, distributions, executor or stack.enter_context(Threads(jobs)))
        values, marks = study.forecast(study.excitations(points[:, -1]), points[:, :-1], progress)
    names = [*distributions, EXCITATION]
    found = [_indices(name, named[name], names, own, seed) for name, own in zip(named, values, strict=True)]
    design = rows.design
    return Sensitivity(
        model, design.source, design.files, len(design), distributions, len(first), len(points), marks, found
    )


def _chosen(model: Model, quantities: Quantities) -> dict[str, Quantity | None]:
    """By name. None stands for whether a forecast collapses."""
    own = quantities_of(model)
    if isinstance(quantities, Mapping):
        quantities = [f"{name}={text}" for name, text in quantities.items()]
    found: dict[str, Quantity | None] = {}
    for text in map(str.strip, [quantities] if isinstance(quantities, str) else quantities or own):
        if text == COLLAPSE and not model.collapse:
            raise InputError("--quantity collapse: the model has no collapse limit. Fit it with data.collapse.")
        is_named = text == COLLAPSE or text in own
        found |= {text: own.get(text)} if is_named else named_quantities(text, model.outputs, model.units)
    if not found:
        raise InputError(f"No quantity is given. Give one such as --quantity 'peak({model.outputs[0]})'.")
    return found


def _distributions(model: Model, vary: Vary) -> dict[str, Distribution]:
    trained = {name: Distribution("uniform", *model.ranges[name]) for name in model.parameters}
    if EXCITATION in (found := trained | parse_vary(vary, model)):
        raise InputError(f"The model has a parameter named {EXCITATION}, as the choice of input is. Rename it.")
    return found


@dataclass(frozen=True, eq=False)
class _Study:
    model: Model
    rows: Cases  # the excitations
    named: Mapping[str, Quantity | None]
    distributions: Mapping[str, Distribution]
    executor: Executor

    def excitations(self, probabilities: Vector) -> Indices:
        """The row at each probability. In the order of their responses, an even sample of them says far more."""
        order = np.arange(count := len(self.rows.design))
        if 1 < count <= len(probabilities) // 4:
            responses, _ = self.forecast(order, np.full((count, len(self.distributions)), 0.5))
            order = np.argsort(responses.argsort(kind="stable").argsort().sum(axis=0), kind="stable")
        ends = np.cumsum(np.ones(count) if self.rows.weights is None else self.rows.weights[order])
        return np.asarray(order[np.searchsorted(ends, probabilities * ends[-1], side="right").clip(max=count - 1)])

    def forecast(
        self, rows: Indices, probabilities: Matrix, progress: Callable[[int, int], None] | None = None
    ) -> tuple[Matrix, dict[str, int]]:
        """The quantities, (quantities, forecasts), with the parameters at these quantiles; and the marks' counts."""
        model, order = self.model, np.argsort(rows, kind="stable")  # neighbours then share their reads
        rows, columns = rows[order], zip(self.distributions.items(), probabilities[order].T, strict=True)
        parameters = {name: own.quantiles(column) for (name, own), column in columns}
        records = conform(with_static_parameters(self.rows.records, model.parameters), model.inputs, (), (), None)
        traces, scale = self.rows.traces, self.rows.scale
        units = {name: model.units[name] for name in parameters if name in model.units}
        chosen = rows if traces is None else traces[rows], None if scale is None else scale[rows]
        measured = [quantity for quantity in self.named.values() if quantity]
        forecaster = Forecaster.prepare(model, case_design(records, *chosen, parameters, units), quantities=measured)
        values, marks, done = np.empty((len(self.named), len(rows))), dict.fromkeys(_MARKS, 0), 0
        for summary in summaries(forecaster, self.executor):
            span, found = order[done : (done := done + len(summary.peak))], iter(summary.quantities.T)
            collapsed = summary.collapsed | summary.diverged
            values[:, span] = [next(found) if quantity else collapsed for quantity in self.named.values()]
            marks = {mark: count + int(getattr(summary, mark).sum()) for mark, count in marks.items()}
            if progress:
                progress(done, len(rows))
        return values, marks


def _indices(
    name: str, quantity: Quantity | None, factors: Sequence[str], values: Vector, seed: int
) -> QuantityIndices:
    """A forecast that diverged counts as the worst of the others."""
    if not len(sound := values[np.isfinite(values)]):
        raise InputError(f"Every forecast diverged, so {name} has no indices. Check the inputs and the distributions.")
    worst = sound.min() if quantity and quantity.worse_side == "<" else sound.max()
    blocks = np.where(np.isfinite(values), values, worst).reshape(len(factors) + 2, -1)
    mean, sd, count = float(blocks[:2].mean()), float(blocks[:2].std()), blocks.shape[1]
    own = QuantityIndices(name, str(quantity or name), quantity.unit if quantity else None, mean, sd, [])
    if sd <= 1e-12 * abs(mean):
        return replace(own, sd=0.0, indices=[Index(factor, *[0.0] * 6) for factor in factors])
    blocks, rng = (blocks - mean) / sd, np.random.default_rng(seed)
    resampled = [_sobol(blocks[:, rng.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    found, (low, high) = _sobol(blocks), np.quantile(resampled, [0.025, 0.975], axis=0)
    low, high = np.minimum(low, found), np.maximum(high, found)
    rows = np.array([*found, low[0], high[0], low[1], high[1]]).clip(0, 1).T.tolist()
    return replace(own, indices=[Index(factor, *row) for factor, row in zip(factors, rows, strict=True)])


def _sobol(blocks: Matrix) -> Floats:
    """The first-order and the total indices, (2, factors), from the values of A, of B, and of each mix of them."""
    from scipy.stats import sobol_indices

    twice = np.stack([blocks, blocks], axis=1)  # SciPy fails on one factor of one quantity
    with np.errstate(all="ignore"):
        found = sobol_indices(func={"f_A": twice[0], "f_B": twice[1], "f_AB": twice[2:]}, n=blocks.shape[1])
    return np.reshape([found.first_order, found.total_order], (2, 2, -1))[:, 0]
