import numpy as np
import pytest

from fnarx_cli.errors import InputError


def table(time, form="{:.12g}"):
    return "time,u\n" + "".join(f"{form.format(t)},{np.sin(3 * t):.12f}\n" for t in time)


@pytest.mark.parametrize(
    ("time", "form", "dt"),
    [
        (np.arange(500) / 60, "{:.2f}", 1 / 60),
        (np.arange(500) / 128, "{:.3f}", 1 / 128),
        (99 + np.arange(2000) * 0.00125, "{:.6g}", 0.00125),
        (np.float32(500 + np.arange(2000) * 0.001).astype(float), "{:.17g}", 0.001),
    ],
)
def test_rounded_times_give_the_exact_step(read_text, time, form, dt):
    assert read_text(table(time, form)).dt == dt


@pytest.mark.parametrize("resample", [None, 0.02])
@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (np.delete(np.arange(1000), 500), "line 502: the time has a gap"),
        (np.insert(np.arange(100), 50, 7), "line 52: the time steps back"),
    ],
)
def test_a_fault_in_the_time_is_named_by_its_line_and_never_resampled_away(read_text, steps, message, resample):
    with pytest.raises(InputError, match=message):
        read_text(table(steps * 0.01), resample=resample)


@pytest.mark.parametrize("resample", [None, 0.02])
def test_times_that_lack_a_digit_are_no_events(read_text, resample):
    with pytest.raises(InputError, match=r"(?s)line 3: the time stands still.*only rounded"):
        read_text(table(np.arange(100) * 0.004, "{:.2f}"), resample=resample)


def test_a_solvers_variable_steps_are_resampled_only_on_request(read_text):
    time = np.concatenate([[0], np.cumsum(np.random.default_rng(0).uniform(0.002, 0.02, 1000))])
    with pytest.raises(InputError, match=r"set data\.dt"):
        read_text(table(time))
    found = read_text(table(np.insert(time, 9, time[9])), resample=0.02).read("u", 0)
    assert abs(found - np.sin(3 * 0.02 * np.arange(len(found))))[40:-40].max() < 1e-4


def test_a_declared_step_may_repeat_the_files_but_not_contradict_it(read_text):
    assert read_text(table(np.arange(9) * 0.1), dt=0.1).dt == 0.1
    with pytest.raises(InputError, match=r"step of 0.1 s, but 0.2 s is declared"):
        read_text(table(np.arange(9) * 0.1), dt=0.2)


def test_a_file_without_a_step_is_refused_with_the_column_that_might_be_the_time(read_text):
    with pytest.raises(InputError, match=r"(?s)no time step.*--read time=x"):
        read_text("x,u\n0,5\n1,3\n2,4\n")
