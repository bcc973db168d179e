"""The tutorial's commands and script run, at a small size."""

import re
import shlex
from pathlib import Path

TUTORIAL = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
SMALLER = {
    "--traces 100000": "--traces 300",
    "--traces 200": "--traces 20",
    "--traces 100": "--traces 12",
    "--duration 20": "--duration 6",
    "fit frame.yaml": "fit frame.yaml --set search.effort=quick --set data.outputs=[drift1]",
}


def test_the_tutorial_leads_to_an_exceedance_curve(fnarx, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    script = {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL, re.MULTILINE | re.DOTALL):
        if language == "yaml":
            Path("frame.yaml").write_text(code)
        elif language == "python":
            exec(code, script)
        elif language == "sh":
            for line in re.sub("|".join(SMALLER), lambda found: SMALLER[found[0]], code).splitlines():
                command, _, target = line.partition(" > ")
                printed = fnarx(*shlex.split(command)[1:]).out
                if target:
                    Path(target).write_text(printed)
    assert len(script["table"]) == 300
    assert script["curve"][0] == 1 > 0.5 > script["curve"][60]
    assert (script["low"] <= script["curve"]).all()
    assert (script["curve"] <= script["high"]).all()
    assert Path("exceedance.png").exists()
    assert Path("frame.report.html").exists()
