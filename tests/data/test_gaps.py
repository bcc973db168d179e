"""Missing samples, whatever marks them, are refused by default and never invented."""

import numpy as np
import pytest

from fnarx_cli import Design, InputError, ReadOptions, evaluate, fit, forecast, read_design, write_design
from fnarx_cli.config.data import DataConfig, PairedFiles
from fnarx_cli.data.convert import convert
from fnarx_cli.data.gaps import split_at_gaps
from fnarx_cli.data.resample import resample
from fnarx_cli.data.training import load_training

LINEAR = {"preset": "paper", "features": {"memory": 2, "transform": "lags"}, "basis": {"degree": 1}}


def table(hole=(), cell=None, time=range(100, 400)):
    """u is the time, and y twice that. The rows of the hole hold the cell for y, or are lost without one."""
    rows = [f"{t:.10g},{t:.10g},{cell if t in hole else 2 * t}\n" for t in time if cell is not None or t not in hole]
    return "time,u,y\n" + "".join(rows)


def lag(steps=600):
    u, y = np.random.default_rng(0).normal(size=steps), np.zeros(steps)
    for step in range(1, steps):
        y[step] = 0.8 * y[step - 1] + u[step]
    return u, y


HOLES = [("NaN", []), ("", []), ("#N/A", []), ("-9999", [-9999]), ("ERR", {"y": ["err"]}), (None, [])]


@pytest.mark.parametrize(("cell", "missing"), HOLES)
def test_the_first_missing_sample_is_named_with_the_key_that_deals_with_it(read_text, cell, missing):
    with pytest.raises(InputError, match=r"(?s)line 102.*data\.read\.gaps"):
        read_text(table(range(200, 203), cell), missing=missing).read("y", 0)


@pytest.mark.parametrize(("cell", "missing"), HOLES)
@pytest.mark.parametrize(("gaps", "stop"), [("split", 203), ("bridge", 211)])
def test_a_trace_is_split_at_a_hole_and_its_pieces_keep_their_times(read_text, cell, missing, gaps, stop):
    design = split_at_gaps(read_text(table(range(200, stop), cell), missing=missing, gaps=gaps), ["u"], ["y"])
    assert design.ids == ["run@100s", f"run@{stop}s"]
    for trace, times in enumerate([np.arange(100, 200), np.arange(stop, 400)]):
        assert design.times(trace).tolist() == times.tolist() == (design.read("y", trace) / 2).tolist()


@pytest.mark.parametrize(("cell", "missing"), HOLES)
def test_a_short_hole_is_bridged_and_still_counts_as_missing(read_text, cell, missing):
    design = split_at_gaps(read_text(table(range(200, 210), cell), missing=missing, gaps="bridge"), ["u"], ["y"])
    assert design.read("y", 0).tolist() == list(range(200, 800, 2))
    assert design.read("y", 0, 104, 106).tolist() == [408, 410]
    assert design.times(0)[design.select([0]).missing("y", 0)].tolist() == list(range(200, 210))
    assert design.missing("y", 0, 0, 100) is None


def test_a_hole_in_a_channel_that_is_not_used_splits_nothing(read_text):
    design = read_text(table(range(200, 250), ""), gaps="split")
    assert split_at_gaps(design, ["u"]) is design


def test_scattered_lost_rows_are_holes_and_not_a_variable_step(read_text):
    with pytest.raises(InputError, match="has a gap"):
        read_text(table(range(103, 390, 5)), resample=1)


def test_an_outage_among_uneven_times_is_never_filled(read_text):
    time = np.cumsum(np.where(np.arange(600) == 300, 500, np.random.default_rng(0).uniform(0.7, 1.3, 600)))
    with pytest.raises(InputError, match="line 302: the time has a gap of 500 s"):
        read_text(table(time=time), resample=1)
    design = read_text(table(time=time), resample=1, gaps="bridge")
    assert design.starts == pytest.approx(time[[0, 300]])
    assert design.read("u", 1) == pytest.approx(design.times(1), abs=1e-2)


def test_steps_that_a_solver_lengthens_or_that_come_late_are_no_holes(read_text):
    for steps in ([0.01] * 100 + [0.05, 0.25, 1.25] + [0.005, 0.013] * 50, [0.04] * 50 + [0.06] + [0.04] * 50):
        design = read_text(table(time=np.cumsum(steps)), resample=0.04)
        assert design.read("u", 0)[:-1] == pytest.approx(design.times(0)[:-1], abs=1e-4)


def test_a_sentinel_among_uneven_times_does_not_reach_its_neighbours(read_text):
    time = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.3, 300))
    design = read_text(table([time[150]], -9999, time), resample=1, missing=[-9999], gaps="bridge")
    assert design.read("y", 0)[:-1] == pytest.approx(2 * design.times(0)[:-1], abs=1e-2)


@pytest.mark.parametrize("step", [0.3, 2.5, 10])
def test_resampling_neither_hides_a_hole_nor_spreads_it(step):
    found = resample(np.where(np.arange(1001) == 503, np.nan, np.arange(1001.0)), 1, step)
    known = np.isfinite(found)
    assert 1 <= (~known).sum() <= 2 / step + 2
    assert found[known] == pytest.approx(step * np.flatnonzero(known), abs=1e-3)


def test_the_pieces_of_a_recorder_take_their_share_of_its_input(tmp_path):
    (tmp_path / "a.csv").write_text(table().replace("u,y", "force,other"))
    (tmp_path / "a_out.csv").write_text(table(range(200, 250)))
    files = PairedFiles(inputs=tmp_path / "a.csv", outputs=tmp_path / "a_out.csv")
    design = read_design(files, ReadOptions(gaps="split"))
    assert design.read("force", 1).tolist() == design.read("u", 1).tolist() == list(range(250, 400))


def test_an_id_excludes_all_pieces_of_its_trace(tmp_path):
    (tmp_path / "a.csv").write_text(table(range(200, 250)))
    (tmp_path / "b.csv").write_text(table())
    assert load_training(DataConfig(train=tmp_path, outputs="y", exclude="a", read={"gaps": "split"})).ids == ["b"]


def test_a_bridged_output_is_not_written_as_data(tmp_path):
    (tmp_path / "a.csv").write_text(table([200]))
    convert(tmp_path / "a.csv", tmp_path / "a.h5", outputs=["y"], options=ReadOptions(gaps="bridge"))
    written = read_design(tmp_path / "a.h5")
    assert written.read("u", 0)[100] == 200
    with pytest.raises(InputError, match=r"y is NaN in trace 0 \(a\) at 200 s"):
        written.read("y", 0)


def test_a_system_is_recovered_and_scored_across_its_gaps(tmp_path):
    u, y = lag()
    u[300:320], y[100:103] = np.nan, np.nan
    arrays = Design.from_arrays(1, {"u": u}, {"y": y})
    model = fit(LINEAR | {"data": {"read": {"gaps": "split"}}}, arrays)
    write_design(arrays, tmp_path / "a.h5")
    for gaps in ("split", "bridge"):
        data = read_design(tmp_path / "a.h5", ReadOptions(gaps=gaps))
        assert evaluate(model, data).nmse.max() < 1e-12
    whole = evaluate(forecast(model, data, init="data"), data)
    assert (list(whole.truth.ids), whole.nmse.max() < 1e-12) == (["0@0s", "0@320s"], True)


def test_a_row_without_its_date_is_a_hole(read_text):
    rows = [f"2024-03-14 10:00:{second}" * (second != 20) + f",{second}\n" for second in range(10, 30)]
    with pytest.raises(InputError, match="line 12: the time is missing"):
        read_text("date,u\n" + "".join(rows))
    assert read_text("date,u\n" + "".join(rows), gaps="bridge").read("u", 0).tolist() == list(range(10, 30))
