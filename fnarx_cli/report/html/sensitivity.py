"""The report on Sobol' indices."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fnarx_cli.errors import listing
from fnarx_cli.files import check_output
from fnarx_cli.model.file import model_digest
from fnarx_cli.reliability.sensitivity import Index, Sensitivity
from fnarx_cli.report import sensitivity_findings as findings
from fnarx_cli.report.html import drawing
from fnarx_cli.report.html.drawing import FORECAST, MEDIUM, TRUE, FigureGroup, label, panel
from fnarx_cli.report.html.page import Page, Section, Table


def write_sensitivity_report(found: Sensitivity, path: str | Path) -> None:
    """Write what ``sensitivity`` found as one HTML file that needs nothing else.

    >>> found = fnarx.sensitivity(fnarx.load_model("model.h5"), "test.h5", "rms(x)", samples=64)
    >>> fnarx.write_sensitivity_report(found, "sensitivity.html")
    """
    check_output(path, found.files)
    with drawing.styled():
        figures = {own.name: _bars(own.name, findings.ranked(own), 1.0) for own in found.quantities}
        bars = FigureGroup("indices", "Sobol' indices", "Shares of the variance, with 95% intervals.", figures)
        small = {own.name: indices for own in found.quantities if (indices := findings.dwarfed_parameters(own))}
        figures = {name: _bars(name, indices, None) for name, indices in small.items()}
        enlarged = FigureGroup("parameters", "The parameters alone", "The same indices, on their own scale.", figures)
        tables = [Table(own.name, findings.index_rows(own)) for own in found.quantities]
        made = f"By fnarx {version('fnarx-cli')}, with the model whose SHA-256 is {model_digest(found.model)}."
        sections = [
            Section("The ranking", findings.MEANING, figure_groups=[bars, enlarged]),
            Section("The indices", tables=tables),
            Section(
                "What it rests on", f"{findings.method(found)} {made}", [Table("", findings.factor_rows(found), 2)]
            ),
        ]
        title = f"Sensitivity of {listing((own.name for own in found.quantities), 3)}"
        summary = [findings.headline(own) for own in found.quantities]
        Page("F-NARX sensitivity report", title, summary, list(findings.worries(found)), sections).write(path)


def _bars(name: str, ranked: list[Index], end: float | None) -> Figure:
    indices = ranked[::-1]
    size = MEDIUM[0], max(MEDIUM[1], 0.9 + 0.3 * len(indices))
    axes, places = panel(name, "share of the variance", "", size=size, left=1.1), np.arange(len(indices))
    for kind, word, shift, color in (("total", "total", 0.19, FORECAST), ("first", "first order", -0.19, "#9db9dc")):
        middle, low, high = (np.array([getattr(at, kind + side) for at in indices]) for side in ("", "_low", "_high"))
        axes.barh(places + shift, middle, 0.36, color=color)[0].set_label(word)
        axes.hlines(places + shift, low, high, color=TRUE, lw=0.9)
    axes.set_yticks(places, [label(index.name, most=18) for index in indices])
    axes.set_xlim(0, end)
    axes.yaxis.grid(False)
    drawing.legend(axes, "lower right")
    return drawing.figure_of(axes)
