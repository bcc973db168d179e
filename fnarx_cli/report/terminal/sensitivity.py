"""Sobol' indices, for the terminal."""

import textwrap

from fnarx_cli.reliability.sensitivity import Sensitivity
from fnarx_cli.report import sensitivity_findings as findings
from fnarx_cli.report.terminal.model import Lines
from fnarx_cli.report.terminal.tables import plain_table


def describe_sensitivity(found: Sensitivity) -> Lines:
    for own in found.quantities:
        yield from (textwrap.fill(findings.headline(own), 110), plain_table(findings.index_rows(own)), "")
    yield from (findings.method(found), plain_table(findings.factor_rows(found)), "")
    yield textwrap.fill(findings.MEANING, 110)
