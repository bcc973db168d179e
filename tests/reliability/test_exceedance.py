import itertools
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fnarx_cli
from fnarx_cli import Design, InputError, exceedance, suggest
from fnarx_cli.report.exceedance_findings import worries

LINEAR = {"preset": "paper", "features": {"memory": 0.1, "transform": "lags"}, "basis": {"degree": 1}}
COMMAND = "exceedance", "model.h5", "test.h5", "--limit", "x=1.4"


def peaks_of(design, name="x"):
    return np.array([np.abs(design.read(name, trace)).max() for trace in range(len(design))])


def changed(design, name, change):
    """The design with each trace of one channel, and the lengths, as ``change(trace, samples)`` gives them."""
    new = [change(trace, design.read(name, trace)) for trace in range(len(design))]
    groups = (
        {key: new if key == name else [design.read(key, k, 0, len(row)) for k, row in enumerate(new)] for key in group}
        for group in (design.inputs, design.outputs)
    )
    return Design.from_arrays(design.dt, *groups, ids=design.ids, units=design.units)


@pytest.fixture(scope="module")
def poor(oscillator):
    return fnarx_cli.fit(LINEAR | {"intervals": True}, oscillator(20, 1))


@pytest.fixture(scope="module")
def pool(oscillator):
    return oscillator(600, 2)


def test_the_forecasts_alone_give_their_count_for_each_limit_and_for_any(fnarx, oscillator_folder):
    found = json.loads(fnarx(*COMMAND[:3], "--limit", "x=1400 mm", "--limit", "Z=0.5", "--json").out)
    design = fnarx_cli.read_design("test.h5")
    x, z = peaks_of(design) > 1.4, peaks_of(design, "z") > 0.5
    assert found["traces"] == 70
    assert [(row["output"], row["value"], row["probability"]) for row in found["limits"]] == [
        ("x", 1.4, x.mean()),
        ("z", 0.5, z.mean()),
    ]
    assert max(x.mean(), z.mean()) < found["any"]["probability"] == (x | z).mean()
    assert found["any"]["population_low"] < found["any"]["low"] <= (x | z).mean() <= found["any"]["high"]
    assert all(point["probability"] == (peaks_of(design) > point["value"]).mean() for point in found["curves"]["x"])


def test_a_draw_corrects_a_poor_model_and_is_exact_once_every_trace_is_run(poor, pool):
    true, alone = (peaks_of(pool) > 1.4).mean(), exceedance(poor, pool, "x=1.4").any
    assert alone.probability < true / 2
    some, every = (
        exceedance(poor, pool, "x=1.4", draw=suggest(poor, pool, runs, limits="x=1.4").draw, runs=pool).any
        for runs in (150, 600)
    )
    assert alone.probability < some.low < true < some.high
    assert (every.low, every.probability, every.high) == (true, true, true)


def test_diverged_and_guarded_forecasts_are_never_dropped(oscillator):
    settings = LINEAR | {"features": {"memory": 0.2, "transform": "lags"}, "basis": {"degree": 3, "interaction": 1}}
    wild = changed(oscillator(40, 2), "force", lambda trace, force: force * (50 if trace < 4 else 1))
    for mark, guard in (("diverged", {}), ("guarded", {"guard": 2.5})):
        model = fnarx_cli.fit(settings | guard | {"intervals": True}, oscillator(12, 1))
        found = exceedance(model, wild, "x=3")
        assert (found.as_json()[mark], found.any.low, found.any.probability) == (4, 0, 0.1)
        assert {0, 1, 2, 3} < {trace.number for trace in suggest(model, wild, 8, limits="x=3").draw.drawn}


def test_a_result_that_is_missing_or_partial_is_refused_until_it_is_named_as_failed(poor, pool):
    draw = suggest(poor, pool, 30, limits="x=1.4").draw
    runs = pool.select(trace.number for trace in draw.drawn)
    sound, at = exceedance(poor, pool, "x=1.4", draw=draw, runs=runs).any, int(peaks_of(runs).argmin())
    faulty = {
        "no result for 1 of": runs.select(np.delete(np.arange(30), at)),
        "ends after 9.9 of its 19.9 s": changed(runs, "x", lambda trace, x: x[:100] if trace == at else x),
        "not finite": changed(runs, "x", lambda trace, x: x + (np.nan if trace == at else 0)),
        "another force": changed(runs, "force", lambda trace, force: force * (2 if trace == at else 1)),
        "more than one result": runs.select([*range(30), at]),
    }
    for cause, results in faulty.items():
        with pytest.raises(InputError, match=cause):
            exceedance(poor, pool, "x=1.4", draw=draw, runs=results)
        found = exceedance(poor, pool, "x=1.4", draw=draw, runs=results, failed=[runs.ids[at]]).any
        assert found.probability == pytest.approx(sound.probability + 1 / draw.drawn[at].chance / 600, abs=1e-4)
        assert found.low == sound.low


def test_results_in_another_unit_and_forecasts_posing_as_results_are_warned_of(poor, pool):
    draw = suggest(poor, pool, 30, limits="x=1.4").draw
    runs = pool.select(trace.number for trace in draw.drawn)

    def warnings(results):
        return " ".join(worries(exceedance(poor, pool, "x=1.4", draw=draw, runs=results)))

    own = fnarx_cli.forecast(poor, runs)["x"]
    assert "peaks of x" not in warnings(runs)
    assert "--read-runs units.x=UNIT" in warnings(changed(runs, "x", lambda trace, x: 100 * x))
    assert "checks nothing" in warnings(changed(runs, "x", lambda trace, x: own[trace]))


def test_the_options_of_a_draw(fnarx, oscillator_folder):
    fnarx("suggest", *COMMAND[1:], "-n", 4, "-o", "draw")
    ids, command = sorted(path.stem for path in Path("draw").glob("*.txt")), (*COMMAND, "--draw", "draw", "--runs")
    failed = "--failed", ",".join(ids[:2]), "--failed", ids[2]
    assert json.loads(fnarx(*command, "test.h5", *failed, "--json").out)["failed"] == ids[:3]
    assert "also an input" in fnarx(*command, "test.h5", "--report", "draw/draw.json", status=2).err
    assert "(or --read-runs " in fnarx(*command, "draw", status=2).err


def test_a_draw_for_another_model_other_inputs_or_other_limits_is_refused(poor, pool, oscillator):
    given = {"draw": suggest(poor, pool, 5, limits="x=1.4").draw, "runs": pool}
    for cause, arguments in (
        ("another model", (fnarx_cli.fit(LINEAR, oscillator(5, 3)), pool, "x=1.4")),
        (
            "other inputs",
            (poor, changed(pool, "force", lambda trace, force: force * (1 + (trace == 7) / 100)), "x=1.4"),
        ),
        ("other limits", (poor, pool, ["x=1.4", "z=1"])),
    ):
        with pytest.raises(InputError, match=cause):
            exceedance(*arguments, **given)
    assert exceedance(poor, pool, {"x": "140cm"}, **given).results


def test_training_runs_are_known_in_any_design_and_never_count_as_a_check(pool):
    model = fnarx_cli.fit(LINEAR, pool.select(range(10, 30)))
    inputs = pool.select(range(40))
    assert fnarx_cli.evaluate(model, pool.select(range(25, 60))).trained_on == 5
    for limits in ((), "x=1.2"):
        chosen = suggest(model, inputs, 20, limits=limits)
        assert [int(name) for name in chosen.design.ids] == [*range(10), *range(30, 40)]
    found = exceedance(model, inputs, "x=1.2", draw=chosen.draw, runs=pool).any
    assert found.low == found.high == (peaks_of(inputs) > 1.2).mean()


def test_the_runs_that_teach_are_strong_and_differ(poor, pool):
    twice = replace(pool.select([*range(600), *range(600)]), ids=None)
    chosen = suggest(poor, twice, 10).design
    assert len({int(name) % 600 for name in chosen.ids}) == 10
    assert not chosen.outputs
    assert np.median(peaks_of(chosen, "force")) > np.quantile(peaks_of(pool, "force"), 0.8)


def test_shards_give_the_draw_and_the_answer_of_their_inputs(fnarx, oscillator_folder):
    Path("shards").mkdir()
    for shard in ("0/2", "1/2"):
        fnarx("forecast", "model.h5", "test.h5", "--no-traces", "--shard", shard, "-o", "shards")
    fnarx("suggest", "model.h5", "shards", "-n", 8, "--limit", "x=1.4", "-o", "draw.h5")
    rest = "--limit", "x=1.4", "--draw", "draw.h5", "--runs", "test.h5", "--by", "peak", "--json"
    sharded, whole = (json.loads(fnarx("exceedance", "model.h5", name, *rest).out) for name in ("shards", "test.h5"))
    assert sharded["limits"] == whole["limits"]
    assert "missing: 1" in fnarx("exceedance", "model.h5", *Path("shards").glob("*-0-of*"), *rest, status=2).err
    fnarx_cli.write_design(fnarx_cli.read_design("train.h5"), "test.h5")
    assert "has changed since" in fnarx("suggest", "model.h5", "shards", "-n", 1, "-o", "x.h5", status=2).err


def test_a_folder_of_text_files_goes_to_a_simulator_and_its_results_come_back(fnarx, oscillator_folder):
    design = fnarx_cli.read_design("test.h5")
    design = replace(design, ids=[f"<b>/{name}" for name in design.ids])
    fnarx_cli.write_design(design, "odd.h5")
    fnarx("suggest", "model.h5", "odd.h5", "-n", 4, "--limit", "x=1.4", "-o", "draw")
    assert fnarx_cli.read_design("draw").units == {"force": "N"}
    for path in Path("draw").glob("*.txt"):
        (times, force), trace = np.loadtxt(path).T, int(path.stem.partition("run")[2])
        assert np.array_equal(force, design.read("force", trace))
        np.savetxt(f"{path.stem}.out", np.transpose([times, 1000 * design.read("x", trace)]), header="time x[mm]")
    runs = "--runs", *Path().glob("*.out")
    command = "exceedance", "model.h5", "odd.h5", "--limit", "x=1.4", "--draw", "draw", *runs, "--by", "sa(1)"
    assert "Of the 4, the model had 0 on the wrong side" in " ".join(fnarx(*command, "--report", "p.html").out.split())
    assert re.findall(r'<figure id="(\w+)"', Path("p.html").read_text()) == ["curve", "runs", "fragility"]
    assert "not an empty folder" in fnarx("suggest", "model.h5", "odd.h5", "-n", 4, "-o", "draw", status=2).err


@pytest.mark.parametrize("layout", ["out/{id}/{name}.out", "out/{name}_{id}.out", "out/{id}_{name}.out"])
def test_a_run_s_recorder_files_come_back_together(fnarx, oscillator_folder, layout):
    design, given = fnarx_cli.read_design("test.h5"), ("model.h5", "test.h5", "--limit", "x=1.4", "--limit", "z=0.5")
    fnarx("suggest", *given, "-n", 6, "-o", "draw.h5")
    for trace, name in itertools.product(range(len(design)), "xz"):  # those of run1 are not those of run12
        (path := Path(layout.format(id=design.ids[trace], name=name))).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, np.transpose([design.times(trace), design.read(name, trace)]), header=f"time {name}")
    command = "exceedance", *given, "--draw", "draw.h5", "--json", "--runs"
    assert fnarx(*command, "out/**/*.out").out == fnarx(*command, "test.h5").out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("exceedance model.h5 test.h5", "No limit"),
        ("exceedance model.h5 test.h5 --limit x", "not NAME=VALUE"),
        ("exceedance model.h5 test.h5 --limit x=1,5", "not NAME=VALUE"),
        ("exceedance model.h5 test.h5 --limit y=1", "no output y"),
        ("exceedance model.h5 test.h5 --limit x=-1", "above 0"),
        ("exceedance model.h5 test.h5 --limit x=1kg", "cannot be converted"),
        ("exceedance model.h5 test.h5 --limit z=1mm", "has no unit"),
        ("exceedance model.h5 test.h5 --limit x=1 --runs test.h5", "go together"),
        ("exceedance model.h5 test.h5 --limit x=1 --draw train.h5 --runs test.h5", "records no draw"),
        ("exceedance model.h5 test.h5 --limit x=1 --report model.h5", "also an input"),
        ("suggest model.h5 test.h5 -n 71 -o a.h5", "70 traces to choose"),
        ("suggest model.h5 test.h5 -n 7 -o test.h5", "also an input"),
        ("suggest model.h5 test.h5 -n 7 -o a.csv --limit x=1", "no room for the record"),
        ("forecast model.h5 test.h5 --scale 1,0", "must be positive"),
        ("forecast model.h5 test.h5 --scale 2 --init data", "Drop --init data"),
        ("forecast model.h5 test.h5 --fatigue four", "no list of numbers"),
        ("forecast model.h5 test.h5 --fatigue nan", "no slope"),
        ("plot test.h5 -o a.docx", "no kind of picture"),
        ("plot test.h5 -o a.png --traces run99", "no trace run99"),
        ("plot model.h5 -o a.png", "is a model"),
        ("simulate seismic-frame --inputs test.h5 -o a.h5", "no channel acc"),
        ("simulate seismic-frame --inputs test.h5 --seed 1 -o a.h5", "Drop --traces"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fnarx, oscillator_folder, words, cause):
    assert cause in fnarx(*words.split(), status=2).err
