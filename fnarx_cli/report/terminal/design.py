"""A design or a forecast in words and tables, for the terminal."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fnarx_cli.data.design import Design
from fnarx_cli.errors import listing
from fnarx_cli.model.forecast import count_marks
from fnarx_cli.model.forecast_file import Header, Rows
from fnarx_cli.report.numbers import counted, number, size_in_words
from fnarx_cli.report.terminal.model import Lines
from fnarx_cli.report.terminal.tables import plain_table

_MOST_ROWS = 500
_MOST_SCANNED = 200_000_000  # samples of all channels; of a larger design, the first traces stand for the rest


def describe_design(design: Design) -> Lines:
    yield f"It has {size_in_words(design)}."
    if design.dates is not None:
        ends = [
            (design.start(trace), design.times(trace, length - 1)[0]) for trace, length in enumerate(design.lengths)
        ]
        dated = np.array(ends) + design.dates[:, None]
        first, last = int(dated[:, 0].argmin()), int(dated[:, 1].argmax())
        yield f"It runs from {design.moment(first, ends[first][0])} to {design.moment(last, ends[last][1])}."
    elif design.starts is not None:
        starts = dict.fromkeys(f"{time:.12g} s" for time in (design.starts.min(), design.starts.max()))
        yield f"Its time starts at {' to '.join(starts)}."
    if design.ids is not None:
        yield f"Ids: {listing(design.ids[:5])}{', ...' if len(design) > 5 else ''}"
    budget = _MOST_SCANNED / max(1, len(design.inputs) + len(design.outputs))
    if (scanned := 1 + int(np.searchsorted(np.cumsum(design.lengths), budget))) < len(design):
        yield f"The figures below are of its first {counted(scanned, 'trace')}."
        design = design.select(range(scanned))
    rows = islice(_channel_rows(design), _MOST_ROWS)
    yield plain_table([["channel", "role", "unit", "least", "most", "RMS", "not finite"], *rows])
    if (left := len(design.channels) + len(design.parameters) - _MOST_ROWS) > 0:
        yield f"and {counted(left, 'more channel')}"


def describe_forecast(header: Header, rows: Rows | None) -> Lines:
    """What a forecast file holds besides its traces."""
    yield f"Start: init {header.init}, warm-up {header.warmup}."
    if shard := header.shard:
        yield f"It is shard {shard.index} of {shard.count}: traces {shard.start} to {shard.stop - 1}."
    files = header.source.files
    yield f"Inputs: {listing(files, 3) if isinstance(files, list) else files or 'not named'}"
    yield f"Model digest {header.model_digest or 'not recorded'}"
    if rows is None:
        return
    marks = ", ".join(f"{count} {mark}" for mark, count in count_marks(rows.summary).items())
    yield f"Marks, of {counted(len(rows), 'trace')}: {marks}."
    table = [["peaks of", "least", "median", "most"]]
    for name, peaks in zip(header.outputs, rows.summary.peak.T, strict=True):
        sound = peaks[np.isfinite(peaks)]
        table.append([name, *map(number, np.quantile(sound, [0, 0.5, 1]) if len(sound) else [None] * 3)])
    yield plain_table(table)
    if header.interval:
        yield f"It holds {100 * header.interval:g}% intervals on the peaks."
    if header.source.scale:
        yield f"Each input trace was scaled by {listing(f'{factor:g}' for factor in header.source.scale)}."
    if header.fatigue:
        yield f"It holds damage-equivalent loads for S-N slopes of {listing(f'{m:g}' for m in header.fatigue)}."


def _channel_rows(design: Design) -> Iterator[list[str]]:
    for role, names in (("input", design.inputs), ("output", design.outputs), ("parameter", design.parameters)):
        for name in names:
            static = name in design.parameters
            pieces = [design.parameters[name]] if static else (design.channel(name).read(*at) for at in design.spans())
            least, most, squares, count, lost = math.inf, -math.inf, 0.0, 0, 0
            for piece in pieces:
                sound = piece[np.isfinite(piece)].astype(float)
                least, most = sound.min(initial=least), sound.max(initial=most)
                squares, count, lost = squares + sound @ sound, count + len(sound), lost + len(piece) - len(sound)
            figures = (least, most, math.sqrt(squares / count)) if count else (None,) * 3
            yield [name, role, design.units.get(name, "-"), *map(number, figures), f"{lost:,}"]
