import os
import threading
import time
import weakref

import numpy as np
import pytest

from fnarx_cli import executor
from fnarx_cli.executor import Threads, available_cores, cgroup_limits


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_tasks_that_map_tasks_finish_in_order(jobs):
    with Threads(jobs) as threads:
        table = list(threads.map(lambda i: list(threads.map(lambda j: i * j, range(20))), range(12)))
    assert table == [[i * j for j in range(20)] for i in range(12)]


def test_a_lone_task_has_the_idle_threads_help_it():
    meeting = threading.Barrier(2, timeout=30)
    with Threads(2) as threads:
        [arrivals] = threads.map(lambda _: list(threads.map(lambda _: meeting.wait(), range(2))), [0])
    assert sorted(arrivals) == [0, 1]


def test_busy_threads_hold_on_to_no_finished_work():
    meeting = threading.Barrier(2, timeout=30)

    def long_task(_):
        meeting.wait()
        time.sleep(0.05)  # for the submitter to note that both are under way
        piece = np.zeros(1)
        gone = weakref.ref(piece)
        list(threads.map(len, [piece]))
        del piece
        held = gone() is not None
        meeting.wait()
        return held

    with Threads(2) as threads:
        assert list(threads.map(long_task, range(3, 5))) == [False, False]


def test_work_runs_only_a_little_ahead_of_its_consumer():
    items = iter(range(1000))
    with Threads(2) as threads:
        assert next(threads.map(abs, items)) == 0
    assert next(items) < 10


def test_the_cores_follow_the_jobs_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == 1


@pytest.mark.parametrize(
    ("membership", "mount", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            "/ {} rw,nosuid shared:9 - cgroup2 cgroup2 rw",
            {
                "slurm/cpu.max": "800000 100000",
                "slurm/job_7/cpu.max": "250000 100000",
                "slurm/job_7/step_0/cpu.max": "max 100000",
                "slurm/job_8/cpu.max": "100000 100000",
                "slurm/job_7/memory.max": "4096",
                "slurm/job_7/step_0/memory.max": "max",
            },
        ),
        (
            "5:pids:/other\n4:cpu,memory:/docker/a/job\n0::/",
            "/docker/a {} rw - cgroup cgroup rw,cpu,memory",
            {
                "cpu.cfs_quota_us": "-1",
                "cpu.cfs_period_us": "100000",
                "job/cpu.cfs_quota_us": "150000",
                "job/cpu.cfs_period_us": "50000",
                "job/memory.limit_in_bytes": "4096",
            },
        ),
    ],
)
def test_limits_come_from_the_cgroup_of_the_process_and_those_above(tmp_path, monkeypatch, membership, mount, files):
    for name, text in (files | {"cgroup": membership, "mountinfo": f"42 32 0:39 {mount.format(tmp_path)}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(executor, "_PROCESS", tmp_path)
    monkeypatch.setattr(executor, "_ALLOCATION_VARIABLES", ())
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert available_cores() == 3
    assert cgroup_limits("memory.max") + cgroup_limits("memory.limit_in_bytes") == [[4096]]
