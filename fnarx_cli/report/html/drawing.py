"""What all figures share: their look, their axes, and the way into a page or a file."""

import base64
import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from fnarx_cli.arrays import Vector
from fnarx_cli.errors import InputError
from fnarx_cli.files import atomic_path, check_output, make_folder

Size: TypeAlias = tuple[float, float]  # inches

TRUE, FORECAST, TRAINING, WARNING, FAINT = "#1c2430", "#1768b0", "#dd9b14", "#c8402f", "#8a94a3"
SERIES = ("#1768b0", "#dd8a14", "#1f9470", "#c8402f", "#7d5bb5", "#3eaed6", "#8a6a45", "#d06ba5", "#79862c", "#5c6675")
SMALL, MEDIUM = (3.5, 2.75), (5.3, 3.1)  # page.css sets three or two of these in a row

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names and units come from users' files
    "svg.fonttype": "none",
    "svg.hashsalt": "fnarx",
    "pdf.fonttype": 42,
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=SERIES),
    "grid.color": "#e8ebef",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "legend.fontsize": 7,
    "legend.edgecolor": "none",
    "legend.handlelength": 1.4,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.0,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    **dict.fromkeys(("xtick.color", "ytick.color"), FAINT),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), TRUE),
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_VECTOR_POINTS = 300  # more are drawn as an image, which keeps a page small


@dataclass(frozen=True)
class FigureGroup:
    """One kind of figure and its caption, with a figure for each output or channel."""

    name: str  # of its files
    title: str
    caption: str
    figures: Mapping[str, Figure]

    @property
    def columns(self) -> int:
        """Whether it takes a third of a page's width (1), a half (2) or all of it (3)."""
        inches = sum(figure.get_figwidth() for figure in self.figures.values())
        return 1 if inches <= SMALL[0] else 2 if inches <= MEDIUM[0] else 3


@contextmanager
def styled() -> Iterator[None]:
    """Figures must be both made and saved within this, whatever the user's own settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def label(name: str, unit: str | None = None, most: int = 34) -> str:
    """A user's name and unit, cut to fit and without the characters that XML forbids."""
    name = name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    text = f"{name} ({unit[:20]})" if unit else name
    return "".join(character if character.isprintable() else "?" for character in text)


def panel(title: str, x: str, y: str, *, size: Size = SMALL, left: float = 0.66) -> Axes:
    """The axes of a new figure. Its margins, in inches, are fixed: a layout engine would double the drawing time."""
    width, height = size
    axes = Figure(size).add_axes((left / width, 0.46 / height, 1 - (left + 0.16) / width, 1 - 0.74 / height))
    axes.set(title=label(title, most=40), xlabel=x, ylabel=y)
    plain_ticks(axes)
    return axes


def plain_ticks(axes: Axes, rows: int = 5) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(rows, steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(_tick))


def logarithmic(axes: Axes, which: Literal["x", "y"], values: Vector, decades: float = 12) -> tuple[float, float]:
    """Give an axis a log scale that shows these values, down to so many decades below the largest."""
    positive = values[np.isfinite(values) & (values > 0)]
    high = float(positive.max()) if len(positive) else 1.0
    low = max(float(positive.min(initial=high)), high * 10**-decades)
    margin = max((high / low) ** 0.04, math.sqrt(3 * low / high))
    low, high = low / margin, high * margin
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    _log_ticks(axes.xaxis if which == "x" else axes.yaxis, low, high)
    return low, high


def _log_ticks(axis: Axis, low: float, high: float) -> None:
    span = math.log10(high / low)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (1, 1.5, 2, 3, 5, 7) if span < 0.85 else (1, 2, 5) if span < 1.8 else (1, 3) if span < 2.6 else (1,)
    ticks = [step * 10.0**power for power in powers if power % math.ceil(span / 6) == 0 for step in steps]
    axis.set_major_locator(FixedLocator([tick for tick in ticks if low <= tick <= high]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick if low > 3e-4 and high < 1e5 else _power))


def _tick(value: float, _: int | None) -> str:
    return f"{value:.7g}".replace("-", "\N{MINUS SIGN}") if 1e-4 <= abs(value) < 1e6 or not value else _power(value, _)


def _power(value: float, _: int | None) -> str:
    digits, exponent = f"{value:.3e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}·".replace("-", "\N{MINUS SIGN}")
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def dots(axes: Axes, x: Vector, y: Vector, color: str = FORECAST, name: str | None = None, marker: str = "o") -> None:
    if len(x):
        many = len(x) > _MOST_VECTOR_POINTS
        size, alpha = (2.2, 0.5) if many else (3.6, 0.8)
        axes.plot(x, y, marker, color=color, ms=size, mew=0, alpha=alpha, label=name, rasterized=many, zorder=3)


def legend(axes: Axes, place: str = "best", columns: int = 1) -> None:
    """Add a legend. Its entries are listed here, since Matplotlib hides a name that begins with an underscore."""
    named = [
        artist
        for artist in (*axes.lines, *axes.collections, *axes.patches)
        if not re.match(r"_child\d|_nolegend_|$", str(artist.get_label() or ""))
    ]
    if named:
        names = [re.sub("^_", "\N{ZERO WIDTH SPACE}_", str(artist.get_label())) for artist in named]
        axes.legend(named, names, loc=place, ncols=columns)  # type: ignore[call-overload, unused-ignore]


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def image_address(figure: Figure) -> str:
    """The figure as the data URL of an SVG image. In that form a browser runs no script in it."""
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=200, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+|\s*\n", r"\1", path[0]), text.getvalue())
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def save_groups(
    figure_groups: Sequence[FigureGroup], folder: Path, kind: str, inputs: Sequence[Path] = ()
) -> list[Path]:
    """Write each figure to ``<group's name>-<output>.<kind>`` in the folder."""
    if kind not in ("pdf", "png"):
        raise InputError(f"Figures cannot be saved as {kind}. Choose pdf or png.")
    make_folder(folder)
    paths: dict[str, Path] = {}
    for group in figure_groups:
        prefix = re.sub(r'[/\\:*?"<>|\x00-\x1f]+', "-", group.name)[:120]  # a study's holds the names of channels
        for name, figure in group.figures.items():
            stem = f"{prefix}-{re.sub(r'[^A-Za-z0-9_]+', '-', name)[:60]}".strip("-")
            stem += f"-{len(paths)}" if stem.lower() in paths else ""
            paths[stem.lower()] = path = folder / f"{stem}.{kind}"
            check_output(path, inputs)
            with atomic_path(path) as temporary:
                figure.savefig(temporary, format=kind, dpi=300)
    return list(paths.values())
