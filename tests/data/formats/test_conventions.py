"""The attributes of an array mean the same in every layout."""

import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from fnarx_cli import InputError, ReadOptions, read_design

NAN = np.nan


@pytest.mark.parametrize("name", ["wind", "inputs/wind"])
@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (
            np.int16([-1000, 500, 7]),
            {"scale_factor": np.float32(0.001), "add_offset": 1, "_FillValue": 7},
            [0, 1.5, NAN],
        ),
        (np.float32([1, -999.9, 2]), {"missing_value": -999.9}, [1, NAN, 2]),
        (np.float32([1, -999, -888]), {"missing_value": "-999, -888"}, [1, NAN, NAN]),
        (np.float32([0.1, -9, 80]), {"valid_range": [0, 0.1]}, [np.float32(0.1), NAN, NAN]),
        (np.int16([5, 20, 3]), {"scale_factor": 10.0, "valid_min": np.int16(4)}, [50, 200, NAN]),
        (np.int16([5, 20, 3]), {"scale_factor": 10.0, "valid_max": 50.0}, [50, NAN, 30]),
        (np.array([9, -30536, -1], ">i2"), {"_Unsigned": "true", "_FillValue": np.int16(-1)}, [9, 35000, NAN]),
    ],
)
def test_packing_and_missing_values_follow_the_cf_conventions(write_hdf5, values, name, stored, attributes, expected):
    path = write_hdf5({name: stored}, dt=1)
    with h5py.File(path, "r+") as file:
        file[name].attrs.update(attributes, Units="m/s")
    design = read_design(path)
    np.testing.assert_array_equal(values(design)["wind"], [expected])
    assert design.units == {"wind": "m/s"}


@pytest.mark.parametrize("name", ["wind", "inputs/wind"])
def test_a_step_is_in_its_stated_unit(write_hdf5, name):
    assert read_design(write_hdf5({name: [1.0, 2]}, "a.h5", dt=10, dt_units="ms")).dt == 0.01
    with h5py.File(path := write_hdf5({name: [1.0, 2], "dt": 10}), "r+") as file:
        file["dt"].attrs["units"] = "ms"
    assert read_design(path).dt == 0.01


def test_a_rate_in_an_unknown_unit_is_refused(write_hdf5):
    assert read_design(write_hdf5({"u": [1.0, 2]}, "a.h5", fs=2, fs_units="kHz")).dt == 0.0005
    with pytest.raises(InputError, match="no unit of frequency"):
        read_design(write_hdf5({"u": [1.0, 2]}, fs=2, fs_units="beats"))


def test_chunks_that_were_never_written_are_reported(write_hdf5, caplog):
    with h5py.File(path := write_hdf5({}, dt=1), "r+") as file:
        file.create_dataset("acc", (8,), float, chunks=(4,))[:4] = 1
    read_design(path)
    assert "part of /acc was never written" in caplog.text


def test_an_array_that_makes_no_sense_does_not_stand_in_the_way_of_the_others(write_hdf5, values):
    path = write_hdf5({"time": np.arange(4.0), "acc": [1.0, 3, 2, 4], "rotation": np.ones((3, 3, 4))})
    assert values(read_design(path)) == {"acc": [[1, 3, 2, 4]]}


def test_a_compressed_mat_variable_may_end_in_a_flush(tmp_path, values):
    savemat(path := tmp_path / "a.mat", {"u": [1.0, 2, 4]})
    content, stream = path.read_bytes(), zlib.compressobj()
    packed = stream.compress(content[128:]) + stream.flush(zlib.Z_SYNC_FLUSH)
    path.write_bytes(content[:128] + struct.pack("<II", 15, len(packed)) + packed)
    assert values(read_design(path, ReadOptions(dt=1))) == {"u": [[1, 2, 4]]}


def test_octaves_text_is_refused_with_the_way_to_save_it(read_text):
    with pytest.raises(InputError, match="save -v7"):
        read_text("".join(f"# name: {name}\n# type: matrix\n# rows: 2\n 1.5\n 2.5\n\n" for name in "uy"), dt=1)


@pytest.mark.parametrize(("kind", "fill"), [("f4", 9.96921e36), ("f8", 9.969209968386869e36), ("i2", -32767)])
def test_netcdfs_default_fill_is_missing_unless_another_is_stated(write_hdf5, values, kind, fill):
    path = write_hdf5({name: np.array([1, fill, 2], kind) for name in ("u", "v", "plain")}, dt=0.1)
    with h5py.File(path, "r+") as file:
        file["u"].attrs["_Netcdf4Coordinates"] = file["v"].attrs["_Netcdf4Coordinates"] = [0]
        file["v"].attrs["_FillValue"] = np.array(-1, kind)
    assert [bool(np.isnan(values(read_design(path))[name][0][1])) for name in ("u", "v", "plain")] == [
        True,
        False,
        False,
    ]
