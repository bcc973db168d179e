"""The parts of a model in words: its channels, and its terms, such as ``acc.pca2 * drift(t-1)^2``."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from fnarx_cli.arrays import Indices
from fnarx_cli.errors import listing
from fnarx_cli.features.banks import CHANGES
from fnarx_cli.model.model import Equation, Model
from fnarx_cli.model.record import GroupRecord
from fnarx_cli.report.numbers import counted, number


def channel_rows(model: Model) -> list[list[str]]:
    """A heading, and then each channel's unit and range in training."""
    rows = [["channel", "role", "unit", "least in training", "most"]]
    for role, names in (("input", model.inputs), ("parameter", model.parameters), ("output", model.outputs)):
        rows += ([name, role, model.units.get(name, "-"), *map(number, model.ranges[name])] for name in names)
    return rows


def term_counts(equations: Iterable[Equation]) -> str:
    return listing(f"{counted(len(equation.terms), 'term')} for {equation.output}" for equation in equations)


def counting_note(model: Model, group: GroupRecord) -> str:
    """Why the candidates' counts of terms are not the model's; empty where they are."""
    equations = [equation for equation in model.equations if equation.output in group.outputs]
    if group.winner is None or all(len(equation.terms) == group.winner.terms for equation in equations):
        return ""
    how = [*["in its longest equation"] * (len(equations) > 1), *["before refinement"] * bool(group.refinement)]
    counted_how = ", ".join(how) or "as it was chosen"
    return f"A candidate's terms are counted {counted_how}. The model has {term_counts(equations)}."


def term_name(equation: Equation, term: Indices) -> str:
    """A row of ``equation.terms``, as a product of named features."""
    powers = Counter(feature for feature in term.tolist() if feature >= 0)
    return " * ".join(_feature_name(equation, feature) + f"^{n}" * (n > 1) for feature, n in powers.items())


def _feature_name(equation: Equation, feature: int) -> str:
    starts = equation.starts
    position = int(np.searchsorted(starts, feature, side="right")) - 1
    window, index = equation.windows[position], feature - starts[position]
    if window.transform == "custom" and not window.delay:
        if np.array_equal(window.bank.weights, CHANGES.weights) and not window.bank.offsets.any():
            return ("{}(t)", "diff({})", "diff2({})")[index].format(window.channel)
        if window.bank.weights.shape == (1, 1) and (weight := window.bank.weights.item()) > 0:
            centre = -window.bank.offsets.item() / weight
            return f"(({window.channel} {'+' if centre < 0 else '-'} {abs(centre):.6g}) / {1 / weight:.6g})"
    if window.transform not in ("lags", "static"):
        return f"{window.channel}.{window.transform}{index + 1}"
    lag, offset = window.reach - int(np.argmax(window.bank.weights[index])), window.bank.offsets[index]
    name = window.channel + ("" if window.transform == "static" else f"(t-{lag})" if lag else "(t)")
    return f"({name} {'-' if offset < 0 else '+'} {abs(offset):.6g})" if offset else name
