"""The results of Modelica tools, CESMD's records, and the files of LabVIEW and of modal tests."""

import struct

import numpy as np
import pytest

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError

U = [12.5, -388.16556, -100.25, 0.0, 3.0, 1.5, -2.0, 7.0, 9.0, -1.0]


def modelica_file(layout):
    def matrix(name, values):
        if isinstance(values[0], str):
            values, kind = np.array([list(text.ljust(30).encode()) for text in values], np.uint8), 51
        else:
            values, kind = (np.array(values, "<i4"), 20) if name == "dataInfo" else (np.array(values, "<f8"), 0)
        values = values.T if layout == "binTrans" and name != "Aclass" else values
        return struct.pack("<5i", kind, *values.shape, 0, len(name) + 1) + name.encode() + b"\0" + values.tobytes("F")

    matrices = {
        "Aclass": ["Atrajectory", "1.1", "", layout],
        "name": ["time", "push.f", "wall.f", "spring.c", "on"],
        "description": ["Time [s]", "Force [N|kN]", "Force on x[1] [N]", "Stiffness [N/m]", "[:#(type=Boolean)]"],
        "dataInfo": [[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0], [1, 3, 0, 0]],
        "data_1": [[0, 400, 1], [0.18, 400, 1]],
        "data_2": [[0.02 * k, U[k]] for k in [*range(10), 9]],
    }
    return b"".join(map(matrix, matrices, matrices.values()))


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_a_modelica_result_gives_its_aliases_units_and_parameters(tmp_path, values, layout):
    (tmp_path / "m_res.mat").write_bytes(modelica_file(layout))
    design = read_design(tmp_path / "m_res.mat")
    assert (design.dt, values(design)) == (0.02, {"push.f": [U], "wall.f": [[-u for u in U]]})
    assert (design.parameters["spring.c"], design.units) == (400, {"push.f": "N", "wall.f": "N", "spring.c": "N/m"})
    assert values(read_design(tmp_path / "m_res.mat", ReadOptions(channels={"f": "push.f"}))) == {"f": [U]}


def cesmd_channel(number, direction, scale=1):
    fields = [f"{scale * u:10.5f}" for u in U]
    rows = "".join(fields[:8]) + "\n" + "".join(fields[8:]) + "\n"
    series = "".join(
        f"    10 points of {kind} data equally spaced at  .010 sec, in {unit}. (8f10.5)  \n{rows}"
        for kind, unit in (("accel", "cm/sec2"), ("veloc", "cm/sec"), ("displ", "cm"))
    )
    title = f"Corrected accelerogram   00000   Chan  {number}: {direction}\n" + "    1  100    3\n" * 3
    return f"{title}{series}/&  ----------  End of data for channel  {number}  ----------\n"


@pytest.mark.parametrize("case", [str, str.upper])
def test_a_v2_record_is_read_by_the_width_of_its_fields(read_text, values, case):
    design = read_text(case(cesmd_channel(1, "90 Deg")))
    assert (design.dt, values(design)["acc"]) == (0.01, [U])
    assert design.units == {"acc": "cm/s^2", "vel": "cm/s", "disp": "cm"}


def test_the_channels_of_a_v2_record_are_its_components(read_text, values):
    text = cesmd_channel(1, "360 Deg", 0) + cesmd_channel(2, " Up", 0) + cesmd_channel(3, " 90 Deg")
    found = values(read_text(text))
    assert (found["acc_H1"], found["acc_H2"], found["acc_V"]) == ([U], [[0] * 10], [[0] * 10])
    assert values(read_text(text + cesmd_channel(4, "90 Deg")))["acc_4"] == [U]
    with pytest.raises(InputError, match="cut off"):
        read_text(text[:-70])


def labview_segment(columns, start):
    gap, x = "\t" * (columns == "Multi"), "\tX_Value" * (columns == "Multi")
    cells = {"Samples": 10, "Y_Unit_Label": "g", "X_Dimension": "Time", "X0": start, "Delta_X": 0.002}
    header = "".join(f"{key}\t{'N' if value == 'g' else value}\t{gap}{value}\t\n" for key, value in cells.items())
    times = ["" if columns == "No" else f"{start + 0.002 * k:.6f}" for k in range(10)]
    rows = "".join(f"{time}\t{u}\t{(time + gap) * bool(gap)}{-u}\n" for time, u in zip(times, U, strict=True))
    return f"\t\nChannels\t2\t\t{gap}\n{header}***End_of_Header***\t\t\t\nX_Value\tforce{x}\tacc\tComment\n{rows}"


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
def test_the_segments_of_a_labview_file_are_one_trace(read_text, values, columns, decimal):
    pytest.importorskip("lvm_read")
    top = f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\t{columns}\n***End_of_Header***\t\n"
    design = read_text((top + labview_segment(columns, 0) + labview_segment(columns, 0.02)).replace(".", decimal))
    assert (design.dt, design.units) == (0.002, {"force": "N", "acc": "g"})
    assert values(design) == {"force": [U * 2], "acc": [[-u for u in U * 2]]}


def uff_set(name, kind=1):
    axes = [(17, "Time", "ms"), (12, "Acceleration", "m/s2"), (0, "NONE", "NONE"), (0, "NONE", "NONE")]
    lines = [
        "    -1",
        "    58",
        name,
        *["NONE"] * 4,
        f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{1:10}{3:4} {'NONE':10}{0:10}{0:4}",
    ]
    lines += [f"{2:10}{10:10}{1:10}{0:13.5E}{2.5:13.5E}{0:13.5E}"]
    lines += [f"{code:10}{0:5}{0:5}{0:5} {label:20} {unit:20}" for code, label, unit in axes]
    lines += ["".join(f"{u:13.5E}" for u in part) for part in (U[:6], U[6:])]
    return "\n".join([*lines, "    -1", ""])


def test_the_time_responses_of_a_universal_file_are_its_channels(read_text, values):
    pytest.importorskip("pyuff")
    design = read_text(uff_set("base") + uff_set("spectrum", 12) + uff_set("top"))
    assert (design.dt, design.units) == (0.0025, {"base": "m/s2", "top": "m/s2"})
    assert values(design)["top"] == [pytest.approx(U, rel=1e-5)]
    with pytest.raises(InputError, match="no whole, real time response"):
        read_text(uff_set("spectrum", 12))


@pytest.mark.parametrize(
    ("start", "name"),
    [
        ("TDSm\x0e\0\0\0", "TDMS"),
        ("Corrected acceleration   (Format v01.20 with 13 text lines)\n1 2 3\n", "COSMOS"),
        ("Uncorrected Accelerogram Data\n1 2 3\n", "V1"),
        ("2 CORRECTED ACCELEROGRAM\n1 2 3\n", "SMC"),
    ],
)
def test_a_format_that_is_not_read_is_named(read_text, start, name):
    with pytest.raises(InputError, match=name):
        read_text(start)
