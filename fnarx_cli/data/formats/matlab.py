"""MAT files of versions 4 to 7. Version 7.3 is HDF5.

They are parsed here so that each type code and declared size is checked: scipy's compiled reader trusts them.
"""

import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fnarx_cli.data.formats.binary import Cursor
from fnarx_cli.data.record import MAX_DEPTH, Entries, check_size, entries

_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16  # types of elements
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CODE_UNITS = {_UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)  # classes of arrays
_COMPLEX = 0x800
_ZLIB_FLUSH = b"\0\0\xff\xff"
_VERSION_4_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")


def is_version_5(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def version_4_order(head: bytes) -> str | None:
    """The byte order, if this starts like a file of version 4, which has no signature."""
    for order, machine in (("<", 0), (">", 1000)) if len(head) > 20 and 0 in head[:20] else ():
        kind, rows, columns, imaginary, length = Cursor(head, "", order).integers("i4", 5)
        sound = 0 <= kind - machine < 53 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length < 100
        if sound and head[19 + length : 20 + length] == b"\0":
            return order
    return None


def version_4_matrices(content: bytes, source: str) -> Iterator[tuple[str, NDArray[Any], bool]]:
    """Each real, full matrix with its name, and whether its numbers are the codes of a text."""
    file = Cursor(content, source, version_4_order(content[:200]) or "<")
    while file.rest:
        kind, rows, columns, imaginary, length = file.integers("i4", 5)
        name = _name(file.take(length))
        values = file.array(_VERSION_4_NUMBERS[kind % 100 // 10], rows * columns * (1 + bool(imaginary)))
        if kind % 10 < 2 and not imaginary:
            yield name, values.reshape(columns, rows).T, kind % 10 == 1


def read_version_4(content: bytes, source: str) -> Entries:
    for name, values, is_text in version_4_matrices(content, source):
        yield from () if is_text else entries(name, values)


def read_version_5(content: bytes, source: str) -> Entries:
    file = Cursor(content, source, "<" if content[126:128] == b"IM" else ">")
    file.take(128)
    total = 0
    while file.rest:
        kind, body = _element(file)
        if kind == _COMPRESSED:
            _, size = Cursor(zlib.decompressobj().decompress(body.rest, 8), source, file.order).integers("u4", 2)
            check_size(total := total + size, source)
            stream = zlib.decompressobj()
            unpacked = stream.decompress(body.rest, size + 16)
            flushed = len(unpacked) == size + 8 and bytes(body.rest[-4:]) == _ZLIB_FLUSH  # as some writers leave it
            if not stream.eof and not flushed:  # only the end of the stream has the checksum
                raise ValueError("a compressed variable does not end where it should")
            kind, body = _element(Cursor(unpacked, source, file.order))
        if kind != _MATRIX:
            raise ValueError(f"a variable has the unknown type {kind}")
        yield from _matrix(body, None, 0)


def _element(file: Cursor) -> tuple[int, Cursor]:
    (tag,) = file.integers("u4", 1)
    if tag >> 16:  # up to four bytes share the tag's eight
        return tag & 0xFFFF, Cursor(file.take(4)[: tag >> 16], file.source, file.order)
    (size,) = file.integers("u4", 1)
    body = file.take(size)
    if tag != _COMPRESSED:
        file.take(min(-size % 8, len(file.rest)))
    return tag, Cursor(body, file.source, file.order)


def _numbers(file: Cursor) -> tuple[int, NDArray[Any]]:
    kind, body = _element(file)
    if (code := _NUMBERS.get(kind) or _CODE_UNITS.get(kind)) is None:
        raise ValueError(f"an array has the unknown type {kind}")
    return kind, np.frombuffer(body.rest, file.order + code)


def _name(raw: bytes | memoryview) -> str:
    return bytes(raw).partition(b"\0")[0].decode("latin-1")


def _matrix(file: Cursor, path: str | None, depth: int) -> Entries:
    """Objects, functions, and sparse and complex arrays hold no channels, and are passed over."""
    if depth > MAX_DEPTH:
        raise ValueError(f"structs or cells are nested more than {MAX_DEPTH} deep")
    flags = int(_numbers(file)[1][0]) if file.rest else 0
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX:
        return
    shape = tuple(_numbers(file)[1].tolist())
    name, count = _name(_element(file)[1].rest), math.prod(shape)
    if not (path := path or name) or count < 1:  # the variable without a name is MATLAB's store of objects
        return
    if kind in _NUMERIC:
        yield from entries(path, _numbers(file)[1].reshape(shape, order="F"))
    elif kind == _CHAR:
        encoding, codes = _numbers(file)
        text = codes.tobytes().decode(errors="replace") if encoding == _UTF8 else "".join(map(chr, codes.tolist()))
        rows = [text[row :: shape[0]].rstrip(" \0") for row in range(min(shape[0], len(text)))]
        yield from entries(path, np.array(rows, dtype=object))
    else:
        fields = [""]
        if kind == _STRUCT:
            length, names = int(_numbers(file)[1][0]), _element(file)[1].rest
            fields = [f"/{_name(names[start : start + length])}" for start in range(0, len(names), length or 1)]
        for index, field in ((index, field) for index in range(count if fields else 0) for field in fields):
            number = f"/{index + 1}" if count > 1 or kind == _CELL else ""
            yield from _matrix(_element(file)[1], f"{path}{number}{field}", depth + 1)
