"""The tables of a report that come from a model's record: the candidates compared, and how to fit it again."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from fnarx_cli.errors import listing
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import GroupRecord, Record, SearchRecord, TrialRecord
from fnarx_cli.report.config_text import winning_config
from fnarx_cli.report.html.page import Section, Table
from fnarx_cli.report.numbers import counted, number
from fnarx_cli.report.terms import channel_rows, counting_note

_MOST_CANDIDATES = 12  # of a group of outputs
_MOST_GROUPS = 6
_MOST_TRIALS = 25


def channel_table(model: Model) -> Table:
    return Table(
        "The channels. A forecast that leaves these ranges is marked as extrapolating.", channel_rows(model), 3
    )


def search_section(model: Model, search: SearchRecord) -> Section:
    tables = [_candidates(model, group) for group in search.groups[:_MOST_GROUPS] if group.candidates]
    return Section(
        "The candidates compared",
        f"{search.verdict} {search.unseen}".strip(),
        [_trials(search.trials), *tables] if search.trials else tables,
    )


def _trials(trials: Sequence[TrialRecord]) -> Table:
    """The trials that the search kept, and the best of the rest."""
    ranked = sorted(trials, key=lambda trial: (not trial.kept, trial.loss is None, trial.loss or 0.0))
    best = {id(trial) for trial in ranked[: max(_MOST_TRIALS, sum(trial.kept for trial in trials))]}
    shown = [trial for trial in trials if id(trial) in best]
    rows = [[trial.change, "kept" if trial.kept else "", number(trial.error or trial.loss)] for trial in shown]
    caption = "The changes that the search tried, in order, with the worst output's median NMSE on held-out data."
    if len(shown) < len(trials):
        caption += f" These are the kept and the best of {len(trials)}; fnarx inspect lists them all."
    kept = [row for row, trial in enumerate(shown) if trial.kept]
    return Table(caption, [["change", "outcome", "held-out error"], *rows], 2, kept[-1:])


def _candidates(model: Model, group: GroupRecord) -> Table:
    every = sorted(group.candidates, key=lambda tried: (tried.loss is None, tried.loss or 0.0))
    features, plain = [_flat(tried.features) for tried in every], [tried.as_json() for tried in every]
    varied = [key for key in dict.fromkeys(chain(*features)) if _varies(features, key)]
    keys = ["degree", "interaction", "q_norm", *(key for key in ("solver", "ridge") if _varies(plain, key))]
    rows = [[*varied, *keys, "terms in the basis", "terms kept", "selection error"]]
    for tried, settings in zip(every[:_MOST_CANDIDATES], features, strict=False):
        values = [*(settings.get(key, "-") for key in varied), *(getattr(tried, key) for key in keys)]
        outcome = ("-", tried.status) if tried.loss is None else (str(tried.terms), number(tried.loss))
        rows.append([*map(str, values), f"{tried.basis_terms:,}", *outcome])
    paths = "the one path" if len(every) == 1 else f"each of {counted(len(every), 'path')}"
    caption = f"{listing(group.outputs)}: the best model along {paths}"
    caption += f", of which the first {_MOST_CANDIDATES} are shown." if len(every) > _MOST_CANDIDATES else "."
    if any(tried.status == "dropped" for tried in every):
        caption += " A path is dropped once its error over some of the traces passes the best one's over all."
    if group.skipped:
        sizes = listing(str(basis.basis_terms) for basis in group.skipped)
        caption += f" Bases of these sizes were too large, and were skipped: {sizes}."
    won = [row for row, tried in enumerate(plain) if group.winner and tried.items() >= group.winner.as_json().items()]
    return Table(f"{caption} {counting_note(model, group)}".rstrip(), rows, 0, won[:1])


def _varies(settings: list[Any], key: str) -> bool:
    return any(other.get(key) != settings[0].get(key) for other in settings)


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat = {key: value for key, value in settings.items() if key != "channels"}
    return flat | {
        f"{name}.{k}": value for name, keys in settings.get("channels", {}).items() for k, value in keys.items()
    }


def reproduction_section(model: Model) -> Section:
    record, rows = Record.of(model), [["what", "value"]]
    if data := record.data:
        size = f"{counted(data.traces, 'trace')}, {counted(data.samples, 'sample')}"
        rows += [["training data", f"{data.source}: {size}"], ["its SHA-256", data.digest]]
    rows.append(["model's SHA-256", model_digest(model)])
    if versions := record.versions:
        rows.append(["versions", ", ".join(f"{name} {version}" for name, version in versions.items())])
    return Section(
        "To reproduce the model",
        tables=[Table("The digests are of the values, whatever file holds them.", rows, 2)],
        listing=winning_config(model, None) if record.configuration else "",
    )
