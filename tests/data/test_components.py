"""Ground motions beside their recorders: components, numbered columns, and runs that end early or late."""

from pathlib import Path

import numpy as np
import pytest

from fnarx_cli import InputError, ReadOptions, read_design
from fnarx_cli.config.data import PairedFiles
from fnarx_cli.data.read import options_for

PAIRS = PairedFiles(inputs="in/**/*", outputs="out/**/*")


@pytest.fixture
def campaign(tmp_path, monkeypatch, peer_text):
    """Motion k is k + 1 throughout, and a recorder's column c is c. Each file comes with its count of samples."""
    monkeypatch.chdir(tmp_path)

    def write(motions, results, columns=1):
        for folder, files in (("in", motions), ("out", results)):
            for at, name in enumerate(files):
                count, path = files[name] if isinstance(files, dict) else 20, Path(folder, name)
                path.parent.mkdir(exist_ok=True, parents=True)
                cells = " ".join(f"{column + 1}.0" for column in range(columns))
                rows = "".join(f"{step / 100} {cells}\n" for step in range(count))
                path.write_text(peer_text([at + 1] * count) if folder == "in" else rows)

    return write


@pytest.mark.parametrize(
    ("motions", "result", "labels"),
    [
        (["RSN{}_H1.AT2", "RSN{}_H2.AT2"], "RSN{}.out", ["H1", "H2"]),
        (["RSN{}_H1.AT2", "RSN{}_H2.AT2"], "RSN{}/drift.out", ["H1", "H2"]),
        (["RSN{}_H1.AT2", "RSN{}_H2.AT2"], "result_{}.out", ["H1", "H2"]),
        (["RSN{}x.AT2", "RSN{}y.AT2"], "RSN{}.out", ["x", "y"]),
        (["RSN{}_1.AT2", "RSN{}_2.AT2"], "RSN{}.out", ["1", "2"]),
        (["RSN{}.EW", "RSN{}.NS"], "RSN{}.out", ["EW", "NS"]),
        (["FN/RSN{}.AT2", "FP/RSN{}.AT2"], "RSN{}.out", ["FN", "FP"]),
        (["RSN{}/H1.AT2", "RSN{}/H2.AT2"], "RSN{}.out", ["H1", "H2"]),
        (["RSN{0}_LOMAP_CLS00{0}.AT2", "RSN{0}_LOMAP_CLS09{0}.AT2"], "RSN{}.out", ["H1", "H2"]),
    ],
)
def test_components_are_the_channels_of_one_trace(campaign, motions, result, labels):
    campaign([name.format(number) for number in (1, 4) for name in motions], [result.format(4), result.format(1)])
    design, names = read_design(PAIRS), [f"acc_{label}" for label in labels]
    assert (design.ids, list(design.inputs)) == (["RSN1", "RSN4"], names)
    assert [design.read(name, trace)[0] for trace in (0, 1) for name in names] == [1, 2, 3, 4]
    assert design.units == dict.fromkeys(names, "g")
    alone = read_design(PAIRS.inputs, options_for(names, PAIRS.inputs, None))
    assert (alone.ids, alone.read(names[1], 1)[0]) == (design.ids, 4)


def test_components_with_results_of_their_own_stay_apart(campaign):
    campaign(["RSN1_H1.AT2", "RSN1_H2.AT2"], ["RSN1_H1.out", "RSN1_H2.out"])
    assert read_design(PAIRS).ids == read_design("in", options_for(["acc"], "in", None)).ids == ["RSN1_H1", "RSN1_H2"]


def test_the_shorter_component_ends_in_zeros_and_the_vertical_can_be_left_out(campaign):
    campaign({"RSN1_A_B-UP.AT2": 9, "RSN1_A_B000.AT2": 20, "RSN1_A_B090.AT2": 15}, ["RSN1.out"])
    design = read_design(PAIRS, ReadOptions(components="H1,H2"))
    assert list(design.inputs) == ["acc_H1", "acc_H2"]
    assert design.read("acc_H2", 0).tolist() == [3] * 15 + [0] * 5
    assert design.read("acc_H2", 0, 17).tolist() == [0] * 3


def test_a_record_that_lacks_a_component_is_refused(campaign):
    campaign(["a_H1.AT2", "a_H2.AT2", "b_H1.AT2"], ["a.out", "b.out"])
    with pytest.raises(InputError, match=r"record b has .* no file of the component H2"):
        read_design(PAIRS, ReadOptions(components="H1,H2"))


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("time,drift*", ["drift1", "drift2", "drift3", "drift4"]),
        ("time,ux*,uy* [m]", ["ux1", "uy1", "ux2", "uy2"]),
        ("time,ground,floor*,roof", ["ground", "floor1", "floor2", "roof"]),
        ("time,*", ["sway1", "sway2", "sway3", "sway4"]),
    ],
)
def test_a_pattern_numbers_the_columns_from_one(campaign, names, expected):
    campaign(["a.AT2"], ["a/sway.out"], columns=4)
    design = read_design(PAIRS, ReadOptions(names=names))
    assert {name: design.read(name, 0)[0] for name in design.outputs} == dict(zip(expected, [1, 2, 3, 4], strict=True))
    assert design.units.get("uy2") == ("m" if "uy2" in expected else None)


def test_a_pattern_gives_many_columns_their_unit(campaign):
    campaign(["a.AT2"], ["a/sway.out"], columns=3)
    design = read_design(PAIRS, ReadOptions(names=["time", "*"], units={"sway3": "rad", "sway*": "mm", "s*": "m"}))
    assert [design.units[name] for name in design.outputs] == ["mm", "mm", "rad"]
    with pytest.raises(InputError, match=r"no channel drift\*"):
        read_design(PAIRS, ReadOptions(names=["time", "*"], units={"drift*": "mm"}))


def test_all_runs_that_end_early_are_named_and_keep_their_length(campaign, caplog):
    campaign(["a.AT2", "b.AT2", "c.AT2"], {"a.out": 11, "b.out": 20, "c.out": 6})
    named = "a at 0.1 s of 0.19 s, c at 0.05 s of 0.19 s"
    with pytest.raises(InputError, match=named):
        read_design(PAIRS)
    design = read_design(PAIRS, may_end_early=True)
    assert (design.lengths.tolist(), list(design.early_ends), len(design.read("acc", 2))) == (
        [11, 20, 6],
        ["a", "c"],
        6,
    )
    assert named not in caplog.text
    assert read_design(PAIRS, ReadOptions(trim=True)).lengths.tolist() == [11, 20, 6]
    assert named in caplog.text


def test_free_vibration_after_the_record_is_kept_on_request(campaign):
    campaign(["a.AT2"], {"a.out": 30})
    with pytest.raises(InputError, match="pad=true"):
        read_design(PAIRS)
    assert np.array_equal(read_design(PAIRS, ReadOptions(pad=True)).read("acc", 0), [1] * 20 + [0] * 10)
