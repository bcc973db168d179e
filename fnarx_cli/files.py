"""Files as users name them: finding them, decoding their text, and writing without losing anything."""

import atexit
import codecs
import errno
import functools
import io
import logging
import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fnarx_cli.errors import FnarxError, InputError, listing, suggestion

logger = logging.getLogger(__name__)

STANDARD_STREAM = "-"

_DATA_SUFFIX = re.compile(r"\.(h5|hdf5?|he5|nc4?|np[yz]|mat|[ct]sv|txt|dat|asc|prn|tab|outb?|[avd]t2)", re.IGNORECASE)
# These are data only where no other is.
_RARER_SUFFIX = re.compile(r"\.(xls[xm]|parquet|pq|(ew|ns|ud)[12]?|v2|lvm|uff|unv)", re.IGNORECASE)
_PARTITION = re.compile(r"[^=]+=[^=]*")
_PART = re.compile(
    r"((part|chunk|shard)[-._]?\d+|[\da-f]{32}|[\da-f]{8}-[\da-f]{4}-|data_\d+(?=\.)|\d{8}\b)[-\w.]*\.(parquet|pq)"
)
_NOT_DATA = re.compile(r"(readme|licen[cs]e)\b.*|.*\.(model|forecast)\..*", re.IGNORECASE)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NOT_ALLOWED = (errno.EACCES, errno.EPERM, errno.EROFS)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A temporary name to write to. It becomes ``path`` if the block ends well, and is removed otherwise.

    A device or a pipe, and ``-`` for standard output, are sent the finished file instead of being replaced.
    """
    check_output(path, ())
    streamed = _is_stream(Path(path))
    target = Path(tempfile.gettempdir(), "fnarx") if streamed else Path(path).resolve()
    temporary = _temporary_beside(target)
    try:
        temporary.touch(0o600 if streamed else 0o666, exist_ok=False)
        yield temporary
        if streamed:
            _send(temporary, Path(path))
            return
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # a network file system may report a full disk only now
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except Exception as error:
        if (cause := _os_error(error)) is None or not cause.errno:
            raise
        if cause.errno not in _NO_ROOM + _NOT_ALLOWED and str(cause.filename) != str(temporary):
            raise
        kind = InputError if cause.errno in _NOT_ALLOWED else FnarxError
        raise kind(
            f"{path} could not be written: {os.strerror(cause.errno).lower()}. Any earlier file of that name is "
            f"unchanged.\n{'Free some space, or write' if cause.errno in _NO_ROOM else 'Write'} to another folder."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".{target.stem[:50]}.{secrets.token_hex(6)}.part{target.suffix[:10]}")


def _os_error(error: BaseException | None) -> OSError | None:
    """The failure of the system behind an error. A library may raise another while it cleans up after one."""
    while error is not None and not (isinstance(error, OSError) and error.errno) and not isinstance(error, FnarxError):
        error = error.__context__
    return error if isinstance(error, OSError) else None


def check_output(path: str | Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that cannot be written, or that would replace one of the inputs."""
    target = Path(os.path.realpath(path))
    try:
        if _is_stream(Path(path)):
            return
        if target.is_dir():
            raise InputError(f"The output {path} is a folder. Name a file in it.")
        if not target.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {target.parent}. Create it first.")
        if target.exists():
            if any(Path(given).exists() and target.samefile(given) for given in inputs):
                raise InputError(f"The output {path} is also an input, and would be lost. Choose another name.")
            if not os.access(target, os.W_OK):
                raise InputError(f"{path} is read-only. Choose another name, or make it writable.")
        # Not by tempfile, which on Windows tries new names for ever in a folder that cannot be written.
        (probe := _temporary_beside(target)).touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another name or folder.") from error


def make_folder(path: Path) -> None:
    """Create a folder for outputs, and those above it, unless it is there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be made a folder: {error.strerror}. Choose another name.") from error


def _is_stream(path: Path) -> bool:
    return str(path) == STANDARD_STREAM or path.is_char_device() or path.is_fifo()


def _send(finished: Path, stream: Path) -> None:
    with finished.open("rb") as file:
        if str(stream) == STANDARD_STREAM:
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with stream.open("wb") as device:
                shutil.copyfileobj(file, device)


def seekable(path: str | Path) -> Path:
    """The path itself or, for ``-`` and pipes, a copy of their content that lasts until the process ends."""
    if str(path) == STANDARD_STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- stands for standard input, but nothing is piped in. Pipe a file, or give its name.")
        return _spooled(sys.stdin.buffer)
    path = path if isinstance(path, Path) else Path(path)
    return _spooled_pipe(path) if path.is_fifo() else path


@functools.cache
def _spooled_pipe(pipe: Path) -> Path:
    with pipe.open("rb") as stream:
        return _spooled(stream)


@functools.cache
def _spooled(stream: BinaryIO) -> Path:
    folder = tempfile.mkdtemp(prefix="fnarx-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = Path(folder, "stdin")
    with atomic_path(copy) as temporary, temporary.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return copy


def shown(path: str | Path) -> str:
    """How messages name a file."""
    name = str(path)
    spooled = name.endswith("stdin") and Path(path).parent.name.startswith("fnarx-")
    return "standard input" if spooled or name == STANDARD_STREAM else name


def anchored(name: str, folder: str | Path) -> str:
    """A name from a configuration, taken from the configuration's folder if it is relative."""
    if name == STANDARD_STREAM or name.startswith("~"):
        return name
    if "\\" in name and not Path(folder, name).exists():  # written on Windows
        name = name.replace("\\", "/")
    return str(Path(folder, name))


def find_files(pattern: str | Path) -> list[Path]:
    """The files that a name, a folder or a glob stands for, in natural order: run2 before run10."""
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    try:
        if path.is_dir():
            return _data_files(path)
        if str(path) == STANDARD_STREAM or path.exists():
            return [path]
        root = next(parent for parent in path.parents if parent.is_dir())  # its own brackets are no pattern
        rest = path.relative_to(root).as_posix()
        if not re.search(r"[*?\[]", rest):
            near = suggestion(path.name, (entry.name for entry in root.iterdir()))
            raise InputError(f"{pattern}: there is no such file.{near or ' Check the name and the folder.'}")
        matches = [match for match in root.glob(rest) if not match.name.startswith(".") and match.name != "_SUCCESS"]
        tables = [match for match in matches if match.suffix in (".parquet", ".pq") and match.is_dir()]
        found = {*filter(Path.is_file, matches), *(part for table in tables for part in parquet_parts(table))}
    except (OSError, StopIteration) as error:
        raise InputError(f"{pattern} cannot be read: {error}. Check the name and its permissions.") from error
    if not found:
        raise InputError(f"No file matches {pattern}. Check the pattern; letter case counts.")
    return sorted(found, key=natural_key)


def parquet_folder(path: Path) -> Path | None:
    """The folder that holds a whole table, if this file is named as one of its Parquet parts."""
    if not path.name.endswith((".parquet", ".pq")):
        return None
    folder = next((above for above in path.parents if not _PARTITION.fullmatch(above.name)), path.parent)
    numbered = re.fullmatch(r"(data_|part|(chunk|shard)[-._]?)?\d+", path.stem)  # as runs may be too
    named = _PART.fullmatch(path.name) and (not numbered or folder.suffix in (".parquet", ".pq"))
    return folder if named or folder != path.parent else None


def parquet_parts(folder: Path) -> list[Path]:
    """The parts of a table in this folder and in its partitions, such as ``run=a``, in natural order."""
    entries = sorted((entry for entry in folder.iterdir() if not entry.name.startswith((".", "_"))), key=natural_key)
    return [
        part
        for entry in entries
        for part in (parquet_parts(entry) if _PARTITION.fullmatch(entry.name) and entry.is_dir() else [entry])
        if parquet_folder(part) and part.is_file()
    ]


def _data_files(folder: Path) -> list[Path]:
    entries = sorted((p for p in folder.iterdir() if not p.name.startswith((".", "~$"))), key=natural_key)
    candidates = [entry for entry in entries if not entry.is_dir() and not _NOT_DATA.fullmatch(entry.name)]
    usual, rarer = ([p for p in candidates if kind.fullmatch(p.suffix)] for kind in (_DATA_SUFFIX, _RARER_SUFFIX))
    inner = [] if usual else [entry for entry in entries if entry.suffix in (".parquet", ".pq") and entry.is_dir()]
    parts = [] if usual else [part for table in (folder, *inner) for part in parquet_parts(table)]
    if parts:
        return sorted({*parts, *rarer}, key=natural_key)
    found = usual or rarer or candidates
    if not found:
        raise InputError(f"{folder} holds no data files. For files in its subfolders, give '{folder}/*/*'.")
    if skipped := sorted({entry.name for entry in entries} - {entry.name for entry in found}):
        logger.info("%s: not taken as data: %s.", folder, listing(skipped, 5))
    return found


def natural_key(name: str | Path) -> tuple[list[str | int], str]:
    """Sorts names by the numbers in them, and ignores letter case."""
    parts = re.split(r"([0-9]{1,100})", str(name).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(name)


def read_bytes(path: Path, most: int = -1) -> bytes:
    """The file's first ``most`` bytes, or all."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name and its permissions.") from error


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with ``\\n`` for every line end, and the code page that was assumed, if the bytes declare none."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    guess = None
    if (encoding := marked or encoding) is None:
        even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
        encoding = "utf-16-le" if odd > 4 * even + 2 else "utf-16-be" if even > 4 * odd + 2 else "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        guess = _code_page(raw) if encoding == "utf-8" and not marked else encoding
        text = raw.decode(guess, errors="replace")
    text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    return text.lstrip("\ufeff").rstrip("\x1a"), guess


def _code_page(raw: bytes) -> str:
    """Detection is poor on a few accented letters, so it is left to text with whole words in another script."""
    lenient = raw.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f]", lenient)) >= 2 * lenient.count("\ufffd"):  # UTF-8 with a stray byte
        return "utf-8"
    if re.search(rb"[\x80-\xff]{3}", raw):
        from charset_normalizer import from_bytes

        sample = b"\n".join([line for line in raw[: 1 << 16].splitlines() if not line.isascii()][:50])
        if best := from_bytes(sample, cp_isolation=["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1252"]).best():
            return best.encoding
    return "cp1252"
