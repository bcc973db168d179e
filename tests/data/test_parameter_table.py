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
