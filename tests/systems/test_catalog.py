from dataclasses import replace

import h5py
import numpy as np
import pytest

from fnarx_cli import Design
from fnarx_cli.errors import InputError
from fnarx_cli.systems.catalog import SYSTEMS, simulate, simulate_to_file
from fnarx_cli.systems.seismic_frame import SeismicFrame
from fnarx_cli.systems.wind_building import WindBuilding


def channels(design, trace):
    return np.array([design.read(name, trace) for name in [*design.inputs, *design.outputs]])


@pytest.fixture
def small_blocks(monkeypatch):
    for system in (WindBuilding, SeismicFrame):
        monkeypatch.setattr(system, "block_samples", 100)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_trace_depends_only_on_the_seed_and_its_number(system, request):
    options = {"duration": 1, "dt": 0.02}
    large = simulate(system, 9, 1, jobs=1, **options)
    request.getfixturevalue("small_blocks")
    small = simulate(system, 5, 1, jobs=2, **options)
    for trace in range(5):
        np.testing.assert_array_equal(channels(small, trace), channels(large, trace))
    other = simulate(system, 2, 2, **options)
    assert len({channels(design, trace)[0, 10] for design in (large, other) for trace in range(2)}) == 4


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("inputs_only", [False, True])
@pytest.mark.usefixtures("small_blocks")
def test_the_file_holds_the_design_in_single_precision(system, inputs_only, tmp_path):
    design = simulate(system, 5, 3, duration=1, dt=0.02)
    calls = []
    path = tmp_path / "runs.h5"
    simulate_to_file(
        system, path, 5, 3, duration=1, dt=0.02, inputs_only=inputs_only, progress=lambda *done: calls.append(done)
    )
    assert calls == [(2, 5), (4, 5), (5, 5)]
    with h5py.File(path) as file:
        assert file.attrs["dt"] == 0.02
        assert list(file["inputs"]) == list(design.inputs)
        assert list(file.get("outputs", [])) == ([] if inputs_only else list(design.outputs))
        for name, dataset in [*file["inputs"].items(), *file.get("outputs", {}).items()]:
            expected = np.array([design.read(name, trace) for trace in range(5)], dtype=np.float32)
            np.testing.assert_array_equal(dataset, expected, strict=True)
            assert dataset.attrs["units"] == design.units[name]
        for name, values in design.parameters.items():
            np.testing.assert_array_equal(file["parameters"][name], values)


def test_the_defaults_are_the_papers_sampling():
    building, frame = (simulate(system, 1, inputs_only=True) for system in SYSTEMS)
    assert (building.dt, building.lengths[0]) == (1 / 40, 24_000)
    assert (frame.dt, frame.lengths[0]) == (1 / 200, 6000)
    assert not building.outputs


def test_linearised_drag_takes_gusts_and_quadratic_drag_absolute_speeds():
    assert simulate("wind-building", 1).read("wind8", 0).mean() == pytest.approx(0, abs=1e-9)
    quadratic = simulate("wind-building", 1, drag="quadratic")
    assert quadratic.read("wind8", 0).mean() == pytest.approx(1.202 * quadratic.parameters["basic_speed"][0], rel=1e-3)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        ("wind_building", {}, "Did you mean wind-building"),
        ("wind-building", {"drag": "linearized"}, "Did you mean linearised"),
        ("wind-building", {"speeds": "mean"}, "gusts, absolute"),
        ("wind-building", {"traces": 0}, "traces is 0"),
        ("wind-building", {"seed": -1}, "seed is -1"),
        ("wind-building", {"dt": 40}, "seconds between samples"),
        ("wind-building", {"dt": float("nan")}, "dt is nan"),
        ("seismic-frame", {"duration": 0}, "at least two samples"),
        ("seismic-frame", {"duration": float("inf")}, "finite duration"),
        ("seismic-frame", {"duration": 1e12}, "Lower duration"),
        ("wind-building", {"duration": 1e9}, "Lower duration"),
        ("seismic-frame", {"drag": "quadratic"}, "drag is an option of wind-building"),
    ],
)
def test_a_bad_option_is_named_and_no_file_is_left(system, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate_to_file(system, tmp_path / "runs.h5", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("system", "options"), [("seismic-frame", {}), ("wind-building", {"drag": "quadratic", "speeds": "gusts"})]
)
def test_given_inputs_of_any_lengths_get_the_response_that_they_had_and_keep_their_ids(system, options):
    whole = simulate(system, 3, duration=2, dt=0.02, **options).select([2, 0])
    again = simulate(system, inputs=replace(whole, outputs={}, lengths=np.array([60, 100])), **options)
    assert again.ids == ["2", "0"]
    for name in whole.outputs:
        assert again.read(name, 0) == pytest.approx(whole.read(name, 0, 0, 60), rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("made", ["gusts", "absolute"])
@pytest.mark.parametrize("taken", ["gusts", "absolute"])
def test_winds_of_the_other_kind_are_warned_of_with_or_without_their_basic_speed(made, taken, caplog):
    winds = simulate("wind-building", 2, duration=20, dt=0.1, speeds=made)
    with caplog.at_level("INFO", "fnarx_cli"):
        for inputs in (winds, replace(winds, parameters={})):
            simulate("wind-building", inputs=inputs, speeds=taken)
    assert f"--drag linearised and --speeds {taken}" in caplog.text
    assert caplog.text.count(f"give --speeds {made}") == 2 * (made != taken)


@pytest.mark.parametrize(
    ("dt", "acc", "message"),
    [
        (0.02, [[0, 1] * 25, [900] * 50], r"unstable in trace 1 at 0\.\d+ s. Its acc peaks at 900 m/s\^2"),
        (2, [0, 1], "the data has a time step of 2 s"),
        (0.02, [1], "the data has one sample"),
    ],
)
def test_inputs_that_cannot_be_run_are_named(dt, acc, message):
    with pytest.raises(InputError, match=message):
        simulate("seismic-frame", inputs=Design.from_arrays(dt, {"acc": acc}))
