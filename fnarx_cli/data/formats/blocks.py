"""A table in blocks, as a sweep or a partitioned folder gives it. Blocks in which the time starts again are traces."""

import re
from collections.abc import Mapping

import numpy as np

from fnarx_cli.arrays import Indices, Vector
from fnarx_cli.data.formats.numbers import PLAIN_NUMBER

_SETTING = re.compile(rf"([^\s=/(]+)=({PLAIN_NUMBER})([^\s/)]*)")
_PREFIXES = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "G": 9, "T": 12}
_PREFIXES |= {"Meg": 6, "MEG": 6, "meg": 6}  # SPICE's M may be either milli or mega


def traces_of_blocks(titles: Mapping[int, str], time: Vector | None, rows: int) -> dict[str | None, Indices]:
    """The rows of each trace, by its number from 1. ``titles`` has each block's under its first row."""
    starts = [row for row in titles if time is None or time[row] == time[0]]
    if len(starts) < 2:
        return {None: np.arange(rows)}
    return {str(count): part for count, part in enumerate(np.split(np.arange(rows), starts[1:]), 1)}


def settings_in(title: str) -> dict[str, float]:
    """The numbers in a title such as ``Step Information: R=1K C=10n``."""
    spice = title.startswith("Step Information")
    return {
        name: float(f"{float(value) * 10.0 ** _PREFIXES[prefix]:.15g}")
        for name, value, prefix in _SETTING.findall(title)
        if not prefix or (spice and prefix in _PREFIXES)
    }
