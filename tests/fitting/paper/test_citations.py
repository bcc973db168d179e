"""The manual's table of the paper's equations is true."""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[3] / "docs" / "method.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| ([\d, ]+) \| [^|]+ \| `([\w/]+)\.py: ([\w.]+)` \|$", PAGE, re.MULTILINE)
WITHOUT_CODE = [1, 2, 15, 16, 17, 22]


@pytest.mark.parametrize(("equations", "file", "name"), ROWS)
def test_each_function_cites_the_equations_that_the_table_gives_it(equations, file, name):
    function = reduce(getattr, name.split("."), import_module(f"fnarx_cli.{file.replace('/', '.')}"))
    cited = re.search(r"\(Eq\. ([^)]+)\)", function.__doc__)[1]
    assert re.findall(r"\d+", cited) == equations.split(", ")


def test_every_numbered_equation_stands_once():
    listed = [int(number) for equations, _, _ in ROWS for number in equations.split(", ")]
    assert sorted(listed + WITHOUT_CODE) == list(range(1, 42))
