from pathlib import Path

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli.report.output_groups import groups_of


def test_outputs_are_grouped_by_the_number_that_differs():
    names = ["shear", "d10", "d2", "d1", "PFA-1-1", "PFA-2-1", "PFA-3-1", "PFA-3-2", "u1", "u2"]
    assert {group.name: list(group.outputs) for group in groups_of(names)} == {
        "shear": [0],
        "d*": [1, 2, 10],
        "PFA-*-1": [1, 2, 3],
        "PFA-3-2": [0],
        "u1": [0],
        "u2": [0],
    }


def test_many_outputs_are_summed_up_first_with_their_errors_over_the_height(fnarx, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    u, noise = np.random.default_rng(0).normal(size=(2, 12, 400))
    outputs = {f"drift{k}": u + 0.05 * k * noise for k in (3, 1, 4, 2)} | {f"floor{k}": k * u for k in (2, 3, 4)}
    fnarx_cli.write_design(fnarx_cli.Design.from_arrays(0.1, {"u": u}, outputs), "runs.h5")
    settings = (
        "preset: paper\nfeatures: {memory: 0, transform: lags}\nbasis: {degree: 1}\nquantities: {top: peak(drift*)}"
    )
    Path("fit.yaml").write_text(f"data: {{train: runs.h5}}\n{settings}")
    for text in (
        fnarx("fit", "fit.yaml", "--no-report").out,
        fnarx("evaluate", "fit.model.h5", "runs.h5", "--report", "r.html").out,
    ):
        rows = [line.split() for line in text.splitlines()]
        assert (rows[2][:2], rows[2][5], rows[3][:2]) == (["drift*", "4"], "drift4", ["floor*", "3"])
        profile = rows[rows.index(["level", "drift*", "floor*"]) + 1 :][:4]
        assert [(row[0], row[2].count("#"), len(row)) for row in profile] == [
            ("4", 12, 5),
            ("3", 7, 5),
            ("2", 3, 5),
            ("1", 1, 3),
        ]
        assert float(profile[2][1]) == pytest.approx(0.01, rel=0.15)
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.index("Errors over the height: drift*") < page.index("quantities: top") < page.index("<h2>Errors</h2>")
