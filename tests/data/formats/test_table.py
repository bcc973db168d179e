import numpy as np
import pytest

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.errors import InputError

CLEAN = "time,acc,drift\n0,1.5,-0.002\n0.01,2500.25,0.004\n0.02,-3,0.125\n0.03,4,1\n"
BODY = CLEAN.partition("\n")[2]
VALUES = {"acc": [[1.5, 2500.25, -3, 4]], "drift": [[-0.002, 0.004, 0.125, 1]]}
SAVED = {
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "tabs under a header with spaces": "time acc drift\n" + BODY.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal commas and thousands": CLEAN.replace(",", ";").replace(".", ",").replace("2500", "2.500"),
    "quoted thousands": CLEAN.replace("2500.25", '"2,500.25"'),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "titles": "sep=,\nShaking table, test 3\n2024-05-06\nOperator,Ann\nGain,2\n\n" + CLEAN,
    "padded title": "Shaking table,,\n,,\n" + CLEAN,
    "title above spaces": "Test 3 of 12 in May\n\n" + CLEAN.replace(",", " "),
    "comments": "# a, b, c\n" + CLEAN.replace("\n0.02", "\n% paused\n0.02"),
    "header in a comment": "# " + CLEAN.replace(",", " "),
    "rule under the header": "time acc drift\n---- --- -----\n" + BODY.replace(",", " "),
    "empty rows": CLEAN.replace("\n0.02", "\n,,\n\n0.02") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "End of data\n",
    "fortran": CLEAN.replace("-0.002", "-2.0D-3").replace("0.125", "1.25-001"),
    "index of a data frame": "".join(f"{at - 1 if at else ''},{line}\n" for at, line in enumerate(CLEAN.splitlines())),
    "milliseconds": "time_ms,acc,drift\n0,1.5,-0.002\n10,2500.25,0.004\n20,-3,0.125\n30,4,1",
    "column of text": CLEAN.replace("\n", ",ok\n"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_saved_in_another_way_gives_the_same_values(read_text, values, way):
    design = read_text(SAVED[way])
    assert (design.dt, values(design)) == (0.01, VALUES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_names_survive_any_usual_encoding(read_text, encoding):
    assert read_text(CLEAN.replace("acc", "Stoß [m/s²]"), encoding=encoding).units == {"Stoß": "m/s²"}


def test_a_declared_encoding_is_used(read_text):
    text = CLEAN.replace("acc", "siła")
    assert "siła" in read_text(text, encoding="cp1250", options=ReadOptions(encoding="cp1250")).inputs


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("time [s],acc [g],drift [kN m]", ","),
        ("time,acc,drift\ns,g,kN m", ","),
        ('time,"acc\n(g)","drift\n(kN m)"', ","),
        ("time (s) acc (g) drift (kN m)", " "),
        ("A title of words\ntime acc drift\n(s) (g) (kN m)", " "),
    ],
)
def test_units_come_from_the_header_or_the_row_below(read_text, values, header, delimiter):
    design = read_text(f"{header}\n{BODY.replace(',', delimiter)}")
    assert (design.units, values(design)) == ({"acc": "g", "drift": "kN m"}, VALUES)


def test_columns_of_one_name_are_not_taken_for_each_other(read_text):
    assert list(read_text("time,f (left),f (right)\n" + BODY).inputs) == ["f (left)", "f (right)"]
    assert list(read_text("time,f,f\n" + BODY).inputs) == ["f#1", "f#2"]


def test_without_a_header_a_first_column_that_rises_evenly_is_the_time(read_text, values):
    assert values(read_text(BODY)) == {"column2": VALUES["acc"], "column3": VALUES["drift"]}
    assert values(read_text(BODY, names="t,acc,drift")) == VALUES
    assert list(read_text(BODY, time=False, dt=2).inputs) == ["column1", "column2", "column3"]
    assert list(read_text("3.5 1\n1.5 2\n2.5 3\n", dt=2).inputs) == ["column1", "column2"]


@pytest.mark.parametrize(
    "text",
    [
        "u,y,Ts\n1,2,0.25\n3,4,\n",
        "u,y,fs\n1,2,4\n3,4\n5,6\n",
        "u,y,dt\n1,2,0.25\n3,4,0.25\n",
        "# dt = 250 ms\nu,y\n1,2\n",
    ],
)
def test_a_lone_value_states_the_step(read_text, text):
    design = read_text(text)
    assert (design.dt, list(design.inputs)) == (0.25, ["u", "y"])


def test_a_temperature_is_not_the_time(read_text):
    assert list(read_text("T,u\n20,1\n22,2\n21,3\n19,4\n", dt=1).inputs) == ["T", "u"]


@pytest.mark.parametrize(
    ("stamps", "dt"),
    [
        (["2024-02-29T23:59:59.9Z", "2024-03-01T00:00:00.0Z", "2024-03-01T01:00:00.1+01:00"], 0.1),
        (["31.01.2024 23:50", "01.02.2024 00:00", "01.02.2024 00:10"], 600),
        (["1/2/2024 11:59:59 AM", "1/2/2024 12:00:00 PM", "1/2/2024 12:00:01 PM"], 1),
        (["23:59:58", "00:00:00", "00:00:02"], 2),
        (["05-Mar-2024 10:00:00", "05-Mar-2024 10:00:05", "05-Mar-2024 10:00:10"], 5),
        (["1700000000.01", "1700000000.02", "1700000000.03"], 0.01),
    ],
)
def test_timestamps_give_the_step(read_text, stamps, dt):
    assert read_text("time,u\n" + "".join(f"{stamp},1.5\n" for stamp in stamps)).dt == dt


def test_a_date_and_a_clock_in_two_columns_are_one_time(read_text):
    assert read_text("Date;Time;u\n31.12.2023;18:00:00;1\n01.01.2024;06:00:00;2\n").dt == 12 * 3600


def test_a_long_table_holds_a_trace_for_each_label(read_text, values):
    design = read_text("run,t,u,k\n007,0,1,5\nb,0,4,6\n007,0.5,2,\nb,0.5,5,\nb,1,6,\n")
    assert (design.ids, design.dt, values(design)) == (["007", "b"], 0.5, {"u": [[1, 2], [4, 5, 6]]})
    assert design.parameters["k"].tolist() == [5, 6]


def test_a_wide_table_holds_a_trace_in_each_column(read_text, values):
    design = read_text("t,north,east\n0,1,4\n0.5,2,5\n1,3,\n1.5,7,\n2,8,\n", axes="steps,traces")
    assert (design.ids, values(design)) == (["north", "east"], {"column1": [[1, 2, 3, 7, 8], [4, 5]]})


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        ("1,5\n2,25\n3,5\n", "two columns, or one with a decimal comma", {"decimal": ","}),
        ("u;y\n1,234;2\n5,678;3\n", "could be a decimal mark", {"decimal": ","}),
        ("0,1,2\n1.5,3,4\n0.5,5,6\n", "could number the columns", {"skip_lines": 1}),
        ("timestamp,u\n45352.25,1\n45352.5,2\n", "not be in seconds", {"units": {"timestamp": "d"}}),
        ("time,u\n01/02/2024,1\n02/02/2024,2\n", "day or the month", {"time_format": "%d/%m/%Y"}),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(read_text, text, message, remedy):
    step = {} if "time" in text else {"dt": 1}
    with pytest.raises(InputError, match=f"(?s){message}.*data.read.{next(iter(remedy))}"):
        read_text(text, **step)
    assert read_text(text, **step, **remedy).lengths[0] >= 2


def test_a_header_tells_one_column_of_decimal_commas_from_two(read_text, values):
    assert values(read_text("u\n1,5\n2,25\n", dt=1)) == {"u": [[1.5, 2.25]]}
    assert values(read_text("u,y\n1,5\n2,25\n", dt=1)) == {"u": [[1, 2]], "y": [[5, 25]]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("-3", "-3x"), "line 4: '-3x' in acc"),
        (CLEAN.replace("1.5", "oops"), "line 2: 'oops' in acc"),
        (CLEAN.replace("0,1.5,-0.002", "0,1.5"), "line 2 has 2 cells"),
        (BODY.replace("0,1.5,-0.002", "0,1.5").replace(",", " "), "line 1 has 2 cells"),
        (CLEAN + "0.04,5", "line 6 has 2 cells"),
        (CLEAN.replace("-3", "-3,7"), "line 4 has 4 cells"),
        (CLEAN + "time,acc,drift\n0.04,1,2\n", "line 6: 'time'"),
        (CLEAN + "Peak,1.5,2\n", "line 6: 'Peak'"),
        ("time,acc\n" + BODY, "does not name the 3 columns"),
        ("".join(f"{at} {1e-4:.3E}\n" for at in range(9))[:-2], "line 9 ends within a number"),
        ("time,acc\n", "no rows of numbers"),
        ("", "is empty"),
    ],
)
def test_a_damaged_table_is_refused_by_its_line(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-nan(ind)", "*****"])
@pytest.mark.parametrize(
    ("old", "place"), [("-3", "line 4: acc is NaN .* at 0.02 s"), ("1.5", "line 2: acc .* at 0 s")]
)
def test_a_missing_value_is_named_when_its_channel_is_read(read_text, cell, old, place):
    design = read_text(CLEAN.replace(old, cell))
    assert np.array_equal(design.read("drift", 0), VALUES["drift"][0])
    with pytest.raises(InputError, match=place):
        design.read("acc", 0)


def test_numbers_in_a_title_or_a_header_are_not_samples(read_text, values):
    assert values(read_text("2 points at 50 Hz\n0.5\n0.25\n", dt=0.02)) == {"column1": [[0.5, 0.25]]}
    assert values(read_text("time,1,2\n" + BODY)) == {"1": VALUES["acc"], "2": VALUES["drift"]}


def test_a_recorder_whose_time_restarts_after_gravity_is_refused_even_with_a_declared_step(read_text):
    time = [*np.arange(1, 11) / 10, *np.arange(1, 30) / 100]
    with pytest.raises(InputError, match="line 11: the time steps back"):
        read_text("".join(f"{moment} 1.5\n" for moment in time), dt=0.01)


def test_rows_that_start_like_comments_get_a_warning_unless_they_are_quoted(read_text, caplog):
    text = "run,time,a\nA,0,1\nA,1,2\n# the second run\n#2,0,3\n#2,1,4\n"
    assert (read_text(text.replace("#2", '"#2"')).ids, "WARNING" in caplog.text) == (["A", "#2"], False)
    read_text(text)
    assert "line 5 looks like a row" in caplog.text


@pytest.mark.parametrize("text", ["a\nERR\n1\n2\nERR\n", "a,b\nERR,1\n1,3\n2,2\nERR,ERR\n"])
def test_a_mark_in_the_first_or_the_last_row_is_a_missing_sample(read_text, values, text):
    assert str(values(read_text(text, dt=1, missing=["ERR"]))["a"]) == "[[nan, 1.0, 2.0, nan]]"


def test_an_empty_first_row_is_noted(read_text, caplog):
    caplog.set_level("INFO")
    read_text("a,b\n,\n1,3\n2,2\n", dt=1)
    assert "line 2 has no values" in caplog.text


def test_a_last_number_with_fewer_decimals_and_no_line_end_gets_a_warning(read_text, caplog):
    text = "time,a\n" + "".join(f"{at},{53 - 9 * at:.3f}\n" for at in range(20))
    read_text(text[:-1])
    assert "cut off" not in caplog.text
    read_text(text[:-6])
    assert "line 21 ends in -11," in caplog.text


def test_comments_that_state_different_steps_leave_the_choice_to_the_user(read_text, caplog):
    caplog.set_level("INFO")
    text = "# output dt = 0.02\n# solver dt = 0.001\na\n1\n3\n2\n"
    with pytest.raises(InputError, match=r"'# solver dt = 0\.001' gives"):
        read_text(text)
    assert read_text(text, dt=0.02).dt == 0.02
    assert read_text("# Site: Ts = 0.6 s\na\n1\n3\n2\n", dt=0.02).dt == 0.02
    assert read_text("# FS = 2.5\na\n1\n3\n2\n").dt == 0.4
    assert "taken from the line '# FS = 2.5'" in caplog.text


def test_an_odd_stamp_is_named_and_read_with_its_format(read_text):
    text = "time,a\n" + "".join(f"2024-01-01 10:00:00:{20 * at:03},0.{at}\n" for at in range(5))
    with pytest.raises(InputError, match="line 2: '2024-01-01 10:00:00:000'"):
        read_text(text)
    assert read_text(text, time_format="%Y-%m-%d %H:%M:%S:%f").dt == 0.02
