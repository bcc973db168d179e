"""The tutorial's commands run, at a small size."""

import json
import re
import shlex
from pathlib import Path

import numpy as np

import fnarx_cli
from fnarx_cli.fitting.auto import search
from fnarx_cli.fitting.auto.motion import Motion

TUTORIAL = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
SMALLER = {
    "--traces 30000": "--traces 300",
    "--traces 200": "--traces 20",
    "--traces 100": "--traces 12",
    "--duration 20": "--duration 6",
    "100mm": "30mm",
    "--report answer.html": "--report answer.html --json",
    "fit frame.yaml": "fit frame.yaml --set search.effort=quick --set data.outputs=[drift1]",
}


def test_the_tutorial_leads_to_an_interval_that_holds_the_true_share(fnarx, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(search, "FAMILIES", [Motion])  # the others take most of the time, and lose on a frame
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL, re.MULTILINE | re.DOTALL):
        if language == "yaml":
            Path("frame.yaml").write_text(code)
        elif language == "sh":
            for line in re.sub("|".join(SMALLER), lambda found: SMALLER[found[0]], code).splitlines():
                printed = fnarx(*shlex.split(line)[1:]).out
    (answer,) = json.loads(printed)["limits"]
    truth = fnarx_cli.simulate("seismic-frame", inputs=fnarx_cli.read_design("motions.h5"))
    share = np.mean([np.abs(truth.read("drift1", trace)).max() > 0.03 for trace in range(300)])
    assert 0 < answer["low"] <= share <= answer["high"] < 1.5 * share
    assert all(Path(name).exists() for name in ("frame.report.html", "check.png", "answer.html"))
