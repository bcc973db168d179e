"""An evaluation as a table for the terminal."""

from collections.abc import Iterable, Sequence

from rich.console import Group
from rich.table import Table
from rich.text import Text

from fnarx_cli.report.numbers import counted, number, percent, start_in_words
from fnarx_cli.validation.evaluation import MARKS, Evaluation
from fnarx_cli.validation.intervals import Coverage


def error_rows(evaluation: Evaluation, coverage: Coverage | None = None) -> list[list[str]]:
    """A heading, and then a row for each output."""
    rows = [["output", "mean NMSE", "median", "max", "RMSE", "peaks within 10%", "diverged"]]
    for name, score in evaluation.scores.items():
        unit = evaluation.truth.units.get(name, "") if score.rmse < float("inf") else ""
        nmse = map(number, (score.mean, score.median, score.max))
        rmse = f"{number(score.rmse)} {unit}".strip()
        rows.append([name, *nmse, rmse, percent(score.peaks_within_10pct), str(score.diverged)])
    if coverage:
        rows[0] += [f"in {100 * coverage.probability:g}% interval", "median width"]
        for row, covered, width in zip(rows[1:], coverage.covered, coverage.width, strict=True):
            row += [percent(covered), percent(width)]
    return rows


def plain_table(rows: Iterable[Sequence[str]]) -> Table:
    """A heading and rows whose first column names them. No cell is markup."""
    heading, *body = rows
    table = Table(box=None, pad_edge=False, header_style="bold")
    for column, title in enumerate(heading):
        table.add_column(Text(title), justify="right" if column else "left", overflow="fold")
    for row in body:
        table.add_row(*map(Text, row))
    return table


def errors_table(evaluation: Evaluation, title: str | None = None, coverage: Coverage | None = None) -> Group:
    """The errors of each output, under a line that names the data (or says ``title``) and the start."""
    heading = f"{title or evaluation.truth.source}: {counted(len(evaluation), 'trace')}, {start_in_words(evaluation)}"
    marked = [(int(getattr(evaluation, mark).sum()), mark) for mark in MARKS]
    notes = [Text(f"{count} of {len(evaluation)} marked as {mark}.") for count, mark in marked if count]
    if evaluation.trained_on:
        notes.append(
            Text(f"{evaluation.trained_on} of {len(evaluation)} are training traces: expect more error on others.")
        )
    return Group(Text(heading), plain_table(error_rows(evaluation, coverage)), *notes)
