"""Records of several components, each in a file of its own: RSN14_H1 and RSN14_H2 are the channels of one trace."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from fnarx_cli.data.names import folded
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import natural_key

logger = logging.getLogger(__name__)

Records: TypeAlias = dict[Path, dict[Path, str]]  # by a path that has the record's name: its files, with their labels

_MOST_COMPONENTS = 6
_PEER_LABELS = ("H1", "H2", "V")
_PEER_RECORD = re.compile(r"RSN\d+(?=_.*\.[AVD]T2$)", re.IGNORECASE)
_VERTICAL = re.compile(r"(UP|DWN|DN|UD|VER|VRT|[-_][UVZ]|H[HLN]Z)$", re.IGNORECASE)


def records_of(paths: Sequence[Path], labels: Sequence[str]) -> Records:
    """The records that have a file for each label. Files of other components are passed over."""
    records = _records(paths, labels)
    if not records:
        raise InputError(
            f"data.read.components: no file's name holds any of {listing(labels)}. The first is {paths[0]}.\n"
            "Give the parts of the names that tell the components apart, as H1 does in RSN14_H1."
        )
    for record, files in records.items():
        if lacking := [label for label in labels if label not in files.values()]:
            raise InputError(
                f"The record {record.name} has {listing(map(str, files))}, but no file of the component {lacking[0]}.\n"
                "Add that file, or leave the record out."
            )
    used = {path for files in records.values() for path in files}
    if others := [path.name for path in paths if path not in used]:
        logger.warning(
            "These files are none of the components %s, and are left out: %s.", listing(labels), listing(others, 5)
        )
    first = ", ".join(f"{path.name} is {label}" for path, label in next(iter(records.values())).items())
    logger.info("The components of a record are read as one trace: %s.", first)
    return records


def possible_labels(paths: Sequence[Path]) -> Iterator[tuple[list[str], Records]]:
    """Each way in which all files are the components of records that have the same few, the likeliest first."""
    parts = [[part for part in re.split(r"[\W_]+", f"{path.parent.name}/{path.name}") if part] for path in paths]
    ways = [[own[-back] for own in parts] for back in range(1, min(map(len, parts)) + 1)]
    ways += [[re.sub(r"^.*\d(?=[^\W\d_])", "", path.stem) for path in paths], [*_PEER_LABELS[:2]], [*_PEER_LABELS]]
    for way in ways:
        labels = sorted(set(way), key=natural_key)
        if 1 < len(labels) <= _MOST_COMPONENTS and are_components(paths, labels):
            records = _records(paths, labels)
            if len(records) > 1 or not any(label[0].isdigit() for label in labels):  # run_1 and run_2 are two runs
                yield labels, records


def are_components(paths: Sequence[Path], labels: Sequence[str]) -> bool:
    """Whether every file is one of these components, and every record has them all."""
    records = _records(paths, labels).values()
    return sum(map(len, records)) == len(paths) and all(set(files.values()) == set(labels) for files in records)


def _records(paths: Sequence[Path], labels: Sequence[str]) -> Records:
    spelled = {folded(label): label for label in labels}
    words = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    pattern = re.compile(rf"(.*)(?:[\W_]|(?<=\d)(?=[^\W\d]))({words})(?![^\W_])(.*)", re.IGNORECASE)
    found = {}
    for path in paths:
        if match := pattern.fullmatch(f"/{path.parent.name}/{path.name}"):
            rest = (match[1] + match[3].removesuffix(path.suffix)).lstrip("/") or path.stem
            found[path] = path.parent.parent / rest, spelled[folded(match[2])]
    if len(found) < len(paths) and (by_order := _peer_components(paths)) and {*spelled} <= {*map(folded, _PEER_LABELS)}:
        found = {path: (record, spelled[key]) for path, (record, key) in by_order.items() if key in spelled}
    records: Records = {}
    for path, (record, label) in sorted(found.items(), key=lambda item: labels.index(item[1][1])):
        records.setdefault(record, {})[path] = label
    return dict(sorted(records.items(), key=lambda item: natural_key(item[0])))


def _peer_components(paths: Sequence[Path]) -> dict[Path, tuple[Path, str]]:
    """PEER ends a name with the sensor's direction, as in RSN753_LOMAP_CLS090. The horizontal ones count in order."""
    found, horizontal = {}, dict[Path, dict[str, None]]()
    for path in sorted(paths, key=natural_key):
        if (match := _PEER_RECORD.match(path.name)) is None:
            return {}
        record = path.with_name(match[0])
        if _VERTICAL.search(path.stem):
            found[path] = record, "v"
        else:
            horizontal.setdefault(record, {})[path.stem] = None
            found[path] = record, f"h{list(horizontal[record]).index(path.stem) + 1}"
    return found
