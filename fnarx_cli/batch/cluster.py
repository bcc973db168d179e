"""From ``--cluster`` and ``--jobs`` to an executor."""

from contextlib import AbstractContextManager
from importlib.util import find_spec

from fnarx_cli.config.cluster import ClusterConfig
from fnarx_cli.errors import InputError, suggestion
from fnarx_cli.executor import Executor, Threads

_KINDS = ("local", "slurm")


def open_executor(
    cluster: str | None = None, settings: ClusterConfig | None = None, jobs: int | None = None
) -> AbstractContextManager[Executor]:
    """Threads or, for ``local``, ``slurm`` or a scheduler's address, Dask workers. Use it in a ``with`` statement.

    ``cluster`` is one of those, or None for ``jobs`` threads. ``settings`` are those of ``--cluster-config``.

    >>> with fnarx.open_executor(jobs=2) as executor:
    ...     fnarx.forecast_to_file(fnarx.load_model("model.h5"), "test.h5", "forecast.h5", executor=executor)
    """
    if cluster is None:
        return Threads(jobs)
    if cluster not in _KINDS and not cluster.rpartition(":")[2].isdecimal():
        raise InputError(
            f"--cluster {cluster} is not local, slurm, or an address such as tcp://node1:8786."
            f"{suggestion(cluster, _KINDS)}"
        )
    if not find_spec("distributed") or (cluster == "slurm" and not find_spec("dask_jobqueue")):
        raise InputError("--cluster needs Dask, which is not installed. Install it with: pip install 'fnarx-cli[dask]'")
    from fnarx_cli.batch.dask_executor import open_dask

    return open_dask(cluster, settings or ClusterConfig(), jobs)
