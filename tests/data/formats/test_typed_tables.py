"""One log as text, as a workbook, as a Parquet file and as a pandas frame."""

import sys

import numpy as np
import pytest

from fnarx_cli import Design, InputError, ReadOptions, read_design
from fnarx_cli.data.formats import excel, parquet

pd = pytest.importorskip("pandas")
pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")

LOG = pd.DataFrame(
    {
        "case": ["Run 1"] * 3 + ["Run 2"] * 3,
        "when": pd.to_datetime([0, 0.5, 1, 60, 60.5, 61], unit="s", origin="2024-03-14"),
        "heater": [True, False, True, True, False, False],
        "fan": ["On", "off", "OFF", "on", "on", "on"],
        "note": "all ok",
        "room [degC]": [20.5, None, 1234.125, 19, 18, 17],
    }
)
WRITERS = {
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=3, index=False),
    "parquet": lambda frame, path: frame.set_index("when").to_parquet(path),
}


def written(folder, kind):
    WRITERS[kind](LOG, folder / f"log.{kind}")
    return folder / f"log.{kind}"


@pytest.mark.parametrize("kind", [*WRITERS, "frame"])
def test_every_form_gives_the_same_design(tmp_path, values, kind):
    design = read_design(LOG if kind == "frame" else written(tmp_path, kind))
    assert (design.dt, design.ids, design.units, design.starts) == (0.5, ["Run 1", "Run 2"], {"room": "degC"}, None)
    room = [[20.5, np.nan, 1234.125], [19, 18, 17]]
    np.testing.assert_equal(
        values(design), {"heater": [[1, 0, 1], [1, 0, 0]], "fan": [[1, 0, 0], [1, 1, 1]], "room": room}
    )


@pytest.mark.parametrize(
    ("kind", "library", "extra"), [("xlsx", "openpyxl", "excel"), ("parquet", "pyarrow", "parquet")]
)
def test_the_absence_of_an_extra_is_explained(tmp_path, monkeypatch, kind, library, extra):
    path = written(tmp_path, kind)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"pip install 'fnarx-cli\[{extra}\]'"):
        read_design(path)


@pytest.mark.parametrize(
    ("kind", "module", "limit"),
    [
        ("xlsx", excel, "MAX_BYTES"),
        ("xlsx", excel, "MAX_CELLS"),
        ("parquet", parquet, "MAX_PARQUET_CELLS"),
        ("parquet", parquet, "MAX_PARQUET_BYTES"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, kind, module, limit):
    monkeypatch.setattr(module, limit, 30)
    with pytest.raises(InputError, match="limit"):
        read_design(written(tmp_path, kind))


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_a_file_that_is_cut_off_is_refused(tmp_path, kind):
    path = written(tmp_path, kind)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut off"):
        read_design(path)


def test_of_several_sheets_one_is_chosen_or_each_is_a_trace(tmp_path, values):
    with pd.ExcelWriter(path := tmp_path / "runs.xlsx") as book:
        pd.DataFrame({"About": ["Two runs"]}).to_excel(book, sheet_name="notes", index=False)
        for name in (1, 2):
            pd.DataFrame({"time": [0, 1], "u": name}).to_excel(book, sheet_name=str(name), index=False)
    with pytest.raises(InputError, match="several sheets: 1, 2"):
        read_design(path)
    assert values(read_design(path, ReadOptions(sheet=2))) == {"u": [[2, 2]]}
    assert read_design(path, ReadOptions(sheet="*")).ids == ["1", "2"]


def test_frames_series_and_columns_are_channels_of_one_trace(values):
    frame = pd.DataFrame({"u": [1, 2, 3], "on": [True, False, True], "y": pd.array([4.5, None, 6], "Float64")})
    design = Design.from_arrays(1, frame[["u", "on"]], frame["y"])
    np.testing.assert_equal(values(design), {"u": [[1, 2, 3]], "on": [[1, 0, 1]], "y": [[4.5, np.nan, 6]]})
    assert values(Design.from_arrays(1, {"u": frame[["u"]], "v": np.ones((3, 1))})) == {
        "u": [[1, 2, 3]],
        "v": [[1, 1, 1]],
    }


def test_ids_that_differ_only_by_unseen_spaces_are_one_trace(read_text):
    rows = "".join(f"{case},{time},1.5\n" for case in ("north wall", "south wall") for time in range(3))
    assert read_text("case,time,u\n" + rows.replace(" ", "\xa0", 1)).ids == ["north wall", "south wall"]


def test_a_column_that_is_not_asked_for_may_hold_anything(read_text, values):
    assert values(read_text("time,u,v\n0,1,1\n1,2,oops\n2,3,1\n", channels={"u": "u"})) == {"u": [[1, 2, 3]]}


def test_a_stray_id_is_named_and_a_row_of_totals_passed_over(read_text):
    text = "case,time,u\n" + "".join(f"{case},{time},1.5\n" for case in "ab" for time in range(3))
    assert read_text(text + "Total,6,9\n").ids == ["a", "b"]
    with pytest.raises(InputError, match="line 2: no other row has the id 'aa'"):
        read_text(text.replace("a,0", "aa,0"))
