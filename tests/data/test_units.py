"""A unit converts where one reading is plain, and is otherwise neither guessed nor dropped."""

import math

import pytest

from fnarx_cli import Design, InputError, read_design
from fnarx_cli.data.conform import conform
from fnarx_cli.data.units import conversion, in_base_units, radians_in


@pytest.mark.parametrize(
    ("unit", "target", "scale"),
    [
        ("KN", "N", 1e3),
        ("KN-m", "N*m", 1e3),
        ("KNM", "Nm", 1e3),
        ("kNs/m", "N s/m", 1e3),
        ("MPA", "kPa", 1e3),
        ("mPa", "Pa", 1e-3),
        ("MM", "M", 1e-3),
        ("ms-1", "cm/s", 100),
        ("ms-1", "Hz", 1e3),
        ("m s⁻²", "Gal", 100),
        ("%g", "m/s²", 0.0980665),
        ("rev/min", "rad/s", math.pi / 30),
        ("Hours", "s", 3600),
        ("lb", "kip", 1e-3),
        ("degrees_C", "K", 1),
        ("Deg F", "°C", 5 / 9),
    ],
)
def test_spellings_with_one_plain_reading_convert(unit, target, scale):
    assert conversion(unit, target)[0] == pytest.approx(scale)


@pytest.mark.parametrize(
    ("unit", "target"), [("dBm", "mW"), ("W", "dBm"), ("ton", "kg"), ("kNs/m", "kN/m"), ("mw", "W")]
)
def test_logarithmic_and_doubtful_units_do_not_convert(unit, target):
    assert conversion(unit, target) is None


def test_angles_are_told_by_their_unit():
    found = [radians_in(unit) for unit in ("(deg)", "Degrees", "rad", "rev", "degC", "deg/s", None)]
    assert found == [math.pi / 180, math.pi / 180, 1, math.tau, None, None, None]


def test_a_unit_on_one_side_only_is_reported_with_the_way_to_state_the_other(read_text, caplog):
    conform(Design.from_arrays(1, {"acc": [1, 2]}), ["acc"], [], [], {"acc": "m/s^2"})
    assert "the model's: acc in m/s^2" in caplog.text
    conform(read_text("t,acc [g]\n0,1\n1,2\n"), ["acc"], [], [], {})
    assert "acc is in g, but the model has no unit" in caplog.text
    assert "convert_to.acc=UNIT" in caplog.text
    caplog.clear()
    stated = conform(read_text("t,acc [g]\n0,1\n1,2\n", convert_to={"acc": "m/s2"}), ["acc"], [], [], {})
    assert (stated.read("acc", 0)[0], caplog.text) == (9.80665, "")


def test_a_channel_without_a_unit_cannot_be_converted(read_text):
    with pytest.raises(InputError, match="acc has no unit"):
        read_text("t,acc\n0,1\n1,2\n", convert_to={"acc": "g"})


@pytest.mark.parametrize(
    ("header", "dt"),
    [("sampling_time", 2), ("SimTime_ms", 0.002), ("Time (Hours)", 7200), ("minutes", 120), ("x [ms]", 0.002)],
)
def test_a_rising_column_that_speaks_of_time_is_the_time_in_its_unit(read_text, header, dt):
    assert read_text(f"{header},u\n0,5\n2,3\n4,4\n6,1\n").dt == dt


@pytest.mark.parametrize("header", ["time_step", "time_weeks", "time [furlong]"])
def test_a_time_in_no_known_unit_is_not_taken_for_seconds(read_text, header):
    with pytest.raises(InputError, match="time"):
        read_text(f"{header},u\n0,5\n2,3\n4,4\n6,1\n")


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("Time\tWind\tFX\tFY\n(s)\t(m/s)\tINVALID\tINVALID", {"Wind": "m/s", "FX": "INVALID", "FY": "INVALID"}),
        ("Time Wind FX FY\ns knots smoot strain", {"Wind": "knots", "FX": "smoot", "FY": "strain"}),
        ("   Time    Wind    FX    FY\n  (sec)   [m/s]        [rpm]", {"Wind": "m/s", "FY": "rpm"}),
        ("#  Time    Wind    FX    FY\n#   s               kN", {"FX": "kN"}),
    ],
)
def test_a_row_of_units_is_kept_however_odd_or_incomplete(read_text, header, units):
    design = read_text(f"{header}\n0.0\t8.5\t1.5\t2.5\n0.5\t8.25\t1.0\t2.0\n1.0\t8.0\t1.5\t2.5\n")
    assert (list(design.inputs), design.units) == (["Wind", "FX", "FY"], units)


def test_a_unit_under_no_name_is_refused(read_text):
    with pytest.raises(InputError, match=r"\[rpm\] stands under no one name"):
        read_text("Time  Wind          Speed\n(s)         [rpm]\n0.0 1.5 2.5\n0.5 1.0 2.0\n")


def test_the_name_of_a_group_is_no_unit_of_its_step(write_hdf5):
    assert read_design(write_hdf5({"min/h/dt": 2, "min/h/u": [1.0, 3]})).dt == 2


@pytest.mark.parametrize("unit", ["pu", "dB", "dBm", "dBA", "mph2x", "pft"])
def test_a_unit_that_is_unknown_or_not_linear_has_no_definition(unit):
    assert in_base_units(unit) is None


def test_pct_is_a_hundredth_and_no_mass():
    assert (conversion("pct", "-"), conversion("pu", "kg")) == ((0.01, 0), None)
