"""The tables of a report that come from a model's record: the candidates compared, and how to fit it again."""

from collections.abc import Mapping, Sequence
from typing import Any

from fnarx_cli.errors import listing
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.model import Model
from fnarx_cli.report.config_text import winning_config
from fnarx_cli.report.numbers import counted, number
from fnarx_cli.report.page import Section, Table

_MOST_CANDIDATES = 12  # of a group of outputs
_MOST_GROUPS = 6
_MOST_TRIALS = 25


def search_section(model: Model) -> Section:
    search = model.record.get("search", {})
    tables = [_candidates(group) for group in search.get("groups", ())[:_MOST_GROUPS]]
    if trials := search.get("trials"):
        tables.insert(0, _trials(trials))
    return Section("The candidates compared", search.get("verdict", ""), tables)


def _trials(trials: Sequence[Mapping[str, Any]]) -> Table:
    """All that were kept, and the best of the rest."""
    ranked = sorted(trials, key=lambda own: (not own["kept"], own["loss"] is None, own["loss"] or 0.0))
    best = {id(trial) for trial in ranked[: max(_MOST_TRIALS, sum(bool(trial["kept"]) for trial in trials))]}
    shown = [trial for trial in trials if id(trial) in best]
    rows = [[trial["change"], "kept" if trial["kept"] else "", number(trial["loss"])] for trial in shown]
    caption = "The changes that the search tried, in order, scored on data held out of the training design."
    if len(shown) < len(trials):
        caption += f" These are the kept and the best of {len(trials)}; fnarx inspect lists them all."
    kept = [row for row, trial in enumerate(shown) if trial["kept"]]
    return Table(caption, [["change", "outcome", "held-out loss"], *rows], 2, kept[-1:])


def _candidates(group: Mapping[str, Any]) -> Table:
    every = sorted(group.get("candidates", ()), key=lambda own: (own["loss"] is None, own["loss"] or 0.0))
    features = [_flat(own.get("features", {})) for own in every]
    varied = [key for key in dict.fromkeys(key for own in features for key in own) if _varies(features, key)]
    keys = ["degree", "interaction", "q_norm", *(key for key in ("solver", "ridge") if _varies(every, key))]
    rows = [[*varied, *keys, "terms in the basis", "terms kept", "selection error"]]
    for own, settings in zip(every[:_MOST_CANDIDATES], features, strict=False):
        scored = own["loss"] is not None
        values = [*(settings.get(key, "-") for key in varied), *(own[key] for key in keys), f"{own['basis_terms']:,}"]
        rows.append(
            [*map(str, values), *((str(own["terms"]), number(own["loss"])) if scored else ("-", own["status"]))]
        )
    caption = f"{listing(group['outputs'])}: the best model along each of {counted(len(every), 'path')}"
    caption += f", of which the first {_MOST_CANDIDATES} are shown." if len(every) > _MOST_CANDIDATES else "."
    if any(own["status"] == "dropped" for own in every):
        caption += " A path is dropped once its error over some of the traces passes the best one's over all."
    if skipped := group.get("skipped"):
        sizes = listing(str(basis["basis_terms"]) for basis in skipped)
        caption += f" Bases of these sizes were too large, and were skipped: {sizes}."
    winner = [row for row, own in enumerate(every) if own.items() >= group["winner"].items()]
    return Table(caption, rows, 0, winner[:1])


def _varies(settings: list[Any], key: str) -> bool:
    return any(own.get(key) != settings[0].get(key) for own in settings)


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat = {key: value for key, value in settings.items() if key != "channels"}
    return flat | {
        f"{name}.{k}": value for name, own in settings.get("channels", {}).items() for k, value in own.items()
    }


def reproduction_section(model: Model) -> Section:
    data, rows = model.record.get("data"), [["what", "value"]]
    if data:
        size = f"{counted(data['traces'], 'trace')}, {counted(data['samples'], 'sample')}, {model.dt:g} s apart"
        rows += [["training data", f"{data['source']}: {size}"], ["its SHA-256", data["digest"]]]
    rows.append(["model's SHA-256", model_digest(model)])
    if versions := model.record.get("versions"):
        rows.append(["versions", ", ".join(f"{name} {version}" for name, version in versions.items())])
    return Section(
        "To reproduce the model",
        tables=[Table("The digests are of the values, whatever file holds them.", rows, 2)],
        listing=winning_config(model, None) if "configuration" in model.record else "",
    )
