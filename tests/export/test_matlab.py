import shutil
import subprocess

import pytest
from scipy.io import loadmat, savemat

from fnarx_cli import export_model
from tests.export.cases import cases

RUN = """
load NAME.mat
state = NAME(ARGUMENT);
for t = 1:size(y, 1)
    if t <= given
        state = NAME(state, u(t, :), y(t, :));
    else
        [state, y(t, :)] = NAME(state, u(t, :));
    end
end
marks = [state.extrapolating, state.guarded, state.diverged, state.restless];
save -v6 NAME.mat y marks
"""


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave, such as Debian's octave")
def test_octave_gives_the_forecast_and_its_marks_with_none_of_its_own_syntax(tmp_path):
    script = []
    for name, case in cases().items():
        export_model(case.model, tmp_path / f"m_{name}.m")
        known = case.outputs.copy()
        known[case.given :] = 0
        savemat(tmp_path / f"m_{name}.mat", {"p": case.parameters, "u": case.inputs, "y": known, "given": case.given})
        script.append(RUN.replace("NAME", f"m_{name}").replace("ARGUMENT", "p" * bool(case.model.parameters)))
    (tmp_path / "check.m").write_text("\n".join(["warning('on', 'Octave:language-extension');", *script]))
    done = subprocess.run(
        ["octave-cli", "--norc", "--no-history", "check.m"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stderr.splitlines() if "extension" in line and "/m_" in line] == []
    for name, case in cases().items():
        found = loadmat(tmp_path / f"m_{name}.mat")
        case.check(found["y"], found["marks"][0])
