import shutil
import subprocess

import numpy as np
import pytest

from fnarx_cli import InputError, export_model
from fnarx_cli.codegen.operations import STEP
from fnarx_cli.compiled.opcodes import OP, Op
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.plan import compile_members
from tests.export.cases import cases

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# Forecasts one model, and goes back once to a copy of the state.
RUN = """
if (!strcmp(arguments[1], "NAME")) {
    static double p[NAME_PARAMETERS + 1], u[STEPS * NAME_INPUTS + 1], y[STEPS * NAME_OUTPUTS];
    NAME_state state, saved;
    if (fread(p, 8, NAME_PARAMETERS, stdin) + fread(u, 8, STEPS * NAME_INPUTS, stdin)
        + fread(y, 8, GIVEN * NAME_OUTPUTS, stdin) == 0) return 1;
    NAME_start(&state, p, GIVEN, u, y);
    saved = state;
    NAME_step(&state, u, y + GIVEN * NAME_OUTPUTS);
    state = saved;
    for (int t = GIVEN; t < STEPS; t++) NAME_step(&state, u + t * NAME_INPUTS, y + t * NAME_OUTPUTS);
    const double marks[] = {state.extrapolating, state.guarded, state.diverged, state.restless};
    fwrite(y, 8, STEPS * NAME_OUTPUTS, stdout);
    fwrite(marks, 8, 4, stdout);
}
"""


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    """All the models in one program."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler, such as Debian's gcc")
    folder = tmp_path_factory.mktemp("c")
    lines = [f"#include <{name}.h>" for name in ("stdio", "string")] + [f'#include "{name}.h"' for name in cases()]
    lines.append("int main(int count, char **arguments) {")
    for name, case in cases().items():
        export_model(case.model, folder / f"{name}.c")
        lines.append(
            RUN.replace("NAME", name).replace("STEPS", str(len(case.outputs))).replace("GIVEN", str(case.given))
        )
    (folder / "main.c").write_text("\n".join([*lines, "return count != 2; }\n"]))
    subprocess.run(["cc", *STRICT, *SANITIZERS, *folder.glob("*.c"), "-lm", "-o", folder / "models"], check=True)
    return folder / "models"


def test_the_c_gives_the_forecast_and_its_marks(program):
    for name, case in cases().items():
        given = np.concatenate([case.parameters, case.inputs.ravel(), case.outputs[: case.given].ravel()])
        environment = {"ASAN_OPTIONS": "detect_leaks=0"}  # which needs ptrace, and the code allocates nothing
        found = np.frombuffer(subprocess.check_output([program, name], input=given.tobytes(), env=environment))
        case.check(found[:-4].reshape(case.outputs.shape), found[-4:])


def test_every_operation_is_described_and_exported():
    plans = [compile_members(case.model.members) for case in cases().values()]
    assert set(STEP) == {op for plan in plans for code in (plan.ahead, plan.loop) for op in code[:, OP]} == set(Op)


def test_the_cases_have_each_mark_and_lack_each():
    assert [set(marks) for marks in zip(*(case.marks for case in cases().values()), strict=True)] == [{True, False}] * 4


@pytest.mark.usefixtures("oscillator_folder")
def test_the_top_comment_describes_the_model(fnarx, tmp_path):
    from fnarx_cli import load_model

    assert "my-rig.c, my-rig.h" in fnarx("export", "model.h5", "-o", "my-rig.c").err
    model, top = load_model("model.h5"), (tmp_path / "my-rig.c").read_text().partition("*/")[0]
    for words in (
        model_digest(model),
        "Time step: 0.1 s",
        "force [N]: {:.6g} to {:.6g}".format(*model.ranges["force"]),
    ):
        assert words in top
    assert "void my_rig_step(" in (tmp_path / "my-rig.h").read_text()


def test_a_header_that_fnarx_did_not_write_is_kept(tmp_path):
    model = cases()["diverging"].model
    export_model(model, tmp_path / "again.c")
    export_model(model, tmp_path / "again.c")
    (tmp_path / "mine.h").write_text("int mine;")
    with pytest.raises(InputError, match="did not write"):
        export_model(model, tmp_path / "mine.c")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["again.c", "again.h", "mine.h"]


@pytest.mark.usefixtures("oscillator_folder")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "rig.py"], ".c, .fmu or .m"),
        (["-o", "my-rig.m"], "Name it my_rig.m"),
        (["-o", "forecast.m"], "Name it model_forecast.m"),
        (["-o", "rig.c", "--fmi", 3], "is no FMU"),
        (["-o", "rig.fmu", "--fmi", 1], "Give 2 or 3"),
        (["-o", "absent/rig.c"], "no folder"),
    ],
)
def test_an_export_that_cannot_be_made_is_refused(fnarx, arguments, words):
    assert words in fnarx("export", "model.h5", *arguments, status=2).err
