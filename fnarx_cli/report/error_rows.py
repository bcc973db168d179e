"""An evaluation's errors as rows: of each output for reading, and of each trace for a CSV file."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from fnarx_cli.data.spreadsheet import for_spreadsheet
from fnarx_cli.files import atomic_path, check_output
from fnarx_cli.report.numbers import number, percent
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


def quantity_rows(evaluation: Evaluation, coverage: Coverage | None = None) -> list[list[str]]:
    """A heading, and then a row for each quantity."""
    covered = coverage.quantities if coverage else {}
    rows = [["quantity", "median error", "within 10%", "within 20%", "RMSE", "R²"]]
    for name, own in evaluation.quantities.items():
        score = own.score
        bias = f"{score.bias:+.1%}" if math.isfinite(score.bias) else number(score.bias)
        rmse = f"{number(score.rmse)} {(own.quantity.unit or '') * math.isfinite(score.rmse)}".strip()
        explained = f"{score.r_squared:.3f}" if score.r_squared > -10 else "-"
        rows.append([name, bias, percent(score.within_10pct), percent(score.within_20pct), rmse, explained])
    if coverage and covered:
        rows[0].append(f"in {100 * coverage.probability:g}% interval")
        for row in rows[1:]:
            row.append(percent(covered.get(row[0], math.nan)))
    return rows


def collapses_in_words(evaluation: Evaluation) -> list[str]:
    if not (collapses := evaluation.collapses):
        return []
    counts = collapses.counts
    near = collapses.reached[collapses.last & ~collapses.forecast & np.isfinite(collapses.reached)]
    how_near = f": it had typically reached {percent(float(np.median(near)))} of the limit" if len(near) else ""
    late = (
        f"In {counts['missed_at_end']} of the missed runs the inputs end at the collapse, so the forecast may only be "
        f"late{how_near}. To tell, forecast their whole inputs, and evaluate that forecast against these runs."
    )
    return [
        f"Collapse ({collapses.limit}): {counts['true']} of the {len(evaluation)} runs, and {counts['forecast']} of "
        f"the forecasts; {counts['missed']} missed, and {counts['invented']} invented. Errors end at a collapse"
        f"{', and those of the quantities leave such runs out' * bool(evaluation.quantities)}.",
        *[late] * bool(counts["missed_at_end"]),
    ]


def write_rows(rows: Iterable[Sequence[str | float | None]], path: str | Path) -> None:
    """Write a CSV file. Numbers keep all their digits, and no text becomes a formula."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\r\n")  # so that a lone carriage return in a name is quoted
        writer.writerows([for_spreadsheet(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def write_errors(evaluation: Evaluation, path: str | Path, coverage: Coverage | None = None) -> None:
    """A row for each trace: its id; each output's NMSE, RMSE, true and forecast peak; its marks; and the quantities."""
    check_output(path, evaluation.truth.files)
    write_rows(_rows(evaluation, coverage), path)


def _rows(evaluation: Evaluation, coverage: Coverage | None) -> Iterator[list[str | float | None]]:
    columns = {name: getattr(evaluation, name) for name in ("nmse", "rmse", "true_peak", "peak")}
    if coverage:
        columns |= {"peak_low": coverage.low, "peak_high": coverage.high}
    marks = {"diverged": np.asarray(evaluation.diverged.any(axis=1))} | {
        mark: getattr(evaluation, mark) for mark in MARKS
    }
    if evaluation.collapses:
        marks |= {"true_collapsed": evaluation.collapses.true, "collapsed": evaluation.collapses.forecast}
    quantities = [
        column
        for name, own in evaluation.quantities.items()
        for column in ((f"{name}_true", own.true), (name, own.forecast))
    ]
    titles = (f"{output}_{column}" for output in evaluation.outputs for column in columns)
    yield ["id", *titles, *marks, *(title for title, _ in quantities)]
    for trace in range(len(evaluation)):
        numbers = (float(part[trace, output]) for output in range(len(evaluation.outputs)) for part in columns.values())
        flags = (int(marked[trace]) for marked in marks.values())
        yield [evaluation.truth.trace_id(trace), *numbers, *flags, *(float(values[trace]) for _, values in quantities)]
