"""A probability of exceedance, for the terminal."""

import textwrap

from fnarx_cli.reliability.exceedance import Exceedance
from fnarx_cli.report import exceedance_findings as findings
from fnarx_cli.report.terminal.model import Lines
from fnarx_cli.report.terminal.tables import plain_table


def describe_exceedance(found: Exceedance) -> Lines:
    """The answer, and what it rests on. Curves follow only where there is just one."""
    yield textwrap.fill(findings.method(found), 110)
    if rates := findings.rate_rows(found):
        yield from (plain_table(rates), "")
    yield from (plain_table(findings.answer_rows(found)), "")
    yield from (textwrap.fill(sentence, 110) for sentence in findings.grounds(found))
    curve, one_limit = found.any.fragility, len(found.limits) == 1
    if curve and one_limit:
        yield from ("", f"Fragility of {found.any.limits[0]}. {findings.lognormal(curve)}")
        yield plain_table(findings.fragility_rows(curve))
    elif curve:
        yield from ("", f"Fragility against {curve.measure}.", plain_table(findings.lognormal_rows(found)))
    if len(found.limited) == 1:
        yield from ("", plain_table(findings.curve_rows(found, *found.limited)))
    if len(found.limited) > 1 or (curve and not one_limit):
        yield from ("", "--report draws each limit's curves, and --json lists them.")
