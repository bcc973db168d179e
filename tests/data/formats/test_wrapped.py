"""Bare values, several to a line: every sample keeps its place."""

import numpy as np
import pytest

from fnarx_cli import InputError

REST = "4.5 5.5 6.5\n7.5 8.5 9.5\n"
SOUND = np.arange(9) + 1.5


@pytest.mark.parametrize(
    ("text", "options", "hole"),
    [
        ("Record 1\n********\n1.5 2.5 3.5\n" + REST, {}, None),
        ("# x\n" * 2100 + "1.5 2.5 3.5\n" + REST, {"skip_lines": 2100}, None),
        (f"1.5 2.5 3.5\n{REST}".replace(".", ","), {"decimal": ","}, None),
        ("1.5,2.5,3.5,\n4.5,5.5,6.5,\n7.5,8.5,9.5,\n", {}, None),
        ("1.5;2.5;3.5;4.5\n5.5;6.5;7.5;8.5\n9.5;;;\n", {}, None),
        ("1.5******** 3.5\n" + REST, {}, 1),
        ("Title\n#N/A 2.5 3.5\n" + REST, {}, 0),
        ("1.5 ERR 3.5\n" + REST, {"missing": ["ERR"]}, 1),
        ("1.5;2.5;3.5\n4.5;;6.5\n7.5;8.5;9.5\n", {}, 4),
        ("1.5\t2.5\t3.5\n4.5\t\t6.5\n7.5\t8.5\t9.5\n", {"delimiter": "tab"}, 4),
        ("1.50000\t2.50000\t3.50000\n4.50000\t5.50000\t\n7.50000\t8.50000\t9.50000\n", {"delimiter": "tab"}, 5),
        ("\t2.5\t3.5\n4.5\t5.5\t6.5\n7.5\t8.5\t9.5\n", {"delimiter": "tab"}, 0),
        ("1.5,2.5,3.5\n4.5,5.5,\n7.5,8.5,9.5\n", {}, 5),
        (";2.5;3.5\n4.5;5.5;6.5\n7.5;8.5;9.5\n", {}, 0),
    ],
    ids=lambda case: str(case)[:20],
)
def test_each_sample_keeps_its_place(read_text, values, caplog, text, options, hole):
    found = values(read_text(text, wrapped=True, dt=1, **options))["column1"][0]
    np.testing.assert_equal(found, np.where(np.arange(9) == hole, np.nan, SOUND))
    assert "WARNING" not in caplog.text


def test_whole_numbers_may_be_parted_by_commas(read_text, values):
    assert values(read_text("1,2,3\n4,5,6\n7\n", wrapped=True, dt=1)) == {"column1": [[1, 2, 3, 4, 5, 6, 7]]}


@pytest.mark.parametrize(
    ("first", "cause"), [("1.5 2.O 3.5", r"line 1: '2\.O' is not a number"), ("1,500.5 2.5 3.5", "line 1: the comma")]
)
def test_a_bad_cell_does_not_make_a_title_or_two_samples(read_text, first, cause):
    with pytest.raises(InputError, match=cause):
        read_text(f"{first}\n{REST}", wrapped=True, dt=1)


def test_a_short_line_gets_a_warning(read_text, caplog):
    read_text(f"{REST}1.5 2.5\n{REST}", wrapped=True, dt=1)
    assert "line 3 has 2 numbers" in caplog.text
