"""Refuses a fit that would not fit in memory, before it starts."""

import os
from collections.abc import Mapping

import psutil

from fnarx_cli.errors import InputError
from fnarx_cli.executor import available_cores, cgroup_limits


def available_memory() -> int:
    """Bytes that this process can still take, given the machine, its cgroup, its address limit and its Slurm job."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [limit for file in ("memory.max", "memory.limit_in_bytes") for (limit,) in cgroup_limits(file)]
    for name, times in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", available_cores())):
        if (megabytes := os.environ.get(name, "")).isdecimal() and int(megabytes):
            limits.append(int(megabytes) * times << 20)
    free = [psutil.virtual_memory().available, *(limit - used.rss for limit in limits)]
    if hasattr(psutil, "RLIMIT_AS") and (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(addresses - used.vms)
    return int(min(free))


def require_memory(needs: Mapping[str, int]) -> None:
    """``needs`` gives the bytes of each part of the work, under the setting that lowers them."""
    needed = sum(needs.values())
    if needed > 64 << 20 and needed > (available := available_memory()):
        raise InputError(
            f"The fit needs about {needed / 1e9:.2f} GB of memory, and {max(available, 0) / 1e9:.2f} GB are free.\n"
            f"Lower {max(needs, key=needs.__getitem__)}."
        )
