"""A unit or a step is honoured wherever the file states it, and however it is spelled."""

import datetime
from contextlib import nullcontext

import h5py
import numpy as np
import pytest
import scipy.io

from fnarx_cli import InputError, read_design
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.units import conversion

ROWS = "0,1.5,2\n10,2.5,3\n20,3.5,5\n30,4.5,4\n"
SIX = " 1.0 2.0 3.0\n 4.0 5.0 6.0\n"
RAMP = np.arange(4.0)


@pytest.mark.parametrize(
    ("title", "metres"),
    [
        ("ACCELERATION TIME HISTORY, CM/SEC/SEC", 0.01),
        ("ACCELERATION TIME SERIES IN GALS", 0.01),
        ("Acceleration in cm/s2 for station 7", 0.01),
        ("UNITS CM/S2", 0.01),
        ("UNITS OF CM/SEC SQUARED", 0.01),
        ("UNITS OF CM PER SEC PER SEC", 0.01),
        ("UNITS ARE SEC AND CM/SEC/SEC", 0.01),
        ("ACCEL [milli-g]", 0.00980665),
        ("ACCELERATION IN INCHES/SEC/SEC", 0.0254),
        ("PGV = 39.6 CM/SEC, Vs30 (m/s): 760", 9.80665),
        ("UNITS OF G (x 0.001)", None),
    ],
)
def test_a_records_unit_is_found_anywhere_in_its_title(read_text, title, metres):
    unit = read_text(f"PEER NGA\n{title}\nNPTS= 6, DT= .01 SEC\n{SIX}").units["acc"]
    assert conversion(unit, "m/s^2") == (metres and pytest.approx((metres, 0)))


@pytest.mark.parametrize("step", ["5 msecs", "5 milliseconds", "5 (ms)", "1/200 SEC", "0,005 SEC"])
def test_a_records_step_is_read_whole(read_text, step):
    assert read_text(f"Title\nNPTS= 6, DT= {step}\n{SIX}").dt == 0.005


def test_a_record_may_give_each_sample_its_time(read_text, values):
    assert values(read_text("Title\nNPTS=3, DT=0.01\n0 1\n0.01 2\n0.02 3\n")) == {"acc": [[1, 2, 3]]}


@pytest.mark.parametrize("text", ["record (cm/s2)\n3 1e-2\n1\n2\n3\n", "Units: cm/s2\n0 1.5\n0.01 2\n0.02 3\n"])
def test_a_title_gives_the_unit_of_a_lone_motion(read_text, text):
    assert list(read_text(text).units.values()) == ["cm/s2"]


def test_a_title_gives_no_unit_to_another_quantity(read_text):
    assert read_text("Wind speed in m/s\ntime,force\n0,1.5\n1,2\n2,3\n").units == {}


@pytest.mark.parametrize("cell", ["nan", "\u22121.5"])
def test_an_odd_first_line_of_wrapped_values_is_no_title(read_text, cell):
    assert read_text(f"1.0 {cell} 2.0\n{SIX}", wrapped=True, dt=1).lengths.tolist() == [9]


@pytest.mark.parametrize(("text", "lines"), [("4\n0.01\n1.5\n2.5\n3.5\n4.5\n", 2), ("4 0.01\n1.5 2.5\n3.5 4.5\n", 1)])
def test_a_count_and_a_step_are_not_taken_for_samples(read_text, values, text, lines):
    options = {"dt": 0.01, "wrapped": " " in text}
    with pytest.raises(InputError, match=f"skip_lines={lines}"):
        read_text(text, **options)
    assert values(read_text(text, skip_lines=lines, **options)) == {"column1": [[1.5, 2.5, 3.5, 4.5]]}


@pytest.mark.parametrize(
    "header",
    ["ms,g,mm\ntime,u,y", "time,u,y\n# ms,g,mm", "# units: ms, g, mm\ntime,u,y", "(ms),(g),(mm)\ntime,u,y"],
)
def test_a_row_of_units_may_be_a_comment_or_over_the_names(read_text, header):
    design = read_text(f"{header}\n{ROWS}")
    assert (design.dt, design.units) == (0.01, {"u": "g", "y": "mm"})


@pytest.mark.parametrize("row", [",gal,psi", "-,furlongs,stones"])
def test_a_row_of_rare_units_is_not_taken_for_the_names(read_text, row):
    assert read_text(f"time,u,y\n{row}\n{ROWS}").units == dict(zip("uy", row.split(",")[1:], strict=True))


@pytest.mark.parametrize(
    ("header", "options", "dt"),
    [
        ("# time in ms\ntime,u,y", {}, 0.01),
        ("Time units: ms\ntime,u,y", {}, 0.01),
        ("# Total time [min]: 30\n# time (h): 2\ntime,u,y", {}, 10),
        ("time_msecs,u,y", {}, 0.01),
        ("TimeMS,u,y", {}, 0.01),
        ("Time_Minuten,u,y", {}, 600),
        ("time_ms,u,y", {"names": "t,a,b"}, 0.01),
        ("ms,g,mm", {"names": "t,a,b"}, 0.01),
        ("t,u,y", {"units": {"time": "ms"}}, 0.01),
    ],
)
def test_the_unit_of_the_time_is_not_dropped(read_text, header, options, dt):
    assert read_text(f"{header}\n{ROWS}", **options).dt == dt


@pytest.mark.parametrize("line", ["# dt [ms] = 10", "# dt = 10 (ms)", "dt,10,ms", "# dt = 1.0D-2", "dt,0.01,fs,100"])
def test_a_stated_step_keeps_its_unit(read_text, line):
    assert read_text(f"{line}\na,b\n1,2\n2,2\n1,4\n").dt == 0.01


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# fs = 1,000 Hz\na\n1\n3\n2\n", "no time step"),
        (f"time [s] x1000,u,y\n{ROWS}", "no unit of time"),
        (f"time,u,y,z\n{ROWS}", "names 4 columns"),
        ("time,u\n0,1.5\n1,(2.5)\n2,3\n", "minus sign in front"),
        ("time,u\n" + "".join(f"{45000 + at / 24},1\n" for at in range(4)), "not be in seconds"),
    ],
)
def test_what_could_be_read_wrongly_is_refused(read_text, text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(text)


def test_dates_of_digits_alone_are_not_seconds(read_text):
    text = "time,u\n2024013122,1\n2024013123,2\n2024020100,3\n"
    with pytest.raises(InputError, match="time_format=%Y%m%d%H'"):
        read_text(text)
    assert read_text(text, time_format="%Y%m%d%H").dt == 3600


@pytest.mark.parametrize(
    ("text", "refused"),
    [
        ("time,a,time,b\n0,1,0,5\n1,2,2,6\n2,3,4,7\n", True),
        ("time,a,time,b\n0,1,0,5\n1,2,1,6\n2,3,2,7\n", False),
        ("1 0.00 5\n2 0.01 6\n3 0.02 8\n", True),
        ("0.1 0.01\n0.2 0.02\n0.3 0.03\n", False),
    ],
)
def test_a_second_time_is_refused_if_it_disagrees(read_text, text, refused):
    with pytest.raises(InputError, match="could be the time") if refused else nullcontext():
        assert read_text(text).lengths.tolist() == [3]


@pytest.mark.parametrize(("on", "off"), [("T", "F"), ("y", "n"), (".TRUE.", ".FALSE."), ("ein", "aus")])
def test_more_switches(read_text, values, on, off):
    assert values(read_text(f"time,u,y\n0,{on},1\n1,{off},2\n2,{on},3\n"))["u"] == [[1, 0, 1]]


@pytest.mark.parametrize("key", ["inputs/u", "u"])
@pytest.mark.parametrize("attribute", ["time_units", "dtUnits", "dt unit", "units"])
def test_an_attribute_gives_the_unit_of_the_step(write_hdf5, key, attribute):
    design = read_design(write_hdf5({key: RAMP}, dt=10, **{attribute: "ms"}))
    assert (design.dt, design.units) == (0.01, {})


@pytest.mark.parametrize(
    ("datasets", "attributes", "options"),
    [
        ({"time": 10 * RAMP, "u": RAMP}, {"time_units": "ms"}, {}),
        ({"r/1/u": RAMP, "r/2/u": RAMP}, {"dt": 10, "dt_units": "ms"}, {"groups": "r/*"}),
        ({"run/Time": 10 * RAMP, "run/u": RAMP}, {}, {"units": {"time": "ms"}}),
        ({"x": np.c_[10 * np.arange(40), np.ones(40)]}, {}, {"units": {"time": "ms"}}),
    ],
)
def test_arrays_keep_the_unit_of_their_time(write_hdf5, datasets, attributes, options):
    assert read_design(write_hdf5(datasets, **attributes), ReadOptions(**options)).dt == 0.01


def test_the_layout_takes_its_origin_from_a_time_that_agrees_with_its_step(write_hdf5, caplog):
    assert read_design(write_hdf5({"time": 60 + RAMP, "inputs/u": RAMP}, dt=1)).start(0) == 60
    assert read_design(write_hdf5({"time": 60 + 2 * RAMP, "inputs/u": RAMP}, "other.h5", dt=1)).start(0) == 0
    assert caplog.text.count("/time does not run") == 1


def test_a_struct_gives_the_unit_of_its_one_channel(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"record": {"dt": 0.1, "acc": RAMP, "units": "g"}})
    assert read_design(tmp_path / "a.mat").units == {"acc": "g"}


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.array([1, -999.9, 2]), {"missing_value": np.float32(-999.9)}),
        (np.array([10, -9999, 20], "i2"), {"missing_value": -999.9, "scale_factor": 0.1}),
        (np.array([0, 7, 2], "i2"), {"FillValue": 7, "Scale_Factor": 0.5, "ADD_OFFSET": 1}),
    ],
)
def test_marks_and_factors_hold_in_any_type_or_spelling(write_hdf5, values, stored, attributes):
    with h5py.File(path := write_hdf5({"u": stored}, dt=1), "a") as file:
        file["u"].attrs.update(attributes)
    np.testing.assert_allclose(values(read_design(path))["u"], [[1, np.nan, 2]])


def workbook(path, rows):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_workbooks_numbers_do_not_depend_on_a_decimal_mark(tmp_path, values, decimal):
    path = workbook(tmp_path / "a.xlsx", [["time", "u", "y"], [0, 1.234, "0,5"], [1, 2.234, "1,5"]])
    assert values(read_design(path, ReadOptions(decimal=decimal))) == {"u": [[1.234, 2.234]], "y": [[0.5, 1.5]]}


def test_a_workbooks_durations_are_not_scaled_by_their_header(tmp_path):
    rows = [[datetime.timedelta(minutes=at), 1.5] for at in range(3)]
    assert read_design(workbook(tmp_path / "a.xlsx", [["time [min]", "u"], *rows])).dt == 60


def test_a_frame_keeps_its_units(tmp_path):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    frame = pandas.DataFrame({"time": 10 * RAMP, "u": RAMP})
    frame.attrs["units"] = {"time": "ms", "u": "g"}
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, tmp_path / "a.parquet", pandas.DataFrame({("time", "ms"): 10 * RAMP, ("u", "g"): RAMP})):
        design = read_design(source)
        assert (design.dt, design.units) == (0.01, {"u": "g"})
