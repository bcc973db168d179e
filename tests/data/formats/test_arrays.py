"""HDF5 of other layouts, NetCDF, NumPy and MAT files."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError

X = np.random.default_rng(0).normal(size=(3, 20, 2))
Y = X.sum(axis=2)
TIME = np.arange(20) * 0.5
RUNS = [{"u": X[at, : 10 + at, :1], "y": Y[at, : 10 + at, None]} for at in range(3)]
RUN_VALUES = {name: [run[name].ravel().tolist() for run in RUNS] for name in ("u", "y")}


@pytest.fixture(params=["h5", "npz", "mat"])
def write(request, tmp_path, write_hdf5):
    def write(arrays):
        if request.param == "h5":
            return write_hdf5(arrays, "data.bin")
        with (tmp_path / "data.bin").open("wb") as file:
            np.savez_compressed(file, **arrays) if request.param == "npz" else savemat(file, arrays)
        return tmp_path / "data.bin"

    return write


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 0, 2)])
def test_axes_may_come_in_any_order(write, values, order):
    path = write({"x": X.transpose(order), "y": Y.transpose([axis for axis in order if axis < 2]), "fs": 2})
    with pytest.raises(InputError, match=r"data\.read\.axes"):
        read_design(path)
    design = read_design(path, ReadOptions(axes=[("traces", "steps", "channels")[axis] for axis in order]))
    assert (design.dt, values(design)) == (0.5, {"x_1": X[..., 0].tolist(), "x_2": X[..., 1].tolist(), "y": Y.tolist()})


def test_a_mapping_picks_and_names_channels_and_parameters(write, values):
    path = write({"x": X, "y": Y.T, "mass": [1, 2, 3], "mesh": np.ones((20, 20)), "t": TIME})
    axes = {"x": "traces,steps,channels", "y": "steps,traces", "mass": "traces"}
    design = read_design(path, ReadOptions(axes=axes, channels={"wind": "x_2", "sway": "y", "m": "mass"}))
    assert values(design) == {"wind": X[..., 1].tolist(), "sway": Y.tolist()}
    assert design.parameters["m"].tolist() == [1, 2, 3]


def test_the_time_tells_which_axis_of_a_matrix_is_the_steps(write, values):
    design = read_design(write({"time": TIME, "x": X[0].T, "gains": [1, 2, 3], "seed": 4}))
    assert (design.dt, values(design)) == (0.5, {"x_1": [X[0, :, 0].tolist()], "x_2": [X[0, :, 1].tolist()]})


def test_one_matrix_is_a_table_without_a_header(tmp_path, values):
    np.save(tmp_path / "run.npy", np.column_stack([TIME, Y[0]]))
    design = read_design(tmp_path / "run.npy")
    assert (design.dt, values(design)) == (0.5, {"column2": [Y[0].tolist()]})


def test_arrays_of_unequal_lengths_are_refused(write):
    with pytest.raises(InputError, match=r"y has shape \(19,\), but u has 20 samples"):
        read_design(write({"u": Y[0], "y": Y[1, 1:], "dt": 1}))


def test_steps_that_disagree_are_refused(write):
    with pytest.raises(InputError, match="different time steps"):
        read_design(write({"u": Y[0], "dt": 1, "fs": 2}))


def test_a_group_for_each_trace_is_read_in_natural_order(write_hdf5, values):
    groups = {f"runs/r{at}/{name}": run[name] for at, run in zip((1, 2, 10), RUNS, strict=True) for name in run}
    path = write_hdf5(groups, dt=0.5)
    with pytest.raises(InputError, match=r"groups=runs/\*"):
        read_design(path)
    design = read_design(path, ReadOptions(groups="runs/*"))
    assert (design.ids, design.dt, values(design)) == (["r1", "r2", "r10"], 0.5, RUN_VALUES)


@pytest.mark.parametrize("compressed", [False, True])
def test_struct_arrays_and_cells_hold_a_trace_each(tmp_path, values, compressed):
    structs = np.array([(run["u"], run["y"]) for run in RUNS], dtype=[("u", object), ("y", object)])
    savemat(tmp_path / "structs.mat", {"runs": structs, "Ts": 0.5}, do_compression=compressed)
    savemat(tmp_path / "cells.mat", {"u": structs["u"], "y": structs["y"], "Ts": 0.5}, do_compression=compressed)
    assert values(read_design(tmp_path / "structs.mat", ReadOptions(groups="runs/*"))) == RUN_VALUES
    assert values(read_design(tmp_path / "cells.mat", ReadOptions(groups="*/*"))) == RUN_VALUES


def test_mat_7_3_is_read_through_its_references(write_mat73, values):
    design = read_design(write_mat73(RUNS, 0.5), ReadOptions(groups="runs/*"))
    assert (design.dt, values(design)) == (0.5, RUN_VALUES)


def test_mat_4_keeps_its_columns(tmp_path, values):
    savemat(tmp_path / "old.mat", {"x": X[0], "note": "text", "dt": 0.5}, format="4")
    assert values(read_design(tmp_path / "old.mat"))["x_2"] == [X[0, :, 1].tolist()]


def test_signals_take_the_names_and_units_beside_them(tmp_path, values):
    signals = np.array(
        [(Y[0], "force", "kN"), (Y[1], "sway", "")], dtype=[(n, object) for n in ("values", "label", "unit")]
    )
    savemat(tmp_path / "scope.mat", {"out": {"time": TIME, "signals": signals}})
    design = read_design(tmp_path / "scope.mat")
    assert (values(design), design.units) == ({"force": [Y[0].tolist()], "sway": [Y[1].tolist()]}, {"force": "kN"})


def test_netcdf_packing_fill_values_and_time_units_are_honoured(write_hdf5):
    path = write_hdf5({"time": [0, 10, 20], "wind": np.int16([1, 2, -999])})
    with h5py.File(path, "r+") as file:
        file["time"].attrs["units"] = "minutes since 2020-01-01"
        file["wind"].attrs.update(scale_factor=0.5, add_offset=10, _FillValue=-999, units=np.bytes_("m s-1"))
    design = read_design(path)
    assert (design.dt, design.units, design.read("wind", 0, 0, 2).tolist()) == (600, {"wind": "m s-1"}, [10.5, 11])
    with pytest.raises(InputError, match="NaN"):
        design.read("wind", 0)


def test_the_fields_of_a_compound_dataset_are_channels(write_hdf5, values):
    path = write_hdf5({"log": np.rec.fromarrays([TIME, Y[0]], names="time,u")})
    assert values(read_design(path)) == {"u": [Y[0].tolist()]}


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "runs.npz", u=np.array([[1], [1, 2]], dtype=object))
    with pytest.raises(InputError, match="pickled"):
        read_design(tmp_path / "runs.npz")


def test_a_mapping_takes_whole_paths_and_a_group_of_settings_is_no_trace(write_hdf5, values):
    groups = {f"r{at}/results/top/{name}": run[name] for at, run in enumerate(RUNS) for name in run}
    options = ReadOptions(groups="*", channels={"u": "results/top/u", "y": "top/y"})
    design = read_design(write_hdf5(groups | {"settings/dt": 0.5}), options)
    assert (design.dt, values(design)) == (0.5, RUN_VALUES)


def test_rows_of_variable_length_hold_a_trace_each(write_hdf5, values):
    rows = {name: np.array([run[name].ravel() for run in RUNS], dtype=h5py.vlen_dtype(float)) for name in ("u", "y")}
    assert values(read_design(write_hdf5(rows, dt=1), ReadOptions(groups="*/*"))) == RUN_VALUES


@pytest.mark.parametrize(
    ("time", "axes", "cause"),
    [
        ([[0, 1, 2], [0, 2, 4]], "traces,steps", "trace 1 has a time step of 2 s, but .* trace 0 has 1 s"),
        ([0, 1, 2], {"t": "traces"}, "t is taken for the time"),
    ],
)
def test_a_time_that_does_not_fit_is_blamed(tmp_path, time, axes, cause):
    np.savez(tmp_path / "a.npz", t=time, a=np.ones_like(time))
    with pytest.raises(InputError, match=cause):
        read_design(tmp_path / "a.npz", ReadOptions(axes=axes))
