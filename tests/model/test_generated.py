"""A plan's own machine code against its twin, the interpreter."""

import ctypes
import pickle

import numpy as np
import pytest

from fnarx_cli import Design, forecast
from fnarx_cli.codegen import vector
from fnarx_cli.codegen.formulas import Assignment, Polynomial, Sample, call, most
from fnarx_cli.codegen.schedule import AtNewPeak, scheduled
from fnarx_cli.codegen.vector import compile_steps
from fnarx_cli.compiled import cache
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.machine import load_function
from fnarx_cli.model import forecaster, generated
from fnarx_cli.model.forecaster import Forecaster
from fnarx_cli.model.plan import compile_members
from tests.model.test_forecast import first_order
from tests.plain import random_design, random_learned_model, random_model


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)


def both_ways(model, design, monkeypatch, **start):
    monkeypatch.setattr(forecaster, "_STEPS_TO_COMPILE", np.inf)
    interpreted = forecast(model, design, **start)
    monkeypatch.setattr(forecaster, "_STEPS_TO_COMPILE", 0)
    return interpreted, forecast(model, design, **start)


@pytest.mark.parametrize(
    ("seed", "guarded", "members", "traces"), [(0, False, 1, 20), (1, True, 1, 1), (2, True, 3, 3)]
)
def test_generated_code_gives_the_interpreters_forecast(seed, guarded, members, traces, monkeypatch):
    monkeypatch.setattr(generated, "_MOST_WINDOW_SAMPLES", 10**6)
    compiled, compile_steps = [], generated.compile_steps
    monkeypatch.setattr(generated, "compile_steps", lambda *steps: compiled.append(1) or compile_steps(*steps))
    model, design = random_learned_model(seed, guarded, members), random_design(seed, range(500, 0, -25)[:traces])
    expected, found = both_ways(model, design, monkeypatch)
    assert compiled == [1]
    for name in model.outputs:
        assert np.isfinite(np.concatenate(expected[name])).all()
        np.testing.assert_allclose(np.concatenate(found[name]), np.concatenate(expected[name]), rtol=0, atol=1e-11)
    np.testing.assert_array_equal(found.summary.guarded, expected.summary.guarded)


@pytest.mark.parametrize("lanes", [1, 8])
def test_the_generated_exponential_is_numpy_s_to_rounding(lanes):
    x = np.r_[np.random.default_rng(0).uniform(-1, 1, 2000) ** 5 * 700, 0, 1e4, -1e4, 1e300, np.inf, -np.inf, np.nan]
    buffer = aligned_zeros(2, len(x), 8)
    buffer[0] = x[:, None]
    code = load_function(compile_steps([Assignment(1, call("exp", Sample(0)))], len(x), lanes, {1}), "steps")
    ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 2)(code.address)(buffer.ctypes.data, 0, len(x))
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(buffer[1, :, lanes - 1], np.exp(x), rtol=5e-16)


@pytest.mark.parametrize("part_lines", [1, 600])
def test_rows_that_follow_running_peaks_are_right_at_every_step(part_lines, monkeypatch):
    monkeypatch.setattr(vector, "_PART_LINES", part_lines)
    x, held, up, down, of_up, of_both, between, y = map(Sample, range(8))
    assignments = [
        Assignment(held.row, Polynomial(0.0, ((1.0, (held.earlier(),)),))),
        Assignment(up.row, 2 * x),
        Assignment(up.row, most(up, up.earlier())),
        Assignment(down.row, most(0 - x, down.earlier())),
        *(Assignment(between.row, value) for value in (x + 1, between * 2, between + 3, between * between)),
        Assignment(of_both.row, up + down),
        Assignment(of_up.row, held * up),
        Assignment(of_both.row, of_both * of_up),
        Assignment(y.row, between + of_both - of_up.earlier()),
    ]
    groups = [each for each in scheduled(assignments, {held.row}, range(1, 7)) if isinstance(each, AtNewPeak)]
    assert sorted(sorted(group.peaks) for group in groups) == [[up.row], [up.row, down.row]]

    buffer, rng = aligned_zeros(8, 200, 8), np.random.default_rng(0)
    buffer[x.row, 1:], buffer[held.row, 0] = rng.normal(size=(199, 8)), rng.normal(size=8)
    code = load_function(compile_steps(assignments, 200, 8, {y.row}), "steps")
    for span in ((1, 150), (150, 151), (151, 200)):
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 2)(code.address)(buffer.ctypes.data, *span)
    u = buffer[x.row]
    high, low = np.maximum.accumulate(2 * u), np.maximum.accumulate(-u)
    scaled = buffer[held.row, 0] * high
    expected = ((2 * u + 5) ** 2 + (high + low) * scaled)[1:] - scaled[:-1]
    np.testing.assert_allclose(buffer[y.row, 1:], expected, atol=1e-12)


def test_the_code_is_compiled_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    compiled, compile_steps = [], generated.compile_steps
    monkeypatch.setattr(generated, "compile_steps", lambda *steps: compiled.append(1) or compile_steps(*steps))
    design = Design.from_arrays(0.1, {"u": np.ones(9)})
    for pole, damaged, count in ((0.5, False, 1), (0.5, False, 1), (0.5, True, 2), (0.6, False, 3)):
        for path in tmp_path.glob("*.code") if damaged else ():
            path.write_bytes(path.read_bytes()[:-9])
        expected, found = both_ways(first_order("y", pole), design, monkeypatch, init="zero")
        assert len(compiled) == count
        np.testing.assert_allclose(found["y"], expected["y"])


def test_generated_code_diverges_at_the_same_step(monkeypatch):
    design = Design.from_arrays(0.1, {"u": [np.zeros(60), np.zeros(10)]})
    expected, found = both_ways(first_order("y", 2.0), design, monkeypatch, init="zero")
    np.testing.assert_array_equal(found["y"][0], expected["y"][0])
    assert found.summary.diverged.tolist() == [True, False]


def test_long_windows_in_the_loop_stay_with_the_interpreter(monkeypatch):
    monkeypatch.setattr(generated, "_MOST_WINDOW_SAMPLES", 10)
    plan = compile_members(random_model(0).members)
    program = generated.generated_program(plan, 8)
    assert (program.address, len(program.loop)) == (0, len(plan.loop))


def test_a_forecaster_pickles_with_no_machine_code(monkeypatch):
    monkeypatch.setattr(forecaster, "_STEPS_TO_COMPILE", 0)
    prepared = Forecaster.prepare(first_order("y", 0.5), Design.from_arrays(0.1, {"u": np.ones(9)}))
    assert prepared.run([0]).final == pickle.loads(pickle.dumps(prepared)).run([0]).final == pytest.approx(6)
