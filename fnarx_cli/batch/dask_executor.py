"""Dask workers behind the same interface as the threads."""

import logging
import pickle
import shlex
import shutil
import subprocess
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, Nanny, Security, Worker, WorkerPlugin, get_worker
from distributed.comm.core import CommClosedError
from threadpoolctl import threadpool_limits

from fnarx_cli.config.cluster import ClusterConfig
from fnarx_cli.errors import FnarxError, InputError
from fnarx_cli.executor import Item, Result, Threads, available_cores

log = logging.getLogger(__name__)

# Dask always opens an HTTP port in each process. These leave it on loopback, with nothing to serve.
_LOOPBACK = "127.0.0.1"
_NO_PAGES: dict[str, Any] = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}
_POLL_SECONDS = 1.0
_PAUSE_SECONDS = 20.0  # in which a paused worker with nothing to do has freed all the memory that it will
_LEAVE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"  # to the command, which stops its workers


class DaskExecutor:
    """Runs tasks on a client's workers. What a worker loses by dying is computed again on another."""

    def __init__(self, client: Client, timeout: float, jobs: int = 1, cores: int = 1) -> None:
        self.client, self.jobs, self.threads = client, jobs, Threads(cores)
        self._timeout = timeout
        self._shared: tuple[object, str] | None = None  # a search maps one task often, and its caches should last
        self._workers()

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        name = self._share(task)
        pending: deque[Future[Result]] = deque()  # Dask forgets a result once its future is dropped
        try:
            for item in items:
                # As bytes, since Dask would search an item for tasks of its own.
                pending.append(self.client.submit(_run, name, pickle.dumps(item), pure=False))
                if len(pending) > 2 * self.jobs:
                    yield self._result(pending.popleft())
            while pending:
                yield self._result(pending.popleft())
        except KilledWorker as error:
            raise FnarxError(
                "One task ended several workers in turn, most likely for lack of memory.\n"
                "With --cluster local, lower --jobs; with slurm, raise cluster.memory; otherwise give the workers more."
            ) from error
        except (CancelledError, CommClosedError) as error:
            raise FnarxError(
                "The connection to Dask's scheduler was lost.\nCheck that it runs, and try again."
            ) from error
        finally:
            pending.clear()
            self.release()
            self._shared = task, name

    def release(self) -> None:
        """Let the workers drop the task that they keep between calls of ``map``."""
        shared, self._shared = self._shared, None
        if shared and self.client.status == "running":
            with suppress(OSError, ValueError):
                self.client.unregister_worker_plugin(shared[1])

    def _share(self, task: Callable[[Any], Any]) -> str:
        if self._shared and self._shared[0] is task:
            name, self._shared = self._shared[1], None
            return name
        self.release()
        self.client.register_plugin(_SharedTask(task), name=(name := f"fnarx-{uuid.uuid4().hex}"))
        return name

    def _result(self, future: "Future[Result]") -> Result:
        last_working, announced = time.monotonic(), False
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
            if future.done():
                break
            workers, waited = self._workers(), time.monotonic() - last_working
            paused = self._blocking(future, workers)
            if workers and not paused:
                last_working = time.monotonic()
            elif paused and waited > min(self._timeout, _PAUSE_SECONDS):
                raise FnarxError(
                    f"The worker {paused} has paused near its memory limit of "
                    f"{workers[paused]['memory_limit'] / 1e9:.3g} GB, and takes no more tasks.\n"
                    "Raise cluster.memory or, for workers that you started, their --memory-limit."
                )
            elif waited > self._timeout:
                raise FnarxError(
                    f"The cluster has had no worker for {self._timeout:g} s.\n"
                    "Check the queue and the workers' logs, or raise cluster.timeout or cluster.walltime."
                )
            elif not workers and not announced:
                announced = True
                log.info("Waiting for a worker to join the cluster.")
        return future.result()

    def _workers(self) -> dict[str, Any]:
        """What the scheduler knows of each worker, by address. ``jobs`` grows as they join."""
        workers: dict[str, Any] = self.client.scheduler_info(n_workers=-1).get("workers", {})
        self.jobs = max(self.jobs, sum(worker["nthreads"] for worker in workers.values()))
        return workers

    def _blocking(self, future: "Future[Any]", workers: dict[str, Any]) -> str | None:
        """The address of a paused, idle worker that keeps this task from starting, if there is one."""
        paused = [
            address
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
        ]
        if 0 < len(paused) < len(workers):
            paused = [address for address, keys in self.client.processing(paused).items() if future.key in keys]
        return paused[0] if paused else None


class _SharedTask(WorkerPlugin):
    """Takes a task, with its model and design, to each worker once, and also to those that join later."""

    def __init__(self, task: Callable[[Any], Any]) -> None:
        self.task = task

    def setup(self, worker: Worker) -> None:
        self._blas = threadpool_limits(1)  # as under Threads, so that sums come out the same
        logging.getLogger("fnarx_cli").setLevel(logging.INFO)

    def teardown(self, worker: Worker) -> None:
        self._blas.restore_original_limits()


def _run(name: str, item: bytes) -> Any:
    shared = get_worker().plugins[name]
    assert isinstance(shared, _SharedTask)
    return shared.task(pickle.loads(item))


@contextmanager
def open_dask(where: str, settings: ClusterConfig, jobs: int | None) -> Iterator[DaskExecutor]:
    """Start a ``local`` or ``slurm`` cluster and stop it afterwards, or join the one at an address."""
    security = _security(settings)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({} if settings.dashboard else _NO_PAGES))
        if where == "local":
            cores, workers = 1, jobs or settings.workers or available_cores()
            target = stack.enter_context(_local_cluster(settings, workers, security))
        elif where == "slurm":
            cores, workers = settings.cores, settings.workers or 1
            target = stack.enter_context(_slurm_cluster(settings, security))
            _submit(target, workers)
        else:
            cores, workers, target = jobs or 1, 1, where
        client = stack.enter_context(_connect(target, security))
        client.forward_logging("fnarx_cli", logging.INFO)
        executor = DaskExecutor(client, settings.timeout, workers * cores, cores)
        stack.callback(executor.release)
        yield executor


def _security(settings: ClusterConfig, spell: Callable[[str], str] = str) -> Security | None:
    if (tls := settings.tls) is None:
        return None
    for key, name in tls:
        if not Path(name).is_file():
            raise InputError(f"cluster.tls.{key}: there is no file {name}. Check the name and the folder.")
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{key}": spell(getattr(tls, key)) for role in roles for key in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=spell(tls.ca_file), **files)


def _scheduler_options(settings: ClusterConfig) -> dict[str, Any]:
    return {"dashboard": bool(settings.dashboard), "dashboard_address": f"{_LOOPBACK}:{settings.dashboard or 0}"}


class _LoopbackNanny(Nanny):
    """In older releases of Dask, a worker with no dashboard opens its HTTP port on every interface."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options | {"dashboard_address": f"{_LOOPBACK}:0"})


def _local_cluster(settings: ClusterConfig, workers: int, security: Security | None) -> Any:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        worker_class=_LoopbackNanny,
        host=_LOOPBACK,
        security=security,
        memory_limit=None,
        preload=[_LEAVE_CTRL_C],
        silence_logs=logging.CRITICAL,
        scheduler_kwargs=_scheduler_options(settings),
    )


def slurm_job_options(settings: ClusterConfig) -> dict[str, Any]:
    """What dask-jobqueue writes into the script of each job."""
    return {
        "job_name": "fnarx-worker",
        "python": shlex.quote(sys.executable),
        "cores": settings.cores,
        "processes": 1,
        "memory": settings.memory,
        "walltime": settings.walltime,
        "queue": settings.queue,
        "account": settings.account,
        "interface": settings.interface,
        "job_extra_directives": settings.directives,
        "job_script_prologue": settings.prologue,
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"],
    }


def _slurm_cluster(settings: ClusterConfig, security: Security | None) -> Any:
    from dask_jobqueue import SLURMCluster
    from psutil import net_if_addrs

    if not shutil.which("sbatch"):
        raise InputError("--cluster slurm: there is no sbatch command here. Run it on a login node of the cluster.")
    if settings.interface not in (None, *net_if_addrs()):
        raise InputError(f"cluster.interface: {settings.interface} is not among {', '.join(net_if_addrs())}.")
    if security is None and settings.interface != "lo":
        log.warning("Without cluster.tls, whoever can reach the scheduler's port can run code under your account.")
    cluster = SLURMCluster(
        security=security,
        silence_logs=logging.CRITICAL,
        scheduler_options=_scheduler_options(settings),
        **slurm_job_options(settings),
    )
    # dask-jobqueue pastes the certificates' paths into the workers' command line as they are.
    cluster.new_spec["options"]["security"] = _security(settings, shlex.quote)
    return cluster


def _submit(cluster: Any, workers: int) -> None:
    """``scale`` submits in the background, where a refusal would go unseen, so Slurm is asked first."""
    trial = subprocess.run(["sbatch", "--test-only"], input=cluster.job_script(), capture_output=True, text=True)
    if trial.returncode:
        raise InputError(f"Slurm refuses the workers' job:\n{trial.stderr.strip()}\nCorrect the cluster section.")
    cluster.scale(workers)


def _connect(target: Any, security: Security | None) -> Client:
    try:
        return Client(target, security=security, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"--cluster {target}: no scheduler could be reached ({error}).\nCheck the address, and cluster.tls."
        ) from error
