"""The ``fnarx`` command: its subcommands, and how each kind of failure ends it.

A command imports the library inside its function, so that ``fnarx --help`` loads none of it.
"""

import copy
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType
from typing import Annotated

import typer

from fnarx_cli.cli.console import library_messages, say, show
from fnarx_cli.cli.convert import convert
from fnarx_cli.cli.evaluate import evaluate
from fnarx_cli.cli.exceedance import exceedance
from fnarx_cli.cli.export import export
from fnarx_cli.cli.fit import fit
from fnarx_cli.cli.forecast import forecast
from fnarx_cli.cli.init import init
from fnarx_cli.cli.inspect import inspect
from fnarx_cli.cli.merge import merge
from fnarx_cli.cli.plot import plot
from fnarx_cli.cli.schema import schema
from fnarx_cli.cli.sensitivity import sensitivity
from fnarx_cli.cli.simulate import simulate
from fnarx_cli.cli.study import study
from fnarx_cli.cli.suggest import suggest
from fnarx_cli.errors import FnarxError, InputError

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)
for command in (
    init,
    fit,
    forecast,
    evaluate,
    exceedance,
    suggest,
    sensitivity,
    plot,
    export,
    inspect,
    convert,
    simulate,
    study,
    merge,
    schema,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from fnarx_cli import __version__

        show(f"fnarx {__version__}")
        raise typer.Exit


@app.callback()
def fnarx(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Fast surrogates of dynamical systems from about a hundred simulations, by F-NARX.

    \b
    Example:
      fnarx init runs.h5 -o frame.yaml
      fnarx fit frame.yaml
      fnarx forecast frame.model.h5 motions.h5 --summary > peaks.csv
    """


class _Stopped(BaseException):
    """A signal to stop. It unwinds the stack, so that files under way are removed and clusters closed."""


def _stop(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    raise _Stopped(number)


def _with_repeated_runs(arguments: Sequence[str]) -> list[str]:
    """``--runs a b`` as ``--runs a --runs b``. The parser gives an option one value, and a shell's glob gives many."""
    words: list[str] = []
    for word in arguments:
        follows = words[-2:-1] == ["--runs"] or (bool(words) and words[-1].startswith("--runs="))
        words += ["--runs", word] if follows and not word.startswith("-") else [word]
    return words


def _app_for(words: Sequence[str]) -> typer.Typer:
    """With only the command that the words name, if they do: typer builds the options of all that it has."""
    narrow = copy.copy(app)
    named = [own for own in app.registered_commands if own.callback and own.callback.__name__ in words[:1]]
    narrow.registered_commands = named or app.registered_commands
    return narrow


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    words = _with_repeated_runs(sys.argv[1:] if arguments is None else arguments)
    try:
        with library_messages():
            _app_for(words)(words, prog_name="fnarx")
    except SystemExit as done:  # typer ends this way, quietly on a closed pipe too
        return int(done.code or 0)
    except FnarxError as error:
        say(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        say(f"Error: {error.filename or 'input or output failed'}: {error.strerror or error}.")
        return 1
    except MemoryError:
        say("Error: out of memory. Lower --jobs, or ask for more memory.")
        return 1
    return 0


def main() -> None:
    """The entry point of the process."""
    gc.set_threshold(300_000)  # more than the lasting objects that the libraries make as they load
    # Both save time at the start. BLAS is held to one thread anyway, and no plugin of pydantic is wanted.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A file or a pipe gets UTF-8 on every platform, unless the user has chosen another encoding.
            redirected = stream is sys.stdout and not stream.isatty() and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if redirected else None, errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    try:
        status = run()
    except _Stopped as stopped:
        say("Stopped.")
        status = 128 + stopped.args[0]
    try:
        sys.stdout.flush()
    except OSError:  # each write was flushed and answered for; the interpreter would try again, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # spares the interpreter a last search for garbage
    sys.exit(status)
