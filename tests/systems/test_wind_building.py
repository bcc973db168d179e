import numpy as np
import pytest
from scipy import linalg, signal

from fnarx_cli.systems.catalog import simulate
from fnarx_cli.systems.wind_building import HEIGHTS, drag_forces, top_displacement
from fnarx_cli.systems.wind_field import mean_speeds

MASS, STIFFNESS = 9.66e6 / 8, 1.09e9


def winds(design, trace):
    return np.array([design.read(name, trace) for name in design.inputs])


def test_a_steady_force_holds_the_static_deflection():
    forces = np.arange(1.0, 9.0) * 1e5
    shears = np.cumsum(forces[::-1])
    top = top_displacement(np.tile(forces[:, None], 200), 0.025)
    np.testing.assert_allclose(top, shears.sum() / STIFFNESS, rtol=1e-12)


def test_free_vibration_has_the_papers_period_and_damping():
    forces = np.zeros((8, 8000))
    forces[:, 0] = 1e5
    late = top_displacement(forces, 0.005)[4000:]
    peaks, _ = signal.find_peaks(late)
    assert np.diff(peaks).mean() * 0.005 == pytest.approx(1.13, abs=0.005)
    assert -np.diff(np.log(late[peaks])).mean() / (2 * np.pi) == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize("dt", [0.002, 0.025, 0.2])
def test_modal_filters_equal_the_coupled_equations_of_motion(dt):
    drifts = np.eye(8) - np.eye(8, k=-1)
    stiffness = STIFFNESS / MASS * drifts.T @ drifts
    dynamics = np.block([[np.zeros((8, 8)), np.eye(8)], [-stiffness, -2 * 0.02 * linalg.sqrtm(stiffness)]])
    loading = np.vstack([np.zeros((8, 8)), np.eye(8) / MASS])
    forces = np.random.default_rng(0).normal(2e5, 1e5, (8, 500))
    rest = np.linalg.solve(dynamics, -loading @ forces[:, 0])
    building = (dynamics, loading, np.eye(16)[[7]], np.zeros((1, 8)))
    _, expected, _ = signal.lsim(building, forces.T, np.arange(500) * dt, rest)
    np.testing.assert_allclose(top_displacement(forces, dt), expected, rtol=1e-8)


def test_quadratic_drag_follows_the_winds_direction():
    scale = 0.5 * 1.225 * 1.3 * 36.6 * 32.3 / 8
    np.testing.assert_allclose(drag_forces(np.array([[10.0, -20.0]]), "quadratic"), [[100 * scale, -400 * scale]])


def test_linearised_drag_is_the_tangent_at_the_nominal_wind():
    speeds = mean_speeds(42.5, HEIGHTS)[:, None] + [-0.01, 0.0, 0.01]
    np.testing.assert_allclose(drag_forces(speeds, "linearised"), drag_forces(speeds, "quadratic"), rtol=1e-7)


def test_all_linearised_traces_share_one_linear_system():
    design = simulate("wind-building", 3, duration=10)
    slopes = 1.225 * 1.3 * 36.6 * 32.3 / 8 * mean_speeds(42.5, HEIGHTS)[:, None]
    for trace in range(3):
        expected = top_displacement(slopes * winds(design, trace), design.dt)
        np.testing.assert_allclose(design.read("top", trace), expected, atol=1e-13)


@pytest.mark.parametrize("drag", ["linearised", "quadratic"])
def test_gusts_and_absolute_speeds_differ_by_the_mean_wind_and_its_deflection(drag):
    gusts = simulate("wind-building", 1, duration=10, drag=drag, speeds="gusts")
    absolute = simulate("wind-building", 1, duration=10, drag=drag, speeds="absolute")
    means = mean_speeds(gusts.parameters["basic_speed"][0], HEIGHTS)[:, None]
    deflection = np.cumsum(drag_forces(means, drag)[::-1]).sum() / STIFFNESS
    np.testing.assert_allclose(winds(absolute, 0), winds(gusts, 0) + means)
    np.testing.assert_allclose(absolute.read("top", 0) - gusts.read("top", 0), deflection)
