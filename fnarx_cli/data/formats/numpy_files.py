"""NumPy's .npz and .npy files. Pickled objects are never loaded."""

import io
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from fnarx_cli.data.names import nameless
from fnarx_cli.data.record import Entries, Tree, check_size, entries
from fnarx_cli.errors import InputError


def read_npy(path: Path, source: str) -> Tree:
    with path.open("rb") as file:
        return dict(_array(file, nameless(1), path.stat().st_size, source))


def read_npz(path: Path, source: str) -> Tree:
    tree: Tree = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{source} is an archive, or a workbook other than .xlsx. Unpack it, or save it as CSV.")
        check_size(sum(member.file_size for member in members), source)
        for member in members:
            content = archive.read(member)  # whole, so that its checksum is tested
            tree.update(_array(io.BytesIO(content), member.filename.removesuffix(".npy"), len(content), source))
    return tree


def _array(file: IO[bytes], name: str, size: int, source: str) -> Entries:
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(
            f"{source}: {name} holds pickled Python objects, which are not safe to load.\n"
            "Save plain arrays; traces of different lengths can go in a file each."
        )
    declared = math.prod(shape) * max(dtype.itemsize, 1)
    if declared > size:
        raise InputError(f"{source} is cut off: {name} declares {declared:,} bytes, of {size:,}. Save it again.")
    check_size(declared, source)
    file.seek(0)
    return entries(name, np.load(file, allow_pickle=False))
