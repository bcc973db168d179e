import csv
from dataclasses import replace

import numpy as np
import pytest
import rainflow

import fnarx_cli
from fnarx_cli import damage_equivalent_load
from fnarx_cli.model.meter import Measuring, Meter
from fnarx_cli.report.faults import faults
from fnarx_cli.validation.fatigue import load_quantities


def by_the_library(trace, dt, slope):
    return (sum(count * size**slope for size, count in rainflow.count_cycles(trace)) / len(trace) / dt) ** (1 / slope)


@pytest.mark.parametrize("seed", range(5))
def test_loads_are_the_rainflow_library_s_however_the_trace_is_cut(seed):
    rng = np.random.default_rng(seed)
    trace = rng.normal(size=2000).cumsum().round(seed)  # with flat stretches and equal ranges
    meter = Meter(Measuring(["x"], 0.1, load_quantities(["x"], [3.5, 10])), np.array([2000]))
    for span in np.split(trace, np.unique(rng.integers(2000, size=30))):
        meter.add(span[None, None])
    assert meter.measured().quantities[0] == pytest.approx(
        [by_the_library(trace, 0.1, m) for m in (3.5, 10)], rel=1e-12
    )


def test_a_sine_s_load_follows_from_its_frequency_at_any_size():
    sine = 1.5e40 * np.cos(2 * np.pi * 2 * np.arange(10_000) * 0.01)
    assert damage_equivalent_load(sine, 0.01, 10) == pytest.approx(3e40 * 2 ** (1 / 10), rel=1e-3)
    assert damage_equivalent_load(np.ones(50), 0.01, 4) == 0


def test_a_diverged_trace_has_no_load():
    meter = Meter(Measuring(["x"], 0.1, load_quantities(["x"], [4])), np.array([7]))
    meter.add(np.array([[[0, 1, -2, 3, np.nan, np.nan, np.nan]]]))
    assert np.isnan(meter.measured().quantities).all()


def test_the_summary_has_each_scaled_trace_s_loads_from_shards_too(fnarx, oscillator_folder):
    command = "forecast", "model.h5", "train.h5", "--scale", "0.5,1,1.1", "--fatigue", "4,10"
    summary = fnarx(*command, "--summary", "-o", "whole.h5").out
    rows, x = list(csv.DictReader(summary.splitlines())), fnarx_cli.read_forecast("whole.h5").design.read("x", 5)
    assert [(row["id"], row["scale"]) for row in rows[2:5]] == [("0@x1.1", "1.1"), ("1@x0.5", "0.5"), ("1@x1", "1.0")]
    assert float(rows[5]["x_del10"]) == pytest.approx(by_the_library(x, 0.1, 10))
    assert float(rows[3]["z_del4"]) == pytest.approx(float(rows[4]["z_del4"]) / 2)  # z is linear
    parts = [fnarx(*command, "--no-traces", "--summary", "--shard", f"{k}/5", "-o", f"{k}.h5").out for k in range(5)]
    assert fnarx("merge", *(f"{k}.h5" for k in range(5)), "--summary").out == summary
    assert parts[1].splitlines()[1] == summary.splitlines()[8]
    assert "made with --scale" in fnarx("evaluate", "whole.h5", status=2).err


def test_loads_that_are_too_low_are_measured_and_warned_of(oscillator_folder):
    design = fnarx_cli.read_design("train.h5")
    exact = fnarx_cli.forecast(fnarx_cli.load_model("model.h5"), design)
    assert list(faults(fnarx_cli.evaluate(exact, design))) == []
    low = fnarx_cli.evaluate(replace(exact, outputs={"x": 0.9 * exact["x"]}), design, fatigue=[3])
    assert low.as_json()["outputs"]["x"]["fatigue_bias"] == {"3": pytest.approx(-0.1)}
    assert "too low: by 10% for x at slope 3" in next(faults(low))
