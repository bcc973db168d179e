"""The sentences that open a report: how good the forecasts are, on what data, and what to worry about."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from fnarx_cli.errors import listing
from fnarx_cli.model.record import Record
from fnarx_cli.report.numbers import counted, number, percent, start_in_words
from fnarx_cli.validation.evaluation import Evaluation
from fnarx_cli.validation.intervals import Coverage, coverage_scatter

POOR = 0.1  # a median NMSE
_FEW_TRACES = 10
_SKEW = 5  # a mean NMSE this many times the median is a few traces' doing
_TAIL_BIAS = _FATIGUE_BIAS = 0.05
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
        size = f"is {each}" if len(medians) <= _NAMED else f"runs from {_span(medians.values(), number)}"
        many = len(evaluation) > 1
        sentences.append(f"The {'median ' * many}NMSE {size}.")
        if max(medians.values()) < math.inf:
            sentences[-1] += (
                f" {'A typical' if many else 'The'} forecast is thus off, in the root mean square, by "
                f"{_span(map(math.sqrt, medians.values()), percent)} of the response's standard deviation."
            )
    if len(evaluation) > 1:
        near = _span((score.peaks_within_10pct for score in scores.values()), percent)
        sentences.append(f"The forecast peak is within 10% of the true one in {near} of the traces.")
    if covered:
        held = f"The {100 * covered.probability:g}% intervals hold {_span(covered.covered, percent)} of the true peaks"
        width = f", with a median width of {_span(covered.width, percent)} of the peak"
        sentences[-1] += f" {held}{width if np.isfinite(covered.width).all() else ''}."
    return sentences


def worries(evaluation: Evaluation, covered: Coverage | None) -> list[str]:
    """What a reader should know before trusting the model, the gravest first."""
    return [*_of_data(evaluation), *_of_marks(evaluation), *_of_errors(evaluation), *_of_intervals(evaluation, covered)]


def faults(evaluation: Evaluation) -> Iterator[str]:
    """The worries that the terminal states too: a poor fit, with what to try, and fatigue loads that are too low."""
    if poor := [name for name, score in evaluation.scores.items() if score.median > POOR]:
        yield f"{poor_fit(poor)} {_remedies(evaluation)}"
    low = [
        f"{percent(-bias)} for {name} at slope {slope:g}"
        for name in evaluation.outputs
        for slope, bias in evaluation.fatigue_bias(name).items()
        if bias < -_FATIGUE_BIAS
    ]
    if low:
        yield (
            f"The forecasts' damage-equivalent loads are typically too low: by {listing(low, _NAMED)}. "
            "A fatigue life from them would be too long."
        )


def poor_fit(names: Iterable[str]) -> str:
    return f"The fit is poor for {listing(names)}: a typical NMSE is above {POOR:g}."


def _remedies(evaluation: Evaluation) -> str:
    steps = ["check with fnarx plot that every input that drives the system is in the data, and in step with it"]
    record = Record.of(evaluation.model) if evaluation.model else Record()
    if record.search.preset == "paper":
        steps.append("fit with preset: auto, or with a longer features.memory and a higher basis.degree")
    elif isinstance(search := record.requested.get("search"), dict) and search.get("effort") == "quick":
        steps.append("fit without search.effort: quick")
    if not evaluation.trained_on:
        steps.append("train on more runs like these, which fnarx suggest can choose")
    return f"What to try: {'; '.join(steps)}."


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
        for name, found, level in zip(evaluation.outputs, forecast, true, strict=True):
            if level and abs(found / level - 1) > _TAIL_BIAS:
                yield (
                    f"The peak of {name} that one trace in ten reaches is forecast {percent(abs(found / level - 1))} "
                    f"too {'low, so failure probabilities come out too small' if found < level else 'high'}."
                )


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


def _span(values: Iterable[float], as_text: Callable[[float], str]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(map(as_text, (ordered[0], ordered[-1]))))


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
