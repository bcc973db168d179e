"""A picture of some traces: a column for each trace, and a row for each channel."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fnarx_cli.data.dates import axis_unit
from fnarx_cli.data.design import Design
from fnarx_cli.data.names import require_name
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.files import STANDARD_STREAM, atomic_path, check_output
from fnarx_cli.model.forecast import Forecast
from fnarx_cli.model.forecast_file import StoredForecast
from fnarx_cli.report.html.drawing import FORECAST, TRUE, WARNING, label, legend, plain_ticks, styled
from fnarx_cli.report.html.trace_figures import outline
from fnarx_cli.validation.pairing import truth_of

log = logging.getLogger(__name__)

_KINDS = ("png", "pdf", "svg")
_COLUMNS, _USUAL_CHANNELS, _MOST_PANELS = 3, 8, 120


def plot(
    subject: Design | Forecast | StoredForecast,
    path: str | Path,
    truth: Design | None = None,
    *,
    traces: Sequence[str | int] | None = None,
    channels: Sequence[str] | None = None,
) -> None:
    """Draw some traces, by their ids or numbers, to a PNG, PDF or SVG file; over those of ``truth``, if it is given.

    ``subject`` is a design or a forecast, and ``channels`` names those of its channels to draw.

    >>> design = fnarx.read_design("test.h5")
    >>> fnarx.plot(fnarx.forecast(fnarx.load_model("model.h5"), design), "run3.png", design, traces=["run3"])
    """
    design = subject if isinstance(subject, Design) else subject.design
    if (kind := "png" if str(path) == STANDARD_STREAM else Path(path).suffix.lower()[1:]) not in _KINDS:
        raise InputError(f"{path} is no kind of picture that fnarx draws. End its name in .png, .pdf or .svg.")
    check_output(path, [*design.files, *(truth.files if truth else ())])
    names, chosen = _channels(design, channels), _traces(design, traces)
    if len(names) * len(chosen) > _MOST_PANELS:
        raise InputError(f"{len(names) * len(chosen)} panels are too many to read. Choose {_MOST_PANELS} at most.")
    if truth is not None:  # a forecast that was read from a table has no roles
        compared = {name: design.channel(name) for name in names if name in (design.outputs or design.inputs)}
        truth = truth_of(replace(design, inputs={}, outputs=compared), truth)
    with styled(), atomic_path(path) as temporary:
        _figure(design, truth, names, chosen).savefig(temporary, format=kind, dpi=150)


def _channels(design: Design, wanted: Sequence[str] | None) -> list[str]:
    names = [*design.outputs, *design.inputs]
    if wanted:
        return [require_name(name, names, design.source) for name in wanted]
    if len(names) > _USUAL_CHANNELS:
        log.info("%d of %d channels are drawn. Choose others with --channels.", _USUAL_CHANNELS, len(names))
    return names[:_USUAL_CHANNELS]


def _traces(design: Design, wanted: Sequence[str | int] | None) -> list[int]:
    if not wanted:
        return list(range(min(len(design), _COLUMNS)))
    numbers = {name: trace for trace, name in enumerate(design.ids or ())}
    # A number stands for a trace's place only where it cannot be taken for an id.
    by_place = not any(name.isdecimal() for name in numbers)
    for name in map(str, wanted):
        if name not in numbers and not (by_place and name.isdecimal() and int(name) < len(design)):
            known = listing(design.ids, 5) if design.ids else f"0 to {len(design) - 1}"
            raise InputError(
                f"--traces: {design.source} has no trace {name}. It has {known}.{suggestion(name, numbers)}"
            )
    return [numbers[name] if name in numbers else int(name) for name in map(str, wanted)]


def _figure(design: Design, truth: Design | None, names: Sequence[str], traces: Sequence[int]) -> Figure:
    columns = min(len(traces), _COLUMNS)
    rows = len(names) * math.ceil(len(traces) / columns)
    figure = Figure((max(4.2 * columns, 9), 0.6 + max(1.6 * rows, 2.6)), layout="constrained")
    unit, seconds = axis_unit(design.dt)
    timed = truth or design
    for place, trace in enumerate(traces):
        origin = "" if timed.dates is None else f" from {timed.moment(trace, 0)}"
        for row, name in enumerate(names):
            axes = figure.add_subplot(
                rows, columns, (place // columns * len(names) + row) * columns + place % columns + 1
            )
            compared = truth is not None and name in truth.outputs
            lines = [(truth, "true", TRUE, 1.5)] if truth and compared else []
            for source, word, color, width in [*lines, (design, "forecast", "#3fa2f5" if compared else FORECAST, 0.8)]:
                values = source.channel(name).read(trace, 0, int(source.lengths[trace]))
                times, steps = timed.times(trace) / seconds, outline(values)
                axes.plot(times[steps], values[steps], color=color, lw=width, label=word if compared else None)
            if not (sound := np.isfinite(values)).all():
                axes.axvline(times[sound.argmin()], color=WARNING, lw=0.9, ls="--", label="not finite")
            plain_ticks(axes, 4)
            axes.set(
                xlim=(times[0], max(times[-1], times[0] + design.dt / seconds)),
                ylabel=label(name, design.units.get(name), 20),
            )
            axes.set(title="" if row else f"trace {label(design.trace_id(trace))}")
            axes.set(xlabel=f"time ({unit}{origin})" if row == len(names) - 1 else "")
            if place == row == 0 or not sound.all():
                legend(axes, "upper right", 3)
    return figure
