"""The ``data.read`` section: what a file does not say about itself."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, field_validator

from fnarx_cli.config.section import Section

Item = TypeVar("Item")


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return [value] if isinstance(value, int) else value


Several = Annotated[list[Item], BeforeValidator(_as_list)]  # also one item, or several with commas between
Axes = Several[Literal["traces", "steps", "channels"]]


class ReadOptions(Section):
    dt: PositiveFloat | None = None
    """The time step in seconds of files that state none. A conflict with a file is an error."""
    time: str | Literal[False] | None = None
    """The column or array that holds the time; `false` if none does. Default: told by its name."""
    time_format: str | None = None
    """The `strptime` format of timestamps, such as `%d/%m/%Y %H:%M:%S`. Default: told from them."""
    trace: str | Literal[False] | None = None
    """The column of a long table that names each row's trace; `false` if none does. Default: told by its name."""
    names: Several[str] | None = None
    """Names for all columns of a table, in order. Default: its header, or column1, column2 and so on."""
    channels: dict[str, str] = Field(default={})
    """The only channels to read, each as `new name: name in the file`. Default: all, under their own names."""
    units: dict[str, str] = Field(default={})
    """Units of channels, or of the time column. They replace those in the file."""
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
    allow_links: bool = False
    """Follow HDF5 links and virtual datasets to files outside the data's folder."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError("no such encoding is known. Give one such as utf-8, cp1252 or shift_jis") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, word: str | None) -> str | None:
        character = word and {"tab": "\t", "\\t": "\t", "space": " "}.get(word, word)
        if character is not None and (len(character) != 1 or character in '"\r\n'):
            raise ValueError("a delimiter is one character. Give one such as ; or the word tab or space")
        return character


def option(key: str, value: object) -> str:
    """How a message tells the user to set a reading option, in a configuration or on the command line."""
    quoted = f"'{key}={value}'" if set(str(value)) & set(" *[]{}%;") else f"{key}={value}"
    return f"data.read.{key} (or --read {quoted})"
