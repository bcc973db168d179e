"""Writing the suggested inputs for a simulator: as one design, or as a folder with a text file for each."""

import logging
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fnarx_cli.data.design import Design
from fnarx_cli.data.hdf5.access import open_hdf5
from fnarx_cli.data.join import joined
from fnarx_cli.data.resample import resampled, same_step
from fnarx_cli.data.write import EXPORTS, write_design
from fnarx_cli.errors import InputError
from fnarx_cli.files import STANDARD_STREAM, atomic_path, check_output
from fnarx_cli.reliability.draw import DRAW_DATASET, DRAW_FILE, Draw, file_stem

log = logging.getLogger(__name__)


def _is_folder(path: str | Path) -> bool:
    plain_name = not Path(path).suffix and not Path(path).exists() and str(path) != STANDARD_STREAM
    return plain_name or Path(path).is_dir() or str(path).endswith(("/", os.sep))


def check_destination(path: str | Path, drawn: bool) -> None:
    """Refuse, before any work, a destination that cannot take the runs."""
    if not _is_folder(path):
        if drawn and Path(path).suffix.lower() in EXPORTS:
            raise InputError(f"{path} has no room for the record of the draw. Name a .h5 file, or a folder.")
        check_output(path, ())
    elif not Path(path).exists():
        check_output(path, ())
    elif not Path(path).is_dir() or any(Path(path).iterdir()):
        raise InputError(f"{path} is not an empty folder, and its files would be taken for runs. Name a new folder.")


def as_one(designs: Sequence[Design]) -> Design:
    """At the shortest of their time steps, which loses nothing of any."""
    dt = min(design.dt for design in designs)
    return joined([resampled(design, dt) for design in designs], designs[0].source)


def write_runs(designs: Sequence[Design], draw: Draw | None, path: str | Path, inputs: Sequence[Path]) -> None:
    """``designs`` have one trace each."""
    if _is_folder(path):
        _write_folder(designs, draw, Path(path))
        return
    check_output(path, inputs)
    design = as_one(designs)
    if not all(same_step(own.dt, design.dt) for own in designs):
        log.warning(
            "%s has one time step, so the records are resampled to the shortest of theirs, %g s. To get them as their "
            "files hold them, name a folder.",
            *(path, design.dt),
        )
    if draw is None:
        write_design(design, path)
        return
    with atomic_path(path) as temporary:
        write_design(design, temporary)
        with open_hdf5(temporary, "r+") as file:
            file[DRAW_DATASET] = draw.model_dump_json()


def _write_folder(designs: Sequence[Design], draw: Draw | None, folder: Path) -> None:
    """Columns of time, the inputs and the parameters, under one line of comment. No file appears until all do."""
    design = designs[0]
    names = [*design.inputs, *design.parameters]
    labels = ["time [s]", *(f"{name} [{design.units[name]}]" if name in design.units else name for name in names)]
    heading = "\t".join(" ".join(label.split()) for label in labels)
    with tempfile.TemporaryDirectory(prefix=".fnarx-", dir=folder.resolve().parent) as staging:
        for design in designs:
            length = design.lengths[0]
            columns = [design.dt * np.arange(length), *(design.read(name, 0) for name in design.inputs)]
            columns += [np.full(length, values[0]) for values in design.parameters.values()]
            if (path := Path(staging, f"{file_stem(design.trace_id(0))}.txt")).exists():
                raise InputError(
                    f"{folder}: two ids differ only in case, and would share {path.name}. Name a .h5 file."
                )
            formats = ["%.12g", *["%.17g"] * len(names)]
            np.savetxt(path, np.column_stack(columns), formats, "\t", header=heading, encoding="utf-8")
        if draw:
            Path(staging, DRAW_FILE).write_text(draw.model_dump_json(indent=1), encoding="utf-8")
        folder.mkdir(exist_ok=True)
        for path in Path(staging).iterdir():
            path.replace(folder / path.name)
