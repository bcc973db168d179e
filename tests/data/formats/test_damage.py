"""A cut-off or corrupted file of any format gives a design or an InputError, and nothing else."""

import os

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design
from fnarx_cli.data.read import read_design
from fnarx_cli.data.write import write_design
from fnarx_cli.errors import InputError

CASES = int(os.environ.get("FNARX_DAMAGE_CASES", "40"))
U = np.random.default_rng(0).normal(size=30)
ARRAYS = {"time": np.arange(30) * 0.1, "u": U, "y": U**2}
TEXTS = ("csv", "stamped", "recorder", "peer")
BINARIES = ("layout", "gzip", "netcdf", "npz", "npy", "mat4", "mat5", "mat7", "mat73", "structs", "outb1", "outb4")


@pytest.fixture
def sound_file(tmp_path, write_hdf5, write_mat73, peer_text, openfast_bytes):
    def write(kind):
        design = Design.from_arrays(0.1, {"u": [U, U[:9]]}, ids=["a", "b"], parameters={"k": [1, 2]}, units={"u": "m"})
        path = tmp_path / {"csv": "x.csv", "structs": "x.mat", "npz": "x.npz", "npy": "x.npy"}.get(kind, "x")
        match kind:
            case "csv" | "layout" | "structs":
                write_design(design, path)
            case "stamped":
                path.write_text("Zeit;u [m]\n" + "".join(f"13.01.2024 10:00:{at:02};{at},5\n" for at in range(30)))
            case "recorder":
                np.savetxt(path, np.transpose(list(ARRAYS.values())), fmt="%g")
            case "peer":
                path.write_text(peer_text(U))
            case "gzip":
                path = write_hdf5({"inputs/u": U}, storage={"compression": "gzip"}, dt=0.1)
            case "netcdf":
                path = write_hdf5(ARRAYS)
            case "npz":
                np.savez_compressed(path, **ARRAYS)
            case "npy":
                np.save(path, np.transpose(list(ARRAYS.values())))
            case "mat4" | "mat5" | "mat7":
                savemat(path, ARRAYS, False, "4" if kind == "mat4" else "5", do_compression=kind == "mat7")
            case "mat73":
                path = write_mat73([{"u": U[:, None], "y": U[:, None]}], 0.1)
            case _:
                path.write_bytes(openfast_bytes(int(kind[-1]), np.arange(60).reshape(30, 2)))
        return path

    return write


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", TEXTS + BINARIES)
def test_damage_never_escapes_as_another_error(sound_file, values, tmp_path, kind):
    path, rng, refused = sound_file(kind), np.random.default_rng(1), 0
    content = np.frombuffer(path.read_bytes(), np.uint8)
    assert values(read_design(path))
    alphabet = list(b'0123456789,;.-e "\n\t:#') if kind in TEXTS else range(256)
    for case in range(CASES):
        damaged = content[: rng.integers(len(content))] if case % 4 == 0 else content.copy()
        if case % 4:
            damaged[rng.integers(len(content), size=case % 4)] = rng.choice(alphabet, case % 4)
        (copy := tmp_path / f"damaged{case}").write_bytes(damaged.tobytes())
        try:
            values(read_design(copy, ReadOptions(), dt=0.2 if case % 3 == 0 and kind != "stamped" else None))
        except InputError as error:
            refused += 1
            assert copy.name in str(error)
        copy.unlink()
    assert refused


@pytest.mark.parametrize("kind", ["layout", "netcdf", "npz", "npy", "mat4", "mat5", "mat7", "mat73", "outb1", "outb4"])
def test_a_binary_file_that_lacks_its_last_bytes_is_refused(sound_file, kind):
    path = sound_file(kind)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut off"):
        read_design(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"CDF\x01\0\0", "NetCDF-3"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no format"),
        (b"data:\n  train: a.h5\n", "configuration"),
    ],
)
def test_a_foreign_file_is_called_what_it_is(tmp_path, content, message):
    (tmp_path / "data.h5").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_design(tmp_path / "data.h5")


@pytest.mark.parametrize(("marker", "offset"), [(b"GCOL", 25), (b"units\0\0\0\x19", 9)], ids=["heap", "type"])
def test_damaged_strings_are_refused_before_the_hdf5_library_meets_them(write_hdf5, marker, offset):
    with h5py.File(path := write_hdf5({"inputs/u": U}, dt=1), "r+") as file:
        file["inputs/u"].attrs["units"] = "m"
    content = bytearray(path.read_bytes())
    content[content.index(marker) + offset] ^= 4
    path.write_bytes(content)
    with pytest.raises(InputError, match="is broken"):
        read_design(path)
