"""PEER records and OpenFAST's binary output."""

import pytest

from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError

SAMPLES = [0.001, -0.002, 0.25, -0.5, 0.125, 0.0003, -0.0004]


@pytest.mark.parametrize("size_line", ["NPTS= {}, DT= {:.4f} SEC, 0 POLE @ 30.0 HZ", "{}   {:.4f}    NPTS, DT"])
def test_a_peer_record_is_told_by_its_content_under_either_header(read_text, peer_text, values, size_line):
    design = read_text(peer_text(SAMPLES, 0.005, size_line=size_line))
    assert (design.dt, design.units, values(design)) == (0.005, {"acc": "g"}, {"acc": [SAMPLES]})


def test_padding_and_fields_that_touch_are_understood(read_text, peer_text, values):
    text = peer_text(SAMPLES, kind="VELOCITY", unit="CM/SEC").replace(" -", "-") + "  .0\n"
    design = read_text(text)
    assert (design.units, values(design)) == ({"vel": "cm/s"}, {"vel": [SAMPLES]})


@pytest.mark.parametrize("cut", [2, 6, 16, 40])
def test_a_cut_off_peer_record_is_refused(read_text, peer_text, cut):
    with pytest.raises(InputError, match="cut off"):
        read_text(peer_text(SAMPLES)[:-cut])


@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_each_form_of_openfast_output_gives_the_same_values(tmp_path, openfast_bytes, values, kind):
    (tmp_path / "run").write_bytes(openfast_bytes(kind, [[1, -5], [2, 6], [3, 7]]))
    design = read_design(tmp_path / "run")
    assert (design.dt, values(design)) == (0.25, {"Wind": [[1, 2, 3]], "Load": [[-5, 6, 7]]})
    assert design.units == {"Wind": "m/s", "Load": "kN·m"}
