"""Outputs that stop at a limit, as a full tank, an end stop or a saturated sensor does."""

from collections.abc import Callable

from fnarx_cli.fitting.learning.network import ONE, Network, Row, fixed


def held_within(network: Network, output: str, limit: float, sign: float, name: Callable[[str], str]) -> Network:
    """With the output kept below the limit if the sign is 1, and above it if the sign is -1.

    The output becomes the limit less its distance from it, and that distance is a row that is never negative.
    """
    row = next(row for row in network.rows if row.name == output)
    room = name(f"{output}.{'below_upper' if sign > 0 else 'above_lower'}_limit")
    links = (fixed(ONE, 0, sign * limit), *(fixed(link.source, link.lag, -sign * link.weight) for link in row.links))
    held = row._replace(links=(fixed(ONE, 0, limit), fixed(room, 0, -sign)))
    return Network.of([*network.rows, Row(room, "limit", "ramp", links), held])
