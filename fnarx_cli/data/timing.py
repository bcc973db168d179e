"""The time step of a file: from what it states, from its time column, or from the user."""

import functools
import logging
import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from fnarx_cli.arrays import Samples, Vector
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.design import checked_step
from fnarx_cli.data.names import find_name, folded, for_channel
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)

STEP_TOLERANCE = 1e-4  # relative: steps worked out from rounded time columns differ by this much
STEP_NAMES = ("dt", "ts", "fs")

JITTER = 0.1  # of a step

_MOSTLY = 0.9
_SPELLED_SECONDS = {
    1.0: "s sec secs second seconds sek sekunden secondes segundos",
    1e-3: "ms msec msecs millis millisec millisecs millisecond milliseconds millisekunden",
    1e-6: "us μs usec usecs μsec micros microsec microsecs microsecond microseconds",
    1e-9: "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    60.0: "min mins minute minutes minuten minutos",
    3600.0: "h hh hr hrs hour hours stunden heures horas",
    86400.0: "d day days tage jours",
}
_SECONDS = {unit: seconds for seconds, units in _SPELLED_SECONDS.items() for unit in units.split()}
TIME_UNIT = "|".join(sorted(_SECONDS, key=len, reverse=True))  # as a pattern
_TIME_WORD = "times?|time ?stamps?|date ?time|(elapsed|sim) ?time|zeit|temps|tiempo|tempo"
_TIME_NAME = re.compile(rf"(t|tout|{_TIME_WORD})(( in)? ({TIME_UNIT}))?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?")
_LOGGING_STEPS = (1, 2, 5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600)  # seconds
_COUNTS = {"step", "steps", "index", "idx", "sample", "samples", "count", "tick", "ticks", "frame", "id", "no"}
_COUNTS |= {"iter", "iteration", "iterations", "counter", "sequence", "timestep", "increment", "scan", "row", "nr"}
_NOT_SECONDS = _COUNTS | {"week", "weeks", "month", "months", "year", "years", "yr", "ps", "m"}


class MixedStepsError(InputError):
    """The time step varies between files or within one, and none was chosen for all."""

    usual: float | None = None  # the usual step, where it varies within a file


def _words(name: str) -> list[str]:
    name = folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    return re.findall(r"[^\W_]+", re.sub(rf"(?<=time)(?=\w\w)(?=({TIME_UNIT})$)", " ", name))


@functools.lru_cache(maxsize=4096)
def is_time_name(name: str) -> bool:
    words = _words(name)
    # T_s, t_min and T_h are as often temperatures.
    doubtful = len(words) > 1 and words[0] == "t" and (name[0] == "T" or words[-1] == "d")
    return _TIME_NAME.fullmatch(" ".join(words)) is not None and "#" not in name and not doubtful


@functools.lru_cache(maxsize=4096)
def mentions_time(name: str) -> bool:
    """Whether a name such as ``sampling_time`` or ``seconds`` is the time's, provided that its values rise."""
    words = _words(name)
    timely = any(re.fullmatch(f"t|{_TIME_WORD}|elapsed", word) for word in words)
    return (timely or (is_time_unit(name) and len(name) > 2)) and _NOT_SECONDS.isdisjoint(words)


def is_time_unit(unit: str) -> bool:
    return folded(unit) in _SECONDS


def is_counter_name(name: str) -> bool:
    return not _COUNTS.isdisjoint(_words(name))


def counts(values: Samples) -> bool:
    """Whether these are whole numbers that rise by one, but for a few new starts or lost rows."""
    steps = len(values) - 1
    return steps > 1 and values[0] % 1 == 0 and int((values[1:] - values[:-1] == 1).sum()) / steps >= _MOSTLY


def warn_of_counter(name: str, source: str, step: float = 1) -> None:
    logger.warning(
        f"{source}: {name} rises by {step:g} in each row, so it may only count steps. With no other time, it is taken "
        f"for seconds.\nDeclare the step with {option('dt', 'SECONDS')}, which may be {step:g}."
    )


@functools.lru_cache(maxsize=4096)
def unit_in_name(name: str) -> str:
    """The unit of time in a name such as ``time_ms``."""
    words = _words(name) if is_time_name(name) else _words(name.rpartition("/")[2])
    units = [word for word in words if word in _SECONDS and (len(word) > 1 or word == words[-1])]
    factors = [word for word in words if re.fullmatch(r"x10+", word)]  # kept, so that it is refused
    return " ".join(units[-1:] + factors)


def given_time_unit(name: str, others: Collection[str], options: ReadOptions) -> str:
    """The unit that ``data.read.units`` gives the time: under its own name, or as ``time`` whatever it is called."""
    if not options.units:
        return ""
    general = (
        unit
        for key, unit in options.units.items()
        if is_time_name(key) and key not in options.channels and not find_name(key, others, "data.read")
    )
    return for_channel(name, options.units, options) or next(general, "")


def in_seconds(time: Samples, name: str, unit: str, source: str) -> Vector:
    """A time column in seconds. Its unit may be in its name, as in ``time_ms``."""
    unit = re.split(r"(?i) (?:since|after|from) ", unit)[0].strip(" -") or unit_in_name(name)
    first = float(time.flat[0])
    if not unit and _COMPACT_DATE.fullmatch(f"{first:.15g}"):
        form = "%Y%m%d%H%M%S"[: len(f"{first:.15g}") - 2]
        raise InputError(
            f"{source}: {name} starts at {first:.15g}, which looks like a date.\n"
            f"In a table, read it with {option('time_format', form)}; or set {option(f'units.{name}', 's')}."
        )
    if not unit and (1e11 < first < math.inf or _counts_days(time, name)):  # clocks count as little as nanoseconds
        raise InputError(
            f"{source}: {name} starts at {first:.15g}, which may well not be in seconds.\n"
            f"State its unit (d, s, ms, us or ns) with {option(f'units.{name}', 'UNIT')}."
        )
    unit = unit or "s"
    factors = (_SECONDS[folded(unit)], 0.0) if is_time_unit(unit) else conversion(unit, "s")
    if factors is None:
        raise InputError(
            f"{source}: {name} is in {unit}, which is no unit of time.\n"
            f"Set {option(f'units.{name}', 's')}, or name the right column with {option('time', 'NAME')}."
        )
    return np.multiply(time, factors[0], dtype=np.float64)


def _counts_days(time: Samples, name: str) -> bool:
    """Spreadsheets and MATLAB count dates in days."""
    first, last = float(time.flat[0]), float(time.flat[-1])
    if 1e4 < first < 1e6 and re.search("stamp|date", name.lower()):
        return True
    step = (last - first) / max(1, time.size - 1) * _SECONDS["d"]
    recent = 3e4 < first < 6e4 or 7.2e5 < first < 7.6e5
    return recent and any(math.isclose(step, usual, rel_tol=1e-3) for usual in _LOGGING_STEPS)


def stated_step(values: Mapping[str, tuple[object, str]], source: str) -> float | None:
    """The step that lone values named dt, Ts or fs state. Each comes with its unit, and they must agree."""
    steps = {}
    for name, (value, unit) in values.items():
        number = checked_step(value, f"{source}: {name}")
        if folded(name).endswith("fs"):
            if (hertz := conversion(re.sub(r"(?i)^(samples?|s|sa)/s$|^sps$|^hz$|^$", "Hz", unit), "Hz")) is None:
                raise InputError(f"{source}: {name} is in {unit}, which is no unit of frequency. Correct it.")
            steps[name] = 1 / (number * hertz[0])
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
    return even_step(time) is not None


def rises(values: Samples) -> bool:
    return bool((values[1:] > values[:-1]).all())


def even_step(time: Samples) -> float | None:
    """The step, if the times are even but for rounding and jitter; the roundest number that they allow."""
    if len(time) < 2 or not rises(time) or max(-float(time[0]), float(time[-1])) >= 1e100:
        return None
    step = float(time[-1] - time[0]) / (len(time) - 1)
    jitter = float(abs(time[1:] - time[:-1] - step).max())
    if jitter > step / 1000:
        drift = float(abs(time - np.linspace(time[0], time[-1], len(time))).max())
        rounding = 1.001 * _resolution(time[-max(2, len(time) // 4) :], step)
        if jitter > max(JITTER * step, rounding) or drift > max(step / 2, rounding):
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
