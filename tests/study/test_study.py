import csv
from pathlib import Path

import h5py
import pytest

import fnarx_cli
from fnarx_cli import InputError
from fnarx_cli.batch.shards import Shard
from fnarx_cli.study.comparison import family
from fnarx_cli.study.plan import load_study
from fnarx_cli.study.results import Result
from fnarx_cli.study.run import Outcome, run_study
from fnarx_cli.study.table import full_rows, short_rows
from fnarx_cli.validation.evaluation import evaluate

CONFIGS = Path(__file__).parents[2] / "configs"
DEGREES = "grid: {basis.degree: [1, 2, 3]}"


@pytest.fixture
def study(oscillator_folder):
    def write(text, overrides=("intervals=false", "data.outputs=[x]")):
        Path("s.yaml").write_text(f"base: fit.yaml\n{text}")
        return load_study("s.yaml", overrides)

    return write


def test_a_grid_is_crossed_with_the_variations_and_nested_keys_merge(study):
    plan = study("variations: {a: , b: {features: {memory: 0.3}}}\ngrid: {seed: [1, 2]}")
    assert [own.name for own in plan.variations] == ["a, seed=1", "a, seed=2", "b, seed=1", "b, seed=2"]
    last = plan.variations[-1].config
    assert (last.features.memory, last.features.transform, last.seed) == (0.3, "lags", 2)


def test_no_name_leaves_the_folder_or_shares_a_file(study):
    stems = [own.stem for own in study("variations: {../a: , a: , a b: , a/b: }").variations]
    assert len(set(stems)) == 4
    assert not any("/" in stem or stem.startswith(".") for stem in stems)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "varies nothing"),
        ("grid: {features.memroy: [1]}", "variation features.memroy=1.*Did you mean memory"),
        ("variations: [{data: {validation: train.h5}}]", "same for all"),
        ("variations: {A: , a: }", "more than one"),
        ("variations: [{seed: 1}]\ngrid: {seed: [2]}", "both by a variation"),
        (f"variations: [{{basis: {{degree: 1}}}}]\n{DEGREES}", "basis.degree is set both"),
        ("variations: [{basis.degree: 1}]\ngrid: {basis: [{degree: 2}]}", "basis.degree is set both"),
        (f"variations: {{a: }}\n{DEGREES}\nreference: a", '"a" is not among "a, basis.degree=1", "a, '),
        (f"{DEGREES}\ninit: rest\nwarmup: 5", "Remove the warmup"),
    ],
)
def test_a_faulty_study_is_refused_before_any_fit(study, text, words):
    with pytest.raises(InputError, match=words):
        study(text)


def test_only_what_changed_is_done_again(study, oscillator, caplog):
    def run(text):
        caplog.clear()
        with caplog.at_level("INFO", "fnarx_cli"):
            run_study(study(text))
        return caplog.text.count("fitting it"), caplog.text.count("scoring it")

    first = "variations: {a: {basis.degree: 1}, b: {basis.degree: 2}}"
    assert run(first) == (2, 2)
    assert run(first) == (0, 0)
    assert run(second := first.replace("2}", "3}")) == (1, 1)
    Path("s.study/a.model.h5").unlink()
    assert run(second) == (1, 1)
    fnarx_cli.write_design(oscillator(9, 7), "test.h5")
    assert run(second) == (0, 2)
    fnarx_cli.write_design(oscillator(12, 8), "train.h5")
    assert run(second) == (2, 2)


def test_shards_and_a_cluster_give_the_serial_table(study):
    def errors(outcome):
        return [row[:6] for row in full_rows(outcome)]

    serial = errors(run_study(study(DEGREES)))
    plan = study(f"{DEGREES}\noutput: shards")
    assert not run_study(plan, shard=Shard(1, 2)).complete
    assert errors(run_study(plan, shard=Shard(0, 2))) == serial
    pytest.importorskip("distributed")
    with fnarx_cli.open_executor("local", jobs=1) as executor:
        assert errors(run_study(study(f"{DEGREES}\noutput: cluster"), executor=executor)) == serial


def test_a_failed_variation_costs_no_other_and_the_table_has_evaluate_s_errors(study, fnarx):
    study("variations: {=long: {features.memory: 100}, linear: {basis.degree: 1}, cubic: {basis.degree: 3}}")
    ended = fnarx("study", "s.yaml", "--set", "data.outputs=[x]", status=1)
    assert "These variations failed: =long" in ended.err
    with Path("s.study/table.csv").open(newline="") as file:
        long, linear, cubic = csv.DictReader(file)
    assert (long["variation"], long["nmse_mean"]) == ("'=long", "")
    assert "too short" in long["failure"]
    expected = evaluate(fnarx_cli.load_model("s.study/linear.model.h5"), fnarx_cli.read_design("test.h5"))
    assert float(linear["nmse_mean"]) == expected.scores["x"].mean > 1e6 * float(cubic["nmse_mean"])
    page = Path("s.study/report.html").read_text(encoding="utf-8")
    assert "=long failed" in page
    assert "3 variations, of which 2 could be scored on the 70 traces" in page
    assert "cubic has the lowest median NMSE" in page


def test_an_infinite_error_survives_its_file(study, tmp_path):
    (result,) = run_study(study("variations: {a: }")).results.values()
    own = result.outputs["x"].model_copy(update={"nmse": [float("inf")]})
    result.model_copy(update={"outputs": {"x": own}}).write(tmp_path / "result.json")
    assert Result.read(tmp_path / "result.json", result.key).outputs["x"] == own


@pytest.mark.parametrize("name", ["wind-study.yaml", "wind-study-small.yaml"])
def test_the_wind_study_s_four_panels_are_the_paper_s(study, name):
    (result,) = (small := run_study(study("variations: {a: }"))).results.values()
    plan = load_study(CONFIGS / name)
    outcome = Outcome(plan, small.scored_on, {own.name: result for own in plan.variations})
    panels = {key: [own.name.removeprefix("model-") for own in family(outcome, key)] for key in plan.keys}
    assert {key: " ".join(models) for key, models in panels.items() if len(models) > 1} == {
        "data.traces": "1 2 3 4",
        "features.explained_variance": "5 6 7 4 8 9 10",
        "features.memory": "11 4 12 13",
        "data.dt": "17 16 4 15 14",
    }


def test_the_frame_study_is_sound():
    assert [own.name for own in load_study(CONFIGS / "frame-study.yaml").variations] == ["paper", "classical"]


def test_nested_keys_are_compared_as_dotted_ones_and_keep_their_names(study):
    outcome = run_study(study("variations: [{basis: {degree: 1}}, {basis.degree: 2}]"))
    assert outcome.study.keys == ["basis.degree"]
    assert [own.name for own in family(outcome, "basis.degree")] == ['basis={"degree": 1}', "basis.degree=2"]


def test_a_number_can_name_the_reference(study):
    assert study("variations: {1: , 2: }\nreference: 1").reference == "1"


def test_an_override_that_no_variation_keeps_is_warned_of(study, caplog):
    study("variations: {a: , b: {basis.degree: 2}}", ["basis.degree=1"])
    assert not caplog.text
    study(DEGREES, ["basis={degree: 1}", "seed=1"])
    assert [message.partition(",")[0] for message in caplog.messages] == ["s.yaml: every variation sets basis.degree"]


def spoil(name):
    with h5py.File("test.h5", "r+") as file:
        file[name][100] = float("nan")


@pytest.mark.parametrize(
    ("more", "name", "words"),
    [("warmup: 400", "outputs/z", "Lower warmup"), ("", "inputs/force", "is NaN"), ("", "outputs/x", "is NaN")],
)
def test_data_that_cannot_be_scored_is_refused_before_any_fit_in_the_study_s_keys(study, more, name, words):
    spoil(name)
    with pytest.raises(InputError, match=words) as refusal:
        run_study(study(f"{DEGREES}\n{more}"))
    assert not any(advice in str(refusal.value) for advice in (" --", "data.exclude"))
    assert not list(Path().glob("s.study/*"))


def test_a_fault_in_a_channel_costs_only_the_variations_that_use_it(study, caplog):
    spoil("outputs/z")
    outcome = run_study(study("grid: {data.outputs: [x, z]}"))
    assert "model uses z will fail" in caplog.text
    assert list(outcome.failures) == ["data.outputs=z"]
    assert "changes" not in short_rows(outcome, settings=True)[0]


def test_the_report_tells_of_poor_fits_and_split_traces(study, fnarx):
    spoil("outputs/x")
    study("variations: {a: {features.memory: 0, basis.degree: 1}}")
    assert "The fit is poor" in fnarx("study", "s.yaml", "--set", "data.outputs=x", "--set", "data.read.gaps=split").err
    page = Path("s.study/report.html").read_text(encoding="utf-8")
    assert "The fit is poor" in page
    assert "70 traces of test.h5, split at gaps into 71 pieces" in page
