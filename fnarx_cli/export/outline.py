"""What every export of a model holds, in no language yet: its channels, its state, and the formulas of a step."""

from dataclasses import dataclass
from typing import Self

from fnarx_cli.codegen.formulas import Assignment, samples_read
from fnarx_cli.codegen.operations import Instruction, decode
from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.export.names import distinct, identifier
from fnarx_cli.features.derived import Signal
from fnarx_cli.model.file import model_digest
from fnarx_cli.model.marks import trusted_ranges
from fnarx_cli.model.model import Model
from fnarx_cli.model.plan import compile_members

MARKS = {
    "extrapolating": "an input, a parameter or an output has left the range of the training design",
    "guarded": "the guard has held the forecast in bounds",
    "diverged": "an output has diverged, and is NaN from then on",
    "restless": "no rest was found, so the outputs started where the training traces did",
}


@dataclass(frozen=True)
class Row:
    """A signal in the state."""

    name: str  # an identifier
    samples: int  # the present one, and those of the past that a step reads


@dataclass(frozen=True)
class Channel:
    name: str  # the user's text
    identifier: str
    unit: str
    trained: tuple[float, float]
    trusted: tuple[float, float]  # outside this, a forecast is marked as extrapolating
    row: int | None  # none if no term uses it


@dataclass(frozen=True, eq=False)
class Outline:
    name: str  # an identifier, for the function or the prefix of all public names
    model: Model
    digest: str
    inputs: list[Channel]
    parameters: list[Channel]
    outputs: list[Channel]
    first_member: list[int]  # the rows of its outputs, on which rest is found
    rows: dict[int, Row]
    tally: int | None  # the row that is 1 at a step where the guard acts
    start: list[Assignment]  # the derived channels' first samples; each is then held through its row's past
    learned_rows: list[int]  # these then start from zero, and ``learned`` runs ``settling`` times
    settling: int
    derived: list[Assignment]  # these and ``learned`` make a step whose outputs are given
    learned: list[Assignment]
    forecast: list[Assignment]

    @classmethod
    def of(cls, model: Model, name: str) -> Self:
        plan = compile_members(model.members)
        derived, learned, ahead, loop = (
            decode(code, plan.numbers, plan.indices, plan.stride)
            for code in (plan.derived, plan.learned, plan.ahead, plan.loop)
        )
        row_of = {signal: address // plan.stride for signal, address in plan.addresses.items()}
        trusted = trusted_ranges(model, plan)

        def channels(names: tuple[str, ...]) -> list[Channel]:
            identifiers = distinct(identifier(name) or str(k + 1) for k, name in enumerate(names))
            return [
                Channel(name, plain, model.units.get(name, ""), model.ranges[name], trusted[name], row_of.get(name))
                for name, plain in zip(names, identifiers, strict=True)
            ]

        return cls(
            name=name,
            model=model,
            digest=model_digest(model),
            inputs=channels(model.inputs),
            parameters=channels(model.parameters),
            outputs=channels(model.outputs),
            first_member=[row_of[signal] for signal in plan.first_member],
            rows=_rows(model, row_of, ahead + loop),
            tally=None if plan.tally is None else plan.tally // plan.stride,
            start=[assignment for instruction in derived for assignment in instruction.first_assignments()],
            learned_rows=(plan.learned_rows // plan.stride).tolist(),
            settling=plan.settling,
            derived=_assignments(derived),
            learned=_assignments(learned),
            forecast=_assignments(ahead + loop),
        )


def _assignments(instructions: list[Instruction]) -> list[Assignment]:
    return [assignment for instruction in instructions for assignment in instruction.assignments()]


def _rows(model: Model, row_of: dict[Signal, int], step: list[Instruction]) -> dict[int, Row]:
    """A channel's row has its name, after a letter for its kind. Any other is named after its operation."""
    labels = {done.row: f"{i.op.name.lower()}_{done.row}" for i in reversed(step) for done in i.assignments()}
    labels |= {i.y.row: "guard_acts" for i in step if i.op == Op.GUARD}
    names = {window.signal: window.channel for equation in model.equations for window in equation.used_windows}
    letters = (
        dict.fromkeys(model.inputs, "u") | dict.fromkeys(model.parameters, "p") | dict.fromkeys(model.outputs, "y")
    )
    for signal, row in row_of.items():
        if name := signal if isinstance(signal, str) else names.get(signal):
            labels[row] = f"{letters.get(name, 'x')}_{identifier(name)}"
    samples = dict.fromkeys(sorted(labels), 1)
    for sample in samples_read(_assignments(step)):
        samples[sample.row] = max(samples[sample.row], sample.lag + 1)
    identifiers = distinct(labels[row] for row in samples)
    return {row: Row(label, count) for (row, count), label in zip(samples.items(), identifiers, strict=True)}
