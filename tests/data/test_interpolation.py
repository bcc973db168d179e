"""Between its samples a signal is smooth, straight or held."""

import numpy as np
import pytest

from fnarx_cli import Design, InputError, fit, forecast
from fnarx_cli.data.interpolation import find_interpolation
from fnarx_cli.data.resample import resampled

RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=600)
SWITCH = RANDOM.integers(0, 2, 60).astype(float)
RAIN = np.where(RANDOM.random(600) < 0.3, RANDOM.exponential(size=600), 0)
STEPS = np.arange(600)


def rows(time, *columns):
    names = ",".join(["time", *"uvw"[: len(columns)]])
    return (
        names
        + "\n"
        + "".join(",".join(f"{cell:.12g}" for cell in row) + "\n" for row in zip(time, *columns, strict=True))
    )


def at_step(values, ratio):
    return resampled(Design.from_arrays(1, {"u": values}), ratio).read("u", 0)


@pytest.mark.parametrize(
    ("values", "how"),
    [
        (NOISE, "smooth"),
        (np.pad(NOISE, 900), "smooth"),
        (np.round(1000 * NOISE * np.exp(-STEPS / 30)), "smooth"),
        (np.round(np.sin(STEPS / 300), 2), "smooth"),
        (np.round(np.sin((STEPS + 0.5) * np.pi / 4), 6), "smooth"),
        (SWITCH, "held"),
        (NOISE[:20].repeat(4), "held"),
        (np.array([16.0, 21, 21, 21, 18, 16, 21, 18, 18, 16]), "held"),
        (np.interp(STEPS, [100, 104, 300, 306], [0, 1, 1, -1]), "straight"),
        (RAIN, "straight"),
        (SWITCH.repeat(10) + NOISE / 200, "straight"),
        (STEPS % 25, "straight"),
        (np.sin(STEPS / 3) + (STEPS > 300), "smooth"),
    ],
)
def test_switches_and_corners_are_told_from_recordings(values, how):
    assert find_interpolation(values) == how


def test_a_switch_is_held_at_a_finer_step_and_keeps_its_mean_at_a_coarser_one():
    assert np.array_equal(at_step(SWITCH, 1 / 15), SWITCH.repeat(15)[:-14])
    assert np.array_equal(at_step(SWITCH.repeat(15), 5)[:180], SWITCH.repeat(3))
    np.testing.assert_allclose(at_step(SWITCH, 4)[:15], SWITCH.reshape(-1, 4).mean(axis=1))


@pytest.mark.parametrize("ratio", [0.1, 0.731, 2, np.pi])
@pytest.mark.parametrize("values", [SWITCH.repeat(10), RAIN])
def test_what_is_not_smooth_stays_in_its_range_however_it_is_read(values, ratio):
    design = resampled(Design.from_arrays(1, {"u": values}), ratio)
    whole = design.read("u", 0)
    assert 0 <= whole.min() <= whole.max() <= values.max()
    assert whole.mean() == pytest.approx(values.mean(), rel=0.03)
    np.testing.assert_allclose(np.concatenate([design.read("u", *span) for span in design.spans(37)]), whole, atol=1e-9)


@pytest.mark.parametrize(
    ("time", "values"),
    [
        ([0, 30, 30.1, 60, 60.1, 90, 90.1, 120], [7, 7, 9, 9, 11, 11, 13, 13]),
        ([0, 30, 30.1, 60, 60.1, 90, 90.1], [7, 7, 9, 9, 11, 11, 13]),
        ([0, 1, 25, 27], [0, 1, 1, 0]),
        ([0, 0.1, 0.3, 0.5, 40], [0, 5, -3, 4, 0]),
        (np.cumsum(np.arange(80) % 7 + 1) - 1, NOISE[:80].round(3)),
    ],
)
def test_corners_are_joined_by_lines(read_text, time, values):
    design = read_text(rows(time, values), resample=0.05)
    assert design.lengths[0] == round(time[-1] / 0.05) + 1
    np.testing.assert_allclose(design.read("u", 0), np.interp(design.times(0), time, values), atol=1e-9)


def test_a_switch_logged_on_change_is_held_and_the_key_holds_any_signal(read_text, caplog):
    caplog.set_level("INFO")
    time, lengths = [0, 7, 9, 50, 53, 55], [7, 2, 41, 3, 2, 1]
    assert np.array_equal(read_text(rows(time, [1, 0] * 3), resample=1).read("u", 0), np.repeat([1, 0] * 3, lengths))
    assert "u is held until its next sample" in caplog.text
    held = read_text(rows(time, [16, 21, 18, 22, 15, 20]), resample=1, interpolation={"u": "held"})
    assert np.array_equal(held.read("u", 0), np.repeat([16, 21, 18, 22, 15, 20], lengths))
    even = read_text(rows([0, 2, 4], [1, 5, 2]), resample=1, interpolation="straight")
    assert even.read("u", 0).tolist() == [1, 3, 5, 3.5, 2]
    with pytest.raises(InputError, match=r"data\.read\.interpolation"):
        read_text(rows([0, 2, 4], [1, 5, 2]), interpolation={"valve": "held"})


@pytest.mark.parametrize("event", [1.2, 1.22])
def test_a_repeated_time_is_an_event(read_text, event):
    time = np.sort([*(t for t in np.arange(61) / 20 if t != event), event, event, 3])
    after = np.arange(len(time)) > np.searchsorted(time, event)
    design = read_text(rows(time, after, np.sin(time) + 5 * after), resample=0.05)
    opened = np.arange(61) / 20 >= event
    assert np.array_equal(design.read("u", 0), opened)
    np.testing.assert_allclose(design.read("v", 0), np.sin(design.times(0)) + 5 * opened, atol=1e-9)


def test_a_table_of_jumps_is_no_rounded_time(read_text):
    design = read_text(rows([0, 3, 3, 6, 6, 9, 9, 12], [7, 7, 9, 9, 11, 11, 8, 8]), resample=1)
    assert design.read("u", 0).tolist() == [7] * 3 + [9] * 3 + [11] * 3 + [8] * 4


def test_a_copy_of_the_last_row_is_left_out(read_text):
    assert read_text(rows([0, 1, 2, 3, 3], [4, 5, 7, 6, 6])).read("u", 0).tolist() == [4, 5, 7, 6]


def test_a_cubic_stays_near_its_neighbours(read_text):
    time = np.cumsum(np.tile([0.01, 0.04, 0.2, 1, 0.9], 40))
    found = read_text(rows(time, NOISE[:200]), resample=0.01, interpolation="smooth").read("u", 0)
    assert abs(found).max() < abs(NOISE[:200]).max() + 0.1 * np.ptp(NOISE[:200])


@pytest.mark.parametrize(("plan", "stated"), [(SWITCH, None), (NOISE[:60], "held")])
def test_a_plan_at_a_long_step_is_forecast_as_if_it_were_written_in_full(plan, stated):
    def response(heater):
        levels = [0.0]
        for value in heater[:-1]:
            levels.append(0.8 * levels[-1] + 0.2 * value)
        return np.array(levels)

    heater, read = np.pad(NOISE[:300].repeat(2), (9, 0)), {"interpolation": stated}
    features = {"memory": 2, "transform": "lags"}
    config = {"preset": "paper", "features": features, "basis": {"degree": 1}, "data": {"read": read}}
    model = fit(config, Design.from_arrays(1, {"u": heater}, {"y": response(heater)}))
    plan = np.append(0, plan)
    found = forecast(model, Design.from_arrays(15, {"u": plan}))
    np.testing.assert_allclose(found["y"][0], response(plan.repeat(15))[::15], atol=1e-6)
