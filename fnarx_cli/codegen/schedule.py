"""Which of a step's assignments have to be made, and in what order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fnarx_cli.codegen.formulas import Assignment, Call, Polynomial, Sample, Span, parts_of, samples_read


@dataclass(frozen=True)
class AtNewPeak:
    """Assignments whose results change only at a step at which one of these running peaks does, as damage does."""

    peaks: frozenset[int]
    assignments: list[Assignment]


def is_held(assignment: Assignment) -> bool:
    """Whether it only hands on the row's last sample."""
    match assignment.value:
        case Polynomial(0, ((1, (Sample(assignment.row, 1),)),)):
            return True
    return False


def scheduled(
    assignments: Sequence[Assignment], held: set[int], lasting: Collection[int]
) -> list[Assignment | AtNewPeak]:
    """In an order with the same results, in which the processor seldom waits for the assignment just before.

    Those of the ``held`` rows are left out. Only the ``lasting`` rows keep their value through a step that skips them.
    """
    peaks_of = _peaks_behind(assignments, held, lasting)
    written, read, levels = dict[int, int](), dict[int, int](), list[tuple[int, int, Assignment | AtNewPeak]]()
    groups: dict[frozenset[int], AtNewPeak] = {}
    for assignment in (each for each in assignments if each.row not in held):
        if peaks := peaks_of.get(assignment.row):
            written[assignment.row] = max(written[peak] for peak in peaks)
            if peaks not in groups:
                groups[peaks] = AtNewPeak(peaks, [])
                levels.append((written[assignment.row], len(peaks), groups[peaks]))  # after those of fewer peaks
            groups[peaks].assignments.append(assignment)
            continue
        parts = (part.newest if isinstance(part, Span) else part for part in parts_of([assignment]))
        rows = {part.row for part in parts if isinstance(part, Sample) and not part.lag}
        after = max(written.get(row, 0) + (row != assignment.row) for row in (*rows, assignment.row))
        level = written[assignment.row] = max(after, read.get(assignment.row, 0))
        read |= {row: max(level, read.get(row, 0)) for row in rows}
        levels.append((level, 0, assignment))
    return [each for _, _, each in sorted(levels, key=lambda entry: entry[:2])]


def _peaks_behind(
    assignments: Sequence[Assignment], held: set[int], lasting: Collection[int]
) -> dict[int, frozenset[int]]:
    """For each row that is a function of the present running peaks and of held rows alone, those peaks."""
    of_row: dict[int, list[Assignment]] = {}
    for assignment in assignments:
        of_row[assignment.row] = [*of_row.pop(assignment.row, []), assignment]  # in the order of their last ones
    peaks, found = set[int](), dict[int, frozenset[int]]()
    for row, own in of_row.items():
        match own[-1].value:
            case Call("if_less", (_, Sample(before, 1), Sample(kept, 1), _)) if before == kept == row:
                peaks.add(row)
                continue
        samples = [sample for sample in samples_read(own) if sample.row not in held]
        others = {sample.row for sample in samples} - {row}
        if row in lasting and others and others <= peaks | found.keys() and not any(sample.lag for sample in samples):
            found[row] = frozenset().union(*(found.get(other, {other}) for other in others))
    return found
