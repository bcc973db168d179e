"""A study's results as rows: one for each variation and output."""

from collections.abc import Iterator
from typing import Any

from fnarx_cli.report.numbers import number, percent
from fnarx_cli.study.plan import in_words
from fnarx_cli.study.run import Outcome

_SCORES = {"nmse_mean": "mean", "nmse_median": "median", "nmse_max": "max"} | {
    name: name for name in ("rmse", "peaks_within_10pct", "peaks_within_20pct", "diverged")
}
_BASIS = ("degree", "interaction", "q_norm", "basis_terms")


def full_rows(outcome: Outcome) -> Iterator[list[str | float | None]]:
    """A heading and then everything, for a spreadsheet."""
    keys, more = outcome.study.keys, ("warmup", "fit_seconds", "score_seconds")
    columns = ["output", *_SCORES, "features", "terms", *_BASIS, *more]
    yield ["variation", *keys, *columns, "failure"]
    for variation in outcome.study.variations:
        if result := outcome.results.get(variation.name):
            start = [variation.name, *(_cell(variation.value(key)) for key in keys)]
            if result.failure:
                yield [*start, *[None] * len(columns), " ".join(result.failure.split())]
            for name, output in result.outputs.items():
                scores = (getattr(output.score, field) for field in _SCORES.values())
                basis = (f"{output.basis[key]:.10g}" if output.basis else None for key in _BASIS)
                yield [
                    *start,
                    name,
                    *scores,
                    output.features,
                    output.terms,
                    *basis,
                    *(getattr(result, k) for k in more),
                    None,
                ]


def _cell(value: Any) -> str | float | None:
    return value if value is None or type(value) in (int, float) else in_words(value)


def short_rows(outcome: Outcome, *, settings: bool = False) -> list[list[str]]:
    """A heading and then the main figures, for reading. ``settings`` adds what the names do not tell."""
    settings = settings and any(variation.changes not in variation.name for variation in outcome.study.variations)
    several = len({name for result in outcome.results.values() for name in result.outputs}) > 1
    figures = ["mean NMSE", "median", "max", "peaks within 10%", "diverged", "degree", "terms", "fit (s)"]
    rows = [["variation", *["changes"] * settings, *["output"] * several, *figures]]
    for variation in outcome.study.variations:
        if result := outcome.results.get(variation.name):
            start = [variation.name, *[variation.changes] * settings]
            if result.failure:
                rows.append([*start, *[""] * several, "failed", *[""] * (len(figures) - 1)])
            for name, output in result.outputs.items():
                errors = map(number, (output.score.mean, output.score.median, output.score.max))
                peaks = percent(output.score.peaks_within_10pct), str(output.score.diverged)
                size = (
                    f"{output.basis['degree']:.0f}" if output.basis else "learned",
                    str(output.terms),
                    f"{result.fit_seconds:.1f}",
                )
                rows.append([*start, *[name] * several, *errors, *peaks, *size])
                start = [""] * len(start)
    return rows
