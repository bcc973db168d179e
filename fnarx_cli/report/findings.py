"""The sentences that open a report: how good the forecasts are, on what data, and what to worry about."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fnarx_cli.errors import listing
from fnarx_cli.report.faults import faults
from fnarx_cli.report.numbers import counted, number, percent, span, start_in_words
from fnarx_cli.report.output_groups import medians_in_words
from fnarx_cli.validation.evaluation import Evaluation
from fnarx_cli.validation.intervals import Coverage, coverage_scatter

_FEW_TRACES = 10
_SKEW = 5  # a mean NMSE this many times the median is a few traces' doing
_TAIL_BIAS = 0.05
_NAMED = 4  # outputs that a sentence gives one by one


def summary(evaluation: Evaluation, covered: Coverage | None) -> list[str]:
    scores, truth = evaluation.scores, evaluation.truth
    medians = {name: score.median for name, score in scores.items() if not math.isnan(score.median)}
    sentences = [
        f"{counted(len(evaluation), 'trace')} of {truth.source} {'was' if len(evaluation) == 1 else 'were'} forecast "
        f"{start_in_words(evaluation)}. {_whether_training_data(evaluation)}"
    ]
    if medians:
        each = _joined([f"{number(median)} for {name}" for name, median in medians.items()])
        size = f"is {each}" if len(medians) <= _NAMED else medians_in_words(scores)
        many = len(evaluation) > 1
        sentences.append(f"The {'median ' * many}NMSE {size}.")
        if max(medians.values()) < math.inf:
            sentences[-1] += (
                f" {'A typical' if many else 'The'} forecast is thus off, in the root mean square, by "
                f"{span(map(math.sqrt, medians.values()), percent)} of the response's standard deviation."
            )
    if len(evaluation) > 1:
        near = span((score.peaks_within_10pct for score in scores.values()), percent)
        sentences.append(f"The forecast peak is within 10% of the true one in {near} of the traces.")
    if covered:
        held = f"The {100 * covered.probability:g}% intervals hold {span(covered.covered, percent)} of the true peaks"
        width = f", with a median width of {span(covered.width, percent)} of the peak"
        sentences[-1] += f" {held}{width if np.isfinite(covered.width).all() else ''}."
    return sentences


def worries(evaluation: Evaluation, covered: Coverage | None) -> list[str]:
    """What a reader should know before trusting the model, the gravest first."""
    found = [*_of_data(evaluation), *_of_marks(evaluation), *_of_errors(evaluation), *_of_quantities(evaluation)]
    return [*found, *_of_intervals(evaluation, covered)]


def _whether_training_data(evaluation: Evaluation) -> str:
    if evaluation.model is None:
        return "A finished forecast does not tell whether its model was trained on this data."
    if evaluation.trained_on:
        return "This is training data." if evaluation.trained_on == len(evaluation) else "It includes training data."
    return "This is not the design that the model was trained on."


def _of_data(evaluation: Evaluation) -> Iterator[str]:
    if evaluation.trained_on:
        yield (
            f"These are training errors: the model was fitted on {_share(evaluation.trained_on, evaluation)}, and will "
            "do worse on others. Set data.validation, or run fnarx evaluate on traces that it has not seen."
        )
    if len(evaluation) < _FEW_TRACES:
        yield f"With only {counted(len(evaluation), 'trace')}, little is known of other excitations or rare peaks."
    for name, score in evaluation.scores.items():
        if score.constant:
            yield f"{name} is constant in {_share(score.constant, evaluation)}, where it has no NMSE."


def _of_marks(evaluation: Evaluation) -> Iterator[str]:
    if len(diverged := np.flatnonzero(evaluation.diverged.any(axis=1))):
        names = listing(map(evaluation.truth.trace_id, diverged.tolist()), 3)
        yield (
            f"The forecast diverged in {_share(len(diverged), evaluation)} ({names}). Each counts as an infinite "
            "error, so the mean error is infinite too."
        )
    if (outside := evaluation.extrapolating).any():
        worst = np.fmax.reduce(evaluation.nmse, axis=1)
        parts = [worst[chosen & ~np.isnan(worst)] for chosen in (outside, ~outside)]
        comparison = ""
        if all(map(len, parts)):
            theirs, others = (number(float(np.median(part))) for part in parts)
            of = ", of each trace's worst output," * (len(evaluation.outputs) > 1)
            comparison = f" The median NMSE{of} is {theirs} there, and {others} elsewhere."
        yield f"An input or the forecast leaves the training range in {_share(outside.sum(), evaluation)}.{comparison}"
    if guarded := evaluation.guarded.sum():
        yield f"The guard held the forecast in bounds in {_share(guarded, evaluation)}. Do not trust those."


def _of_errors(evaluation: Evaluation) -> Iterator[str]:
    scores = evaluation.scores
    yield from faults(evaluation)
    if skewed := [name for name, score in scores.items() if max(_SKEW * score.median, 1e-6) < score.mean < math.inf]:
        yield f"A few traces of {listing(skewed)} are far worse than the rest: the mean NMSE is over {_SKEW} medians."
    if (count := len(evaluation) // 10) >= 3:
        # Each side is ranked alone: the largest true peaks would look underestimated even by an unbiased forecast.
        true, forecast = (np.sort(peaks, axis=0)[-count] for peaks in (evaluation.true_peak, evaluation.peak))
        errors = np.divide(forecast, true, out=np.ones(len(true)), where=true > 0) - 1
        for sign, words in ((-1, "too low, so failure probabilities come out too small"), (1, "too high")):
            ranked = [k for k in np.argsort(-sign * errors).tolist() if sign * errors[k] > _TAIL_BIAS]
            if each := [f"{percent(abs(errors[k]))} for {evaluation.outputs[k]}" for k in ranked]:
                yield f"The peak that one trace in ten reaches is forecast {words}: by {listing(each, _NAMED)}."


def _of_quantities(evaluation: Evaluation) -> Iterator[str]:
    counts = evaluation.collapses.counts if evaluation.collapses else None
    if counts and (missed := counts["missed"] - counts["missed_at_end"]):
        yield f"The forecasts miss {missed:,} of the {counted(counts['true'], 'collapse')}."
    scores = {name: own.score for name, own in evaluation.quantities.items()}
    poor = [name for name, own in scores.items() if own.traces >= _FEW_TRACES and own.r_squared < 0.5]
    if poor := [name for name in poor if scores[name].within_10pct < 0.5]:
        yield f"The forecasts of {listing(poor, _NAMED)} explain under half of the true values' variance."


def _of_intervals(evaluation: Evaluation, covered: Coverage | None) -> Iterator[str]:
    if covered:
        short = covered.covered < covered.probability - 2 * coverage_scatter(evaluation, covered.probability)
        if names := [name for name, low in zip(evaluation.outputs, short, strict=True) if low]:
            yield (
                f"The intervals of {listing(names)} hold fewer peaks than chance explains. This data may differ in "
                "kind from the training design."
            )


def _share(count: int, evaluation: Evaluation) -> str:
    if count == len(evaluation):
        return "this trace" if count == 1 else f"all {count:,} traces"
    return f"{count:,} of the {len(evaluation):,} traces"


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
