"""One motion, as each database serves it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fnarx_cli import InputError, read_design
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.conform import conform
from fnarx_cli.data.formats.value_lists import _plain_decimals, read_values

GAL = np.round(200 * np.sin(np.arange(203) / 5) + 9, 3)


def lines(values, each=1, form="{:15.7E}"):
    return "".join("".join(map(form.format, values[at : at + each])) + "\n" for at in range(0, len(values), each))


def knet(values, peak):
    header = "Origin Time       2020/01/01 00:00:00\nSampling Freq(Hz) 200Hz\nDuration Time(s)  1\n"
    header += f"Scale Factor      2000(gal)/2000000\nMax. Acc. (gal)   {peak:.3f}\nMemo.\n"
    return header + lines(np.round(values * 1000).astype(int), 8, "{:8d} ")


ESM = "EVENT_NAME: X\nSAMPLING_INTERVAL_S: 0.005000\nNDATA: 203\nUNITS: cm/s^2\nDATA_TYPE: ACCELERATION\nUSER5: \n"
PEER = "NPTS= 203, DT= .005 SEC\n"
IN_G = lines(GAL / 980.665, 5)
RECORDS = {
    "brackets": f"Title\nACCELERATION DATA IN UNITS OF (CM/S/S)\n{PEER}{lines(GAL, 5)}",
    "words": f"Title\nAcceleration in units of cm/sec/sec. Filtered\n{PEER}{lines(GAL, 5)}",
    "colon": f"Title\nUnits: m/s²\n{PEER}{lines(GAL / 100, 5)}",
    "no keyword": f"Title\nACCELERATION (GAL)\n{PEER}{lines(GAL, 5)}",
    "filter": f"ACCELERATION TIME HISTORY IN UNITS OF G. FILTER POINTS: HP=0.1 Hz\n{PEER}{IN_G}",
    "fortran": f"IN UNITS OF G\nNPTS= 203, DT= 5.000D-03 SEC\n{IN_G.replace('E', 'D')}",
    "reversed": f"IN UNITS OF G\nDT= 5 MSEC, NPTS= 203\n{IN_G}",
    "esm": ESM + lines(GAL, 1, "{:.6f}"),
    "knet": knet(GAL, abs(GAL).max()),
    "eqsig": "record 1\n203 0.0050\n" + lines(GAL / 100, 1, "{:.6f}"),
}


def in_gal(design):
    return conform(design, ["acc"], [], [], {"acc": "cm/s^2"}).read("acc", 0)


@pytest.mark.parametrize("name", RECORDS)
def test_the_header_gives_the_step_and_the_unit(read_text, name):
    design = read_text(RECORDS[name])
    assert (design.dt, in_gal(design)) == (0.005, pytest.approx(GAL, abs=1e-4))


def test_knets_offset_is_taken_off_as_for_its_stated_peak(read_text):
    centred = GAL - GAL.mean()
    assert in_gal(read_text(knet(GAL - 30, abs(centred).max()))) == pytest.approx(centred, abs=1e-4)


def test_a_missing_count_of_knet_spoils_no_other(read_text, values):
    text = knet(GAL - 30, abs(GAL - GAL.mean()).max()).replace("-21000", "NaN", 1)
    assert values(read_text(text))["acc"][0] == pytest.approx([np.nan, *GAL[1:] - GAL[1:].mean()], nan_ok=True)


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("Displacement of the roof", "disp", None),
        ("Velocity in cm/s", "vel", "cm/s"),
        ("force [kN]", "column1", "kN"),
        ("Kobe (N)", "acc", "m/s^2"),
    ],
)
def test_the_label_of_eqsig_tells_the_quantity(read_text, label, name, unit):
    design = read_text(RECORDS["eqsig"].replace("record 1", label))
    assert (list(design.channels), design.units.get(name)) == ([name], unit)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        *((text, "") for text in RECORDS.values()),
        (RECORDS["esm"].rstrip(), ""),
        (RECORDS["knet"].rstrip(), ""),
        (f"{PEER}{IN_G.rstrip()}  .0  .0\nEND OF DATA\n", ""),
        (f"{PEER}{IN_G.rstrip()}  .1  .2\n", "205 numbers follow"),
        (f"{PEER}6.9 3.8\n{lines(0 * GAL, 5)}", "205 numbers follow"),
        (RECORDS["esm"] + "0.0\n", "204 numbers follow"),
        (f"{PEER}{IN_G}END OF DATA\n{PEER}{IN_G}", "line 43 ends the record"),
        (RECORDS["esm"][:-9], "may be cut off"),
        (RECORDS["knet"][:-4], "may be cut off"),
        (knet(GAL, 500), "states a peak of 500"),
    ],
    ids=lambda text: text[-20:],
)
def test_only_a_doubtful_record_gets_a_warning(read_text, caplog, text, warning):
    assert read_text(text).lengths.tolist() == [203]
    assert warning in caplog.text
    assert bool(warning) == ("WARNING" in caplog.text)


@pytest.mark.parametrize("end", ["", "\n"])
@pytest.mark.parametrize("exponent", ["E-0", "E-00"])
def test_a_record_that_stops_in_an_exponent_is_refused(read_text, exponent, end):
    with pytest.raises(InputError, match="ends within a number"):
        read_text(PEER + IN_G.replace("E-0", exponent)[:-2] + end)


def test_a_count_of_zero_is_blamed(read_text):
    with pytest.raises(InputError, match="Correct the count"):
        read_text(PEER.replace("203", "0") + IN_G)


@pytest.mark.parametrize(("header", "skip_lines"), [("t,a,b\n", 0), ("t,a,b\n", 1), ("", 1)])
def test_a_table_under_peers_sizes_is_a_table(read_text, header, skip_lines):
    rows = "".join(f"{at * 0.005:.3f},{value},1.0\n" for at, value in enumerate(GAL))
    design = read_text(PEER + header + rows, skip_lines=skip_lines)
    assert design.read(next(iter(design.channels)), 0).tolist() == GAL.tolist()


def test_options_for_the_tables_of_a_pair_leave_its_record_alone(read_text):
    design = read_text(RECORDS["fortran"] + "END OF DATA\n", skip_lines=2, decimal=",", delimiter=";")
    assert in_gal(design) == pytest.approx(GAL, abs=1e-4)


@pytest.mark.parametrize("unit", ["COUNTS", "0.001 G", "G/10"])
def test_a_unit_that_is_not_understood_is_refused_and_not_taken_for_g(read_text, unit):
    with pytest.raises(InputError, match="cannot be converted"):
        in_gal(read_text(f"ACCELERATION IN UNITS OF {unit}\n{PEER}{IN_G}"))


def test_only_peers_own_files_are_in_g_without_saying_so(read_text):
    assert read_text(f"My record\n{PEER}{IN_G}").units == {}
    assert read_text(f"PEER STRONG MOTION DATABASE RECORD\n{PEER}{IN_G}").units == {"acc": "g"}


@pytest.mark.parametrize("name", ["brackets", "esm", "eqsig"])
def test_a_record_that_lacks_its_last_line_is_refused(read_text, name):
    with pytest.raises(InputError, match="cut off"):
        read_text("".join(RECORDS[name].splitlines(keepends=True)[:-1]))


def test_a_spectrum_is_no_record(read_text):
    with pytest.raises(InputError, match="no time series"):
        read_text(RECORDS["esm"].replace("ACCELERATION", "ACCELERATION RESPONSE SPECTRUM"))


@pytest.mark.parametrize("count", [200, 203])
def test_the_advice_for_wrapped_values_leads_to_all_of_them(read_text, count):
    with pytest.raises(InputError, match="--read wrapped=true"):
        read_text(lines(GAL[:count], 5))
    design = read_text("Units: gal\ndt = 0.005 s\n" + lines(GAL[:count], 5), wrapped=True)
    assert (design.dt, in_gal(design)) == (0.005, pytest.approx(GAL[:count]))


def test_wrapped_values_are_not_read_as_columns_in_silence(read_text, caplog):
    read_text(lines(np.sin(np.arange(50) / 5)[:, None].repeat(2, 1).ravel() * np.tile([1, 2], 50), 2), dt=1)
    assert not caplog.text
    read_text(lines(GAL[:200], 5), dt=1)
    assert "wrapped=true" in caplog.text


def test_of_many_records_only_those_that_are_read_are_parsed(tmp_path, peer_text):
    (tmp_path / "a.AT2").write_text(peer_text([1, 2, 3]))
    (tmp_path / "b.AT2").write_text(peer_text([4, 5]).replace("5.0", "x.0"))
    design = read_design(tmp_path)
    assert (design.lengths.tolist(), design.read("acc", 0).tolist()) == ([3, 2], [1, 2, 3])
    with pytest.raises(InputError, match=r"b\.AT2, line 5"):
        design.read("acc", 1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(-1e90, 1e90).filter(lambda x: x == 0 or abs(x) > 1e-90), min_size=1),
    st.integers(1, 20),
    st.booleans(),
)
def test_fixed_width_fields_give_exactly_what_float_gives(values, decimals, bare_point):
    text = lines(values, 5, f"{{:{decimals + 8}.{decimals}E}}")
    if bare_point:  # as PEER writes them: -.1234567E-02
        text = "".join(
            f"{'-' * cell.startswith('-')}.{cell.partition('.')[2]}".rjust(decimals + 8) for cell in text.split()
        )
    assert _plain_decimals(text + "\n").tolist() == [float(cell) for cell in text.split()]


def test_the_compiled_reader_takes_only_what_the_plain_one_reads_alike(monkeypatch):
    rng, pieces = np.random.default_rng(0), [*"-+.. \n\tEd,x", "1", "25", "007", " 1.5", "-.25", "E-03", "9" * 21]
    texts = ["".join(rng.choice(pieces, rng.integers(1, 7))) + " " * 20 + "\n" for _ in range(20_000)]
    taken = {text: values.tobytes() for text in texts if (values := _plain_decimals(text)) is not None}
    monkeypatch.setattr("fnarx_cli.data.formats.value_lists._plain_decimals", lambda _: None)
    assert len(taken) > 500
    assert taken == {text: read_values(text, 1, ReadOptions(), "a").tobytes() for text in taken}


@pytest.mark.parametrize("at", range(15, 30))
def test_a_damaged_field_is_never_read_as_a_number(at):
    text = lines([0.5, -0.25, 1.5] * 3, 3)
    with pytest.raises(InputError, match="not a number"):
        read_values(f"{text[:at]}?{text[at + 1 :]}", 1, ReadOptions(), "a")
