"""The ``data.read`` section: what a file does not say about itself."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from fnarx_cli.config.section import Section
from fnarx_cli.files import anchored

Item = TypeVar("Item")


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return [value] if isinstance(value, int | float) else value


def _as_moment(value: Any) -> Any:
    """Seconds, or a date in ISO's form."""
    if isinstance(value, date):
        return value.isoformat()
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"\s*(-?\d*\.?\d+)\s*(ms|s|min|h|d)(?:(?<=d)ays?)?\s*", value):
        return float(match[1]) * {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}[match[2]]
    with suppress(ValueError):
        return float(value)
    with suppress(ValueError):
        datetime.fromisoformat(value.strip())
        return value.strip()
    raise ValueError("give a time such as 60, 2 min or 30 days, or a date such as 2017-01-31 or 2017-01-31 06:00")


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, os.PathLike) or type(value) is int else value


Several = Annotated[list[Item], BeforeValidator(_as_list)]  # also one item, or several with commas between
Axes = Several[Literal["traces", "steps", "channels"]]
Interpolation = Literal["smooth", "straight", "held"]
Moment = Annotated[float | str, BeforeValidator(_as_moment)]  # seconds, also with a unit as in 60 s, or a date
Marks = Several[Annotated[float | str, Field(union_mode="left_to_right")]]
Text = Annotated[str, BeforeValidator(_as_text)]  # also a path, or a name that YAML reads as a number


class ReadOptions(Section):
    dt: PositiveFloat | None = None
    """The time step in seconds of files that state none. A conflict with a file is an error."""
    time: str | Literal[False] | None = None
    """The column or array that holds the time; `false` if none does. Default: told by its name."""
    time_format: str | None = None
    """The `strptime` format of timestamps, such as `%d/%m/%Y %H:%M:%S`. Default: told from them."""
    time_zone: str | None = None
    """The zone of timestamps that follow summer time, such as `Europe/Berlin`. Default: a clock that never changes."""
    trace: str | Literal[False] | None = None
    """The column of a long table that names each row's trace; `false` if none does. Default: told by its name."""
    names: Several[str] | None = None
    """Names for all columns of a table, in order; `drift*` is drift1, drift2 and so on. Default: its header."""
    components: Several[Text] | None = None
    """The labels of a record's components in its files' names, such as `[H1, H2]`. They are read as one trace."""
    channels: dict[str, str] = Field(default={})
    """The only channels to read, each as `new name: name in the file`. Default: all, under their own names."""
    units: dict[str, str] = Field(default={})
    """Units of channels, or of the time column. They replace those in the file."""
    convert_to: dict[str, str] = Field(default={})
    """Units to convert channels to. For a model that was fitted without units, this states them."""
    start: Moment | None = None
    """Leave out what comes before this time or date, such as a simulation's start-up, by the file's own clock."""
    stop: Moment | None = None
    """Leave out what comes after this time or date."""
    interpolation: Interpolation | dict[str, Interpolation] | None = None
    """What resampling takes a signal to do between samples, for all channels or by channel. Default: told from it."""
    missing: Marks | dict[str, Marks] = Field(default=[])
    """Numbers or words that mark a missing sample, for all channels or by channel; also `spikes` and `stuck`."""
    gaps: Literal["split", "bridge"] | None = None
    """Where samples are missing, `split` the trace, or `bridge` short holes and split at the rest. Default: refuse."""
    longest_bridge: PositiveInt = 10
    """The most consecutive samples that `gaps: bridge` interpolates."""
    parameters: Text | None = None
    """A table with a row of parameters for each trace, joined to the traces by their ids."""
    sheet: Text | None = None
    """The sheet of a workbook, or a pattern such as `*` for sheets that hold a trace each."""
    wrapped: bool | None = None
    """Whether the numbers are one channel, written several to a line."""
    delimiter: str | None = None
    """The character between a table's cells, or `tab` or `space`. Default: told from the rows."""
    decimal: Literal[".", ","] | None = None
    """A table's decimal mark. Default: told from the numbers."""
    encoding: str | None = None
    """The encoding of text files, such as `cp1250`. Default: told from the bytes."""
    skip_lines: NonNegativeInt = 0
    """Lines to pass over at the top of a table. Titles and comments are passed over without it."""
    groups: str | None = None
    """A pattern for the groups, structs or cells that hold one trace each, such as `runs/*`."""
    axes: Axes | dict[str, Axes] | None = None
    """The meaning of each axis of the arrays, such as `[traces, steps, channels]`: for all, or by array."""
    trim: bool = False
    """Where the files of one trace cover different times, keep what they share instead of refusing them."""
    pad: bool = False
    """Continue paired inputs with zeros where their outputs go on for longer, as in free vibration."""
    allow_links: bool = False
    """Follow HDF5 links and virtual datasets to files outside the data's folder."""

    def relative_to(self, folder: str | Path) -> Self:
        """The same options, with a relative path taken from this folder."""
        return self.model_copy(update={"parameters": anchored(self.parameters, folder)}) if self.parameters else self

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError("no such encoding is known. Give one such as utf-8, cp1252 or shift_jis") from None
        return name

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (LookupError, ValueError, OSError):
            raise ValueError("no such zone is known. Give one such as Europe/Berlin, America/Denver or UTC") from None

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, word: str | None) -> str | None:
        character = word and {"tab": "\t", "\\t": "\t", "space": " "}.get(word, word)
        if character is not None and (len(character) != 1 or character in '"\r\n'):
            raise ValueError("a delimiter is one character. Give one such as ; or the word tab or space")
        return character


_flag = ContextVar("flag", default="--read")


@contextmanager
def set_by(flag: str) -> Iterator[None]:
    """Within this, messages name this flag as the one that sets reading options."""
    token = _flag.set(flag)
    try:
        yield
    finally:
        _flag.reset(token)


def option(key: str, value: object) -> str:
    """How a message tells the user to set a reading option, in a configuration or on the command line."""
    quoted = f"'{key}={value}'" if set(str(value)) & set(" *[]{}%;") else f"{key}={value}"
    return f"data.read.{key} (or {_flag.get()} {quoted})"
