"""The worries that the terminal states too: a poor fit, with what to try, and fatigue loads that are too low."""

from collections.abc import Iterable, Iterator

import numpy as np

from fnarx_cli.data.units import in_base_units
from fnarx_cli.errors import listing
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record
from fnarx_cli.report.learned import hysteresis_rows
from fnarx_cli.report.motion import stories
from fnarx_cli.report.numbers import number, percent
from fnarx_cli.report.output_groups import worst_first
from fnarx_cli.validation.evaluation import Evaluation
from fnarx_cli.validation.residuals import errors_are_slow, leading_input
from fnarx_cli.validation.signals import Sample

POOR = 0.1  # an NMSE
_TOO_MANY = ((0.2, POOR), (0.02, 0.5))  # a fit is poor in part if this share of the traces is above this NMSE
_FATIGUE_BIAS = 0.05
_LONGEST_LOAD_STEP = 0.5  # seconds
_NAMED = 4  # outputs that a sentence gives one by one


def faults(evaluation: Evaluation) -> Iterator[str]:
    if found := list(_poor_outputs(evaluation)):
        yield " ".join([*(sentence for sentence, _ in found), *_causes(evaluation, found[0][1]), _remedies(evaluation)])
    elif evaluation.trained_on and evaluation.model and (poor := poor_search(evaluation.model)):
        yield f"{poor} The training errors do not show that. {_remedies(evaluation)}"
    biases = (
        (bias, name, slope) for name in evaluation.outputs for slope, bias in evaluation.fatigue_bias(name).items()
    )
    low = [
        f"{percent(-bias)} for {name} at slope {slope:g}"
        for bias, name, slope in sorted(own for own in biases if own[0] < -_FATIGUE_BIAS)
        if may_cause_fatigue(evaluation, name)
    ]
    if low:
        yield (
            f"The forecasts' damage-equivalent loads are typically too low: by {listing(low, _NAMED)}. "
            "A fatigue life from them would be too long."
        )


def poor_fit(names: Iterable[str]) -> str:
    return f"The fit is poor for {listing(names)}: a typical NMSE is above {POOR:g}."


def poor_search(model: Model) -> str | None:
    """A sentence, if no candidate of the model's search did well on held-out data."""
    errors = (trial.loss if trial.error is None else trial.error for trial in Record.of(model).search.trials)
    least = min((error for error in errors if error is not None), default=0.0)
    if least <= POOR:
        return None
    return f"The fit is poor on data that it has not seen: the search's least error there was {number(least)}."


def may_cause_fatigue(evaluation: Evaluation, output: str) -> bool:
    """Whether the user asked for loads, or the output may be one: it is sampled fast, in a mechanical unit or none."""
    if evaluation.fatigue_asked or evaluation.truth.dt > _LONGEST_LOAD_STEP:
        return evaluation.fatigue_asked
    base = (unit := evaluation.truth.units.get(output)) and in_base_units(unit)
    return not base or base[0].keys() <= {"meter", "kilogram", "second", "radian"}


def _poor_outputs(evaluation: Evaluation) -> Iterator[tuple[str, str]]:
    """A sentence on the outputs that are poor throughout, and one on those that are in part; each with its worst."""
    scores = evaluation.scores
    if poor := [name for name in worst_first(scores) if scores[name].median > POOR]:
        each = listing((f"{name} ({number(scores[name].median)})" for name in poor), _NAMED)
        yield f"The fit is poor for {each}: a typical NMSE is above {POOR:g}.", poor[0]
    nmse = {name: column for name, column in zip(scores, evaluation.nmse.T, strict=True) if name not in poor}
    partly = [name for name, own in nmse.items() if any((own > level).mean() >= share for share, level in _TOO_MANY)]
    if partly:
        worst, *others = sorted(partly, key=lambda name: -scores[name].mean)
        trace = int(np.nanargmax(nmse[worst]))
        sentence = (
            f"The fit is poor for {worst} in {(nmse[worst] > POOR).sum():,} of the {len(evaluation):,} traces: their "
            f"NMSE is above {POOR:g}, and {number(nmse[worst][trace])} in {evaluation.truth.trace_id(trace)}."
        )
        yield sentence + f" Some traces of {listing(others, _NAMED)} are poor too." * bool(others), worst


def _causes(evaluation: Evaluation, output: str) -> Iterator[str]:
    """What the errors of the output's poor traces point to."""
    if not (sample := Sample.of(evaluation, evaluation.nmse[:, evaluation.outputs.index(output)] > POOR)):
        return
    if name := leading_input(sample, output):
        yield (
            f"Later samples of {name} explain much of the error in {output}. So either the response leads that input, "
            "as a floating body leads the wave at its gauge, and needs a negative value in features.delays; or the "
            "input follows the output, as under a controller."
        )
    elif errors_are_slow(sample, output):
        yield f"The error in {output} is mostly a slow drift or an offset."
        model = evaluation.model  # a forecast's file has none, so either cause may hold
        yields = model and (stories(model) or len(hysteresis_rows(model)) > 1)
        if yields or not model:
            yield "If the system yields, that is a wrong permanent set: trust peaks more than residuals."
        if not yields:
            yield (
                f"{'That' if model else 'Otherwise it'} points to a slow state that the model lacks or starts wrongly, "
                "such as a charge or a temperature: record it, give a longer warm-up, or fit with learn.time_scales."
            )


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
