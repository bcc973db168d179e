"""A plan's own machine code, which takes the interpreter's place where the work repays compiling it."""

import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from fnarx_cli.arrays import Indices
from fnarx_cli.codegen import vector
from fnarx_cli.codegen.formulas import Assignment, Polynomial, Span, parts_of, samples_read
from fnarx_cli.codegen.operations import decode
from fnarx_cli.codegen.vector import compile_steps
from fnarx_cli.compiled.cache import cached_bytes
from fnarx_cli.compiled.machine import MachineCode, load_function
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.model.plan import Plan

_MOST_WINDOW_SAMPLES = 1000  # windows are unrolled; over longer ones, the interpreter's loops are as fast
_MOST_TERMS = 20_000  # the time to compile grows faster than their number


@dataclass(frozen=True, eq=False)
class Program:
    """What the kernel runs over each tile, in turn."""

    ahead: Indices
    loop: Indices
    machine_code: MachineCode | None = None

    @property
    def address(self) -> int:
        return self.machine_code.address if self.machine_code else 0


_lock = threading.Lock()
_compiled: WeakKeyDictionary[Plan, dict[int, Program]] = WeakKeyDictionary()  # not in the plan, which has to pickle


def generated_program(plan: Plan, traces: int) -> Program:
    """A plan's forecast of at most so many traces, compiled once and kept in the user's cache.

    The interpreter keeps the windows of the inputs, and the whole of a plan that suits it better.
    """
    lanes = min(LANES, 1 << (traces - 1).bit_length())
    with _lock:
        if lanes not in _compiled.setdefault(plan, {}):
            _compiled[plan][lanes] = _program(plan, lanes)
        return _compiled[plan][lanes]


def _program(plan: Plan, lanes: int) -> Program:
    results = {
        address // plan.stride
        for address in (*map(plan.addresses.get, plan.outputs), plan.tally)
        if address is not None
    }
    tables = (table.tobytes() for table in (plan.ahead, plan.loop, plan.numbers, plan.indices))
    sources = (path.read_bytes() for path in (Path(__file__), *sorted(Path(vector.__file__).parent.glob("*.py"))))
    key = repr((plan.stride, lanes, sorted(results), _MOST_WINDOW_SAMPLES, *tables, *sources)).encode()
    found = cached_bytes(key, partial(_generate, plan, lanes, results))
    if not found:
        return Program(plan.ahead, plan.loop)
    by_tile = np.frombuffer(found, bool, len(plan.ahead))
    return Program(plan.ahead[by_tile], plan.loop[:0], load_function(found[len(by_tile) :], "steps"))


def _generate(plan: Plan, lanes: int, results: set[int]) -> bytes:
    """Flags for the instructions ahead of the loop that the interpreter keeps, then the object file; or nothing."""
    instructions = decode(np.vstack([plan.ahead, plan.loop]), plan.numbers, plan.indices, plan.stride)
    steps = [instruction.assignments() for instruction in instructions]
    by_tile, needed = np.zeros(len(steps), dtype=bool), set()
    for line in reversed(range(len(plan.ahead))):
        if _window_samples(steps[line]) or any(assignment.row in needed for assignment in steps[line]):
            by_tile[line] = True
            needed |= {sample.row for sample in samples_read(steps[line])}
    rest = [assignment for line in np.flatnonzero(~by_tile).tolist() for assignment in steps[line]]
    terms = sum(len(part.terms) if isinstance(part, Polynomial) else 1 for part in parts_of(rest))
    if _window_samples(rest) > _MOST_WINDOW_SAMPLES or terms > _MOST_TERMS:
        return b""
    return by_tile[: len(plan.ahead)].tobytes() + compile_steps(rest, plan.stride, lanes, results)


def _window_samples(assignments: list[Assignment]) -> int:
    return sum(part.samples for part in parts_of(assignments) if isinstance(part, Span))
