"""Many outputs in a few lines: those of one kind together, and their errors by story."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fnarx_cli.report.numbers import number, percent, span
from fnarx_cli.validation.evaluation import Evaluation, Score
from fnarx_cli.validation.intervals import Coverage

MANY_OUTPUTS = 7
_FEWEST_LEVELS = 3
_MOST_PROFILES = 4
_BAR = 12  # characters


@dataclass(frozen=True)
class Group:
    """Outputs whose names differ only in one number, which is taken for their level; or one output alone."""

    name: str  # such as drift*
    outputs: Mapping[int, str]  # by level, rising


def groups_of(outputs: Iterable[str]) -> list[Group]:
    """In the order of the outputs. A name with several numbers goes by the one that gives the largest group."""
    outputs, patterns = list(outputs), dict[str, dict[int, str]]()
    for name in outputs:
        for digits in re.finditer(r"(?<!\d)\d{1,6}(?!\d)", name):
            patterns.setdefault(f"{name[: digits.start()]}*{name[digits.end() :]}", {})[int(digits[0])] = name
    group_of: dict[str, Group] = {}
    for pattern, members in sorted(patterns.items(), key=lambda item: -len(item[1])):
        if len(free := {level: name for level, name in members.items() if name not in group_of}) >= _FEWEST_LEVELS:
            group_of |= dict.fromkeys(free.values(), Group(pattern, dict(sorted(free.items()))))
    groups = (group_of.get(name) or Group(name, {0: name}) for name in outputs)
    return list({group.name: group for group in groups}.values())


def profiles_of(outputs: Iterable[str]) -> list[Group]:
    """The first groups that have levels."""
    return [group for group in groups_of(outputs) if len(group.outputs) > 1][:_MOST_PROFILES]


def is_grouped(evaluation: Evaluation) -> bool:
    """Whether its outputs are many, and some of them numbered, so that a summary comes first."""
    return len(evaluation.outputs) >= MANY_OUTPUTS and bool(profiles_of(evaluation.outputs))


def worst_first(scores: Mapping[str, Score]) -> list[str]:
    return sorted(scores, key=lambda name: tuple(-np.nan_to_num([scores[name].median, scores[name].mean])))


def medians_in_words(scores: Mapping[str, Score]) -> str:
    medians = span((score.median for score in scores.values()), number)
    return f"runs from {medians}, and is largest for {worst_first(scores)[0]}" if " to " in medians else f"is {medians}"


def group_rows(evaluation: Evaluation, coverage: Coverage | None = None) -> list[list[str]]:
    """A heading, and then a row for each group, with the range of its outputs' measures."""
    scores = evaluation.scores
    covered = dict(zip(scores, coverage.covered.tolist(), strict=True)) if coverage else {}
    rows = [["outputs", "count", "median NMSE", "worst", "peaks within 10%"]]
    rows[0] += [f"in {100 * coverage.probability:g}% interval"] if coverage else []
    for group in groups_of(scores):
        own = {name: scores[name] for name in group.outputs.values()}
        medians = span((score.median for score in own.values()), number)
        near = span((score.peaks_within_10pct for score in own.values()), percent)
        rows.append([group.name, str(len(own)), medians, worst_first(own)[0] * (len(own) > 1), near])
        rows[-1] += [span(map(covered.__getitem__, own), percent)] if coverage else []
    return rows


def profile_rows(evaluation: Evaluation) -> list[list[str]]:
    """A heading, and then a row for each level from the top down: each group's median NMSE, and a bar on one scale."""
    scores, groups = evaluation.scores, profiles_of(evaluation.outputs)
    medians = np.array([scores[name].median for group in groups for name in group.outputs.values()])
    largest = medians[np.isfinite(medians)].max(initial=0) or 1.0

    def cell(name: str | None, as_text: Callable[[float], str]) -> str:
        return "" if name is None else as_text(scores[name].median)

    def bar(median: float) -> str:
        return ("#" * round(_BAR * min(np.nan_to_num(median), largest) / largest)).ljust(_BAR, ".")

    rows = [["level", *(title for group in groups for title in (group.name, ""))]]
    for level in sorted({level for group in groups for level in group.outputs}, reverse=True):
        rows.append([str(level), *(cell(own.outputs.get(level), form) for own in groups for form in (number, bar))])
    return rows
