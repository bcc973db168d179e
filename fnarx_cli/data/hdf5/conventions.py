"""What a dataset's attributes say of its numbers, by NetCDF's and the CF conventions, in a file of any layout."""

import logging
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from fnarx_cli.data.hdf5.access import as_text
from fnarx_cli.errors import InputError
from fnarx_cli.files import shown

logger = logging.getLogger(__name__)

_CONVENTIONAL = ["unit", "Unit", "Units", "UNIT", "UNITS", "units", "scale_factor", "add_offset", "_Unsigned"]
_CONVENTIONAL += ["_FillValue", "missing_value", "valid_min", "valid_max", "valid_range"]
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": 2 - 2**63, "u8": 2**64 - 2}
_DEFAULT_FILLS |= dict.fromkeys(("f4", "f8"), 15 * 2**119)  # NetCDF's, which is 9.97e36
_UNIT_NAMES = ("units", "unit", "unitstring")


@dataclass(frozen=True)
class Encoding:
    """How stored numbers stand for values. Marks and limits apply before unpacking, unless they are real numbers."""

    unsigned: bool = False
    marks: tuple[Any, ...] = ()  # of missing samples
    valid: tuple[float, float] | None = None
    valid_unpacked: bool = False
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> Self:
        names, dtype = _attribute_names(dataset), dataset.dtype
        flag = as_text(dataset.attrs[names["unsigned"]]) if "unsigned" in names else ""
        unsigned = dtype.kind == "i" and flag.strip().lower() in ("true", "1")

        def numbers(name: str) -> NDArray[Any]:
            return _numbers(dataset, names[key]) if (key := _key(name)) in names else np.empty(0, dtype)

        def factor(name: str, default: float) -> float:
            if _key(name) not in names:
                return default
            if len(values := np.unique(numbers(name))) != 1:
                raise InputError(
                    f"{shown(dataset.file.filename)}: the {name} of {dataset.name} is not one number. Correct it."
                )
            return float(str(values[0]))  # by way of text, so that a single-precision 0.1 is 0.1

        def as_stored(values: NDArray[Any]) -> list[Any]:
            if unsigned and values.dtype.kind == "i":
                return [value % (1 << 8 * dtype.itemsize) for value in values.tolist()]
            with np.errstate(over="ignore"):
                return list(values.astype(dtype) if dtype.kind == "f" else values)

        scale, offset = factor("scale_factor", 1.0), factor("add_offset", 0.0)
        stated = [numbers("_FillValue"), numbers("missing_value")]
        marks = [mark for values in stated for mark in as_stored(values)]
        reals = [float(str(mark)) for values in stated if values.dtype.kind == "f" for mark in values]
        if dtype.kind == "f" and dtype.itemsize == 8:  # a single-precision -999.9 stands for the double one too
            marks += reals
        elif dtype.kind in "iu" and scale:  # a mark with a fraction can only mean an unpacked value
            marks += [round((mark - offset) / scale) for mark in reals if math.isfinite(mark) and mark % 1]
        # NetCDF fills what was never written with a default, which for bytes is a value like any other.
        if "DIMENSION_LIST" in dataset.attrs and dataset.fillvalue and dtype.itemsize > 1:
            marks += as_stored(np.ravel(dataset.fillvalue))
        if dtype.str[1:] in _DEFAULT_FILLS and "fillvalue" not in names and _is_netcdf(dataset, names):
            marks += as_stored(np.array([_DEFAULT_FILLS[dtype.str[1:]]], dtype))
        low, high, both = map(numbers, ("valid_min", "valid_max", "valid_range"))
        lows, highs = [*as_stored(both)[:1], *as_stored(low)], [*as_stored(both)[1:2], *as_stored(high)]
        return cls(
            unsigned,
            tuple(mark for mark in dict.fromkeys(marks) if not math.isnan(mark)),
            (max(lows, default=-math.inf), min(highs, default=math.inf)) if lows or highs else None,
            dtype.kind in "iu" and any(limit.dtype.kind == "f" for limit in (low, high, both)),
            scale,
            offset,
        )

    def decode(self, stored: NDArray[Any]) -> NDArray[Any]:
        """The values, with NaN for those that are missing."""
        values = stored = stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored
        if (self.scale, self.offset) != (1, 0):
            values = stored.astype(float) * self.scale + self.offset
        for mark in self.marks:
            values = np.where(stored == mark, np.nan, values)
        if self.valid:
            limited, (low, high) = (values if self.valid_unpacked else stored), self.valid
            slack = abs(self.scale) / 2 if self.valid_unpacked and self.scale != 1 else 0
            values = np.where((limited < low - slack) | (limited > high + slack), np.nan, values)
        return values


def _is_netcdf(dataset: h5py.Dataset, names: Mapping[str, str]) -> bool:
    return any(name.startswith("netcdf4") for name in names) or (
        "dimensionlist" in names and "_NCProperties" in dataset.file.attrs
    )


def _key(name: str) -> str:
    return re.sub(r"[-_ .]", "", name).lower()


def _attribute_names(member: Any) -> dict[str, str]:
    """The names by a key that ignores letter case and separators, so that ``FillValue`` is ``_FillValue``."""
    if isinstance(member, h5py.Dataset) and member.external:  # HDF5 cannot list these while their storage is open
        names = [name for name in _CONVENTIONAL if name in member.attrs]
    else:
        names = [name for name in member.attrs if isinstance(name, str)]
    return {_key(name): name for name in sorted(names, key=lambda name: name in _CONVENTIONAL)}


def _numbers(dataset: h5py.Dataset, name: str) -> NDArray[Any]:
    values = np.ravel(dataset.attrs[name])
    if values.dtype.kind in "fiub":
        return values
    with suppress(ValueError):
        return np.array(as_text(values).replace(",", " ").split(), dtype=float)
    return np.empty(0, dataset.dtype)


def unit_of(member: Any, attribute: str = "") -> str:
    """The unit of a dataset, or of the attribute of this name, which ``dt_units`` states for ``dt``."""
    names, wanted = _attribute_names(member), [_key(attribute) + name for name in _UNIT_NAMES]
    stated = (as_text(member.attrs[names[key]]).strip() for key in wanted if key in names)
    return next(filter(None, stated), "")


def warn_if_unwritten(dataset: h5py.Dataset, encoding: Encoding) -> None:
    """What was never written reads as the fill value, which is harmless only if that counts as missing."""
    if dataset.is_virtual:
        written = sum(source.vspace.get_select_npoints() for source in dataset.virtual_sources()) >= dataset.size
    elif dataset.chunks:
        chunks = math.prod(math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        written = dataset.id.get_num_chunks() >= chunks
    else:
        written = dataset.id.get_storage_size() or not dataset.size
    if not written and np.isfinite(fill := encoding.decode(np.array([dataset.fillvalue], dataset.dtype))[0]):
        place = shown(dataset.file.filename)
        logger.warning("%s: part of %s was never written, and reads as %s.", place, dataset.name, fill)
