"""The parts of a model in words: its channels, and its terms, such as ``acc.pca2 * drift(t-1)^2``."""

from collections import Counter

import numpy as np

from fnarx_cli.arrays import Indices
from fnarx_cli.model.model import Equation, Model
from fnarx_cli.report.numbers import number


def channel_rows(model: Model) -> list[list[str]]:
    """A heading, and then each channel's unit and range in training."""
    rows = [["channel", "role", "unit", "least in training", "most"]]
    for role, names in (("input", model.inputs), ("parameter", model.parameters), ("output", model.outputs)):
        rows += ([name, role, model.units.get(name, "-"), *map(number, model.ranges[name])] for name in names)
    return rows


def term_name(equation: Equation, term: Indices) -> str:
    """A row of ``equation.terms``, as a product of named features."""
    powers = Counter(feature for feature in term.tolist() if feature >= 0)
    return " * ".join(_feature_name(equation, feature) + f"^{n}" * (n > 1) for feature, n in powers.items())


def _feature_name(equation: Equation, feature: int) -> str:
    starts = equation.starts
    position = int(np.searchsorted(starts, feature, side="right")) - 1
    window, index = equation.windows[position], feature - starts[position]
    if window.transform not in ("lags", "static"):
        return f"{window.channel}.{window.transform}{index + 1}"
    lag, offset = window.reach - int(np.argmax(window.bank.weights[index])), window.bank.offsets[index]
    name = window.channel + ("" if window.transform == "static" else f"(t-{lag})" if lag else "(t)")
    return f"({name} {'-' if offset < 0 else '+'} {abs(offset):.6g})" if offset else name
