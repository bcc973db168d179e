"""Ground motions as the databases serve them: PEER, ESM, K-NET and KiK-net, eqsig, and bare wrapped values.

Each is a header over a run of numbers. A format is a function that reads its header, or returns None.
"""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fnarx_cli.arrays import Samples
from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.data.design import checked_step
from fnarx_cli.data.formats.numbers import is_number, number
from fnarx_cli.data.formats.titles import steps_above, unit_in_title
from fnarx_cli.data.formats.value_lists import (
    ROW_OF_NUMBERS,
    first_row,
    read_values,
    refuse_count,
    warn_of_uneven_lines,
)
from fnarx_cli.data.names import nameless, split_unit
from fnarx_cli.data.record import Record
from fnarx_cli.data.timing import JITTER, TIME_UNIT, stated_step
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)

HEAD = 8192  # characters within which a header ends

_NUMBER = r"[\d.]+(?:[ED][-+]?\d+)?"
_PEER_STEP = (
    rf"DT\s*[=:]\s*(?P<dt>\d+,\d+|{_NUMBER}(?: */ *{_NUMBER}|[-+]\d+)?) *(?:[(\[]? *(?P<unit>{TIME_UNIT})\b[)\]]?)?"
)
_PEER_COUNT = r"NPTS\s*[=:]\s*(?P<count>\d{1,12})"
_PEER_SIZES = [
    re.compile(rf"^ *{sizes}.*\n?", re.IGNORECASE | re.MULTILINE)
    for sizes in (
        rf"{_PEER_COUNT}[\s,;]*{_PEER_STEP}",
        rf"(?P<count>\d{{1,12}})[ \t,]+(?P<dt>{_NUMBER})(?P<unit>)[ \t]+NPTS[\s,]+DT",
        rf"{_PEER_STEP}[A-Z]*[\s,;]*{_PEER_COUNT}",
    )
]
_PEER_TITLE = re.compile(r"\s*(PEER |PACIFIC ENGINEERING)")
_KIND = re.compile(r"\b(ACC|VEL|DIS)\w* +(?:TIME|DATA|HISTORY|RECORD|IN\b|[(\[])", re.IGNORECASE)
_CHANNELS = {"a": ("acc", "g"), "v": ("vel", "cm/s"), "d": ("disp", "cm")}  # with PEER's units
_MOTION = re.compile(r"(?<![a-z])(acc(?:el[a-z]*)?|vel(?:oc[a-z]*)?|disp(?:l[a-z]*)?)(?![a-z])", re.IGNORECASE)
_NO_MOTION = re.compile(
    r"(?i:\b(?:force|load|shear|moment|torque|pressure|stress|strain|drift|rotation|speed)s?\b)|\b(?:[kM]N|[kM]?Pa)"
    r"(?![a-ln-z])"
)
_EQSIG = re.compile(
    r"[^\n]*[A-Za-z_][^\n]*\n *(\d{1,12}) +(\d*\.\d+(?:[Ee]-\d+)?|\d[Ee]-\d+)\s*\n(?=(?: *[-+.\d][^\s,;]* *\n){3})"
)
_MOST_PADDING = 8  # values that fill up the last line
_PEAK_TOLERANCE = 0.01  # relative


@dataclass(frozen=True)
class _Header:
    size: int  # characters
    name: str
    unit: str
    dt: float | None
    count: int | None  # of the samples, if it is stated
    scale: float = 1.0
    peak: float | None = None  # as K-NET states it, after the mean is taken off
    notes: tuple[str, ...] = ()

    def record(self, values: Samples, notes: Sequence[str] = ()) -> Record:
        units = {self.name: self.unit} if self.unit else {}
        return Record({self.name: values}, units, self.dt, start=0.0, notes=(*self.notes, *notes))


def read_ground_motion(text: str, suffix: str, options: ReadOptions, source: str) -> Record | None:
    """The record, or None if the text is in none of these formats."""
    header = _header(text[:HEAD], suffix, options, source)
    if header is None and options.wrapped:
        header = _wrapped(text, options, source)
    if header is None:
        return None
    body, line = text[header.size :], text.count("\n", 0, header.size) + 1
    values, count = read_values(body, line, options, source), header.count
    if count is None:
        if not options.skip_lines:
            refuse_count(body, len(values), line, source)
        warn_of_uneven_lines(body, line, options, source)
        return header.record(values)
    if not count:
        raise InputError(f"{source}: its header states 0 samples, and {len(values)} numbers follow. Correct the count.")
    if len(values) < count:
        raise InputError(
            f"{source} is cut off: its header states {count} samples, and it ends at sample {len(values)}.\n"
            "Download or copy it again."
        )
    if header.peak is not None:
        return _without_offset(header, values * header.scale, source)
    if len(values) == 2 * count > 2 and header.dt and np.allclose(np.diff(values[::2]), header.dt, rtol=JITTER):
        values = values[1::2]  # each comes after its time
    surplus = f"{source}: its header states {count} samples, but {len(values)} numbers follow."
    if len(values) > count + _MOST_PADDING:
        if (in_columns := len(values) % count == 0) and options.skip_lines >= line - 1:
            return None
        as_table = f" If they are the columns of a table, set {option('skip_lines', line - 1)}."
        raise InputError(f"{surplus} Correct it.{as_table * in_columns}")
    if len(values) > count and not _is_padded(values, count, body):
        logger.warning(
            "%s The first %d are read.\nCheck the count, and that line %d holds samples.", surplus, count, line
        )
    return header.record(values[:count])


def read_ground_motion_header(head: str, suffix: str, options: ReadOptions, source: str) -> Record | None:
    """The record with NaN for its samples, if the start of the text tells all the rest."""
    header = _header(head, suffix, options, source)
    if header is None or not header.count or header.peak is not None or header.dt is None:
        return None
    if options.skip_lines >= head.count("\n", 0, header.size):  # it may prove to be a table
        return None
    return header.record(np.broadcast_to(np.nan, header.count))


def _is_padded(values: Samples, count: int, body: str) -> bool:
    """Whether the values after the samples just fill up the last line, with zeros or with the last sample."""
    first, rest = body[:HEAD].lstrip().partition("\n")[0], values[count:].tolist()
    width = max(len(first.split()), first.count("."), 1)  # fields may touch
    return len(rest) == -count % width and all(value in (0, values[count - 1]) or math.isnan(value) for value in rest)


def _header(head: str, suffix: str, options: ReadOptions, source: str) -> _Header | None:
    return _peer(head, suffix, options, source) or _esm(head, source) or _knet(head, source) or _eqsig(head, source)


def _peer(head: str, suffix: str, options: ReadOptions, source: str) -> _Header | None:
    top = "\n".join(head.split("\n", 14)[:14])
    from_peer = re.fullmatch(r"\.[AVD]T2", suffix.upper()), _PEER_TITLE.match(head)
    if (sizes := next(filter(None, (pattern.search(top) for pattern in _PEER_SIZES)), None)) is None:
        if all(from_peer):
            raise InputError(f"{source}, line 4: this PEER record does not state NPTS and DT. Download it again.")
        return None
    if not any(from_peer) and _starts_with_names(head[sizes.end() :], options):
        return None
    title = top[: sizes.end()]
    kind = [*_KIND.findall(title)][-1:] or [suffix[1:] if from_peer[0] else "a"]
    name, usual = _CHANNELS[kind[0][0].lower()]
    unit, notes = unit_in_title(title), []
    if not unit and any(from_peer):
        unit, notes = usual, [f"its header states no unit, so {name} is taken to be in {usual}, as PEER has it"]
    step, _, parts = sizes["dt"].upper().replace("D", "E").replace(",", ".").partition("/")
    dt = stated_step(
        {"DT": (checked_step(step, source) / checked_step(parts or 1, source), sizes["unit"] or "s")}, source
    )
    return _Header(sizes.end(), name, unit, dt, int(sizes["count"]), notes=tuple(notes))


def _starts_with_names(body: str, options: ReadOptions) -> bool:
    """Whether the first line names the columns of a table, or is a line of words that the user knows of."""
    names, row = (re.findall(r"[^\s,;|]+", line) for line in [*body.lstrip().split("\n", 2), ""][:2])
    worded = any(number(name) is None for name in names) and not any(map(is_number, names))
    return worded and (options.skip_lines > 0 or sum(name[0] not in "([" for name in names) == len(row))


def _esm(head: str, source: str) -> _Header | None:
    """The DYNA format of the Engineering Strong-Motion database and of ITACA: ``KEY: value`` lines."""
    if "SAMPLING_INTERVAL_S" not in head.upper() or (rows := ROW_OF_NUMBERS.search(head)) is None:
        return None
    pairs = re.findall(r"^(\w+) *:[ \t]*(.*?)[ \t]*$", head[: rows.start()], re.MULTILINE)
    fields = {key.upper(): value for key, value in pairs}
    if not {"SAMPLING_INTERVAL_S", "NDATA"} <= fields.keys():
        return None
    kind, unit = fields.get("DATA_TYPE") or "ACCELERATION", fields.get("UNITS", "")
    if not re.fullmatch(r"(ACC|VEL|DIS)\w*", kind.upper()):
        raise InputError(f"{source} holds {kind.lower():.60}, which is no time series. Give the record's ACC file.")
    dt = checked_step(fields["SAMPLING_INTERVAL_S"], source)
    return _Header(
        rows.start(), _CHANNELS[kind[0].lower()][0], unit, dt, int(_stated(fields["NDATA"], "NDATA", source))
    )


def _knet(head: str, source: str) -> _Header | None:
    """Counts, with a scale factor such as ``2000(gal)/8388608``. The duration is rounded to whole seconds."""
    if not head.startswith("Origin Time") or (end := re.search(r"^Memo\..*\n", head, re.MULTILINE)) is None:
        return None

    def field(key: str, pattern: str = rf"({_NUMBER})") -> re.Match[str]:
        if match := re.search(rf"^{re.escape(key)} *{pattern}", head, re.MULTILINE):
            return match
        raise InputError(f"{source}: this K-NET record does not state its {key}. Download it again.")

    rate, duration, peak = (
        _stated(field(key)[1], key, source) for key in ("Sampling Freq(Hz)", "Duration Time(s)", "Max. Acc. (gal)")
    )
    full, unit, counts = field("Scale Factor", rf"({_NUMBER}) *\((.+)\) */ *([1-9]\d*)").groups()
    scale, dt = _stated(full, "Scale Factor", source) / int(counts), 1 / checked_step(rate, source)
    return _Header(
        end.end(), "acc", "cm/s^2" if unit == "gal" else unit, dt, max(1, int((duration - 1) * rate)), scale, peak
    )


def _without_offset(header: _Header, values: Samples, source: str) -> Record:
    """K-NET's counts include the sensor's offset, and its stated peak tells whether they still do."""
    known, peak = values[np.isfinite(values)], header.peak or 0
    if not known.size:
        return header.record(values)
    mean = float(known.mean())
    with_mean, without = (abs(abs(known - offset).max() - peak) for offset in (0, mean))
    if min(with_mean, without) > _PEAK_TOLERANCE * peak + 1e-3:
        logger.warning(
            "%s: its header states a peak of %g, but its samples reach %g once their mean is taken off.\n"
            "Check its Scale Factor, or download it again.",
            *(source, peak, abs(known - mean).max()),
        )
    elif with_mean <= max(without, 1e-3):
        return header.record(values)
    return header.record(values - mean, ["the mean is taken off its counts, as it is for the peak in its header"])


def _eqsig(head: str, source: str) -> _Header | None:
    """A label, a line with the count and the step, and then one value a line: an acceleration, unless labelled."""
    if (match := _EQSIG.match(head)) is None:
        return None
    label, notes = head.partition("\n")[0].strip(), []
    name, unit = "acc", unit_in_title(label)
    if kinds := _MOTION.findall(label):
        name = _CHANNELS[kinds[-1][0].lower()][0]
    elif not unit and _NO_MOTION.search(label):
        name, unit = nameless(1), split_unit(re.sub(r" in (\S+)$", r" [\1]", label))[1]
    if name == "acc" and not unit:
        unit, notes = "m/s^2", ["it is read as a file of eqsig, so acc is taken to be in m/s^2"]
    return _Header(match.end(), name, unit, checked_step(match[2], source), int(match[1]), notes=tuple(notes))


def _wrapped(text: str, options: ReadOptions, source: str) -> _Header:
    """Titles may state a step and a unit."""
    lines = text.split("\n")
    titles = lines[: first_row(lines, options, source)]
    title = "".join(f"{line}\n" for line in titles)
    name, unit = split_unit(options.names[0]) if options.names else (nameless(1), "")
    steps, notes = steps_above(titles, options, source)
    return _Header(len(title), name, unit or unit_in_title(title), stated_step(steps, source), None, notes=notes)


def _stated(text: str, key: str, source: str) -> float:
    if (value := number(text)) is None or not 0 <= value < math.inf:
        raise InputError(f"{source}: its {key} is '{text:.40}', which is no number. Download it again.")
    return value
