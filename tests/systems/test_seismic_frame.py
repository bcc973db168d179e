import numpy as np
import pytest
from scipy import integrate, linalg, signal

from fnarx_cli.systems.catalog import simulate
from fnarx_cli.systems.ground_motion import draw_ground_motion
from fnarx_cli.systems.seismic_frame import YIELD_DRIFT, story_drifts


def reference_drifts(acceleration, dt):
    """The frame in floor displacements, with assembled matrices and an adaptive solver."""
    to_drifts = np.eye(3) - np.eye(3, k=-1)
    frequencies = np.sqrt(linalg.eigvalsh(to_drifts.T @ to_drifts))
    scale = 2 * np.pi / 0.95 / frequencies[0]
    ends = scale * frequencies[[0, 2]]
    by_mass, by_stiffness = np.linalg.solve(np.column_stack([1 / ends, ends]) / 2, [0.02, 0.02])
    damping = by_mass * np.eye(3) + by_stiffness * scale**2 * to_drifts.T @ to_drifts
    times = np.arange(len(acceleration)) * dt

    def rates(time, state):
        floors, velocities, hysteresis = state.reshape(3, 3)
        shears = scale**2 * (0.1 * to_drifts @ floors + 0.9 * 0.03 * hysteresis)
        accelerations = -np.interp(time, times, acceleration) - damping @ velocities - to_drifts.T @ shears
        pace = to_drifts @ velocities / 0.03
        bouc_wen = pace - 0.5 * np.abs(pace) * np.abs(hysteresis) ** 3 * hysteresis - 0.5 * pace * hysteresis**4
        return np.concatenate([velocities, accelerations, bouc_wen])

    solution = integrate.solve_ivp(rates, times[[0, -1]], np.zeros(9), t_eval=times, rtol=1e-7, atol=1e-9)
    return to_drifts @ solution.y[:3]


def test_small_free_vibration_has_the_stated_period_and_damping():
    pulse = np.zeros((1, 2000))
    pulse[0, 1] = 0.1
    late = story_drifts(pulse, 0.01)[:, 0, 1000:].sum(axis=0)
    peaks, _ = signal.find_peaks(late)
    assert np.diff(peaks).mean() * 0.01 == pytest.approx(0.95, abs=0.002)
    assert -np.diff(np.log(late[peaks])).mean() / (2 * np.pi) == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("dt", [0.005, 0.02])
def test_a_yielding_response_equals_an_adaptive_solution(dt):
    acceleration = draw_ground_motion(np.random.default_rng(0), dt, round(6 / dt))
    acceleration *= 8 / np.abs(acceleration).max()
    expected = reference_drifts(acceleration, dt)
    assert np.abs(expected).max() > 1.5 * YIELD_DRIFT
    np.testing.assert_allclose(story_drifts(acceleration[None], dt)[:, 0], expected, atol=1e-5)


def test_most_earthquakes_soften_the_frame_and_few_take_it_far_past_yield():
    design = simulate("seismic-frame", 100)
    ductility = np.array([np.abs(design.read("drift1", trace)).max() for trace in range(100)]) / YIELD_DRIFT
    assert 0.5 < np.median(ductility) < 1
    assert 0 < np.mean(ductility > 2) < 0.15
