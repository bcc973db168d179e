"""Dates, and clocks that follow summer time."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError
from fnarx_cli.report.terminal.design import describe_design

CHANGES = [("Europe/Berlin", 3, 26), ("Europe/Berlin", 10, 29), ("America/Denver", 11, 5), ("Africa/Cairo", 4, 27)]


def local_times(zone, month, day, step):
    first = datetime(2023, month, day, tzinfo=UTC) - timedelta(hours=6)
    times = (first + timedelta(seconds=k * step) for k in range(36 * 3600 // step))
    return [time.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for time in times]


def log(times):
    return "timestamp,u\n" + "".join(f"{time},{k % 7}\n" for k, time in enumerate(times))


@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize(("zone", "month", "day"), CHANGES)
def test_a_clock_change_is_named_and_its_zone_undoes_it(read_text, zone, month, day, step):
    times = local_times(zone, month, day, step)
    with pytest.raises(InputError, match=f"summer time {'begins' if month < 6 else 'ends'}"):
        read_text(log(times), gaps="bridge")
    design = read_text(log(times), time_zone=zone)
    assert (design.dt, design.lengths.tolist()) == (step, [len(times)])
    assert design.moment(0, design.times(0)[-1]) == str(times[-1])


def test_a_frame_that_states_its_zone_is_not_shifted_again():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"u": range(48)}, pd.date_range("2023-10-28", periods=48, freq="h", tz="Europe/Berlin"))
    for given in (frame, frame.tz_localize(None)):
        design = read_design(given, ReadOptions(time_zone="Europe/Berlin"))
        assert (design.dt, design.moment(0, 0)) == (3600, "2023-10-28")


def test_an_hour_lost_on_another_night_is_a_gap(read_text):
    times = local_times("UTC", 7, 12, 900)
    with pytest.raises(InputError, match=r"gap of 75 min .* from 2023-07-12 01:45:00"):
        read_text(log(times[:32] + times[36:]))


def test_daily_data_is_cut_and_described_by_dates(read_text):
    text = log([date(2016, 12, 1) + timedelta(days=k) for k in range(90)])
    design = read_text(text, start=date(2017, 1, 1), stop="2017-01-31")
    assert list(describe_design(design))[:2] == [
        "It has 1 trace of 31 samples at a time step of 86400 s (1 day).",
        "It runs from 2017-01-01 to 2017-01-31.",
    ]
    assert read_text(text, start="30 days").lengths.tolist() == [60]
    with pytest.raises(InputError, match=r"NaN .* at 2016-12-02\."):
        read_text(text.replace("02,1", "02,")).read("u", 0)
    with pytest.raises(InputError, match="no column of dates"):
        read_text("time,u\n0,1\n0.1,2\n", start="2017-01-01")


def test_a_stop_on_a_day_takes_in_all_of_it(read_text):
    assert read_text(log(local_times("UTC", 7, 12, 3600)), stop="2023-07-12").lengths.tolist() == [30]


def test_a_stated_format_may_end_its_days_at_24(read_text):
    text = "time;u\n01.02.2020 23:00;1\n01.02.2020 24:00;2\n02.02.2020 01:00;0\n"
    assert read_text(text, time_format="%d.%m.%Y %H:%M").dt == 3600


@pytest.mark.parametrize(
    ("header", "form", "hours"),
    [
        ("Year,Mnth,Day,rain\n", "%Y,%m,%d,", 24),
        ("day;month;year;hour;rain\n", "%d;%m;%Y;%H;", 6),
        ("#YY MM DD hh mm rain\n#yr mo dy hr mn mm\n", "%Y %m %d %H %M ", 0.5),
    ],
)
def test_a_date_may_come_in_parts(tmp_path, header, form, hours):
    dates = [datetime(2019, 12, 30) + timedelta(hours=hours * row) for row in range(120)]
    (path := tmp_path / "rain.txt").write_text(header + "".join(f"{date:{form}}{date.day / 8}\n" for date in dates))
    design = read_design(path, ReadOptions(start="2020-01-01"))
    assert (design.dt, list(design.channels)) == (3600 * hours, ["rain"])
    assert (design.moment(0, design.start(0)), design.read("rain", 0)[0]) == ("2020-01-01", 1 / 8)


def test_parts_that_make_no_date_are_named_and_a_declared_step_keeps_them_as_channels(tmp_path):
    (path := tmp_path / "rain.csv").write_text("year,month,day,rain\n2021,2,28,0.5\n2021,2,29,0\n2021,2,30,1.5\n")
    with pytest.raises(InputError, match="line 3: 2021-2-29 is no date"):
        read_design(path)
    assert list(read_design(path, ReadOptions(dt=86400)).channels) == ["year", "month", "day", "rain"]


@pytest.mark.parametrize("kind", ["date32[day]", "timestamp[s]", "timestamp[s, tz=UTC]"])
def test_a_frame_may_hold_its_dates_in_arrow_types(kind):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    days = pd.Series(pd.date_range("2021-03-01", periods=4)).astype("timestamp[s][pyarrow]")
    design = read_design(pd.DataFrame({"time": days.astype(f"{kind}[pyarrow]"), "u": [0.5, 2, 1, 0]}))
    assert (design.dt, design.moment(0, design.start(0))) == (86400, "2021-03-01")
