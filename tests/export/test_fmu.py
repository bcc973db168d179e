import shutil
import struct
import subprocess
import zipfile

import numpy as np
import pytest

from fnarx_cli import Design, InputError, export_model
from fnarx_cli.export import binaries
from fnarx_cli.export.outline import MARKS
from tests.export.cases import NAMES, case_of, cases
from tests.export.test_c import STRICT

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler, such as Debian's gcc")


@pytest.fixture(scope="module", params=[2, 3])
def exported(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")

    def export(name):
        if not (folder / f"{name}.fmu").exists():
            export_model(cases()[name].model, folder / f"{name}.fmu", fmi=request.param, all_platforms=False)
        return str(folder / f"{name}.fmu")

    return export


def simulate(path, case, every=1, **start_values):
    """The outputs and the last marks. The input's samples are at the model's steps."""
    model, times = case.model, np.arange(len(case.inputs)) * case.model.dt
    signals = np.rec.fromarrays([times, *case.inputs.T], names=["time", *model.inputs])
    start_values |= dict(zip(model.parameters, case.parameters, strict=True))
    options = {"stop_time": len(times) * model.dt, "output_interval": every * model.dt}
    result = fmpy.simulate_fmu(path, input=signals, start_values=start_values, **options)
    return np.array([result[name] for name in model.outputs]).T, [result[mark][-1] for mark in MARKS]


@pytest.mark.parametrize("name", ["random", "diverging"])
def test_fmpy_gives_the_forecast_one_step_later(exported, name):
    outputs, marks = simulate(exported(name), cases()[name])
    cases()[name].check(outputs[1:], marks)
    np.testing.assert_array_equal(outputs[0], outputs[1])


def test_a_longer_step_holds_the_inputs_and_a_given_start_is_used(exported):
    case = cases()["diverging"]
    design = Design.from_arrays(0.1, {"u": case.inputs[::3, 0].repeat(3)}, {"y": np.full(90, 0.7), "w": np.zeros(90)})
    outputs, _ = simulate(exported("diverging"), case, every=3, start_at_rest=False, start_y=0.7, start_w=0)
    np.testing.assert_allclose(outputs[1:], case_of(case.model, design, given=1).outputs[2::3], rtol=1e-11)


def run_at(path, step, inputs, **start_values):
    """The results of 9 s with the inputs held for 0.1 s each, and what the FMU logged."""
    times, messages = np.arange(len(inputs))[:, None] * 0.1 + [-1e-6, 0.099], []
    signals = np.rec.fromarrays([times.ravel(), inputs.repeat(2)], names=["time", "u"])
    options = {"start_values": start_values, "logger": lambda *told: messages.append(told[-1].decode())}
    return fmpy.simulate_fmu(path, input=signals, stop_time=9, output_interval=step, **options), messages


@pytest.mark.parametrize("step", [0.2, 0.25, 0.07])
def test_a_master_that_skips_changing_inputs_is_warned_once_where_its_user_sees_it(exported, step, capfd):
    path, inputs = exported("diverging"), np.sin(np.arange(90.0)) / 10
    result, messages = run_at(path, step, inputs)
    assert result["undersampled"][-1]
    assert ["Set the communication step to 0.1 s" in message for message in messages] == [True]
    assert messages[0] in capfd.readouterr().err
    for result, messages in (run_at(path, step, inputs, hold_inputs=True), run_at(path, step, 0 * inputs + 0.1)):
        assert (result["undersampled"][-1], messages) == (False, [])


def test_shorter_steps_give_the_same_samples(exported):
    (whole, _), (parts, messages) = (
        run_at(exported("diverging"), h, np.sin(np.arange(90.0)) / 10) for h in (0.1, 0.025)
    )
    assert np.ptp(whole["y"]) > 0.01
    assert not messages
    np.testing.assert_array_equal(parts["y"][::4], whole["y"])


def test_steps_of_any_size_take_each_sample_once(exported, tmp_path):
    description = fmpy.read_model_description(exported("random"))
    fmu = fmpy.instantiate_fmu(fmpy.extract(exported("random"), tmp_path), description)
    fmi2, references = description.fmiVersion == "2.0", {v.name: v.valueReference for v in description.modelVariables}
    get, put = (fmu.getReal, fmu.setReal) if fmi2 else (fmu.getFloat64, fmu.setFloat64)

    def output_after(sizes):
        fmu.reset()
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        put([references["u"]], [0.0])
        fmu.doStep(0.0, 0.01)
        put([references["u"]], [1.0])
        for time, size in zip(0.01 + np.cumsum([0, *sizes]), sizes, strict=False):
            fmu.doStep(time, size)
        return get([references["y"]])

    even = output_after([0.01] * 7)
    assert output_after([0.013, 0.002, 0.0, 0.045, 0.01]) == output_after([0.01] * 7 + [2e-16]) == even
    assert output_after([0.01] * 8) != even
    fmu.freeInstance()


@pytest.mark.skipif(not shutil.which("nm"), reason="needs nm")
def test_the_sources_name_their_functions_after_the_model(exported, tmp_path):
    with zipfile.ZipFile(exported("random")) as archive:
        archive.extractall(tmp_path)
    subprocess.run(["cc", "-c", "sources/fmu.c"], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", "-g", "--defined-only", tmp_path / "fmu.o"], text=True).split()[2::3]
    assert len(symbols) > 30
    assert all(symbol.startswith("random_fmi") for symbol in symbols)


def test_a_restored_state_repeats_its_steps(exported, tmp_path):
    description = fmpy.read_model_description(exported("random"))
    fmu = fmpy.instantiate_fmu(fmpy.extract(exported("random"), tmp_path), description)
    fmi2, references = description.fmiVersion == "2.0", {v.name: v.valueReference for v in description.modelVariables}
    get, put = (fmu.getReal, fmu.setReal) if fmi2 else (fmu.getFloat64, fmu.setFloat64)
    call = {name.lower(): getattr(fmu, name) for name in dir(fmu) if "fmustate" in name.lower()}

    def step(time, value):
        put([references["u"]], [value])
        fmu.doStep(time, 0.01)
        return get([references["y"], references["z"]])

    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    step(0.0, 0.5)
    saved = call["getfmustate"]()
    first = step(0.01, 1.0)
    assert step(0.02, 1.0) != first
    for state in (saved, call["deserializefmustate"](call["serializefmustate"](saved))):
        call["setfmustate"](state)
        assert step(0.01, 1.0) == first
        call["freefmustate"](state)
    fmu.freeInstance()


def test_the_description_is_valid_and_keeps_names_and_units(exported, tmp_path):
    from fmpy.validation import validate_fmu

    assert [validate_fmu(exported(name)) for name in ("named", "random", "diverging")] == [[], [], []]
    description = fmpy.read_model_description(exported("named"))
    variables = {variable.name: variable for variable in description.modelVariables}
    assert [name for name in NAMES if name not in variables] == [NAMES[2], NAMES[3]]  # these have control characters
    assert (variables["time"].unit, variables["guarded"].type != "Boolean") == ("kN-m", True)
    units = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
    assert [getattr(units["kN-m"], key) for key in ("kg", "m", "s", "factor")] == [1, 2, -2, 1000]
    assert (units["degC"].K, units["degC"].offset, units["g"]) == (1, 273.15, None)
    with zipfile.ZipFile(exported("named")) as archive:
        archive.extractall(tmp_path)
    subprocess.run(["cc", *STRICT, "-fsyntax-only", tmp_path / "sources" / "fmu.c"], check=True)


@pytest.mark.parametrize(("all_platforms", "words"), [(None, "apt install gcc"), (True, r"fnarx-cli\[platforms\]")])
def test_with_no_compiler_the_message_says_what_to_install(tmp_path, monkeypatch, all_platforms, words):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(binaries, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=words):
        export_model(cases()["diverging"].model, tmp_path / "model.fmu", all_platforms=all_platforms)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.zig
def test_with_zig_an_fmu_holds_a_binary_for_each_platform(tmp_path):
    pytest.importorskip("ziglang")
    export_model(cases()["random"].model, tmp_path / "m.fmu")
    with zipfile.ZipFile(tmp_path / "m.fmu") as archive:
        windows, macos = archive.read("binaries/win64/m.dll"), archive.read("binaries/darwin64/m.dylib")
    assert windows.startswith(b"MZ")
    assert b"fmi2DoStep" in windows
    assert struct.unpack_from(">II", macos) == (0xCAFEBABE, 2)
    outputs, marks = simulate(str(tmp_path / "m.fmu"), cases()["random"])
    cases()["random"].check(outputs[1:], marks)
