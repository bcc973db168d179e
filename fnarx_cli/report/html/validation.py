"""The report on an evaluation, and its figures as files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fnarx_cli.data.dates import duration
from fnarx_cli.errors import listing
from fnarx_cli.files import check_output
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record
from fnarx_cli.report.error_rows import collapses_in_words, error_rows, quantity_rows
from fnarx_cli.report.faults import may_cause_fatigue
from fnarx_cli.report.findings import summary, worries
from fnarx_cli.report.html.accuracy_figures import accuracy_figures
from fnarx_cli.report.html.drawing import save_groups, styled
from fnarx_cli.report.html.loop_figures import loop_figures, mode_figures
from fnarx_cli.report.html.model_figures import model_figures
from fnarx_cli.report.html.overview_figures import profile_figures, quantity_figures
from fnarx_cli.report.html.page import Page, Section, Table
from fnarx_cli.report.html.provenance import channel_table, reproduction_section, search_section
from fnarx_cli.report.html.signal_figures import signal_figures
from fnarx_cli.report.html.trace_figures import trace_figures
from fnarx_cli.report.learned import hysteresis_rows, member_rows, structure
from fnarx_cli.report.motion import mode_rows, parameter_rows
from fnarx_cli.report.numbers import counted, number
from fnarx_cli.report.output_groups import group_rows, groups_of, is_grouped, worst_first
from fnarx_cli.report.terms import term_counts
from fnarx_cli.validation.evaluation import Evaluation
from fnarx_cli.validation.intervals import Coverage, coverage, usual_coverage
from fnarx_cli.validation.signals import Sample

_MOST_OUTPUTS = 6  # that get figures in a page
_WORST_TRACES = 5


def write_report(
    evaluation: Evaluation,
    path: str | Path,
    *,
    training: Evaluation | None = None,
    interval: float | None = None,
    title: str | None = None,
) -> None:
    """Write an ``evaluation`` as one HTML file that needs nothing else, under a ``title`` if one is given.

    ``training`` adds the errors on the training design, for comparison. Intervals are shown at the probability
    ``interval``, or at 0.9 if the model has any.

    >>> errors = fnarx.evaluate(fnarx.load_model("model.h5"), fnarx.read_design("test.h5").select([0]))
    >>> fnarx.write_report(errors, "report.html")
    """
    check_output(path, evaluation.truth.files)
    with styled():
        _page(evaluation, training, interval, title, _MOST_OUTPUTS).write(path)


def save_figures(
    evaluation: Evaluation, folder: str | Path, kind: str = "pdf", *, interval: float | None = None
) -> list[Path]:
    """Save the report's figures, for every output, as ``pdf`` or ``png`` files in a folder."""
    with styled():
        figure_groups = _page(evaluation, None, interval, None, len(evaluation.outputs)).figure_groups
        return save_groups(figure_groups, Path(folder), kind, evaluation.truth.files)


def _page(
    evaluation: Evaluation, training: Evaluation | None, interval: float | None, title: str | None, most: int
) -> Page:
    model, scores, sample = evaluation.model, evaluation.scores, Sample.of(evaluation)
    covered = usual_coverage(evaluation) if interval is None else coverage(evaluation, interval)
    worst = worst_first(scores)[:most]
    shown = [name for name in scores if name in worst]
    tables = [Table(_caption(evaluation), error_rows(evaluation, covered))]
    if training is not None and not evaluation.trained_on:
        tables.append(Table(f"Training errors, on {counted(len(training), 'trace')}.", error_rows(training)))
    left_out = f"Figures are of the {most} outputs with the largest median error. " * (len(shown) < len(scores))
    sections = [
        *_overview(evaluation, covered),
        Section("Errors", left_out.strip(), tables, accuracy_figures(evaluation, shown, covered)),
        Section("Traces", tables=[_worst_traces(evaluation)], figure_groups=trace_figures(evaluation, shown)),
    ]
    loads = [name for name in shown if may_cause_fatigue(evaluation, name)]
    if sample and (figure_groups := signal_figures(sample, shown, loads, model.memory * model.dt if model else None)):
        heading = "Spectra, residuals and fatigue" if loads else "Spectra and residuals"
        sections.append(Section(heading, _sampled(evaluation, sample), figure_groups=figure_groups))
    if model:
        sections.append(_model_section(model, shown, sample))
        if (search := Record.of(model).search).trials or any(group.candidates for group in search.groups):
            sections.append(search_section(model, search))
        sections.append(reproduction_section(model))
    kind = "F-NARX report on training data" if evaluation.trained_on else "F-NARX validation report"
    names = [group.name for group in groups_of(scores)] if is_grouped(evaluation) else scores
    title = title or f"Forecasts of {listing(names, 4)}"
    return Page(kind, title, summary(evaluation, covered), worries(evaluation, covered), sections)


def _overview(evaluation: Evaluation, covered: Coverage | None) -> list[Section]:
    """Many outputs in groups and over the height; then the quantities and collapses."""
    sections = []
    if is_grouped(evaluation):
        table = Table(f"{_caption(evaluation)} Each range is over a group's outputs.", group_rows(evaluation, covered))
        sections.append(Section("Overview", tables=[table], figure_groups=profile_figures(evaluation)))
    if evaluation.quantities or evaluation.collapses:
        meanings = listing((f"{name} is {own.quantity}" for name, own in evaluation.quantities.items()), 8)
        tables = [Table(f"{meanings}.", quantity_rows(evaluation, covered))] if evaluation.quantities else []
        text = " ".join(collapses_in_words(evaluation))
        sections.append(Section("Quantities" if tables else "Collapse", text, tables, [quantity_figures(evaluation)]))
    return sections


def _model_section(model: Model, outputs: Sequence[str], sample: Sample | None) -> Section:
    size = f"It has {term_counts(model.equations)}, "
    size += f"and looks back {duration(model.memory * model.dt, model.dt)} in steps of {duration(model.dt, model.dt)}."
    tables = [channel_table(model)]
    if model.others:
        tables.append(Table("The members of the ensemble.", member_rows(model), 2))
    if len(rows := hysteresis_rows(model)) > 1:
        caption = (
            "The learned hysteresis. A softness of 0 unloads at the elastic "
            "slope, and one of 1 towards the origin. It reloads along a line at a pinching of 0, "
            "along a flatter curve above that, and along a fuller one below."
        )
        tables.append(Table(caption, rows, 3))
    of_motion = {
        "The slowest modes before any spring yields, with each parameter in the middle of its range.": mode_rows(model),
        "What each parameter multiplies a property by, from its least to its greatest value.": parameter_rows(model),
    }
    tables += [Table(caption, rows) for caption, rows in of_motion.items() if len(rows) > 1]
    figures = [mode_figures(model), loop_figures(model), *model_figures(model, outputs, sample)]
    return Section("The model", " ".join([size, *structure(model)]), tables, figures)


def _caption(evaluation: Evaluation) -> str:
    kind = "Training errors" if evaluation.trained_on else "Errors"
    return f"{kind}, on {counted(len(evaluation), 'trace')} of {evaluation.truth.source}."


def _sampled(evaluation: Evaluation, sample: Sample) -> str:
    text = f"These figures are of {'the one trace' if len(evaluation) == 1 else f'all {len(sample)} traces'}."
    if len(sample) < len(evaluation):
        text = f"These figures are of {counted(len(sample), 'trace')} out of {len(evaluation):,}, evenly spaced"
        text += " among those that did not diverge" * bool(evaluation.diverged.any())
        text += ", with none that collapsed." if evaluation.collapses else "."
    if sample.truth.lengths.max() > sample.stop:
        text += f" Only the first {duration(sample.stop * sample.truth.dt)} of a trace are used."
    return text


def _worst_traces(evaluation: Evaluation) -> Table:
    nmse = np.where(np.isnan(evaluation.nmse), -1.0, evaluation.nmse)
    rows = [["trace", "output", "marked as", "NMSE", "true peak", "forecast peak"]]
    for trace in np.argsort(-nmse.max(axis=1), kind="stable")[:_WORST_TRACES].tolist():
        at = trace, int(nmse[trace].argmax())
        name, marks = evaluation.outputs[at[1]], ["diverged"] * bool(evaluation.diverged[at])
        marks += [mark for mark in ("extrapolating", "guarded") if getattr(evaluation, mark)[trace]]
        unit = evaluation.truth.units.get(name, "")
        peaks = (f"{number(side[at])} {unit * bool(side[at] >= 0)}" for side in (evaluation.true_peak, evaluation.peak))
        rows.append([evaluation.truth.trace_id(trace), name, ", ".join(marks), number(evaluation.nmse[at]), *peaks])
    which = f"The {_WORST_TRACES} worst traces" if len(evaluation) > _WORST_TRACES else "Every trace"
    return Table(f"{which}{', with the worst output of each' * (len(evaluation.outputs) > 1)}.", rows, 3)
