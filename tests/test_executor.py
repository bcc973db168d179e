import threading
import time
import weakref

import numpy as np
import pytest

from fnarx_cli.executor import Threads, available_cores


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
