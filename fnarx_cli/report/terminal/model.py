"""A model in words and tables, for the terminal."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from rich.table import Table

from fnarx_cli.data.dates import duration
from fnarx_cli.features.derived import sources
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.model import Equation, Model
from fnarx_cli.model.record import GroupRecord, Record
from fnarx_cli.report.learned import hysteresis_rows, member_rows, structure
from fnarx_cli.report.motion import mode_rows, parameter_rows, shape_rows
from fnarx_cli.report.numbers import counted, number
from fnarx_cli.report.terminal.tables import plain_table
from fnarx_cli.report.terms import channel_rows, counting_note, term_name

Lines: TypeAlias = Iterator[str | Table]

_FEW_OUTPUTS = 4
_UNREADABLE = "(This part of the model's record is missing, or cannot be read.)"


def describe_model(model: Model, most_terms: int | None = None) -> Lines:
    """Its channels, each output's equation, and how the search came to it: with ``most_terms``, only in brief."""
    record = Record.of(model)
    step, memory = duration(model.dt, model.dt), duration(model.memory * model.dt, model.dt)
    yield f"Time step {step}; memory {counted(model.memory, 'step')} ({memory})."
    is_brief = most_terms is not None and len(model.outputs) > _FEW_OUTPUTS
    if not is_brief:
        yield plain_table(channel_rows(model))
    yield from (f"Derived: {name} = {expression}" for name, expression in model.derived.items())
    yield from structure(model)
    if model.others:
        yield plain_table(member_rows(model))
    yield from (f"On {name}, {kind} at {levels}." for name, kind, levels in hysteresis_rows(model)[1:])
    for rows in (mode_rows(model), [] if is_brief else shape_rows(model), parameter_rows(model)):
        yield from ("", plain_table(rows)) if len(rows) > 1 else ()
    for equation in () if is_brief else model.equations:
        yield ""
        yield from _equation(model, record, equation, most_terms)
    yield ""
    modes = "" if model.learned else ", and x.pca2 is the second mode of its window"
    if record.configuration.get("read_off"):
        modes += ". diff(x) is its change in a step, and diff2(x) the change of that"
    if is_brief:
        yield f"fnarx inspect lists the channels, and the equations of the {len(model.outputs)} outputs."
    else:
        yield f"In a term, x(t-2) is the sample of x two steps back{modes}."
    if model.calibration:
        yield "It is calibrated, so forecast --interval gives bounds on its peaks."
    if not model.starts_at_rest:
        yield "The training traces did not start at rest: forecast such traces with --init data."
    if trials := [trial for trial in record.search.trials if trial.kept or most_terms is None]:
        rows = [[trial.change, number(trial.error or trial.loss), "kept" if trial.kept else ""] for trial in trials]
        yield from ("", plain_table([["the search tried", "held-out error", ""], *rows]))
    yield from filter(None, (record.search.verdict, record.search.unseen))


def describe_provenance(model: Model) -> Lines:
    """The candidates that lost, and what it takes to make the model again."""
    record = Record.of(model)
    for group in record.search.groups:
        if group.candidates:
            yield from _candidates(model, group)
    yield ""
    if data := record.data:
        size = f"{counted(data.traces, 'trace')}, {counted(data.samples, 'sample')}"
        yield f"Fitted by preset {record.search.preset} on {data.source}: {size}."
        yield from (f"Versions: {_settings(record.versions)}", f"Data digest {data.digest}")
    else:
        yield _UNREADABLE
    yield f"Model digest {model_digest(model)}"


def model_facts(model: Model) -> dict[str, Any]:
    """For each output, plain values for JSON."""
    search = Record.of(model).search
    return {
        equation.output: {
            "features": {window.channel: len(window.bank) for window in equation.windows},
            "terms": len(equation.terms),
            "winner": (winner := search.group_of(equation.output).winner) and winner.as_json(),
        }
        for equation in model.equations
    }


def _equation(model: Model, record: Record, equation: Equation, most_terms: int | None) -> Lines:
    degrees = sorted(Counter(equation.degrees.tolist()).items())
    kinds = ", ".join(f"{count} of degree {degree}" for degree, count in degrees) or "none"
    yield f"{equation.output}: {counted(len(equation.terms), 'term')} ({kinds}) and a constant"
    if not model.learned and equation.output not in (record.configuration.get("read_off") or ()):
        yield from _method(record, equation)
    for delay, link in ((1, "Coupled: it sees the past of"), (0, "Chained: it takes as input the forecast of")):
        seen = sources(*(window.signal for window in equation.windows if window.delay == delay))
        if others := [name for name in seen if name in model.outputs and name != equation.output]:
            yield f"{link} {', '.join(others)}."
    if equation.guard:
        low, high = equation.guard.output
        bounded = f", and the output is held within {number(low)} to {number(high)}" if np.isfinite(high) else ""
        yield f"Guard: features are clipped in any powers and products{bounded}."
    if not model.learned:  # whose windows are plain samples, which the terms name
        yield plain_table([["window of", "transform", "samples", "features", "variance kept"], *_window_rows(equation)])
    yield f"{equation.output}(t) ="
    names = ["", *(term_name(equation, term) for term in equation.terms[:most_terms])]
    for coefficient, name in zip([equation.constant, *equation.coefficients], names, strict=False):
        yield f"  {coefficient:+.6e}{f' * {name}' if name else ''}"
    if (left := len(equation.terms) + 1 - len(names)) > 0:
        yield f"  and {left} more, which fnarx inspect lists"


def _window_rows(equation: Equation) -> Iterator[list[str]]:
    for window in equation.windows:
        bank = window.bank
        kept = f"{bank.explained[len(bank) - 1]:.2%}" if len(bank) <= len(bank.explained) else "-"
        yield [window.channel, window.transform, str(bank.samples), str(len(bank)), kept]


def _method(record: Record, equation: Equation) -> Lines:
    group = record.search.group_of(equation.output)
    if (winner := group.winner) is None:
        steps = group.training and group.training.steps
        yield f"Linear, and trained on the forecast error in {counted(sum(steps), 'step')}." if steps else _UNREADABLE
        return
    yield (
        f"Basis: degree {winner.degree}, interaction {winner.interaction}, q-norm {winner.q_norm:g}, "
        f"{counted(winner.basis_terms, 'term')} on {counted(int(equation.starts[-1]), 'feature')}."
    )
    weights = (
        regression.get("weights") if isinstance(regression := record.configuration.get("regression"), dict) else None
    )
    weighted = {"equal": "weighted equally", "variance": "weighted by 1 / variance", "None": "with unknown weights"}
    ridge = f"ridge {winner.ridge:g}" if winner.ridge else "no ridge"
    yield f"Solver: {winner.solver}, {ridge}, traces {weighted.get(str(weights), 'weighted by id')}."
    if refinement := group.refinement:
        losses = f"from {number(refinement.loss_before)} to {number(refinement.loss_after)}"
        yield f"Refined in {counted(refinement.iterations, 'step')}, which took the training loss {losses}."


def _settings(values: Mapping[str, Any]) -> str:
    plain = {key: value for key, value in values.items() if not isinstance(value, dict | list)}
    return ", ".join(f"{key} {f'{value:.3g}' if isinstance(value, float) else value}" for key, value in plain.items())


def _candidates(model: Model, group: GroupRecord) -> Lines:
    rows = [["features", "degree", "interaction", "q-norm", "solver", "ridge", "terms", "loss"]]
    for tried in group.candidates:
        features = _settings({key: value for key, value in tried.features.items() if key != "wavelet"})
        settings = map(str, (tried.degree, tried.interaction, tried.q_norm, tried.solver, tried.ridge, tried.terms))
        rows.append([features, *settings, tried.status if tried.loss is None else number(tried.loss)])
    yield from ("", f"Candidates for {', '.join(group.outputs)}, by their loss on the training design:")
    yield plain_table(rows)
    if note := counting_note(model, group):
        yield note
    if group.skipped:
        yield f"Skipped for their size: {counted(len(group.skipped), 'point')} of the grid."
