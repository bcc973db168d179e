"""A probability of exceedance, for the terminal."""

import textwrap

from fnarx_cli.reliability.exceedance import Exceedance
from fnarx_cli.report import exceedance_findings as findings
from fnarx_cli.report.terminal.model import Lines
from fnarx_cli.report.terminal.tables import plain_table


def describe_exceedance(found: Exceedance) -> Lines:
    """The curves first, so that the answer is what stays on the screen."""
    for output in found.population.peaks:
        yield from (plain_table(findings.curve_rows(found, output)), "")
    for name, event in findings.events(found).items():
        if curve := event.fragility:
            yield from (
                f"Fragility of {name}. {findings.lognormal(curve)}",
                plain_table(findings.fragility_rows(curve)),
                "",
            )
    yield from (findings.method(found), plain_table(findings.answer_rows(found)), "")
    yield from (textwrap.fill(sentence, 110) for sentence in findings.grounds(found))
