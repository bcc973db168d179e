"""The time step of a file: from what it states, from its time column, or from the user."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Flags, Samples, Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.design import checked_step
from fnarx_cli.data.names import folded
from fnarx_cli.data.record import Record, check_size
from fnarx_cli.data.resample import resample
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError

STEP_TOLERANCE = 1e-4  # relative: steps worked out from rounded time columns differ by this much
STEP_NAMES = ("dt", "ts", "fs")

_JITTER = 0.1  # of a step
_MOSTLY = 0.9
_MOST_OVERSAMPLING = 16
_SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}
_TIME_NAME = re.compile(
    rf"(t|tout|times?|time ?stamps?|date ?time|(elapsed|sim) ?time|zeit|temps|tiempo|tempo)( ({'|'.join(_SECONDS)}))?"
)


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(folded(name.replace("_", " "))) is not None


def in_seconds(time: Samples, name: str, unit: str, source: str) -> Vector:
    """A time column in seconds. Its unit may end its name, as in ``time_ms``."""
    suffix = folded(name.replace("_", " ")).rpartition(" ")[2]
    unit = unit.partition(" since ")[0].strip(" -") or (suffix if suffix in _SECONDS else "")
    first = float(time.flat[0])
    # Spreadsheets and MATLAB count dates in days, and clocks count from 1970 in as little as nanoseconds.
    if not unit and (1e11 < first < math.inf or (1e4 < first < 1e6 and re.search("stamp|date", name.lower()))):
        raise InputError(
            f"{source}: {name} starts at {first:.15g}, which may well not be in seconds.\n"
            f"State its unit (d, s, ms, us or ns) with {option(f'units.{name}', 'UNIT')}."
        )
    unit = unit or "s"
    factors = (_SECONDS[unit.lower()], 0.0) if unit.lower() in _SECONDS else conversion(unit, "s")
    if factors is None:
        raise InputError(
            f"{source}: {name} is in {unit}, which is no unit of time.\n"
            f"Set {option(f'units.{name}', 's')}, or name the right column with {option('time', 'NAME')}."
        )
    return np.multiply(time, factors[0], dtype=np.float64)


def stated_step(values: Mapping[str, tuple[object, str]], source: str) -> float | None:
    """The step that lone values named dt, Ts or fs state. Each comes with its unit, and they must agree."""
    steps = {}
    for name, (value, unit) in values.items():
        number = checked_step(value, f"{source}: {name}")
        if folded(name).endswith("fs"):
            steps[name] = 1 / (number * {"khz": 1e3, "mhz": 1e6}.get(unit.lower(), 1))
        else:
            steps[name] = float(in_seconds(np.array(number), name, unit, source))
    if steps and not math.isclose(min(steps.values()), max(steps.values()), rel_tol=STEP_TOLERANCE):
        found = ", ".join(f"{name} gives {step:g} s" for name, step in steps.items())
        raise InputError(f"{source} states different time steps: {found}. Remove or rename the wrong one.")
    return next(iter(steps.values()), None)


def settled_step(found: float | None, options: ReadOptions, source: str, hint: str = "") -> float:
    """The file's own step or the declared one. There must be one, and no conflict."""
    if found is None:
        if options.dt is None:
            raise InputError(
                f"{source} has no time step: no time column, and no value named dt, Ts or fs.\n"
                f"Declare it with {option('dt', 'SECONDS')}; fnarx convert takes --dt.{hint}"
            )
        return options.dt
    if options.dt is not None and not math.isclose(found, options.dt, rel_tol=STEP_TOLERANCE):
        raise InputError(
            f"{source} has a time step of {found:.8g} s, but {options.dt:.8g} s is declared.\n"
            f"Drop the declaration, which is for files without a step; data.dt resamples for a fit.{hint}"
        )
    return found


def rises_evenly(values: Samples) -> bool:
    """Whether this looks like a time column: perhaps a rounded or damaged one, or one of several analyses."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values)
        kept = (steps[1:] > 0) & (abs(np.diff(steps)) <= steps[1:] / 1000)
        allowed = max(2 * (1 - _MOSTLY) * len(kept), 3 * (len(kept) > 4))
        return bool(len(kept) and (np.count_nonzero(~kept) <= allowed or is_even(values)))


def is_even(time: Samples) -> bool:
    return _even_step(time) is not None


def with_even_steps(record: Record, options: ReadOptions, source: str, dt: float | None) -> Record:
    """The record with its step and start settled. Variable steps are resampled to ``dt``, and need it."""
    if record.time is None or len(record.time) < 2:
        rising = [name for name, values in record.columns.items() if len(values) > 2 and _rises(values)]
        hint = f" If {rising[0]} is the time, set {option('time', rising[0])}." if rising else ""
        return replace(record, time=None, dt=settled_step(record.dt, options, source, hint * (record.dt is None)))
    time, start = record.time, float(record.time[0]) if record.start is None else record.start
    if step := _even_step(time):
        step = record.dt if record.dt and math.isclose(record.dt, step, rel_tol=STEP_TOLERANCE) else step
        hint = f" If what was taken for the time is not, set {option('time', 'false')}."
        return replace(record, time=None, start=start, dt=settled_step(step, options, source, hint))
    _check_variable_steps(record, time, source, dt)
    assert dt is not None
    check_size((time[-1] - time[0]) / dt * 8 * max(len(record.columns), _MOST_OVERSAMPLING), f"{source}, at {dt:g} s,")
    columns = {name: _regridded(time, values, dt) for name, values in record.columns.items()}
    notes = (*record.notes, f"its variable steps are resampled to {dt:g} s")
    return replace(record, columns=columns, time=None, lines=None, start=start, dt=dt, notes=notes)


def _rises(values: Samples) -> bool:
    return bool((values[1:] > values[:-1]).all())


def _even_step(time: Samples) -> float | None:
    """The step, if the times are even but for rounding and jitter; the roundest number that they allow."""
    if len(time) < 2 or not (abs(time) < 1e100).all() or not _rises(time):
        return None
    step = float(time[-1] - time[0]) / (len(time) - 1)
    jitter = float(abs(np.diff(time) - step).max())
    drift = float(abs(time - np.linspace(time[0], time[-1], len(time))).max())
    rounding = _resolution(time[-max(2, len(time) // 4) :], step)
    if jitter > max(_JITTER * step, 1.001 * rounding) or (
        drift > max(step / 2, 1.001 * rounding) and jitter > step / 1000
    ):
        return None
    doubt = max((1.001 * jitter + 1e-15 * abs(time[-1])) / (len(time) - 1), 1e-7 * step)
    for digits in range(1, 6):
        of_step, of_rate = float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")
        if abs((nearer := min(of_step, of_rate, key=lambda candidate: abs(candidate - step))) - step) <= doubt:
            return float(f"{nearer:.15g}") if math.isclose(of_step, of_rate) else nearer
    return step


def _resolution(time: Samples, step: float) -> float:
    """What the times were rounded to. It must be well under a step, or a gap would pass for rounding."""
    place = 10.0 ** math.floor(math.log10(max(0.85 * step, 1e-200)))
    if (abs(time / place - np.round(time / place)) < 1e-3).all():
        return place
    single = float(abs(time).max()) * 2.0**-23
    return single if single < 0.85 * step and (time == time.astype(np.float32)).all() else 0.0


def _check_variable_steps(record: Record, time: Vector, source: str, dt: float | None) -> None:
    """Uneven times are either a solver's steps or a fault, which is named by its line."""

    def row(index: int) -> str:
        return f"sample {index + 1}" if record.lines is None else f"line {record.lines[index]}"

    def fault(flags: Flags, cause: str, remedy: str) -> InputError:
        at = int(np.argmax(flags))
        return InputError(
            f"{source}, {row(at + 1)}: the time {cause}, from {time[at]:.10g} s at {row(at)} to "
            f"{time[at + 1]:.10g} s.\n{remedy}"
        )

    if not (sound := abs(time) < 1e100).all():
        raise InputError(f"{source}, {row(int(np.argmin(sound)))}: the time is missing. Repair or remove that row.")
    steps = np.diff(time)
    if (steps < 0).any():
        remedy = (
            "Repair or remove the rows, such as those of an earlier static analysis. "
            f"If a new trace starts there, set {option('trace', 'COLUMN')}; if this is no time, time=false."
        )
        raise fault(steps < 0, "steps back", remedy)
    typical = float(np.median(steps))
    odd = abs(steps - typical) > 0.45 * typical
    regular = np.count_nonzero(abs(steps - typical) > _JITTER * typical) <= max((1 - _MOSTLY) * len(steps), 1)
    if (regular or dt is None or not typical) and (steps == 0).any():
        remedy = f"Remove the repeated row. If the times are only rounded, set {option('time', 'false')} and a dt."
        raise fault(steps == 0, "stands still", remedy)
    if regular and (gaps := odd & (steps > typical)).any():
        raise fault(gaps, f"has a gap where its step is {typical:.6g} s", "Fill the gap, or split the file there.")
    if dt is None:
        raise fault(
            odd if odd.any() else abs(steps - typical) == abs(steps - typical).max(),
            f"step varies between {steps.min():.6g} s and {steps.max():.6g} s",
            "If these are a solver's variable steps, set data.dt to resample them. Otherwise fill the gaps.",
        )


def _regridded(time: Vector, values: Samples, dt: float) -> Vector:
    """Interpolated on a grid as fine as the solver's steps, so that the filter can remove what ``dt`` would alias."""
    from scipy.interpolate import Akima1DInterpolator

    latest = np.append(np.diff(time) > 0, True)  # at an event, a solver writes the values before and after
    time, values = time[latest] - time[0], values[latest]
    fine = dt / min(_MOST_OVERSAMPLING, math.ceil(dt / np.median(np.diff(time)) - 1e-6) or 1)
    grid = np.arange(math.floor(time[-1] / fine + 1e-6) + 1) * fine
    sound = len(values) if np.isfinite(values).all() else int(np.argmin(np.isfinite(values)))
    inside = np.minimum(grid, time[-1])
    if sound > 2:
        even = Akima1DInterpolator(time[:sound], values[:sound], method="makima")(inside)  # NaN beyond its points
    else:
        even = np.interp(inside, time, values)
    return resample(even, fine, dt)
