"""Tables as solvers and instruments write them, and the choice of their time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.formats import grid
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError

U = [0.5, -0.25, 0.75, 0.1, 0.3, -0.9]


def rows(form, first=0):
    return "".join(form.format(k=k, t=round(0.005 * k, 3), u=u, wall=0.3 * k) + "\n" for k, u in enumerate(U, first))


@pytest.mark.parametrize(
    ("text", "dt", "start", "units"),
    [
        ('"u-rfile"\n"Time Step" "u etc.."\n("Time Step" "u" "flow-time")\n' + rows("{k} {u} {t}", 200), 0.005, 1, {}),
        ("# iteration u sim_time\n" + rows("{k} {u} {t}"), 0.005, 0, {}),
        ("X,u,Start,Increment,\nSequence,Volt,-4.0e-03,2.0e-04,\n" + rows("{k},{u},"), 2e-4, -0.004, {"u": "Volt"}),
        ("X,u,\nSecond,Volt,\n" + rows("{t},{u},"), 0.005, 0, {"u": "Volt"}),
        ("# dt = 0.02\n" + rows("{k} {u}"), 0.02, 0, {}),
    ],
)
def test_a_counter_is_neither_the_time_nor_a_channel(read_text, values, text, dt, start, units):
    design = read_text(text)
    assert (design.dt, design.start(0), design.units) == (dt, pytest.approx(start), units)
    assert list(values(design).values()) == [[U]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("{k} {u} {t}"), "either column1 or column3"),
        (rows("{k}0 {u} {t}", 1), "either column1 or column3"),
        ("# step u\n" + rows("{k}0 {u}", 1), "no time step"),
        ("# X u\n" + rows("{k} {u}"), "If X is the time"),
        ("wall_time,flow_time,u\n" + rows("{wall},{t},{u}"), "either wall_time or flow_time"),
        ("time,flow_time,u\n" + rows("{k},{t},{u}"), "either time or flow_time"),
        ("time,date,u\n" + rows("{k}5,2024-01-31 0{k}:00:00,{u}", 1), "either time or date"),
    ],
)
def test_the_time_is_not_guessed(read_text, text, words):
    with pytest.raises(InputError, match=words):
        read_text(text)


def test_times_that_agree_or_are_plainly_named_need_no_option(read_text):
    assert read_text("time,date,u\n" + rows("{k}0,2024-01-31 00:00:{k}0,{u}")).dt == 10
    assert read_text("time,cpu_time,u\n" + rows("{t},{wall},{u}")).dt == 0.005


def test_whole_numbers_alone_are_seconds_only_with_a_warning(read_text, values, caplog, tmp_path):
    assert values(read_text(rows("{k} {u}"), dt=0.1)) == {"column2": [U]}
    assert (read_text(rows("{k} {u}"), dt=1).dt, caplog.text) == (1, "")
    np.save(tmp_path / "run.npy", np.c_[range(60), U * 10])
    assert read_text(rows("{k} {u}")).dt == read_design(tmp_path / "run.npy").dt == 1
    assert caplog.text.count("may only count") == 2


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("# Probe 0 (0.5 0 0)\n# Probe 1 (1 0 0)\n#  Probe 0 1\n#  Time\n", ["probe0_x", "probe1_z"]),
        ("# CofR : (0 0 0)\n# Time\t(a_x a_y a_z)\t(b_x b_y b_z)\n", ["a_x", "b_z"]),
        ("# Time forces(pressure viscous)\n", ["forces_pressure_x", "forces_viscous_z"]),
        ("", ["column2", "column7"]),
    ],
)
def test_each_component_of_a_vector_is_a_channel(read_text, values, header, names):
    found = values(read_text(header + rows("{t} \t(({u} 1 2)\t(3 4 {u}))")))
    assert (len(found), found[names[0]], found[names[1]]) == (6, [U], [U])


@pytest.mark.parametrize("days", [("02/28", "03/01"), ("02/28", "02/29"), ("12/31", "01/01"), ("01/01", "01/02")])
def test_energyplus_has_no_year_and_ends_its_days_at_24(read_text, days):
    stamps = "".join(f" {day}  {hour:02}:00:00,{hour}.5\n" for day in days for hour in range(1, 25))
    design = read_text("Date/Time,ROOM:Air Temperature [C](Hourly) \n" + stamps)
    assert (design.dt, design.lengths[0], design.units, design.dates) == (
        3600,
        48,
        {"ROOM:Air Temperature": "degC"},
        None,
    )


def test_the_runs_of_a_sweep_are_traces_with_their_settings(read_text, values):
    blocks = (f"Step Information: R={r} C=10n  (Run: {k}/2)\n" + rows("{t}\t{u}") for k, r in ((1, "500m"), (2, "2K")))
    design = read_text("time\tV(in)\n" + "".join(blocks))
    assert (values(design), design.dt) == ({"V(in)": [U, U]}, 0.005)
    assert {name: list(given) for name, given in design.parameters.items()} == {"R": [0.5, 2000], "C": [1e-8, 1e-8]}
    assert values(read_text(("time,u\n" + rows("{t},{u}")) * 3)) == {"u": [U] * 3}


def test_a_block_under_other_names_is_refused(read_text):
    with pytest.raises(InputError, match="line 8"):
        read_text("time u v\n" + rows("{t} {u} 1") + "time v u\n" + rows("{t} 1 {u}"))


def test_only_a_short_last_line_is_called_cut_off(read_text):
    with pytest.raises(InputError, match="line 8 has 1 cells") as refusal:
        read_text("time,u\n" + rows("{t},{u}") + "paused\n" + rows("{t},{u}", 6))
    assert "cut off" not in str(refusal.value)


def test_percentages_are_numbers(read_text, values):
    for header, unit, expected in (("u [%]", "%", 50), ("u", "%", 50), ("u [-]", "-", 0.5)):
        design = read_text(f"time,{header}\n0,0\n0.1,50%\n0.2,50 %\n")
        assert (values(design), design.units) == ({"u": [[0, expected, expected]]}, {"u": unit})


def test_a_typo_in_the_first_row_does_not_make_it_the_header(read_text):
    with pytest.raises(InputError, match=r"line 2: 'O\.0' in time"):
        read_text("time,u\nO.0,1.5\n" + rows("{t},{u}", 1))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from(["", "time,u", "t u", "t\tu", "# 1,2", ",,", "-,-", "run 7", "3", "s,1", "nan"]), max_size=3
    ),
    st.lists(
        st.lists(st.sampled_from(["1", "234", "-0.5", "1e3", "nan"]), min_size=2, max_size=2), min_size=3, max_size=6
    ),
    st.sampled_from([",", ", ", "\t", " ", "  "]),
)
def test_the_quick_way_to_a_plain_table_finds_what_the_search_does(above, cells, delimiter):
    lines = [*above, *map(delimiter.join, cells), ""]
    if quick := grid._plain_grid(lines, ReadOptions()):
        slow = grid.search_grid(lines, ReadOptions(), "", grid._is_value)
        for key in ("above", "rows", "lines", "delimiter", "width", "notes", "empty_line"):
            assert np.array_equal(getattr(quick, key), getattr(slow, key)), key


def test_a_scope_may_number_its_channels_or_keep_its_settings_beside_them(read_text, values):
    numbered = read_text("x-axis,1,2\nsecond,Volt,Ampere\n" + rows("{t},{u},{k}"))
    assert (numbered.dt, numbered.units, values(numbered)["CH1"]) == (0.005, {"CH1": "Volt", "CH2": "Ampere"}, [U])
    settings = ["Record Length,6,", "Sample Interval,5e-3,", ",,", "Source,CH1,", "Vertical Units,V,", ",,"]
    lines = zip(settings, rows("{t},{u},").splitlines(), strict=True)
    beside = read_text("".join(f"{setting},{row}\n" for setting, row in lines))
    assert (beside.dt, list(values(beside).values())) == (0.005, [[U]])


def test_whole_numbers_without_a_name_may_count_every_tenth_step(read_text, caplog):
    assert read_text(rows("{k}0 {u}", 1)).dt == 10
    assert "rises by 10 in each row, so it may only count steps" in caplog.text


def test_cells_may_carry_their_units_but_labels_stay_text(read_text, values):
    design = read_text("time,f,bay,noon\n0.0,900 N,1a,1 PM\n0.005,1.2 kN,2a,2 PM\n0.01,-3 N,3a,3 PM\n")
    assert (design.dt, design.units, values(design)) == (0.005, {"f": "N"}, {"f": [[900, 1200, -3]]})
