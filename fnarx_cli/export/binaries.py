"""Compiles an FMU's shared libraries, with this machine's C compiler or, for other platforms, with Zig's."""

import logging
import os
import platform
import shlex
import shutil
import struct
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from fnarx_cli.errors import FnarxError, InputError

log = logging.getLogger(__name__)

_ZIG = [sys.executable, "-m", "ziglang", "cc"]
_INSTALL_ZIG = "pip install 'fnarx-cli[platforms]'"
_SUFFIXES = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
_FMI2_FOLDERS = {"x86_64-linux": "linux64", "x86_64-windows": "win64"}
_ZIG_TARGETS = {
    "x86_64-linux": "x86_64-linux-gnu.2.17",
    "x86_64-windows": "x86_64-windows-gnu",
    "x86_64-darwin": "x86_64-macos",
    "aarch64-darwin": "aarch64-macos",
}


def build_libraries(sources: list[Path], name: str, fmi: int, all_platforms: bool | None) -> dict[str, bytes]:
    """The libraries by their paths in the FMU. By default they are for all platforms if Zig is installed."""
    has_zig = find_spec("ziglang") is not None
    if all_platforms and not has_zig:
        raise InputError(
            f"--all-platforms needs Zig's compiler, which is not installed. Install it with: {_INSTALL_ZIG}"
        )
    compilers = {_this_platform(): _compiler(has_zig)}
    if has_zig and all_platforms is not False:
        log.info("Compiling for Linux, Windows and macOS. The first time takes minutes; --this-platform spares them.")
        compilers |= {key: [*_ZIG, "-s", "-target", target] for key, target in _ZIG_TARGETS.items()}
    by_path: dict[str, list[bytes]] = {}
    for key, compiler in compilers.items():
        system = key.rpartition("-")[2]
        folder = key if fmi == 3 else "darwin64" if system == "darwin" else _FMI2_FOLDERS.get(key, key)
        file = name + _SUFFIXES.get(system, ".so")
        by_path.setdefault(f"binaries/{folder}/{file}", []).append(_compile(compiler, sources, file, fmi))
    return {path: built[0] if len(built) == 1 else _universal(built) for path, built in by_path.items()}


def _this_platform() -> str:
    """As FMI 3 names it, such as x86_64-linux."""
    machine = platform.machine().lower()
    processor = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    return f"{processor}-{platform.system().lower()}"


def _compiler(has_zig: bool) -> list[str]:
    if chosen := shlex.split(os.environ.get("CC", ""), posix=os.name != "nt"):
        if not shutil.which(chosen[0]):
            raise InputError(f"CC names the compiler {chosen[0]}, which is not found. Correct or unset CC.")
        return chosen
    if found := next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None):
        return [found]
    if has_zig:
        return [*_ZIG, "-mcpu=baseline"]
    raise InputError(
        "An FMU needs a C compiler, and there is no cc, gcc or clang here.\n"
        f"Install one (apt install gcc; xcode-select --install), or Zig's with: {_INSTALL_ZIG}"
    )


def _compile(compiler: list[str], sources: list[Path], file: str, fmi: int) -> bytes:
    folder = sources[0].parent
    options = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-o", file]
    options.append(f"-DFMI{fmi}_OVERRIDE_FUNCTION_PREFIX")
    command = [*compiler, *options, *(source.name for source in sources), "-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode or not (folder / file).is_file():
        raise FnarxError(
            f"The FMU could not be compiled with {shlex.join(compiler)}:\n{done.stderr.strip()[-2000:]}\n"
            "Set CC to a compiler that takes gcc's options."
        )
    return (folder / file).read_bytes()


def _universal(libraries: list[bytes]) -> bytes:
    """One Mach-O file for several processors, since FMI 2 has a single folder for macOS."""
    page_bits = 14
    table, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        processor = struct.unpack_from("<II", library, 4)
        table += struct.pack(">5I", *processor, (1 << page_bits) + len(body), len(library), page_bits)
        body += library + bytes(-len(library) % (1 << page_bits))
    return table.ljust(1 << page_bits, b"\0") + body
