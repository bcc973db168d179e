import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Design, load_model, read_design, read_forecast, write_design

pytestmark = pytest.mark.usefixtures("oscillator_folder")

COLUMNS = ["id", "x_peak", "x_rms", "x_final", "z_peak", "z_rms", "z_final", "diverged", "extrapolating"]


def table(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_the_file_holds_the_true_response_in_the_layout_of_its_inputs(fnarx):
    assert fnarx("forecast", "model.h5", "test.h5").out == ""
    with h5py.File("test.forecast.h5") as forecast, h5py.File("test.h5") as truth:
        assert forecast["outputs/x"].dtype == np.float64
        np.testing.assert_allclose(forecast["outputs/x"][()], truth["outputs/x"][()], atol=1e-9)
        for name in ("ids", "lengths"):
            np.testing.assert_array_equal(forecast[name][()], truth[name][()])
        assert forecast["outputs/x"].attrs["units"] == "m"
        assert (forecast.attrs["dt"], forecast.attrs["init"], forecast.attrs["warmup"]) == (0.1, "rest", 0)
        assert json.loads(forecast.attrs["source"])["files"] == [str(Path("test.h5").absolute())]
        assert forecast["diverged"][()].tolist() == [False] * 70


def test_equal_lengths_stay_in_the_form_that_the_inputs_have(fnarx):
    with h5py.File("flat.h5", "w") as file:
        file.attrs["dt"], file["inputs/force"], file["lengths"] = 0.1, np.zeros(40), [20, 20]
    for name, shape in (("flat.h5", (40,)), ("train.h5", (12, 200))):
        fnarx("forecast", "model.h5", name, "-o", "out.h5", "--float32")
        with h5py.File("out.h5") as file:
            assert (file["outputs/z"].shape, file["outputs/z"].dtype) == (shape, np.float32)


def test_the_summary_sums_up_each_trace_in_order_and_writes_no_file(fnarx):
    rows, truth = table(fnarx("forecast", "model.h5", "test.h5", "--summary", "--jobs", 2).out), read_design("test.h5")
    assert list(rows[0]) == COLUMNS
    assert [row["id"] for row in rows] == list(truth.ids)
    for trace, row in enumerate(rows):
        z = truth.read("z", trace)
        found = [float(row[f"z_{kind}"]) for kind in ("peak", "rms", "final")]
        assert found == pytest.approx([np.abs(z).max(), np.sqrt(np.mean(z**2)), z[-1]], abs=1e-9)
    assert not list(Path().glob("*.forecast.h5"))


def test_intervals_follow_the_other_columns_and_are_stored(fnarx):
    rows = table(fnarx("forecast", "model.h5", "test.h5", "--summary", "--interval", 0.9, "-o", "out.h5").out)
    assert list(rows[0]) == [*COLUMNS, "x_peak_low", "x_peak_high", "z_peak_low", "z_peak_high"]
    assert all(float(row["z_peak_low"]) < float(row["z_peak"]) < float(row["z_peak_high"]) for row in rows)
    assert read_forecast("out.h5").intervals[1][:, 0].tolist() == [float(row["x_peak_high"]) for row in rows]


def test_a_diverged_trace_is_marked_and_a_guarded_model_adds_its_column(fnarx):
    force = np.outer([0.1, 500.0], np.sin(np.arange(100.0)))
    write_design(Design.from_arrays(0.1, {"force": force}), "wild.h5")
    outcome = fnarx("forecast", "model.h5", "wild.h5", "--summary", "-o", "out.h5")
    calm, wild = table(outcome.out)
    assert (calm["diverged"], wild["diverged"], wild["extrapolating"], wild["x_peak"]) == ("0", "1", "1", "nan")
    assert np.isfinite(float(wild["z_peak"]))
    assert "Warning: 1 of 2 traces diverged" in outcome.err
    assert read_forecast("out.h5").summary.diverged.tolist() == [False, True]

    fnarx("fit", "fit.yaml", "--set", "guard=2.5", "--no-report")
    rows = table(fnarx("forecast", "fit.model.h5", "wild.h5", "--summary").out)
    assert list(rows[0]) == [*COLUMNS, "guarded"]
    assert [(row["diverged"], row["guarded"]) for row in rows] == [("0", "0"), ("0", "1")]


def test_ids_stay_text_and_stay_in_their_cell(fnarx, oscillator):
    write_design(oscillator(3, 3, ids=["=1+1", 'a,"b"', "c\r=2"]), "odd.h5")
    rows = table(fnarx("forecast", "model.h5", "odd.h5", "--summary").out)
    assert [row["id"] for row in rows] == ["'=1+1", 'a,"b"', "c\n=2"]


@pytest.mark.parametrize("name", ["out.csv", "out.mat"])
def test_the_suffix_picks_the_format(fnarx, name):
    before = set(Path().iterdir())
    fnarx("forecast", "model.h5", "train.h5", "-o", name)
    assert not h5py.is_hdf5(name)
    np.testing.assert_allclose(read_design(name).read("x", 11), read_design("train.h5").read("x", 11), atol=1e-9)
    assert set(Path().iterdir()) - before == {Path(name)}


def test_files_of_several_steps_are_forecast_at_the_step_of_the_model(fnarx):
    Path("records").mkdir()
    for name, dt in (("coarse", 0.1), ("fine", 0.05)):
        time = np.arange(0, 30 + dt / 2, dt)
        force = np.sin(time) * np.sin(np.pi * time / 30) ** 2
        np.savetxt(f"records/{name}.csv", np.c_[time, force], delimiter=",", header="time,force", comments="")
    coarse, fine = table(fnarx("forecast", "model.h5", "records", "--summary", "-o", ".").out)
    assert float(fine["x_peak"]) == pytest.approx(float(coarse["x_peak"]), rel=1e-3)
    assert read_forecast("records.forecast.h5").read_source().dt == 0.1


def test_a_forecast_finds_its_inputs_again_with_their_reading_options(fnarx, monkeypatch):
    truth = read_design("train.h5")
    np.savetxt("bare.txt", np.column_stack([truth.read(name, 0) for name in ("force", "x", "z")]))
    fnarx("forecast", "model.h5", "bare.txt", "--read", "dt=0.1", "--read", "names=force,x,z", "--init", "data")
    stored = read_forecast("bare.forecast.h5")
    monkeypatch.chdir("..")
    assert (stored.init, stored.warmup) == ("data", 2)
    np.testing.assert_array_equal(stored.read_source().read("x", 0), truth.read("x", 0))


def test_a_design_in_memory_streams_to_the_file_that_forecast_would_fill():
    model, design = load_model("model.h5"), replace(read_design("test.h5"), files=())
    fnarx_cli.forecast_to_file(model, design, "out.h5")
    stored = read_forecast("out.h5")
    np.testing.assert_array_equal(stored.design.read("x", 69), fnarx_cli.forecast(model, design)["x"][69])
    with pytest.raises(fnarx_cli.InputError, match="second argument"):
        stored.read_source()


def test_the_suffix_of_another_format_gets_a_warning(fnarx, oscillator_folder):
    assert "one.png will be an HDF5 file" in fnarx("forecast", "model.h5", "train.h5", "-o", "one.png").err
    for name in ("one.HDF5", "one.csv", "one", "one.2"):
        assert "HDF5 file" not in fnarx("forecast", "model.h5", "train.h5", "-o", name).err
