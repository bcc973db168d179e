"""Designs put together from several files, and their conversion."""

import io
import sys
import tracemalloc

import numpy as np
import pytest

from fnarx_cli.config.data import PairedFiles
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data import file_cache
from fnarx_cli.data.convert import convert
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


def recorder(first, last, dt=0.01):
    """Each value is 100 times its time."""
    return "".join(f"{step * dt:g} {step * dt * 100:g}\n" for step in range(first, last + 1))


@pytest.mark.parametrize("source", ["runs", "runs/*.csv", ["runs/r2.csv", "runs/r1*"]])
def test_files_are_traces_in_natural_order_in_the_units_of_the_first(write, values, source):
    write({"runs/r10.csv": "t,U [cm]\n0,100\n1,200\n2,300", "runs/r2.csv": "t,u [m]\n0,4\n1,5", "runs/README.md": "x"})
    design = read_design(source)
    assert (design.ids, values(design), len(design.files)) == (["r2", "r10"], {"u": [[4, 5], [1, 2, 3]]}, 2)


def test_files_of_one_name_are_told_apart_by_their_folders(write):
    write({"a/out.txt": recorder(0, 5), "b/out.txt": recorder(0, 5)})
    assert read_design("*/out.txt").ids == ["a/out", "b/out"]


def test_nan_is_traced_to_its_own_file(write):
    write({"a.csv": "t,u\n0,1\n1,2", "b.csv": "t,u\n5,1\n6,nan"})
    with pytest.raises(InputError, match=r"b.csv, line 3: u is NaN in trace 1 \(b\) at 6 s"):
        read_design(".").select([1]).read("u", 0)


def test_files_at_different_steps_need_a_step_to_meet_at(write):
    write({"a.out": recorder(0, 10, 0.01), "b.out": recorder(0, 5, 0.02)})
    with pytest.raises(InputError, match=r"(?s)b.out has a time step of 0.02 s, but a.out has 0.01 s.*data.dt"):
        read_design(".")
    np.testing.assert_allclose(read_design(".", dt=0.01).read("column2", 1), np.arange(11), atol=1e-4)


def test_the_three_files_of_a_peer_record_are_one_trace(write, peer_text, values):
    write({"a.AT2": peer_text([1, 2]), "a.VT2": peer_text([3, 4], kind="VELOCITY", unit="CM/S")})
    assert (read_design(".").ids, values(read_design("."))) == (["a"], {"acc": [[1, 2]], "vel": [[3, 4]]})


def test_a_channel_that_a_file_lacks_is_left_out_with_a_warning(write, caplog):
    write({"a.csv": "t,u,y\n0,1,1\n1,2,2", "b.csv": "t,u\n0,1\n1,2"})
    assert list(read_design(".").inputs) == ["u"]
    assert "y is not in b.csv" in caplog.text


@pytest.mark.parametrize(
    ("given", "recorded"),
    [("{}", "{}"), ("{}", "drift_{}"), ("{}", "{}/drift"), ("{}_in", "{}_out"), ("{}/motion", "{}/drift")],
)
def test_outputs_are_paired_with_inputs_by_name_and_aligned_by_time(write, peer_text, values, given, recorded):
    for name, steps in (("gm1", 6), ("gm10", 9)):
        write({f"in/{given.format(name)}.AT2": peer_text(np.arange(steps))})
        write({f"out/{recorded.format(name)}.out": recorder(1, steps)})
    design = read_design(PairedFiles(inputs="in/**/*.AT2", outputs="out/**/*.out"), ReadOptions(names="time,drift"))
    expected = [list(range(1, 6)), list(range(1, 9))]
    assert (list(design.outputs), values(design)) == (["drift"], {"acc": expected, "drift": expected})


def test_a_recorder_at_a_finer_step_is_aligned_between_its_samples(write, peer_text):
    write(
        {
            "a.AT2": peer_text(np.arange(50)),
            "a_top.out": recorder(1, 196, 0.0025),
            "a_base.out": recorder(1, 196, 0.0025),
        }
    )
    design = read_design(PairedFiles(inputs="*.AT2", outputs="*.out"), dt=0.02)
    assert list(design.outputs) == ["base/column2", "top/column2"]
    np.testing.assert_allclose(design.read("top/column2", 0), design.read("acc", 0), atol=1e-3)


def test_an_analysis_that_stopped_early_is_refused_unless_trimmed(write, peer_text):
    write({"a.AT2": peer_text(np.arange(50)), "a.out": recorder(1, 20)})
    with pytest.raises(InputError, match=r"(?s)end before the inputs.*data.read.trim"):
        read_design(PairedFiles(inputs="a.AT2", outputs="a.out"))
    assert read_design(PairedFiles(inputs="a.AT2", outputs="a.out"), ReadOptions(trim=True)).lengths.tolist() == [20]


@pytest.mark.parametrize("inputs", ["a.AT2", "*.AT2"])
def test_an_output_without_an_input_is_refused(write, peer_text, inputs):
    write({"a.AT2": peer_text([1, 2]), "b.AT2": peer_text([1, 2]), "a.out": recorder(0, 2), "c.out": recorder(0, 2)})
    with pytest.raises(InputError, match=r"c\.out belongs to no input"):
        read_design(PairedFiles(inputs=inputs, outputs="*.out"))


def test_standard_input_is_read_like_a_file(monkeypatch, values):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"t,u\n0,1\n1,2\n")))
    design = read_design("-")
    assert (design.source, values(design)) == ("standard input", {"u": [[1, 2]]})


def test_a_folder_is_not_held_in_memory_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(file_cache, "_MOST_BYTES", 1)
    monkeypatch.setattr(file_cache, "_CACHE", file_cache._Cache())
    for at in range(40):
        np.savez(tmp_path / f"{at}.npz", u=np.full(25_000, float(at)), dt=1)
    tracemalloc.start()
    design = read_design(tmp_path)
    firsts = [design.read("u", trace, 0, 1) for trace in range(40)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.concatenate(firsts).tolist() == list(range(40))
    assert peak < 40 * 25_000 * 8 / 2


def test_convert_keeps_values_and_units_and_gives_the_roles_asked_for(write, values):
    write({"a.csv": "u [g],w,y [mm]\n1,2,3\n4,5,6\n"})
    convert("a.csv", "all.h5", dt=0.5)
    convert("a.csv", "some.h5", ["U"], ["y"], 0.5)
    convert("a.csv", "rest.h5", None, ["y"], 0.5)
    everything, some, rest = map(read_design, ("all.h5", "some.h5", "rest.h5"))
    assert (list(everything.inputs), everything.units, everything.ids) == (
        ["u", "w", "y"],
        {"u": "g", "y": "mm"},
        ["a"],
    )
    assert (values(some), list(some.outputs), list(rest.inputs)) == ({"U": [[1, 4]], "y": [[3, 6]]}, ["y"], ["u", "w"])


def test_convert_refuses_nan_and_its_own_input_and_writes_nothing(write, tmp_path):
    write({"a.csv": "t,u\n0,1\n1,nan\n"})
    with pytest.raises(InputError, match="NaN"):
        convert("a.csv", "a.h5")
    with pytest.raises(InputError, match="also an input"):
        convert(".", "a.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
