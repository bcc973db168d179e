"""Shares of a job, for the job arrays of a batch scheduler."""

import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from fnarx_cli.errors import InputError

log = logging.getLogger(__name__)

# For each scheduler, the variables that hold a task's number, and its array's first, last and step.
_ARRAYS = (
    ("SLURM_ARRAY_TASK_ID", "SLURM_ARRAY_TASK_MIN", "SLURM_ARRAY_TASK_MAX", "SLURM_ARRAY_TASK_STEP"),
    ("SGE_TASK_ID", "SGE_TASK_FIRST", "SGE_TASK_LAST", "SGE_TASK_STEPSIZE"),
    ("LSB_JOBINDEX", "", "LSB_JOBINDEX_END", "LSB_JOBINDEX_STEP"),  # LSF counts from 1
    ("PBS_ARRAY_INDEX", "", "", ""),  # PBS and Torque do not tell the array's extent
    ("PBS_ARRAYID", "", "", ""),
)


@dataclass(frozen=True)
class Shard:
    """Share ``index`` of ``count``, counting from 0."""

    index: int
    count: int

    def __post_init__(self) -> None:
        if not 0 <= self.index < self.count:
            raise InputError(
                f"--shard {self} is no share: shards count from 0, so I must be below N.\n"
                f"Number the job array from 0, as in 0-{max(self.count, 1) - 1}."
            )

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    @classmethod
    def parse(cls, text: str, environment: Mapping[str, str] = os.environ) -> Self:
        """``I/N``; ``auto``, from the job array; or ``auto/N``, where only the task's number comes from the array."""
        if not (match := re.fullmatch(r"([0-9]{1,9}(?=/)|auto)(?:/([0-9]{1,9}))?", text.strip())):
            raise InputError(f"--shard {text} is not I/N, auto or auto/N. For the first of ten, give 0/10.")
        count = None if match[2] is None else int(match[2])
        return cls(*_from_array(environment, count)) if match[1] == "auto" else cls(int(match[1]), count or 0)

    def share(self, total: int) -> range:
        """This shard's consecutive items among ``total``. The shards' sizes differ by one at most."""
        return range(total * self.index // self.count, total * (self.index + 1) // self.count)

    @property
    def label(self) -> str:
        """The part of an output file's name that tells which shard it is."""
        return f"shard-{self.index}-of-{self.count}"


def _from_array(environment: Mapping[str, str], count: int | None) -> tuple[int, int]:
    def number(name: str) -> int | None:
        return int(value) if (value := environment.get(name, "")).isdecimal() else None

    for names in _ARRAYS:
        task, first, last, step = map(number, names)
        from_one = names[0].startswith(("SGE", "LSB"))
        if task is None or (from_one and task == 0):
            continue
        if count is not None:  # the array may be a rerun of some tasks, so its extent says nothing
            if first and not from_one and task < count:
                log.warning(
                    "--shard auto/%d takes task %d for shard %d, as in an array from 0. If this repeats a task of an "
                    "array from 1 that used --shard auto, give --shard %d/%d instead.",
                    *(count, task, task, task - 1, count),
                )
            return task - from_one, count
        if last is None:
            raise InputError(
                f"--shard auto: {names[0]} gives this task's number, but not the size of its array.\n"
                "Number the array from 0, and give its size, as in --shard auto/100."
            )
        first, step = 1 if first is None else first, step or 1
        size = (last - first) // step + 1
        if first > step or number("SLURM_ARRAY_TASK_COUNT") not in (None, size):
            raise InputError(
                f"--shard auto: the job array from {first} to {last} looks like a part of a larger one.\n"
                f"To repeat this task of an array of N, give --shard {task}/N if that array counted from 0, and "
                f"--shard {max(task - 1, 0)}/N if from 1."
            )
        if size == 1:
            log.warning("--shard auto: this array has one task, which does all the work. To repeat a share, give I/N.")
        return (task - first) // step, size
    raise InputError(
        "--shard auto needs a job array of Slurm, PBS, LSF or SGE, and this process is in none.\n"
        "Submit it as an array, or give --shard I/N."
    )
