"""Small files that the tests write themselves, and the real ones where they are at hand."""

import os
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.read import read_design


@pytest.fixture
def real_files():
    if not os.environ.get("FNARX_DATA") or not (folder := Path(os.environ["FNARX_DATA"]) / "formats").is_dir():
        pytest.skip("FNARX_DATA names no folder with real files")
    return folder


@pytest.fixture
def values():
    """All of a design's samples: a list of traces for each channel."""

    def of(design):
        channels = {**design.inputs, **design.outputs}
        return {
            name: [channel.read(trace, 0, int(length)).tolist() for trace, length in enumerate(design.lengths)]
            for name, channel in channels.items()
        }

    return of


@pytest.fixture
def read_text(tmp_path):
    def read(text, *, encoding="utf-8", resample=None, options=None, **more):
        (tmp_path / "run.txt").write_bytes(text.encode(encoding))
        return read_design(tmp_path / "run.txt", options or ReadOptions(**more), dt=resample)

    return read


@pytest.fixture
def write_hdf5(tmp_path):
    def write(datasets, name="runs.h5", storage=None, **attributes):
        with h5py.File(tmp_path / name, "w") as file:
            file.attrs.update(attributes)
            for key, content in datasets.items():
                if storage:
                    file.create_dataset(key, data=content, **storage)
                else:
                    file[key] = content
        return tmp_path / name

    return write


@pytest.fixture
def peer_text():
    def text(samples, dt=0.01, kind="ACCELERATION", unit="G", size_line="NPTS= {:6d}, DT= {:7.4f} SEC"):
        rows = ["".join(f"{value:15.7E}" for value in samples[at : at + 5]) for at in range(0, len(samples), 5)]
        title = ["PEER NGA STRONG MOTION DATABASE RECORD", "Nowhere, 1/1/2000, Station, 90"]
        return "\n".join(
            [*title, f"{kind} TIME SERIES IN UNITS OF {unit}", size_line.format(len(samples), dt), *rows, ""]
        )

    return text


@pytest.fixture
def openfast_bytes():
    """Channels Wind and Load of whole numbers, at 0.25 s from 2 s, in any of the four binary forms."""

    def content(kind, table):
        width, steps = 12 if kind == 4 else 10, len(table)
        parts = [struct.pack("<h", kind), struct.pack("<h", width) * (kind == 4), struct.pack("<ii", 2, steps)]
        parts.append(struct.pack("<dd", *((100, -50) if kind == 1 else (2, 0.25))))
        parts += [struct.pack("<4f", 2, 4, 10, -20) * (kind != 3), struct.pack("<i", 3), b"run"]
        parts += [label.encode("latin-1").ljust(width) for label in ("Time", "Wind", "Load", "(s)", "(m/s)", "(kN·m)")]
        parts.append((150 + 25 * np.arange(steps)).astype("<i4").tobytes() * (kind == 1))
        packed = np.asarray(table, "<f8") if kind == 3 else (np.asarray(table) * [2, 4] + [10, -20]).astype("<i2")
        return b"".join([*parts, packed.tobytes()])

    return content


@pytest.fixture
def write_mat73(tmp_path):
    """A struct array ``runs`` with fields u and y, as MATLAB stores it in HDF5: axes reversed, behind references."""

    def write(runs, dt):
        path = tmp_path / "runs.mat"
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("Ts", data=[[dt]]).attrs["MATLAB_class"] = "double"
            for field in ("u", "y"):
                stored = [file.create_dataset(f"#refs#/{field}{at}", data=run[field].T) for at, run in enumerate(runs)]
                for dataset in stored:
                    dataset.attrs["MATLAB_class"] = "double"
                file.create_dataset(f"runs/{field}", data=[[item.ref] for item in stored], dtype=h5py.ref_dtype)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return path

    return write
