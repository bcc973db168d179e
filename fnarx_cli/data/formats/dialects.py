"""Tables as particular programs write them, rewritten as plain ones. Each line keeps its number."""

import re
from dataclasses import dataclass

from fnarx_cli.data.formats.numbers import PLAIN_NUMBER

_HEAD = 1 << 16  # characters within which a dialect shows
_VECTOR = rf"\( *{PLAIN_NUMBER}(?: +{PLAIN_NUMBER})+ *\)"
_ROW_OF_VECTORS = re.compile(rf"^[ \t]*{PLAIN_NUMBER}[ \t][-+.\deE \t(]*{_VECTOR}[-+.\deE \t()]*$", re.MULTILINE)
_NAMES_IN_BRACKETS = re.compile(r'^\((".*")\)[ \t]*$', re.MULTILINE)
_INCREMENT = re.compile(
    rf"X,(?P<names>.+),Start,Increment,?\nSequence,(?P<units>.+),(?P<start>{PLAIN_NUMBER}),(?P<step>{PLAIN_NUMBER}),?\n",
    re.IGNORECASE,
)
_SETTINGS_BESIDE = re.compile(rf'"?Record Length"?,[^,\n]*,[^,\n]*, *{PLAIN_NUMBER}, *{PLAIN_NUMBER}')
_FREQUENCY = re.compile(r"\[([^\[\]]*)\] ?\((?:Hourly|Time[Ss]tep|Daily|Each Call|Monthly|RunPeriod|Annual)\)")
_ENERGYPLUS_UNITS = {"C": "degC", "F": "degF", "deltaC": "delta_degC", "deltaF": "delta_degF"}


@dataclass(frozen=True)
class Plain:
    text: str
    clock: tuple[float, float] | None = None  # the start and the step in seconds, where the first column counts steps


def plain_text(text: str) -> Plain:
    head = text[:_HEAD]
    if match := _INCREMENT.match(head):  # Rigol's oscilloscopes
        header = f"time,{match['names']}\ns,{match['units']}\n"
        return Plain(header + text[match.end() :], (float(match["start"]), float(match["step"])))
    if head.startswith("x-axis,"):  # Keysight's, which number their channels
        header, _, rows = text.partition("\n")
        return Plain(re.sub(r"(?<=,)(?=\d+(,|$))", "CH", header).replace("x-axis", "time") + "\n" + rows)
    if _SETTINGS_BESIDE.match(head):  # Tektronix's, whose first three columns hold settings
        return Plain(re.sub(r"(?m)^[^,\n]*,[^,\n]*,[^,\n]*,", "", text))
    if "(" not in head:
        return Plain(text)
    if head.startswith("Date/Time,"):
        return Plain(_energyplus(text))
    if ") " in head or ")\n" in head or ")\t" in head:
        if row := _ROW_OF_VECTORS.search(head):
            return Plain(_without_brackets(text, row))
        return Plain(_NAMES_IN_BRACKETS.sub(r"\1", head, count=1) + text[_HEAD:])  # Fluent's reports
    return Plain(text)


def _energyplus(text: str) -> str:
    """A name ends in its unit and in how often it is reported. A day's value is stamped with the day alone."""
    header, _, rows = text.partition("\n")
    header = _FREQUENCY.sub(lambda unit: f"[{_ENERGYPLUS_UNITS.get(unit[1], unit[1])}]", header)
    return header + "\n" + re.sub(r"(?m)^( ?\d\d/\d\d) *,", r"\1 24:00:00,", rows)


def _without_brackets(text: str, row: re.Match[str]) -> str:
    """OpenFOAM writes a vector as (x y z), and names either the vectors or their components in a comment."""
    above, rows = text[: row.start()].split("\n")[:-1], text[row.start() :]
    sizes = [len(cell.strip("()").split()) for cell in re.findall(rf"{_VECTOR}|[^\s()]+", row[0])][1:]
    names = _names_after_time(above[-1]) if above else []
    probes = [match[1] for line in above if (match := re.match(r"# *Probe +(\d+) +\(", line))]
    names = [f"probe{number}" for number in probes] or names
    if len(names) == len(sizes):
        parts = {1: [""], 3: ["_x", "_y", "_z"]}
        names = [
            name + part
            for name, size in zip(names, sizes, strict=True)
            for part in parts.get(size) or [f"_{at + 1}" for at in range(size)]
        ]
    if len(names) == sum(sizes):
        above = [""] * (len(above) - 1) + [" ".join(["time", *names])]
    return "".join(f"{line}\n" for line in above) + rows.translate({ord("("): " ", ord(")"): " ", ord("\t"): " "})


def _names_after_time(line: str) -> list[str]:
    """In ``forces(pressure viscous)`` the names are forces_pressure and forces_viscous."""
    groups = re.findall(r"([^\s()]*)\(([^()]*)\)|([^\s()]+)", line.lstrip("# "))
    names = ["_".join(filter(None, [outer, name])) for outer, inner, lone in groups for name in (inner or lone).split()]
    return names[1:] if names and names[0].lower() == "time" else []
