import numpy as np
import pytest

from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError

U = np.ones((2, 5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": 0}, "positive number"),
        ({"dt": float("nan")}, "positive number"),
        ({"inputs": {}}, "no channels"),
        ({"inputs": {"u": []}}, "no samples"),
        ({"inputs": {"u": np.ones((2, 5, 2))}}, "wrong shape"),
        ({"inputs": {"u": U * 1j}}, "real numbers"),
        ({"outputs": {"u": U}}, "u names more than one"),
        ({"outputs": {"y": U.T}}, "y has 5 traces, but u has 2"),
        ({"outputs": {"y": [U[0], U[1, 1:]]}}, "in trace 1, y has 4 samples, but u has 5"),
        ({"ids": ["a"]}, "for 2 traces"),
        ({"parameters": {"k": [1, 2, 3]}}, "for 2 traces"),
        ({"parameters": {"k": [1, np.nan]}}, "k is nan in trace 1"),
    ],
)
def test_arrays_that_make_no_design_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Design.from_arrays(**{"dt": 0.1, "inputs": {"u": U}} | arguments)


def test_only_the_samples_read_are_checked():
    design = Design.from_arrays(0.5, {"u": [1, 2, np.inf]})
    assert design.read("u", 0, 0, 2).tolist() == [1, 2]
    with pytest.raises(InputError, match="u is infinite in trace 0 at 1 s"):
        design.read("u", 0, 1)


def test_selected_traces_keep_their_ids_and_parameters():
    design = Design.from_arrays(1, {"u": [[1], [2, 3], [4]]}, parameters={"k": [7, 8, 9]}).select([2, 1])
    assert (design.ids, design.parameters["k"].tolist(), design.read("u", 1).tolist()) == (["2", "1"], [9, 8], [2, 3])
