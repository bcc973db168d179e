"""Times fnarx, fastcan, SysIdentPy and OpenSees on the same data; prints a table and draws a chart.

python -m benchmarks.speed [CASE]...
"""

import logging

from matplotlib.figure import Figure

from .common import WORK, print_table, results
from .peers import data_folder
from .speed_cases import GENERATED, RECORDED


def draw(rates: dict[str, float]) -> None:
    figure = Figure(figsize=(7, 0.9 + 0.35 * len(rates)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        list(rates), list(rates.values()), color=["#1f6fb2" if "fnarx" in name else "0.65" for name in rates]
    )
    axes.bar_label(bars, fmt="{:,.0f}", padding=4, fontsize=9)
    axes.set(xscale="log", xlabel="time steps per second", xlim=(500, 12 * max(rates.values())))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(WORK / "speed.png", dpi=120)
    print(f"Chart: {WORK / 'speed.png'}")


def main() -> None:
    logging.disable(logging.WARNING)
    if not (has_data := (data_folder() / "steel_frame").exists()):
        print(f"Left out, since FNARX_DATA has no data for them: {', '.join(case.__name__ for case in RECORDED)}.\n")
    found = results("speed", {case.__name__: case for case in GENERATED + RECORDED * has_data}, __doc__).values()
    print_table(["work", "measured", "error"], (row for case in found for row in case["rows"]))
    if rates := {name: rate for case in found for name, rate in case.get("bars", {}).items()}:
        draw(rates)


if __name__ == "__main__":
    main()
