import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import h5py
import hdf5plugin
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import Design, read_spans
from fnarx_cli.data.hdf5.layout import create_design
from fnarx_cli.data.read import read_design
from fnarx_cli.data.resample import resampled
from fnarx_cli.data.write import write_design
from fnarx_cli.errors import InputError

U = np.arange(24.0).reshape(3, 8)
ANY_TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1, max_size=8)
CELL_TEXT = st.text("abé =+-@,;\"'()/%#.07", min_size=1, max_size=8)


@st.composite
def designs(draw, text):
    text = text.filter(lambda name: name == name.strip())
    names = draw(st.lists(text, min_size=3, max_size=4, unique_by=str.casefold))
    lengths = draw(st.lists(st.integers(2, 6), min_size=1, max_size=3))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    channels = [(name, [rng.normal(size=n) * 10.0 ** rng.integers(-20, 20) for n in lengths]) for name in names[1:]]
    return Design.from_arrays(
        draw(st.sampled_from([0.005, 1 / 60, 4.0])),
        dict(channels[1:]),
        dict(channels[:1]),
        ids=draw(st.lists(text, min_size=len(lengths), max_size=len(lengths), unique=True)),
        parameters={names[0]: rng.normal(size=len(lengths))},
        units={name: unit for name in names if (unit := draw(st.sampled_from(["", "m/s^2", "kN·m"])))},
    )


@pytest.mark.parametrize(
    ("suffix", "text"),
    [(".h5", ANY_TEXT), (".mat", CELL_TEXT), (".csv", CELL_TEXT), (".tsv", CELL_TEXT)],
    ids=["h5", "mat", "csv", "tsv"],
)
@settings(derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_a_written_design_reads_back_the_same(tmp_path, values, suffix, text, data):
    design = data.draw(designs(text))
    write_design(design, tmp_path / f"design{suffix}")
    back = read_design(tmp_path / f"design{suffix}")
    assert list(values(back).items()) == list(values(design).items())
    assert (back.dt, back.ids, back.units) == (design.dt, design.ids, design.units)
    np.testing.assert_equal(dict(back.parameters), dict(design.parameters))
    assert list(back.outputs) == ([] if suffix.endswith("sv") else list(design.outputs))


@pytest.mark.parametrize("suffix", [".h5", ".mat", ".csv"])
@pytest.mark.parametrize("traces", [[[1, np.nan, np.nan], [np.nan] * 3], [[1], [2]]], ids=["diverged", "one sample"])
def test_any_forecast_can_be_written(tmp_path, values, suffix, traces):
    write_design(Design.from_arrays(0.5, {}, {"y": traces}), tmp_path / f"out{suffix}", np.float32)
    back = read_design(tmp_path / f"out{suffix}")
    np.testing.assert_equal((back.dt, values(back)), (0.5, {"y": traces}))


def test_other_programs_can_read_what_is_written(tmp_path):
    design = Design.from_arrays(0.5, {"u": U}, {"=y": U}, ids=["=1+1", "b", "c"])
    for name in ("a.h5", "a.mat", "a.csv"):
        write_design(design, tmp_path / name)
    with h5py.File(tmp_path / "a.h5") as file:
        assert np.array_equal(file["inputs/u"], U)
    assert np.array_equal(loadmat(tmp_path / "a.mat", simplify_cells=True)["inputs"]["u"], U)
    assert (tmp_path / "a.csv").read_text().splitlines()[:2] == ["trace,time [s],u,'=y", '"\'=1+1",0,0.0,0.0']


@pytest.mark.parametrize(
    "storage",
    [
        {"dtype": ">f4"},
        {"dtype": "i2"},
        {"compression": "gzip", "shuffle": True},
        {"compression": "lzf"},
        dict(hdf5plugin.Blosc()),
    ],
)
def test_values_do_not_depend_on_how_they_are_stored(write_hdf5, values, storage):
    padded = write_hdf5({"inputs/u": U, "lengths": [8, 2, 5]}, "padded.h5", storage, dt=np.float32(0.01))
    ragged = write_hdf5({"inputs/u": U.ravel(), "lengths": [8, 2, 14]}, "ragged.h5", storage, dt=0.01)
    assert (read_design(padded).dt, values(read_design(padded))["u"][2]) == (0.01, [16, 17, 18, 19, 20])
    assert read_design(ragged).read("u", 2, 3, 5).tolist() == [13, 14]


def test_threads_may_write_in_any_order(tmp_path, values):
    with create_design(tmp_path / "a.h5", dt=1, lengths=[8, 8, 8], inputs=[], outputs=["y"]) as writer:
        pieces = [(trace, start) for start in (6, 0, 4, 2) for trace in range(3)]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda at: writer.write("y", *at, U[at[0], at[1] : at[1] + 2]), pieces))
        with pytest.raises(ValueError, match="do not fit"):
            writer.write("y", 0, 7, [0, 0])
        writer.file["diverged"] = [0, 0, 0]
    assert values(read_design(tmp_path / "a.h5")) == {"y": U.tolist()}


def test_nan_is_traced_to_its_file_trace_and_time_through_a_selection_and_a_resampling(write_hdf5):
    path = write_hdf5({"inputs/acc": np.where(U == 21, np.nan, U), "ids": ["a", "b", "RSN753"]}, dt=0.005)
    with pytest.raises(InputError) as error:
        resampled(read_design(path).select([2, 0]), 0.002).read("acc", 0)
    assert str(error.value) == (
        f"{path}: /inputs/acc is NaN in trace 2 (RSN753) at 0.025 s.\n"
        "The sample is missing. Set data.read.gaps (or --read gaps=split) to split the trace there, or gaps=bridge "
        "to interpolate over holes of up to 10 samples and split at the rest. "
        "To leave the whole trace out of a fit, set data.exclude: [RSN753]."
    )


@pytest.mark.parametrize(
    ("datasets", "attributes", "message"),
    [
        ({}, {}, "no time step"),
        ({}, {"dt": -1}, "positive number"),
        ({}, {"dt": 1, "fnarx_model_format": 1}, "is a model"),
        ({"outputs/y": U[:, 1:]}, {"dt": 1}, "/outputs/y has 7 samples, but /inputs/u has 8"),
        ({"outputs/y": ["a"]}, {"dt": 1}, "real numbers"),
        ({"lengths": [8, 9, 8]}, {"dt": 1}, "does not hold the traces of /lengths"),
        ({"lengths": [8, -1, 8]}, {"dt": 1}, "whole, positive number"),
        ({"inputs/u": U[0], "lengths": [3, 4]}, {"dt": 1}, "8 samples, but /lengths sums to 7"),
        ({"ids": ["a"]}, {"dt": 1}, "for 3 traces"),
    ],
)
def test_a_file_that_breaks_the_layout_is_refused(write_hdf5, datasets, attributes, message):
    with pytest.raises(InputError, match=message):
        read_design(write_hdf5({"inputs/u": U} | datasets, **attributes))


@pytest.mark.parametrize("suffix", [".h5", ".mat"])
def test_a_design_pickles_as_a_reference_and_notices_a_replaced_file(tmp_path, suffix):
    path, long = tmp_path / f"a{suffix}", np.arange(50_000.0)
    write_design(Design.from_arrays(1, {"u": long}), path)
    design = read_design(path)
    design.read("u", 0)
    packed = pickle.dumps(design)
    assert len(packed) < 5000
    assert np.array_equal(pickle.loads(packed).read("u", 0), long)
    write_design(Design.from_arrays(1, {"u": long[1:]}), path)
    with pytest.raises(InputError, match="changed"):
        pickle.loads(packed).read("u", 0)


def test_the_ids_of_very_many_traces_are_read_on_demand(write_hdf5):
    ids = [f"r{at}" for at in range(30_000)]
    design = read_design(write_hdf5({"inputs/u": np.ones((30_000, 1)), "ids": np.array(ids, "S")}, dt=1))
    assert len(pickle.dumps(design.ids)) < 1000
    assert (design.trace_id(29_999), design.ids[4095:4097], list(design.ids)) == ("r29999", ids[4095:4097], ids)


def link_to(source, path, kind):
    with h5py.File(path, "w") as file:
        file.attrs["dt"] = 1
        if kind == "link":
            file["inputs/u"] = h5py.ExternalLink(source, "u")
        elif kind == "storage":
            file.create_dataset("inputs/u", U.shape, float, external=[(f"{source}.raw", 0, U.nbytes)])
        else:
            layout = h5py.VirtualLayout(U.shape, float)
            layout[:] = h5py.VirtualSource(source, "u", U.shape)
            file.create_virtual_dataset("inputs/u", layout)
    return path


@pytest.mark.parametrize("axes", [None, "traces,steps"], ids=["layout", "any"])
@pytest.mark.parametrize(("kind", "name"), [("link", "a.h5"), ("storage", "a.h5.raw"), ("virtual", "a.h5")])
def test_the_files_that_hold_the_data_count_as_inputs(tmp_path, write_hdf5, kind, name, axes):
    write_hdf5({"u": U}, "a.h5")
    U.tofile(tmp_path / "a.h5.raw")
    design = read_design(link_to("a.h5", tmp_path / "near.h5", kind), ReadOptions(axes=axes))
    assert [file.name for file in design.files] == ["near.h5", name]


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_data_in_other_files_must_be_there_and_within_the_folder(tmp_path, write_hdf5, values, kind):
    write_hdf5({"u": U}, "source.h5")
    U.tofile(tmp_path / "source.h5.raw")
    (tmp_path / "inner").mkdir()
    assert values(read_design(link_to("source.h5", tmp_path / "near.h5", kind))) == {"u": U.tolist()}
    with pytest.raises(InputError, match="which is missing"):
        read_design(link_to("gone.h5", tmp_path / "broken.h5", kind))
    with pytest.raises(InputError, match=r"(?s)outside the file's folder.*allow_links"):
        read_design(far := link_to("../source.h5", tmp_path / "inner/far.h5", kind))
    assert values(read_design(far, ReadOptions(allow_links=True))) == {"u": U.tolist()}


def test_a_circle_of_links_is_refused(write_hdf5):
    with pytest.raises(InputError, match="circle"):
        read_design(write_hdf5({"inputs/u": h5py.SoftLink("/inputs/u")}, dt=1))


@pytest.mark.parametrize("name", ["inputs/u", "u"])
def test_a_huge_declared_array_is_refused_before_it_is_read(write_hdf5, name):
    with h5py.File(path := write_hdf5({}, dt=1), "r+") as file:
        file.create_dataset(name, (10**5, 10**6), "f8", chunks=(1, 1000))
    with pytest.raises(InputError, match="declares shape"):
        read_design(path)


@pytest.mark.parametrize("storage", [{}, {"chunks": (2, 3), "compression": "gzip"}])
@pytest.mark.parametrize(
    ("traces", "starts", "stops"),
    [
        ([0, 1, 2], [0, 0, 0], [8, 8, 8]),
        ([0, 1], [5, 0], [8, 2]),
        ([0, 1, 2], [2, 2, 2], [6, 6, 6]),
        ([2, 0], [0, 0], [8, 8]),
        ([0, 1], [8, 0], [8, 0]),
    ],
)
def test_spans_read_together_are_those_of_each_trace(tmp_path, storage, traces, starts, stops):
    with h5py.File(tmp_path / "packed.h5", "w") as file:
        file.attrs["dt"] = 0.1
        file.create_dataset("inputs/u", data=np.vstack([-U[:1], U]).astype("i2"), **storage).attrs["scale_factor"] = 0.5
    shard = read_design(tmp_path / "packed.h5").select([1, 2, 3])
    spans = read_spans(shard.channel("u"), *map(np.array, (traces, starts, stops)))
    expected = [0.5 * U[trace, start:stop] for trace, start, stop in zip(traces, starts, stops, strict=True)]
    assert [span.tolist() for span in spans] == [span.tolist() for span in expected]


def test_a_system_without_reads_and_writes_at_offsets_gives_the_same_samples(tmp_path, monkeypatch):
    for name in ("preadv", "pwrite"):
        monkeypatch.delattr(os, name, raising=False)
    write_design(Design.from_arrays(0.1, {"u": U}), tmp_path / "design.h5")
    design = read_design(tmp_path / "design.h5")
    assert [design.read("u", trace).tolist() for trace in range(3)] == U.tolist()


@pytest.mark.parametrize("traces", [[0, 1, 2, 3], [3, 0, 1, 2], [2, 1, 3, 0]])
@pytest.mark.parametrize("lengths", [[6, 6, 6, 6], [6, 6, 2, 5], [3, 3, 3, 6]])
@pytest.mark.parametrize("steps", [3, 6])
def test_rows_written_together_land_in_their_own_traces(tmp_path, traces, lengths, steps):
    values, traces, lengths = np.arange(24.0).reshape(4, 6), np.array(traces), np.array(lengths)
    with create_design(tmp_path / "rows.h5", dt=1, lengths=lengths, inputs=["u"], outputs=[]) as writer:
        for start in range(0, 6, steps):
            counts = (lengths[traces] - start).clip(0, steps)
            writer.write_rows("u", traces, start, counts, values[traces, start : start + steps])
    design = read_design(tmp_path / "rows.h5")
    assert [design.read("u", at).tolist() for at in range(4)] == [values[at, : lengths[at]].tolist() for at in range(4)]
