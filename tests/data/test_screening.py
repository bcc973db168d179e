"""What looks faulty is pointed out, and what is merely abrupt is not."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fnarx_cli import Design, ReadOptions, read_design, write_design
from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.screening import propose_inputs, warn_of_suspects

STEPS = np.arange(1000)
NOISE = np.random.default_rng(0).normal(size=1000)
SIGNAL = 20 + np.sin(STEPS / 30) + 0.01 * NOISE


def with_fault(rows, values):
    signal = SIGNAL.copy()
    signal[rows] = values
    return signal


def text(signal, time=STEPS):
    return "time,y\n" + "".join(f"{t},{value}\n" for t, value in zip(time, signal, strict=True))


FAULTS = [
    (with_fault([400, 700], -9999), -9999, "is -9999, far from all its other values, at line 402 (400 s), line 702"),
    (with_fault(slice(400, 460), -999.9), -999.9, "is -999.9, far from all its other values, at line 402 (400 s)."),
    (with_fault([400, 401, 700], [22, 22.3, 17]), "spikes", "has a spike at line 402 (400 s), line 702 (700 s)."),
    (with_fault(slice(401, 460), SIGNAL[400]), "stuck", "is stuck at one value from line 403 (401 s)."),
]


@pytest.mark.parametrize(("signal", "mark", "message"), FAULTS)
def test_a_fault_is_named_by_its_line_through_a_resampling(read_text, caplog, signal, mark, message):
    warn_of_suspects(read_text(text(signal), resample=3))
    assert message in caplog.text
    assert f"--read missing={mark})" in caplog.text


@pytest.mark.parametrize(("signal", "mark"), [fault[:2] for fault in FAULTS])
def test_the_advice_marks_just_the_faulty_samples(tmp_path, caplog, signal, mark):
    write_design(Design.from_arrays(1, {"y": signal}), tmp_path / "a.h5", np.float32)
    design = read_design(tmp_path / "a.h5", ReadOptions(missing=[mark]))
    assert (np.isnan(design.channel("y").read(0, 0, 1000)) == (signal != SIGNAL)).all()
    warn_of_suspects(design)
    assert not caplog.text


def test_a_fault_among_uneven_times_is_named_by_its_line(read_text, caplog):
    warn_of_suspects(read_text(text(FAULTS[0][0], STEPS + 0.4 * np.sin(STEPS)), resample=1))
    assert "is -9999, far from all its other values, at line 402" in caplog.text


def test_abrupt_and_resting_signals_raise_no_alarm(caplog):
    signals = {
        "noise": NOISE,
        "pulses": STEPS % 97 == 0,
        "levels": np.repeat(NOISE[:20], 50),
        "azimuth": STEPS * 7.0 % 360,
        "clipped": np.minimum(SIGNAL, 20.5),
        "padded": NOISE * (abs(STEPS - 500) < 300),
        "settled": np.round(1 + np.exp(-STEPS / 60) * np.cos(STEPS / 3), 6),
        "ramp": np.interp(STEPS, [0, 400, 450, 999], [0, 4, 4, 9]),
        "burst": NOISE * np.where(abs(STEPS - 500) < 30, 50, 1),
        "counter": STEPS,
    }
    warn_of_suspects(Design.from_arrays(1, signals))
    assert not caplog.text


def test_real_files_raise_no_alarm(real_files, caplog):
    for name in ("openfast/AOC_WSt.out", "openfast_runs/Test2.outb", "../cascaded_tanks/train.h5", "../emps/train.h5"):
        warn_of_suspects(read_design(real_files / name))
    assert not caplog.text


def test_twins_differ_only_by_rounding(caplog):
    runs = [SIGNAL, SIGNAL + 0.01 * NOISE[::-1] * 3, np.round(SIGNAL, 2), 1.01 * SIGNAL]
    warn_of_suspects(Design.from_arrays(1, {"y": runs}, ids=list("abcd")))
    assert "but for rounding: a and c." in caplog.text
    assert "data.exclude: [c]" in caplog.text


def test_the_drivers_are_found_among_many_responses(caplog):
    random = np.random.default_rng(1)
    drivers = lfilter([1], [1, -0.9], random.normal(size=(2, 2000)))
    channels = {
        f"c{at}": lfilter([0, 1], [1, -1.8 * np.cos(0.03 * at), 0.81], random.normal(size=2) @ drivers)
        for at in range(20)
    }
    inputs = channels | {"c4": drivers[0], "c9": drivers[1], "dead": 0 * drivers[0]}
    design = Design.from_arrays(1, inputs, {"y": inputs.pop("c0")})
    assert propose_inputs(design, DataConfig(inputs=["c4", "c9"])) is None
    assert not caplog.text
    assert propose_inputs(design, DataConfig()) == ["c4", "c9"]
    assert "look like responses of the system: c1, c2, c3, c5" in caplog.text


def test_init_takes_the_wind_and_the_waves_of_a_turbine_as_its_inputs(real_files, fnarx):
    result = fnarx("init", real_files / "openfast_runs", "--outputs", "RootMyc1")
    assert "  inputs: [WindVxi, WindVyi, WindVzi, WaveElev, " in result.out
    assert "look like responses" in result.err


def test_inspect_looks_at_a_log_with_uneven_times(tmp_path, fnarx):
    (tmp_path / "log.csv").write_text(text(FAULTS[0][0], STEPS + 0.4 * np.sin(STEPS)))
    messages = fnarx("inspect", tmp_path / "log.csv").err
    assert "set data.dt" in messages
    assert "is -9999, far from all its other values, at line 402" in messages


def test_a_resting_battery_and_a_blade_at_zero_pitch_are_not_stuck(caplog):
    noise = np.random.default_rng(0).normal(size=(3, 600))
    current, voltage, pitch = 5 * noise[0], 3.7 + noise[0] / 20, np.maximum(-0.2, 9 + 3 * noise[1])
    current[200:300], voltage[200:300], pitch[100:200], pitch[400] = 0, 3.7, 0, -0.2
    warn_of_suspects(Design.from_arrays(1, {"current": current}, {"voltage": voltage}))
    warn_of_suspects(Design.from_arrays(1, {"wind": noise[2], "pitch": pitch}))
    assert not caplog.text
    warn_of_suspects(Design.from_arrays(1, {"acc": current}, {"drift": noise[2]}))
    assert "acc is stuck" in caplog.text


@pytest.mark.parametrize(("ripple", "warned"), [(1e-4, False), (0, True), (5, True)])
def test_a_battery_may_idle_at_a_small_current_but_a_logger_may_not_freeze(caplog, ripple, warned):
    noise = np.random.default_rng(1).normal(size=600)
    current, voltage = 5 * noise, 3.7 + noise / 20
    current[200:230], voltage[200:230] = -0.07 + ripple * noise[200:230], 3.69
    warn_of_suspects(Design.from_arrays(1, {"current": current}, {"voltage": voltage}))
    assert ("voltage is stuck" in caplog.text) == warned
