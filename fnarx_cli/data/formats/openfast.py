"""OpenFAST's binary output, .outb. Its text output is a table."""

import logging

import numpy as np

from fnarx_cli.data.design import checked_step
from fnarx_cli.data.formats.binary import Cursor
from fnarx_cli.data.hdf5.access import as_text
from fnarx_cli.data.names import distinct, nameless
from fnarx_cli.data.record import Record, check_size
from fnarx_cli.errors import InputError

logger = logging.getLogger(__name__)

_WITH_TIME, _WITHOUT_TIME, _UNPACKED, _WITH_NAME_LENGTH = 1, 2, 3, 4  # the file's first number


def is_openfast(head: bytes) -> bool:
    return int.from_bytes(head[:2], "little") in (_WITH_TIME, _WITHOUT_TIME, _UNPACKED, _WITH_NAME_LENGTH)


def read_openfast(content: bytes, source: str) -> Record:
    file = Cursor(content, source)
    (kind,) = file.integers("i2", 1)
    (name_length,) = file.integers("i2", 1) if kind == _WITH_NAME_LENGTH else (10,)
    channels, steps = file.integers("i4", 2)
    if min(name_length, channels, steps) < 1:
        raise InputError(f"{source} declares {channels} channels of {steps} steps. Check that the simulation ran.")
    timing = file.array("f8", 2)  # the scale and offset of packed times, or else the start and the step
    scales, offsets = (None, None) if kind == _UNPACKED else file.array("f4", 2 * channels).reshape(2, -1)
    file.take(file.integers("i4", 1)[0])  # the description
    labels = [as_text(label).strip() for label in file.array(f"S{name_length}", 2 * (channels + 1)).tolist()]
    time = (file.array("i4", steps) - timing[1]) / timing[0] if kind == _WITH_TIME else None
    stored = file.array("f8" if kind == _UNPACKED else "i2", steps * channels).reshape(steps, channels)
    check_size(8 * stored.size, source)
    if len(file.rest) >= stored[0].nbytes:
        logger.warning(
            f"{source} holds more than the {steps} steps that it declares, and those are read. OpenFAST leaves such a "
            "tail when a run is written over a longer one.\nCheck that the run is as long as you expect."
        )
    values = np.array(stored.T, dtype=float, order="C")
    if scales is not None and offsets is not None:
        values -= offsets[:, None]
        values /= scales[:, None]
    names = distinct([name or nameless(at) for at, name in enumerate(labels[1 : channels + 1], 2)], list(values))
    units = [label.removeprefix("(").removesuffix(")").strip() for label in labels[channels + 2 :]]
    # Single-precision builds store a step of 0.1 s as 0.10000000149.
    step = np.float32(timing[1]) if float(np.float32(timing[1])) == timing[1] else timing[1]
    return Record(
        dict(zip(names, values, strict=True)),
        {name: unit for name, unit in zip(names, units, strict=True) if unit},
        None if kind == _WITH_TIME else checked_step(step, source),
        time,
        None if kind == _WITH_TIME else float(timing[0]),
    )
