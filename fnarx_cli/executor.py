"""Where tasks run: the interface that threads and clusters share, and the threads."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from threadpoolctl import threadpool_limits

from fnarx_cli.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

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
    for quota in (cgroup_numbers("cpu.max"), cgroup_numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")):
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return max(1, min(limits))


def cgroup_numbers(*files: str) -> list[int]:
    """The limits set in these cgroup files; none where there is no such file or no limit."""
    try:
        words = [word for file in files for word in Path("/sys/fs/cgroup", file).read_text().split()]
    except OSError:
        return []
    return [int(word) for word in words if word.isdecimal()]
