"""What a workbook shows, where that is not what it stores."""

import zipfile
from datetime import datetime

import pytest

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError

openpyxl = pytest.importorskip("openpyxl")


@pytest.fixture
def write(tmp_path):
    def workbook(rows, formats=None, merged=(), edits=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for column, number_format in (formats or {}).items():
            for cell in book.active[column]:
                cell.number_format = number_format
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "plain.xlsx")
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "run.xlsx", "w") as edited:
            for name in plain.namelist():
                content = plain.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
                for old, new in (edits or {}).items():
                    content = content.replace(old, new)
                edited.writestr(name, content)
        return tmp_path / "run.xlsx"

    return workbook


FORMULAS = [["time", "raw", "acc"], *([k / 10, k % 2, f"=B{k + 2}*2"] for k in range(4))]


@pytest.mark.parametrize("saved", [b"<v/>", b"<v>0</v>"])
def test_formulas_that_were_never_computed_are_refused(write, saved):
    with pytest.raises(InputError, match="no saved values, as in C2"):
        read_design(write(FORMULAS, edits={b"<v/>": saved}))


def test_computed_formulas_are_read_even_if_zero_and_one_under_the_table_does_not_matter(write, values):
    computed = write(FORMULAS, edits={b"<v/>": b"<v>0</v>", b'fullCalcOnLoad="1"': b""})
    assert values(read_design(computed))["acc"] == [[0] * 4]
    assert values(read_design(write([["time", "u"], [0, 1], [0.1, 2], ["sum", "=SUM(B2:B3)"]]))) == {"u": [[1, 2]]}


@pytest.mark.parametrize(
    ("header", "number_format", "expected"),
    [("u [%]", "0.0%", 7), ("u", "0%", 0.07), ("u [%]", '0.00"%"', 0.07), ("u [%]", "General", 0.07)],
)
def test_a_percentage_is_in_the_unit_of_its_heading(write, values, header, number_format, expected):
    path = write([["time", header], [0, 0.07], [0.1, 0]], {"B": number_format})
    assert values(read_design(path)) == {"u": [[expected, 0]]}


@pytest.mark.parametrize("options", [{"units": {"u": "%"}}, {"names": ["time", "u [%]"]}])
def test_a_percentage_is_in_the_unit_that_the_user_states(write, values, options):
    path = write([["time", "u"], [0, 0.25], [0.1, 0]], {"B": "0%"})
    assert values(read_design(path, ReadOptions(**options))) == {"u": [[25, 0]]}


@pytest.mark.parametrize(
    ("first", "step", "number_format"),
    [(0, 5e-4, "mm:ss.000"), (72_000, 3600, "h:mm:ss"), (0, 1 / 3000, "[h]:mm:ss"), (3.9e9, 5e-4, "yyyy-mm-dd hh:mm")],
)
def test_clock_times_keep_their_digits_and_pass_midnight(write, first, step, number_format):
    rows = [[(first + k * step) / 86_400, k % 3] for k in range(60)]
    design = read_design(write([["time", "u"], *rows], {"A": number_format}))
    assert (design.dt, design.lengths[0]) == (pytest.approx(step), 60)


def test_dates_are_those_that_the_sheet_shows(write):
    design = read_design(write([["date", "u"], *([datetime(2021, 3, day), day % 2] for day in (1, 2, 3))]))
    assert (design.dt, design.moment(0, 0)) == (86_400, "2021-03-01")


@pytest.mark.parametrize(
    ("top", "merged", "units"),
    [
        ([["time", "a", "b"], ["[s]", "[g]"]], ["B2:C2"], {"a": "g", "b": "g"}),
        ([["time", "acc [g]"], ["s", "x", "y"]], ["B1:C1"], {"acc_x": "g", "acc_y": "g"}),
        ([["time", "acc [g]"], [None, "x", "y"]], ["B1:C1", "A1:A2"], {"acc_x": "g", "acc_y": "g"}),
        ([["Test 3"], [None, "Sensors"], ["time", "a [g]", "b [N]"]], ["A1:C1", "B2:C2"], {"a": "g", "b": "N"}),
    ],
)
def test_a_merged_heading_covers_its_columns(write, top, merged, units):
    assert read_design(write([*top, [0, 1, 2], [0.1, 3, 4]], merged=merged)).units == units


def test_a_merged_parameter_covers_its_runs(write, tmp_path):
    (tmp_path / "runs.csv").write_text("run,time,u\n" + "".join(f"{run},{t},1\n" for run in "abc" for t in (0, 0.1)))
    table = write([["run", "mass"], ["a", 10], ["b"], ["c", 20]], merged=["B2:B3"])
    assert read_design(tmp_path / "runs.csv", ReadOptions(parameters=table)).parameters["mass"].tolist() == [10, 10, 20]


def test_a_strict_workbook_is_named(write):
    edits = {b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml"}
    with pytest.raises(InputError, match="Strict Open XML"):
        read_design(write([["time", "u"], [0, 1]], edits=edits))
