"""How errors, shares, sizes and starts are put into words, on the terminal and on the page alike."""

import math
from collections.abc import Callable, Iterable

from fnarx_cli.data.dates import duration as duration
from fnarx_cli.data.design import Design
from fnarx_cli.validation.evaluation import Evaluation


def number(value: float | None) -> str:
    """Three significant digits. What is undefined is a dash."""
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinite"
    if not value:
        return "0"
    if not 1e-3 <= abs(value) < 1e5:
        return f"{value:.2e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")


def percent(share: float) -> str:
    """A share that is not quite none or all is never rounded to either."""
    if not math.isfinite(share):
        return number(share)
    for digits in (0, 1, 2, 3):
        if share in (0, 1) or round(100 * share, digits) not in (0, 100):
            return f"{share:.{digits}%}"
    return "under 0.001%" if share < 0.5 else "over 99.999%" if share < 1 else "just over 100%"


def span(values: Iterable[float], as_text: Callable[[float], str]) -> str:
    """The least to the largest of the values that are defined."""
    ordered = sorted(value for value in values if not math.isnan(value)) or [math.nan]
    return " to ".join(dict.fromkeys(map(as_text, (ordered[0], ordered[-1]))))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_in_words(design: Design) -> str:
    least, most = int(design.lengths.min()), int(design.lengths.max())
    samples = counted(most, "sample") if least == most else f"{least:,} to {most:,} samples"
    spoken = duration(design.dt, design.dt)
    step = spoken if spoken.endswith(" s") else f"{design.dt:.10g} s ({spoken})"
    return f"{counted(len(design), 'trace')} of {samples} at a time step of {step}"


def start_in_words(evaluation: Evaluation) -> str:
    if evaluation.init == "rest":
        return "from rest (init rest, warm-up 0)"
    given = "the true first samples" if evaluation.init == "data" else "a window of zeros"
    return f"from {given} (init {evaluation.init}, warm-up {evaluation.warmup}, left out of the errors)"
