"""Writes a model in the form that the file's suffix names."""

import re
from pathlib import Path

from fnarx_cli.errors import InputError
from fnarx_cli.export.fmu import write_fmu
from fnarx_cli.export.names import identifier
from fnarx_cli.export.outline import Outline
from fnarx_cli.export.source import MATLAB, render
from fnarx_cli.files import atomic_path, check_output, read_bytes
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.model import Model

# MATLAB's and Octave's keywords, and the names that model.m uses itself.
_TAKEN_IN_MATLAB = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|end|end(for|function|if|switch|while)|for|function|global|if|"
    "otherwise|parfor|persistent|return|spmd|switch|try|until|while|"
    "Inf|NaN|abs|all|any|assert|double|exp|false|isfinite|isnan|log|max|nargin|numel|pinv|power|sin|sqrt|sum|true|zeros|"
    r"begin|drift|find_rest|follow|forecast|move_on|if_less|largest|new_state|observe|outside|take_inputs|take_outputs|weights_\d+|"
    "given|inputs|outputs|previous|state"
)


def export_model(model: Model, path: str | Path, *, fmi: int = 2, all_platforms: bool | None = None) -> list[Path]:
    """Write a model as C (``.c``, with a header beside it), an FMU (``.fmu``) or MATLAB (``.m``). Returns the files.

    ``fmi`` is an FMU's version of the standard, 2 or 3. It holds binaries for Linux, Windows and macOS if
    ``all_platforms`` is true, as it is by default where the extra ``platforms`` is installed.

    >>> [file.name for file in fnarx.export_model(fnarx.load_model("model.h5"), "oscillator.c")]
    ['oscillator.c', 'oscillator.h']
    """
    path = Path(path)
    if fmi not in (2, 3):
        raise InputError(f"--fmi {fmi} is no version of FMI that can be written. Give 2 or 3.")
    match path.suffix.lower():
        case ".c":
            return _write_c(Outline.of(model, _c_name(path, model)), path)
        case ".m":
            outline = Outline.of(model, _matlab_name(path))
            with atomic_path(path) as temporary:
                temporary.write_text(render("model.m.j2", outline, MATLAB), encoding="utf-8")
        case ".fmu":
            with atomic_path(path) as temporary:
                write_fmu(Outline.of(model, _c_name(path, model)), temporary, fmi, all_platforms)
        case _:
            raise InputError(f"{path}: the suffix chooses what a model is exported to. End the name in .c, .fmu or .m.")
    return [path]


def _write_c(outline: Outline, path: Path) -> list[Path]:
    header = path.with_suffix(".h")
    if not header.name.isprintable() or re.search(r'["\\]|\?\?', header.name):
        raise InputError(f"{path}: C cannot include a header of this name. Choose a name of letters and digits.")
    check_output(header, ())
    if header.exists() and b"exported by fnarx" not in read_bytes(header, 400):
        raise InputError(f"{path} needs the header {header}, and fnarx did not write that file. Choose another name.")
    with atomic_path(header) as declarations, atomic_path(path) as source:
        declarations.write_text(render("model.h.j2", outline), encoding="utf-8")
        source.write_text(render("model.c.j2", outline, header=header.name), encoding="utf-8")
    return [path, header]


def _c_name(path: Path, model: Model) -> str:
    """The file's stem as an identifier. Where letters are lost, the digest keeps two models' names apart."""
    name = identifier(path.stem)
    if not re.fullmatch(r"[\w .-]{1,40}", path.stem, re.ASCII):
        name = f"{name}_{model_digest(model)[:6]}".lstrip("_")
    return name if name[:1].isalpha() else f"model_{name}".rstrip("_")


def _matlab_name(path: Path) -> str:
    if _TAKEN_IN_MATLAB.fullmatch(path.stem) or not re.fullmatch(r"[A-Za-z]\w{0,62}", path.stem, re.ASCII):
        name = identifier(path.stem)
        usable = name[:1].isalpha() and not _TAKEN_IN_MATLAB.fullmatch(name)
        raise InputError(
            f"{path}: a MATLAB function has the name of its file, and this one is taken, or is not a letter followed "
            f"by letters, digits and _.\nName it {name if usable else f'model_{name}'.rstrip('_')}.m."
        )
    return path.stem
