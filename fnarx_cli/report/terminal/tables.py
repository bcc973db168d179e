"""Tables for the terminal: of any rows, and of an evaluation's errors."""

import math
from collections.abc import Iterable, Sequence

from rich.console import Group
from rich.table import Table
from rich.text import Text

from fnarx_cli.report.error_rows import collapses_in_words, error_rows, quantity_rows
from fnarx_cli.report.numbers import counted, start_in_words
from fnarx_cli.report.output_groups import MANY_OUTPUTS, group_rows, is_grouped, medians_in_words, profile_rows
from fnarx_cli.validation.evaluation import MARKS, Evaluation
from fnarx_cli.validation.intervals import Coverage


def plain_table(rows: Iterable[Sequence[str]]) -> Table:
    """A heading and rows whose first column names them. No cell is markup."""
    heading, *body = rows
    table = Table(box=None, pad_edge=False, header_style="bold")
    for column, title in enumerate(heading):
        table.add_column(Text(title), justify="right" if column else "left", overflow="fold")
    for row in body:
        table.add_row(*map(Text, row))
    return table


def fatigue_table(evaluation: Evaluation) -> Table:
    """The median error of each output's damage-equivalent loads."""
    rows = [
        [name, *(f"{bias:+.1%}" if math.isfinite(bias) else "-" for bias in evaluation.fatigue_bias(name).values())]
        for name in evaluation.outputs
    ]
    return plain_table([["bias of fatigue loads", *(f"slope {slope:g}" for slope in evaluation.load_ratios)], *rows])


def errors_table(evaluation: Evaluation, title: str | None = None, coverage: Coverage | None = None) -> Group:
    """The errors, under a line that names the data (or says ``title``) and the start. Many outputs are summed up."""
    heading = f"{title or evaluation.truth.source}: {counted(len(evaluation), 'trace')}, {start_in_words(evaluation)}"
    marked = [(int(getattr(evaluation, mark).sum()), mark) for mark in MARKS]
    if grouped := is_grouped(evaluation):
        marked.append((int(evaluation.diverged.any(axis=1).sum()), "diverged"))
    notes = [Text(f"{count} of {len(evaluation)} marked as {mark}.") for count, mark in marked if count]
    if evaluation.trained_on:
        notes.append(
            Text(f"{evaluation.trained_on} of {len(evaluation)} are training traces: expect more error on others.")
        )
    notes += map(Text, collapses_in_words(evaluation))
    quantities = (Text(), plain_table(quantity_rows(evaluation, coverage))) if evaluation.quantities else ()
    if len(evaluation.outputs) >= MANY_OUTPUTS and not grouped:
        heading += f"\nThe median NMSE {medians_in_words(evaluation.scores)}."
    rows = (group_rows if grouped else error_rows)(evaluation, coverage)
    return Group(Text(heading), plain_table(rows), *notes, *quantities)


def details_table(evaluation: Evaluation, coverage: Coverage | None = None) -> Group:
    """What follows the summary of many outputs: their errors over the height, and a row for each."""
    if not is_grouped(evaluation):
        return Group()
    profile = (
        Text("\nThe median NMSE over the height, by the number in each name:"),
        plain_table(profile_rows(evaluation)),
    )
    return Group(*profile, Text(), plain_table(error_rows(evaluation, coverage)))
