"""From a record's times to even steps: a fault is named, a hole is split or bridged, variable steps are resampled."""

import math
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Flags, Indices, Samples, Vector
from fnarx_cli.config.reading import Interpolation, ReadOptions, option
from fnarx_cli.data.angles import find_wrap
from fnarx_cli.data.dates import duration, moment
from fnarx_cli.data.design import gaps_advice
from fnarx_cli.data.gaps import long_enough, marked, marks_of
from fnarx_cli.data.interpolation import (
    FEW_ROWS,
    SLACK,
    between_rows,
    find_uneven_interpolation,
    interpolation_note,
    stated_interpolation,
)
from fnarx_cli.data.names import for_channel, wrapped_advice
from fnarx_cli.data.record import Record, check_size
from fnarx_cli.data.resample import resample
from fnarx_cli.data.timing import JITTER, STEP_TOLERANCE, MixedStepsError, even_step, rises, settled_step
from fnarx_cli.errors import InputError

_MOST_OVERSAMPLING = 16
_LOST_ROW = 1.75  # usual steps, from which a step among even ones is a hole and not just late
_HOLE = 6  # times the large steps, among variable ones
_SOLVER_GROWTH = 5.5  # solvers lengthen their step at most fivefold at a time


def at_even_steps(records: list[Record], options: ReadOptions, source: str, dt: float | None) -> list[Record]:
    """The records, or their pieces between holes, with step and start settled. Variable steps need a step ``dt``."""
    places = [f"{source}, trace {record.id}" if len(records) > 1 else source for record in records]
    with np.errstate(all="ignore"):  # what is not finite is reported where it is read, with its trace and time
        return [
            piece
            for record, place in zip(records, places, strict=True)
            for piece in _settled(record, options, place, dt)
        ]


def _settled(record: Record, options: ReadOptions, source: str, dt: float | None) -> list[Record]:
    if record.time is None or len(record.time) < 2:
        stated = settled_step(record.dt, options, source, _hint(record) if record.dt is None else "")
        start = record.start if record.time is None or record.start is not None else float(record.time[0])
        return [replace(record, time=None, dt=stated, start=start)]
    if (step := even_step(record.time)) is not None:
        return [_even(record, step, options, source)]
    if (copies := _copied_rows(record)).any():
        note = f"a row that only repeats the one before is left out, first at {_row(record, int(copies.argmax()))}"
        return _settled(
            replace(_rows(record, np.flatnonzero(~copies)), notes=(*record.notes, note)), options, source, dt
        )
    if options.gaps and 1 < (known := np.isfinite(record.time)).sum() < len(known):
        return _settled(_rows(record, np.flatnonzero(known)), options, source, dt)
    if not (holes := _find_holes(record, options, source, dt)).any():
        return [_resampled(record, options, source, dt)]
    if options.gaps == "bridge":
        record, holes = _with_lost_rows(record, holes, options.longest_bridge)
    edges = np.concatenate([[0], np.flatnonzero(holes) + 1, [len(record)]])
    pieces = [_rows(record, np.arange(*span)) for span in long_enough(np.stack([edges[:-1], edges[1:]], axis=1))]
    if holes.any():
        note = f"it is split at holes in its time, and keeps {sum(map(len, pieces)):,} of {len(record):,} rows"
        pieces = [replace(piece, is_piece=True, notes=(*piece.notes, note)) for piece in pieces]
    steps = [even_step(_time(piece)) for piece in pieces]
    step = steps[int(np.argmax([len(piece) for piece in pieces]))]  # a short piece tells its step less exactly
    return [
        _resampled(piece, options, source, dt)
        if found is None
        else _even(piece, step if step and abs(found - step) * len(piece) < step / 2 else found, options, source)
        for piece, found in zip(pieces, steps, strict=True)
    ]


def _time(record: Record) -> Vector:
    assert record.time is not None
    return record.time


def _start(record: Record) -> float:
    return float(_time(record)[0]) if record.start is None else record.start


def _copied_rows(record: Record) -> Flags:
    """Rows with the time and the values of the one before, as solvers write at their end and at some events."""
    time = _time(record)
    copies = time[1:] == time[:-1]
    for values in record.columns.values() if copies.any() else ():
        copies &= values[1:] == values[:-1]
    return np.append(False, copies & (not _are_rounded(record)))


def _are_rounded(record: Record) -> bool:
    """Whether many times repeat because they lack digits. At events, some channel shows that no time passes."""
    still = np.diff(_time(record)) == 0
    if still.all() or 3 * still.sum() < len(still) or still.sum() < 3:
        return bool(still.all())
    moves = [np.diff(values) != 0 for values in record.columns.values()]
    shares = [sorted([moved[still].mean(), moved[~still].mean()]) for moved in moves]
    return not any(most > 0.5 and least < 0.05 for least, most in shares)


def _hint(record: Record) -> str:
    """What else a file without a time may need."""
    if rising := [name for name, values in record.columns.items() if len(values) > 2 and rises(values)]:
        return f" If {rising[0]} is the time, set {option('time', rising[0])}."
    return f" {wrapped_advice(record.columns)}".rstrip() * (record.lines is not None)


def _even(record: Record, step: float, options: ReadOptions, source: str) -> Record:
    step = record.dt if record.dt and math.isclose(record.dt, step, rel_tol=STEP_TOLERANCE) else step
    hint = f" If what was taken for the time is not, set {option('time', 'false')}."
    return replace(record, time=None, start=_start(record), dt=settled_step(step, options, source, hint))


def _rows(record: Record, rows: Indices) -> Record:
    time = _time(record)
    return replace(
        record,
        columns={name: values[rows] for name, values in record.columns.items()},
        time=time[rows],
        start=None if record.start is None else record.start + float(time[rows[0]] - np.nanmin(time)),
        lines=None if record.lines is None else record.lines[rows],
    )


def _row(record: Record, index: int) -> str:
    return f"sample {index + 1}" if record.lines is None else f"line {record.lines[index]}"


def _fault(record: Record, steps: Flags, options: ReadOptions, source: str, cause: str, remedy: str) -> str:
    at, time = int(np.argmax(steps)), _time(record)
    date = None if record.date is None else record.date + _start(record) - float(np.nanmin(time))
    before, after = (moment(time[row], date, options.time_zone) for row in (at, at + 1))
    return (
        f"{source}, {_row(record, at + 1)}: the time {cause}, from {before} at {_row(record, at)} to {after}.\n{remedy}"
    )


def _find_holes(record: Record, options: ReadOptions, source: str, dt: float | None) -> Flags:
    """Which steps of uneven times are holes. Other faults, and holes that nothing was asked about, are refused."""
    time = _time(record)
    if not (sound := abs(time) < 1e100).all():
        raise InputError(
            f"{source}, {_row(record, int(np.argmin(sound)))}: the time is missing. {gaps_advice(options)}"
        )
    steps = np.diff(time)
    if (steps < 0).any():
        remedy = (
            f"Repair or remove the rows{', such as those of an earlier static analysis' * (record.epoch is None)}. "
            f"If a new trace starts there, set {option('trace', 'COLUMN')}; if this is no time, time=false."
        )
        raise InputError(_fault(record, steps < 0, options, source, "steps back", remedy))
    if_rounded = f"If the times are only rounded, set {option('time', 'false')} and a dt."
    if _are_rounded(record):
        raise InputError(
            _fault(record, steps == 0, options, source, "stands still", f"Remove the repeated rows. {if_rounded}")
        )
    usual = float(np.quantile(moving := steps[steps > 0], 0.5, method="lower"))
    regular = _is_regular(moving / usual)
    holes = steps >= _LOST_ROW * usual
    if not regular:
        holes[steps > 0] = _stand_out(moving) & (moving > (dt or 0))
    if holes.any() and not options.gaps:
        if not _gives_corners(record, usual, regular, options):
            gap, step = (duration(size, usual * (record.epoch is not None)) for size in (steps[holes][0], usual))
            cause = f"has a gap of {gap} where its step is {'about ' * (not regular)}{step}"
            if_corners = f"If the rows are a curve's corners, set {option('interpolation', 'straight')}."
            raise InputError(_fault(record, holes, options, source, cause, f"{gaps_advice(options)} {if_corners}"))
        holes[:] = False
    if dt is None and (steps == 0).any():
        remedy = f"If that is an event, resample: set data.dt, or --resample of fnarx convert. {if_rounded}"
        raise _mixed_steps(_fault(record, steps == 0, options, source, "stands still", remedy), usual)
    return holes


def _gives_corners(record: Record, usual: float, regular: bool, options: ReadOptions) -> bool:
    """Whether the rows are a curve's corners or a switch's changes, between which a long step is no hole."""
    if all(stated_interpolation(name, options) in ("held", "straight") for name in record.columns):
        return True
    steps = np.diff(_time(record))
    if (odd := np.count_nonzero(abs(steps / usual - 1) > JITTER)) < max(2, len(steps) / 3):
        return False
    long, varying = steps >= _LOST_ROW * usual, [values for values in record.columns.values() if np.ptp(values)]
    if all((np.diff(values)[long] == 0).all() for values in varying) or (len(record) < FEW_ROWS and not regular):
        return True
    return bool(odd > len(steps) / 2) and all(set(np.unique(values).tolist()) == {0, 1} for values in varying)


def _mixed_steps(message: str, usual: float) -> MixedStepsError:
    error = MixedStepsError(message)
    error.usual = float(f"{usual:.2g}")
    return error


def _is_regular(steps: Vector) -> bool:
    """Whether steps, in units of the usual one, are even but for a few, or but for scattered lost rows."""
    odd = abs(steps - 1) > JITTER
    whole = (abs(steps - np.maximum(steps.round(), 1)) <= JITTER).all()
    return bool(odd.sum() <= max(len(steps) / 10, 1) or (whole and (odd[1:] & odd[:-1]).sum() < 0.6 * odd.sum()))


def _stand_out(steps: Vector) -> Flags:
    """Steps far longer than nearly all others and than the next ones, unless a solver worked its way up to them."""
    padded = np.pad(steps, (2, 3))
    following = np.median([padded[3:-2], padded[4:-1], padded[5:]], axis=0)
    grown = (padded[:-4] <= padded[1:-3]) & (padded[1:-3] <= _SOLVER_GROWTH * padded[:-4])
    large = np.quantile(steps, 0.9, method="lower")
    return np.asarray((steps > _HOLE * np.maximum(large, following)) & ~(grown[:-1] & grown[1:]))


def _with_lost_rows(record: Record, holes: Flags, longest: int) -> tuple[Record, Flags]:
    """The record with rows of NaN in its short holes, and the holes that remain."""
    steps = np.diff(time := _time(record))
    lost = np.rint(steps / np.median(steps[~holes & (steps > 0)])) - 1
    short = holes & (lost <= longest)
    places = np.concatenate([[0], np.cumsum(1 + np.where(short, lost, 0))]).astype(np.int64)  # of the rows there are
    rows = np.arange(places[-1] + 1)
    before = places.searchsorted(rows, side="right") - 1
    known, filled = places[before] == rows, _rows(record, before)
    columns = {name: np.where(known, values, np.nan) for name, values in filled.columns.items()}
    return replace(filled, columns=columns, time=np.interp(rows, places, time)), (holes & ~short)[before[:-1]]


def _resampled(record: Record, options: ReadOptions, source: str, dt: float | None) -> Record:
    steps = np.diff(time := _time(record))
    if dt is None:
        oddness = abs(steps - np.median(steps))
        odd = oddness >= min(0.45 * np.median(steps), oddness.max())
        cause = f"step varies between {steps.min():.6g} s and {steps.max():.6g} s"
        remedy = "To resample it to even steps, set data.dt; fnarx convert takes --resample."
        raise _mixed_steps(_fault(record, odd, options, source, cause, remedy), float(np.median(steps)))
    check_size((time[-1] - time[0]) / dt * 8 * max(len(record.columns), _MOST_OVERSAMPLING), f"{source}, at {dt:g} s,")
    recorded = {name: marked(values, marks_of(name, options)) for name, values in record.columns.items()}
    columns, chosen = {}, {}
    for name, values in recorded.items():
        wrap = find_wrap(values, for_channel(name, options.units, options) or record.units.get(name))
        chosen[name] = stated_interpolation(name, options) or find_uneven_interpolation(time, wrap.undo(values), dt)
        columns[name] = wrap.apply(_interpolated(time - time[0], wrap.undo(values), dt, chosen[name]))
    note = f"its variable steps are resampled to {dt:g} s{interpolation_note(chosen, options)}"
    notes, uneven = (*record.notes, note), replace(record, columns=recorded)
    return replace(
        record, columns=columns, time=None, lines=None, start=_start(record), dt=dt, notes=notes, uneven=uneven
    )


def _interpolated(time: Vector, values: Samples, dt: float, how: Interpolation) -> Vector:
    """Interpolated on a grid as fine as the solver's steps, so that the filter can remove what ``dt`` would alias."""
    steps = np.diff(time)
    fine = dt / min(_MOST_OVERSAMPLING, math.ceil(dt / np.median(steps[steps > 0]) - 1e-3) or 1)
    grid = np.minimum(np.arange(math.floor(time[-1] / fine + SLACK) + 1) * fine, time[-1])
    if not (known := np.isfinite(values)).any():
        return resample(np.full(len(grid), np.nan), fine, dt)
    even = between_rows(time[known], values[known], grid, how, 1e-4 * fine)
    even[np.interp(grid, time, ~known) > SLACK] = np.nan
    even[np.minimum(grid.searchsorted(time[~known] - SLACK * fine), len(grid) - 1)] = np.nan  # between two points
    return resample(even, fine, dt, how=how)
