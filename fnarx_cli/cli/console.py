"""What a command tells its user: results on standard output, messages and progress on standard error."""

import io
import logging
import math
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import RenderableType

_SECONDS_BETWEEN_LINES = 10.0  # of progress, in a log file
_UNFOLDED = 1000  # columns
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: str) -> None:
    """Write a result."""
    sys.stdout.write(_escaped(text) + "\n")
    sys.stdout.flush()


def say(text: str) -> None:
    """Write a message."""
    sys.stderr.write(_escaped(text) + "\n")
    sys.stderr.flush()


def as_text(parts: Iterable["RenderableType"]) -> str:
    """Lines as they stand, and rich's tables laid out: to fit a terminal, and otherwise never folded."""
    from rich.console import Console

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _UNFOLDED
    console = Console(file=(text := io.StringIO()), width=width, color_system=None, force_terminal=False)
    for part in parts:
        if isinstance(part, str):
            text.write(part + "\n")
        else:
            console.print(part)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _escaped(text: str) -> str:
    """Spell out control characters: names come from files, and must not reach a terminal as escape sequences."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._notes: set[str] = set()  # on data, which a command may look at more than once

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._notes:
            say(f"Warning: {message}" if record.levelno >= logging.WARNING else message)
        if record.name.startswith(("fnarx_cli.data", "fnarx_cli.files")):
            self._notes.add(message)


@contextmanager
def library_messages() -> Iterator[None]:
    """Pass the library's notes and warnings on to the user."""
    with _listening("fnarx_cli", _Messages(), logging.INFO):
        yield


@contextmanager
def _listening(name: str, handler: logging.Handler, level: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    previous = logger.level
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(previous)


@contextmanager
def progress(doing: str, *, live: bool = True) -> Iterator[Callable[..., None]]:
    """Show that work is under way. What it yields may be called with the count done, the total and a note.

    A terminal gets a live bar, unless ``live`` is false; anything else gets a plain line now and then.
    """
    if not (live and sys.stderr.isatty()):
        yield _plain_lines(doing)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[note]}", markup=False),
    )
    console = Console(stderr=True, soft_wrap=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(_escaped(doing), total=None, note="")
        yield lambda done, total, note="": bar.update(task, completed=done, total=total, note=note)


def _plain_lines(doing: str) -> Callable[..., None]:
    last = time.monotonic()

    def report(done: int, total: int, note: object = "") -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(f"{doing}: {note or f'{done:,} of {total:,}'}")

    return report


@dataclass(frozen=True)
class _TimeLeft:
    """A note that counts down, since a live bar shows it until the next one, which may be minutes away."""

    end: float  # on the clock of ``time.monotonic``
    best: float | None

    def __str__(self) -> str:
        left = self.end - time.monotonic()
        note = f"about {left:.0f} s left" if left < 90 else f"about {left / 60:.0f} min left"
        best = f"; best error on held-out data so far: {self.best:.2g}" if self.best and self.best < math.inf else ""
        return (note if left > 0.5 else "taking longer than expected") + best


class _SearchProgress(logging.Handler):
    """Shows the search's guess at the time left, and its best error so far."""

    def __init__(self, report: Callable[..., None], time_limit: float | None) -> None:
        super().__init__()
        self._report, self._time_limit, self._start = report, time_limit or math.inf, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if (guess := getattr(record, "seconds_left", None)) is not None:
            elapsed, best = time.monotonic() - self._start, getattr(record, "best", None)
            left = max(min(guess, self._time_limit - elapsed), 1.0)
            self._report(elapsed, elapsed + left, _TimeLeft(time.monotonic() + left, best))


@contextmanager
def fit_progress(time_limit: float | None) -> Iterator[None]:
    """Like ``progress``, fed by the search of ``preset: auto``."""
    with (
        progress("Fitting") as report,
        _listening("fnarx_cli.fitting.auto.search", _SearchProgress(report, time_limit), logging.DEBUG),
    ):
        yield
