"""Two kinds of damage to variable-length strings, on which the HDF5 library hangs or crashes instead of failing."""

import re
import struct
from pathlib import Path
from typing import Any

import h5py

_SCANNED = 1 << 22  # bytes at each end of a file; nothing lists the heaps, and most lie there
_HEAP = re.compile(rb"GCOL\x01\0\0\0")
_ENTRY = struct.Struct("<H6xQ")  # an object's number and size; a heap's own header ends in its size too
_VARIABLE_LENGTH = 9


def check_heaps(path: Path) -> None:
    """The library walks a heap of strings for ever if it meets free space of size zero."""
    size = path.stat().st_size
    with path.open("rb") as file:
        for offset in {0, max(0, size - _SCANNED)}:
            file.seek(offset)
            content = file.read(_SCANNED)
            for heap in _HEAP.finditer(content, 0, len(content) - _ENTRY.size):
                at = heap.start() + _ENTRY.size
                end = min(len(content), heap.start() + _ENTRY.unpack_from(content, heap.start())[1])
                while at + _ENTRY.size <= end:
                    number, length = _ENTRY.unpack_from(content, at)
                    if not number and not length:
                        raise ValueError("a heap of strings is broken")
                    at += _ENTRY.size + length + -length % 8 if number else length


def check_types(member: Any) -> None:
    """The library crashes on a variable-length type that is neither a sequence nor a string."""
    holders = [h5py.h5a.open(member.id, index=index) for index in range(h5py.h5a.get_num_attrs(member.id))]
    for holder in [*holders, member.id] if isinstance(member, h5py.Dataset) else holders:
        kind, variant = (byte & 0x0F for byte in holder.get_type().encode()[2:4])
        if kind == _VARIABLE_LENGTH and variant > 1:
            raise ValueError(f"a type in {member.name} is broken")
