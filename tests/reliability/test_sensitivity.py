import json
from pathlib import Path

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Design

LEVELS = np.random.default_rng(0).permutation(np.linspace(-1, 1, 41))
RECORDS = Design.from_arrays(1.0, {"u": LEVELS[:, None].repeat(3, axis=1)})


def test_the_indices_of_a_known_system_are_found_within_their_intervals(static_model, fnarx, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fnarx_cli.save_model(static_model, "m.h5")
    fnarx_cli.write_design(RECORDS, "in.h5")
    command = "sensitivity", "m.h5", "in.h5", "--quantity", "max(y)", "--vary", "a=normal(0, 0.5)"
    (found,) = json.loads(fnarx(*command, "--json", "--report", "s.html").out)["quantities"]
    a, b, u = 0.25, 1 / 3, LEVELS.var()  # the variances in y = a + u + 2 b u + a b
    whole = a + u + 4 * b * u + a * b
    exact = {"a": (a, a + a * b), "b": (0, 4 * b * u + a * b), "excitation": (u, u + 4 * b * u)}
    assert found["quantity"] == "max(y)"
    assert [index["name"] for index in found["indices"]] == list(exact)
    for index in found["indices"]:
        for kind, share in zip(("first", "total"), np.array(exact[index["name"]]) / whole, strict=True):
            assert index[kind] == pytest.approx(share, abs=0.01)
            assert index[f"{kind}_low"] <= share <= index[f"{kind}_high"]
    assert "It depends most on excitation" in Path("s.html").read_text()
    assert fnarx(*command, "--samples", 64).out.startswith("max(y) has a mean of")


def test_the_excitation_is_chosen_by_its_weight_and_a_constant_has_no_indices(static_model):
    fixed = {"a": "uniform(0, 0)", "b": "uniform(0, 0)"}
    cases = {"trace": ["0", "1", "1"], "scale": [1, 1, 2], "weight": [3, 0, 1]}
    (found,) = fnarx_cli.sensitivity(static_model, RECORDS, "max(y)", vary=fixed, cases=cases, samples=64).quantities
    assert found.mean == pytest.approx(0.75 * LEVELS[0] + 0.25 * 2 * LEVELS[1])
    (found,) = fnarx_cli.sensitivity(static_model, RECORDS.select([0]), "y", vary=fixed, samples=16).quantities
    assert (found.sd, [index.total for index in found.indices]) == (0, [0, 0, 0])


def test_parameters_that_the_excitation_dwarfs_are_ranked_by_themselves(static_model, tmp_path):
    found = fnarx_cli.sensitivity(
        static_model, RECORDS, "max(y)", vary={"a": "normal(0, 0.02)", "b": "normal(0, 0.03)"}
    )
    fnarx_cli.write_sensitivity_report(found, tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text()
    assert "Among the parameters, b (0.0036), then a (0.0011)" in page  # 4 * 0.03**2, and 0.02**2 / LEVELS.var()
    assert "The parameters alone" in page
