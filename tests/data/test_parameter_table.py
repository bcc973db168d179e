"""Which column of a table of parameters names the runs, and what the others hold."""

import pytest

from fnarx_cli import InputError, read_design
from fnarx_cli.config.reading import ReadOptions


@pytest.fixture
def join(tmp_path):
    def joined(table):
        for name in ("run1", "run2"):
            (tmp_path / f"{name}.csv").write_text("time,u\n0,1\n1,2\n")
        (tmp_path / "table.csv").write_text(table)
        design = read_design(tmp_path, ReadOptions(parameters=tmp_path / "table.csv"))
        return {name: (values.tolist(), design.units.get(name)) for name, values in design.parameters.items()}

    return joined


def test_a_count_of_the_rows_is_neither_the_id_nor_a_parameter(join):
    assert join("no,sim,k\n1,2,10.5\n2,1,20.5\n") == {"k": ([20.5, 10.5], None)}


def test_two_columns_of_ids_have_to_agree(join):
    with pytest.raises(InputError, match="either id or run"):
        join("id,run,k\n1,2,10.5\n2,1,20.5\n")


def test_a_column_that_may_be_a_parameter_is_not_taken_for_the_id_in_silence(join, caplog):
    join("floors,k\n2,10.5\n1,20.5\n")
    assert "floors is taken for the numbers of the runs" in caplog.text


def test_cells_may_share_a_unit(join):
    found = join("run;m;k;damping\nrun1;1;1,5 kN/m;5%\nrun2;2;2,5 kN/m;2,5%\n")
    assert (found["k"], found["damping"]) == (([1.5, 2.5], "kN/m"), ([5, 2.5], "%"))


@pytest.fixture
def parameters_of(tmp_path):
    def read(header, *cells):
        (tmp_path / "runs.csv").write_text("run,time,u\n" + "".join(f"r{k},{t},1\n" for k in "123" for t in (0, 0.1)))
        (tmp_path / "p.csv").write_text(
            f"run,{header}\n" + "".join(f"r{k},{cell}\n" for k, cell in enumerate(cells, 1))
        )
        design = read_design(tmp_path / "runs.csv", ReadOptions(parameters=tmp_path / "p.csv"))
        return design.parameters["k"].tolist(), design.units["k"]

    return read


def test_cells_with_units_are_converted_to_one(parameters_of):
    assert parameters_of("k", "900 kN", "950 kN", "1.2 MN") == ([900, 950, 1200], "kN")
    assert parameters_of("k [MN]", "900 kN", "950 kN", "1.2") == ([0.9, 0.95, 1.2], "MN")
    assert parameters_of("k [%]", "5%", "2%", "3%") == ([5, 2, 3], "%")


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("k,c", ["1O,0.1", "20,0.2", "30,0.3"], "line 2: '1O'"),
        ("k", ["1O", "20", "30"], "line 2: '1O'"),
        ("k", ["10", "20", "3O"], "line 4: '3O'"),
        ("k,c", ["1O,0.1", "2O,0.2", "30,0.3"], "line 2: '1O'"),
        ("k", ["9 kN", "2 kN", "3 m"], "line 4: '3 m'"),
        ("k", ["9 kN", "2 kN", "3"], "line 4: 3 in k has no unit"),
    ],
)
def test_a_faulty_cell_is_named(parameters_of, header, cells, words):
    with pytest.raises(InputError, match=words):
        parameters_of(header, *cells)
