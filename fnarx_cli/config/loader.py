"""From a YAML file and ``--set`` overrides to a checked section, with errors in the user's words."""

import copy
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fnarx_cli.config import strict_yaml
from fnarx_cli.config.method import ChannelConfig
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.files import decode, read_bytes, seekable, shown

logger = logging.getLogger(__name__)

MAX_BYTES = 1 << 20
_MOST_FAULTS = 5
_BY_CHANNEL = {"channels", "units", "convert_to", "interpolation", "missing", "axes", "delays", "limits", "weights"}

SectionType = TypeVar("SectionType", bound=BaseModel)


def load_yaml(path: str | Path) -> dict[str, Any]:
    """The mapping in a YAML file, or in standard input for ``-``."""
    source, raw = shown(path), read_bytes(seekable(path), MAX_BYTES + 1)
    if raw.startswith((b"\x89HDF", b"MATLAB", b"PK\x03\x04")):
        raise InputError(
            f"{source} holds data or a model, but a YAML configuration is expected.\n"
            "Check the order of the arguments; fnarx init writes a configuration for a design."
        )
    if len(raw) > MAX_BYTES:
        raise InputError(f"{source} is over {MAX_BYTES:,} bytes, too large for a configuration. Check the name.")
    text, guess = decode(raw)
    if guess:
        logger.warning("%s is not UTF-8, and is read as %s. If names come out wrong, save it as UTF-8.", source, guess)
    content = strict_yaml.parse(text.replace("\xa0", " "), source)
    if not isinstance(content, dict):
        cause = "is empty" if content is None else "does not hold `key: value` lines"
        raise InputError(f"{source} {cause}, so it is no configuration. fnarx init writes one for your data.")
    return content


def dump_yaml(mapping: Mapping[str, Any]) -> str:
    """YAML that ``load_yaml`` reads back as the same mapping."""
    return strict_yaml.dump(dict(mapping))


def apply_overrides(raw: Mapping[str, Any], overrides: Iterable[str]) -> dict[str, Any]:
    """A copy of ``raw`` with each ``KEY=VALUE`` set. Keys are dotted, and values are YAML."""
    result = copy.deepcopy(dict(raw))
    for override in overrides:
        key, equals, text = override.partition("=")
        parts = [part.strip() for part in key.split(".")]
        if not equals or not all(parts) or len(parts) > strict_yaml.MAX_DEPTH:
            raise InputError(f"The setting {override} is not KEY=VALUE. Write it like features.memory=1.5.")
        *parents, last = _with_whole_name(parts)
        section = result
        for parent in parents:
            if section.get(parent) is None:
                section[parent] = {}
            section = section[parent]
            if not isinstance(section, dict):
                raise InputError(f"The setting {override}: {parent} is a value, with no keys in it. Set it whole.")
        section[last] = _override_value(text, override)
    return result


def _with_whole_name(parts: list[str]) -> list[str]:
    """The parts of a key, in which a channel's name may have dots of its own: ``units.mass.s`` has two."""
    for at, part in enumerate(parts[:-1], 1):
        if part in _BY_CHANNEL:
            settings = part == "channels" and "features" in parts[:at] and len(parts) > at + 1
            stop = len(parts) - (settings and parts[-1] in ChannelConfig.model_fields)
            return [*parts[:at], ".".join(parts[at:stop]), *parts[stop:]]
    return parts


def _override_value(text: str, override: str) -> Any:
    """Only brackets and quotes must be good YAML: `,` and `*.csv` are meant as they stand."""
    if text.lstrip().startswith(("[", "{", '"', "'")):
        return strict_yaml.parse(text, f"The setting {override}")
    try:
        value = strict_yaml.parse(text, override)
    except InputError:
        return text
    return value if isinstance(value, int | float) or text in ("", "~", "null") else text


def validate(section_type: type[SectionType], raw: Mapping[str, Any], source: str) -> SectionType:
    """The checked section. ``source`` names where ``raw`` came from."""
    try:
        return section_type.model_validate(_without_empty_sections(section_type, raw))
    except ValidationError as error:
        faults: dict[tuple[str | int, ...], list[ErrorDetails]] = {}
        for fault in error.errors():
            faults.setdefault(_keys(fault, raw), []).append(fault)
        # Each member of a union objects; the one that got furthest into the value is the one that was meant.
        inner = {keys[:depth] for keys in faults for depth in range(len(keys))}
        places = sorted(set(faults) - inner, key=lambda keys: (faults[keys][0]["type"] == "missing", _dotted(keys)))
        lines = [f"{source}: {_explain(section_type, keys, faults[keys])}" for keys in places[:_MOST_FAULTS]]
        raise InputError("\n".join(lines)) from None


def _without_empty_sections(section_type: type[BaseModel], raw: Any) -> Any:
    """A heading whose keys are all commented out reads as null, and means the defaults."""
    if not isinstance(raw, Mapping):
        return raw
    kept = dict(raw)
    for key, field in section_type.model_fields.items():
        if key in kept and isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            kept[key] = _without_empty_sections(field.annotation, {} if kept[key] is None else kept[key])
    return kept


def _keys(fault: ErrorDetails, raw: Any) -> tuple[str | int, ...]:
    """The fault's place in the user's file: pydantic's, without the labels of union members."""
    keys = []
    for part in fault["loc"]:
        if part in (raw if isinstance(raw, Mapping) else range(len(raw)) if isinstance(raw, list) else ()):
            keys.append(part)
            raw = raw[part]
    return (*keys, fault["loc"][-1]) if fault["type"] == "missing" else tuple(keys)


def _dotted(keys: Sequence[str | int]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def _explain(section_type: type[BaseModel], keys: tuple[str | int, ...], faults: list[ErrorDetails]) -> str:
    key, value = _dotted(keys), faults[0]["input"]
    if faults[0]["type"] == "extra_forbidden":
        return f"{key} is not a known key.{_known_keys(section_type, keys)}"
    if faults[0]["type"] == "missing":
        return f"{key} is missing. Add it."
    fitting = [fault for fault in faults if not fault["type"].endswith("_type")] or faults
    stated = "empty" if value is None else str(value)[:60]
    if fitting[0]["type"] == "value_error":
        cause = fitting[0]["msg"].removeprefix("Value error, ").rstrip(".")
        return f"{key}: {cause}." if key else f"{cause}."
    wanted = " or ".join(dict.fromkeys(map(_wanted, fitting)))
    choices = [word for fault in fitting for word in str(fault.get("ctx", {}).get("expected", "")).split("'")[1::2]]
    return f"{key or 'the content'} is {stated}, but it should {wanted}.{suggestion(stated, choices)}"


def _wanted(fault: ErrorDetails) -> str:
    words = {
        "float": "be a number, such as 1.5",
        "int": "be a whole number",
        "bool": "be true or false",
        "string": "be text",
        "list": "be a list in square brackets",
        "tuple": "be a list in square brackets",
        "model": "hold `key: value` pairs",
        "dict": "hold `key: value` pairs",
    }
    kind, _, cause = fault["type"].partition("_")
    if kind in words and cause in ("type", "parsing", "from_float"):
        return words[kind]
    return fault["msg"].partition("should ")[2] or fault["msg"]


def _known_keys(section_type: type[BaseModel], keys: tuple[str | int, ...]) -> str:
    sections = [section_type]
    for key in keys[:-1]:
        fields = [section.model_fields[key] for section in sections if isinstance(key, str) and key in _names(section)]
        sections = [inner for field in fields for inner in _sections_in(field.annotation)] or sections
    known, name = [name for section in sections for name in _names(section)], str(keys[-1])
    elsewhere = [path for path in _all_keys(section_type) if f".{path}".endswith(f".{name}")]
    if "." in name and elsewhere:
        return " Write its parts as nested keys, one under the other."
    if elsewhere:
        return f" Did you mean {elsewhere[0]}? Check its indentation."
    return suggestion(name.lower(), known) or f" The keys here are: {listing(known, 30)}."


def _names(section_type: type[BaseModel]) -> list[str]:
    return list(section_type.model_fields)


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in _sections_in(argument)]


def _all_keys(section_type: type[BaseModel], depth: int = 3) -> Iterator[str]:
    yield from _names(section_type)
    for name, field in section_type.model_fields.items() if depth else ():
        for section in _sections_in(field.annotation):
            yield from (f"{name}.{key}" for key in _all_keys(section, depth - 1))
