"""A peer's best model for a design, chosen by free-run error on a part held out of that design.

All limits count rows, terms or steps, so the result does not depend on the machine's speed.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import welch

from .libraries import PEERS
from .model import Model, Part, View, output_groups
from .traces import Trace, read

LAGS = (2, 3, 5, 8, 12, 20)
DEGREES = (1, 2, 3, 5)
TERMS = (5, 10, 20, 40, 80)
MOST_CANDIDATES = 2000  # grid points with more products to choose from are left out
RANKING_CELLS = {"fastcan": 4_000_000, "sysidentpy": 1_500_000}  # rows times products; FROLS costs more for each
SEARCH_ROWS = 30_000  # to estimate each candidate on
HEAT_STEPS = 4000  # to forecast with every candidate
FINAL_STEPS = 40_000  # to forecast with each finalist
FINALISTS = 6
REFINEMENT_ROWS = 10_000
REFINEMENT_EVALUATIONS = 20
REFINEMENT_CELLS = 1_500_000  # entries of the Jacobian, summed over the refined candidates
STRETCH = 2000  # steps; long traces are cut into these where only some rows can be used
WORST_NMSE = 1e6  # what a diverged trace counts as


def tuned(peer: str, train_file: str | Path, warmup: int | None = None) -> Model:
    """Search decimation, lags, degree, terms and fastcan's refinement, then fit the winner's terms on all the data.

    ``warmup`` is the number of outputs that forecasts will be given, by default the model's first window.
    """
    traces = read(train_file).traces
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a grid has many ill-conditioned points, and their errors rule them out
        return Model([_best(peer, traces, columns, warmup) for columns in output_groups(peer, traces)])


def _best(peer: str, traces: list[Trace], columns: list[int], warmup: int | None) -> Part:
    training, held_out = _split(traces)
    views = [View.of(training, columns, stride) for stride in _strides(training, columns)]
    seen = {view.stride: view.traces(training) for view in views}
    candidates = [part for view in views for part in _candidates(peer, view, seen[view.stride])]

    # The same stretches of time for all, affordable at the middle stride.
    stride = views[len(views) // 2].stride
    heat, final = (_at_most(held_out, steps * stride) for steps in (HEAT_STEPS, FINAL_STEPS))
    candidates.sort(key=lambda part: _loss(part, heat, warmup))
    if peer == "fastcan":
        refined = list(_refinements(candidates, seen))
        candidates = sorted(refined + candidates[:FINALISTS], key=lambda part: _loss(part, heat, warmup))
    winner = min(candidates[:FINALISTS], key=lambda part: _loss(part, final, warmup))

    everything = winner.view.traces(traces)
    if winner.refined:
        refitted = _refined(winner, _at_most(everything, 4 * REFINEMENT_ROWS // len(columns))) or winner
    else:
        refitted = replace(winner, fitted=PEERS[peer].estimate(winner.ranking, winner.terms, everything))
    # New coefficients can turn a good model unstable, which the training data is enough to show.
    return min((refitted, winner), key=lambda part: _loss(part, final, warmup))


def _split(traces: list[Trace]) -> tuple[list[Trace], list[Trace]]:
    """Every fifth trace is held out, or, where there are few, the last quarter of each."""
    if len(traces) >= 5:
        return [trace for number, trace in enumerate(traces) if number % 5 != 4], traces[4::5]
    return [trace[: 3 * len(trace) // 4] for trace in traces], [trace[3 * len(trace) // 4 :] for trace in traces]


def _strides(traces: list[Trace], columns: list[int]) -> list[int]:
    """Up to three powers of two that leave five samples in a period at the edge of the outputs' band."""
    segment = min(1024, *map(len, traces))
    power = sum(welch(trace.outputs[:, columns], nperseg=segment, axis=0)[1] for trace in traces)
    edge = (np.cumsum(power, axis=0) < 0.999 * power.sum(axis=0)).sum(axis=0).max() / segment
    steps = sum(map(len, traces))
    return [1, *(stride for stride in (2, 4, 8, 16, 32) if 5 * stride * edge <= 1 and steps >= 500 * stride)][-3:]


def _candidates(peer: str, view: View, traces: list[Trace]) -> Iterator[Part]:
    library, sample = PEERS[peer], _at_most(traces, SEARCH_ROWS)
    inputs, outputs = traces[0].inputs.shape[1], len(view.columns)
    for lags, degree in product(LAGS, DEGREES):
        products = math.comb(inputs * (lags + 1) + outputs * lags + degree, degree) - 1
        if products > MOST_CANDIDATES:
            continue
        sizes = sorted({min(terms, products) for terms in TERMS if 5 * terms <= sum(map(len, sample))})
        while sizes:
            try:
                ranking = library.rank(sample, lags, degree, sizes[-1], RANKING_CELLS[peer] // products)
            except RuntimeError:  # fastcan ran out of independent products
                sizes.pop()
                continue
            for terms in sizes:
                yield Part(peer, view, lags, degree, terms, ranking, library.estimate(ranking, terms, sample))
            break


def _refinements(ranked: list[Part], seen: dict[int, list[Trace]]) -> Iterator[Part]:
    cells = 0
    for part in ranked:
        traces = _at_most(seen[part.view.stride], REFINEMENT_ROWS)
        cost = sum(map(len, traces)) * part.terms * len(part.view.columns) ** 2
        if cost > REFINEMENT_CELLS:
            continue
        if refined := _refined(part, traces):
            yield refined
        cells += cost
        if cells >= REFINEMENT_CELLS:
            return


def _refined(part: Part, traces: list[Trace]) -> Part | None:
    try:
        return replace(part, fitted=PEERS[part.peer].refine(part.fitted, traces, REFINEMENT_EVALUATIONS), refined=True)
    except ValueError:  # the forecast or its derivatives overflowed
        return None


def _at_most(traces: Sequence[Trace], steps: int) -> list[Trace]:
    """The traces, or evenly spread stretches of them, with about this many steps in all."""
    if sum(map(len, traces)) <= steps:
        return list(traces)
    length = max(STRETCH, steps // 8)
    stretches = []
    for trace in traces:
        count = max(1, round(len(trace) / length))
        stretches += [trace[len(trace) * each // count : len(trace) * (each + 1) // count] for each in range(count)]
    count = max(1, round(len(stretches) * steps / sum(map(len, traces))))
    return [stretches[int((each + 0.5) * len(stretches) / count)] for each in range(count)]


def _loss(part: Part, traces: Sequence[Trace], warmup: int | None) -> float:
    """The mean logarithm of the NMSE, which no single trace can dominate."""
    given = warmup or part.memory
    errors = []
    for trace in traces:
        truth = trace.outputs[:, part.view.columns]
        residuals = (part.forecast(trace.inputs, trace.outputs[:given]) - truth)[given:]
        errors.append(np.fmin(np.mean(residuals**2, axis=0) / truth.var(axis=0), WORST_NMSE))
    return float(np.mean(np.log(errors)))
