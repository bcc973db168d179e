"""Files as their programs wrote them give the values that other readers find."""

import numpy as np
import pytest

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.read import read_design
from fnarx_cli.errors import InputError

MANJIL = "peer/RSN1633_MANJIL_ABBAR--T"
FACTS = [  # file, channels, samples, step; a channel, its unit, and its first, last and largest absolute value
    ("hdf5/line1_test.nc", 43, 3581, 0.025, "Seg1Ten", None, 52639.8, 35018.7, 55234.2),
    ("matlab/aquisicao_02_mpc_modelo_NARX.mat", 3, 56748, 0.00100002, "In2", None, -0.3049961, -0.05130155, 5.049248),
    ("matlab/regular_org.mat", 12, 2001, 0.1, "bodies/2/position_3", None, -21.29, -21.19871, 21.4153),
    ("openfast/AOC_WSt.out", 27, 601, 0.05, "RootMFlp3", "kN-m", 1.108, -8.699, 9.032),
    ("openfast/AOC_WSt.outb", 27, 601, 0.05, "RootMFlp3", "kN-m", 1.107555, -8.698776, 9.03172),
    ("openfast/FASTOutBin.outb", 10, 201, 0.005, "GenPwr", "kW", 40.51717, 40.57663, 40.63033),
    ("openfast/FASTOutBin_ID4.outb", 235, 11, 0.1, "TwrBsMyt", "kN-m", -1266.622, 2019.116, 3279.292),
    ("openfast_runs/Test1.outb", 112, 6001, 0.1, "RootMyc1", "kN·m", 4560.675, 6480.851, 11122.45),
    ("opensees/example3.out", 1, 4000, 0.01, "column2", None, 0.00071964, 0.507911, 4.79088),
    ("opensees/element_1_force.txt", 6, 2999, None, "column3", None, -168.074, 3718.69, 188899),
    ("peer/RSN753_LOMAP_CLS000.AT2", 1, 7995, 0.005, "acc", "g", 0.001394908, 1.801168e-05, 0.6447264),
    ("peer/NIS090.AT2", 1, 4096, 0.01, "acc", "g", 2.33833e-07, 4.96963e-05, 0.502749),
    ("peer/RSN960_NORTHR_LOS270.AT2", 1, 1999, 0.01, "acc", "g", -0.0006176621, 0.0009772475, 0.4716259),
    (f"{MANJIL}.*", 3, 2300, 0.02, "acc", "g", 0.0004088733, -0.001612961, 0.4968679),
    (f"{MANJIL}.VT2", 1, 2300, 0.02, "vel", "cm/s", 0, 0.007412747, 50.56487),
    (f"{MANJIL}.DT2", 1, 2300, 0.02, "disp", "cm", 0, 0.03456905, 23.79071),
]


@pytest.mark.parametrize("facts", FACTS, ids=lambda facts: facts[0])
def test_a_real_file_gives_its_known_values(real_files, facts):
    file, channels, samples, dt, name, unit, *expected = facts
    design = read_design(real_files / file, ReadOptions(dt=None if dt else 1))
    trace = design.read(name, 0)
    assert (len(design.inputs), design.lengths.tolist(), design.units.get(name)) == (channels, [samples], unit)
    assert [design.dt, trace[0], trace[-1], abs(trace).max()] == pytest.approx([dt or 1, *expected], rel=2e-6)


@pytest.mark.parametrize(
    ("table", "mat", "dt"), [("dataBenchmark.csv", "dataBenchmark.mat", None), ("DATAUNIF.csv", "DATAUNIF.MAT", 1)]
)
def test_a_table_equals_its_mat_file(real_files, values, table, mat, dt):
    text, binary = (read_design(real_files / "tables" / name, ReadOptions(dt=dt)) for name in (table, mat))
    assert (text.dt, len(text.inputs)) == (binary.dt, 4)
    for name, traces in values(binary).items():
        np.testing.assert_allclose(values(text)[name], traces, atol=5.1e-5, rtol=0)


def test_a_damaged_recorder_file_is_refused_with_its_line(real_files):
    with pytest.raises(InputError, match=r"line 7: the time steps back, from 75 s at line 6"):
        read_design(real_files / "opensees/nodesaccContr.out", dt=0.01)
