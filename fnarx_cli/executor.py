"""Where tasks run: the interface that threads and clusters share, and the threads."""

import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from threadpoolctl import threadpool_limits

from fnarx_cli.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_PROCESS = Path("/proc/self")
_ALLOCATION_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "NSLOTS")


class Executor(Protocol):
    """Runs independent tasks. Tasks and items must pickle, since they may travel to another machine."""

    @property
    def jobs(self) -> int:
        """How many tasks can run at once."""

    @property
    def threads(self) -> "Threads":
        """What a task may use for its own small, unpicklable pieces of work."""

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield ``task(item)`` in the order of the items, working only a little ahead of the consumer."""


class Threads:
    """A pool of threads, for work that releases the interpreter lock. A task may call ``map`` itself.

    While it is entered, BLAS runs on one thread: its own threads would oversubscribe the cores and make sums
    depend on their number.
    """

    def __init__(self, jobs: int | None = None) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(
                f"jobs is {jobs}, but it counts threads. Give 1 or more, or leave it out to use all cores."
            )
        self.jobs = jobs or available_cores()
        self._worker = threading.local()
        self._pool = ThreadPoolExecutor(self.jobs, initializer=setattr, initargs=(self._worker, "inside", True))
        self._stopped = False
        self._unfinished: set[Future[Any]] = set()

    def __enter__(self) -> Self:
        self._blas = threadpool_limits(1)
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True  # tasks under way give up at their next call of map
        self._pool.shutdown(cancel_futures=True)
        self._blas.restore_original_limits()

    def __reduce__(self) -> tuple[type["Threads"], tuple[int]]:
        return Threads, (self.jobs,)

    @property
    def threads(self) -> "Threads":
        return self

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        if self._stopped:
            raise CancelledError
        if self.jobs == 1:
            return map(task, items)
        if getattr(self._worker, "inside", False):
            # With no worker idle, what is submitted would only pile up behind the long tasks, with all that it holds.
            idle = len(self._unfinished) < self.jobs
            return self._with_idle_workers(task, list(items)) if idle else map(task, items)
        return self._ahead(task, items)

    def _submit(self, task: Callable[[Item], Result], item: Item) -> Future[Result]:
        future = self._pool.submit(task, item)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def _ahead(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self._submit(task, item))
            if len(pending) > 2 * self.jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def _with_idle_workers(self, task: Callable[[Item], Result], items: list[Item]) -> Iterator[Result]:
        """Share the items with idle workers. Waiting could deadlock the pool, so the caller runs those not begun."""
        futures = [self._submit(task, item) for item in items]
        done_here = {}
        for index in reversed(range(len(items))):
            if self._stopped:
                raise CancelledError
            if futures[index].cancel():
                done_here[index] = task(items[index])
        return iter([done_here[k] if k in done_here else future.result() for k, future in enumerate(futures)])


def available_cores() -> int:
    """The cores that this process may use, given its affinity, its cgroup and its batch job."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [int(value) for name in _ALLOCATION_VARIABLES if (value := os.environ.get(name, "")).isdecimal()]
    for quota, period in cgroup_limits("cpu.max") + cgroup_limits("cpu.cfs_quota_us", "cpu.cfs_period_us"):
        limits.append(math.ceil(quota / period))
    return max(1, min(limits))


def cgroup_limits(*files: str) -> list[list[int]]:
    """The numbers in these files of one controller, for each of the process's cgroups in which they set a limit."""
    limits = []
    for folder in _cgroup_folders(controller=files[0].partition(".")[0]):
        with suppress(OSError):
            words = [word for file in files for word in (folder / file).read_text().split()]
            if words and all(word.isdecimal() for word in words):  # "max" and "-1" stand for no limit
                limits.append([int(word) for word in words])
    return limits


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The process's own cgroup and those above it, whose limits bind it too, in versions 1 and 2 of cgroups."""
    try:
        memberships, mounts = (os.fsdecode((_PROCESS / name).read_bytes()) for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    for controllers, group in re.findall(r"^\d+:([^:\n]*):(.*)$", memberships, re.MULTILINE):
        for root, point, kind, options in re.findall(r"(\S+) (/\S*) [^/\n]* - (cgroup2?) \S+ (\S+)", mounts):
            named = controller in controllers.split(",") and controller in options.split(",")
            if named if kind == "cgroup" else not controllers:
                # A container may have only its own part of the tree mounted.
                below = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
                yield from (point / folder for folder in (below, *below.parents))
