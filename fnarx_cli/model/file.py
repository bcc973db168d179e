"""The model file: plain arrays and JSON in HDF5. Nothing in one is trusted until it has been checked."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import h5py
import numpy as np
from pydantic import Field, FiniteFloat, NonNegativeInt, PositiveFloat, ValidationError

from fnarx_cli import limits
from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.config.section import Section
from fnarx_cli.data.hdf5.access import checked_dataset, checked_member, open_hdf5
from fnarx_cli.errors import InputError
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import Operation, Signal, ancestry, parse_channels
from fnarx_cli.features.learned import NUMBER_FUNCTIONS, WITHOUT_WEIGHTS, Function, LearnedChannel, Role
from fnarx_cli.files import atomic_path
from fnarx_cli.model.model import Equation, Guard, Member, Model, Window, in_order
from fnarx_cli.model.quantities import with_checked_quantities

FORMAT = 3  # a model is written in the earliest format that holds it, which older releases read
_FORMAT_KEY = "fnarx_model_format"
_Few = Field(max_length=limits.CHANNELS)
_Lag = Annotated[int, Field(ge=0, lt=limits.WINDOW_SAMPLES)]
_MOST_MEMBERS = 99


class _WindowEntry(Section):
    channel: str
    delay: _Lag
    transform: str


class _EquationEntry(Section):
    output: str
    windows: Annotated[list[_WindowEntry], _Few]
    constant: float
    limit: PositiveFloat
    guarded: bool


class _LearnedEntry(Section):
    name: str
    role: Role
    function: Function
    links: Annotated[list[tuple[str, _Lag]], Field(max_length=limits.FEATURES)]
    weights: list[FiniteFloat]
    constant: FiniteFloat


class _MemberEntry(Section):
    equations: Annotated[list[_EquationEntry], _Few]
    learned: Annotated[list[_LearnedEntry], Field(max_length=limits.FEATURES)]


class _Description(Section):
    dt: PositiveFloat
    inputs: Annotated[list[str], _Few]
    parameters: Annotated[list[str], _Few]
    derived: Annotated[dict[str, str], _Few]
    equations: Annotated[list[_EquationEntry], Field(min_length=1, max_length=limits.CHANNELS)]
    units: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    first_values: dict[str, float]
    starts_at_rest: bool
    calibrated: Annotated[list[str], _Few]
    learned: Annotated[list[_LearnedEntry], Field(max_length=limits.FEATURES)] = Field(default=[])
    others: Annotated[list[_MemberEntry], Field(max_length=_MOST_MEMBERS)] = Field(default=[])
    calibrated_from_rest: Annotated[list[str], _Few] = Field(default=[])
    lead: NonNegativeInt = 0
    collapse: str | None = None
    quantities: Annotated[dict[str, str], _Few] = Field(default={})


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model, under a temporary name until it is whole.

    >>> fnarx.save_model(fnarx.fit("fit.yaml"), "oscillator.model.h5")
    """
    arrays = _arrays(model)
    with atomic_path(Path(path)) as temporary, open_hdf5(temporary, "w") as file:
        file.attrs[_FORMAT_KEY] = _least_format(model)
        file.attrs["digest"] = np.bytes_(_digest(arrays))
        for name, array in (arrays | {"record": _text(json.dumps(model.record, allow_nan=False))}).items():
            file.create_dataset(name, data=array, fletcher32=bool(array.size))


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that ``save_model`` or ``fnarx fit`` wrote.

    >>> fnarx.load_model("model.h5").outputs
    ('x', 'z')
    """
    with open_hdf5(Path(path)) as file:
        try:
            _check_format(file, path)
            return with_checked_quantities(_Reader(file).model())
        except _WrongFileError as error:
            raise InputError(str(error)) from None
        except ValidationError as error:
            fault = error.errors()[0]
            cause = f"description, at {'.'.join(map(str, fault['loc']))}: {fault['msg']}"
        except (ValueError, KeyError, OSError, TypeError, RuntimeError) as error:
            cause = str(error)
    raise InputError(f"{path}: the model is damaged ({cause.rstrip('.')}).\nCopy the file again, or fit it again.")


def model_digest(model: Model) -> str:
    """A hash of all in a model that affects a forecast."""
    return _digest(_arrays(model))


class _WrongFileError(Exception):
    """The file may well be sound, but is no model that this version reads."""


def _check_format(file: h5py.File, path: object) -> None:
    if _FORMAT_KEY not in file.attrs:
        kind = "a forecast" if "diverged" in file else "a design" if "inputs" in file else "some other HDF5 file"
        raise _WrongFileError(
            f"{path} is {kind}, not a model.\nGive the file that fnarx fit wrote first, then the data."
        )
    version = int(file.attrs[_FORMAT_KEY])
    if version > FORMAT:
        raise _WrongFileError(
            f"{path} is a model of format {version}; this fnarx reads up to {FORMAT}.\nUpgrade fnarx."
        )
    _require(version >= 1, f"there is no format {version}")


def _least_format(model: Model) -> int:
    if model.collapse or model.quantities or model.lead or re.search("hypot|lowpass", " ".join(model.derived.values())):
        return 3
    learned = [channel for member in model.members for channel in member.learned]
    if len(learned) > limits.CHANNELS or any(
        channel.role in ("number", "deformation") or channel.function in ("exp", "log", "slip", "steel")
        for channel in learned
    ):
        return 3
    delayed = any(window.delay > 1 for equation in model.equations for window in equation.windows)
    signals = ancestry(_signals(model).values())
    sines = any(isinstance(signal, Operation) and signal.op == Op.SINE for signal in signals)
    return 2 if model.learned or model.others or model.calibration_from_rest or delayed or sines else 1


def _signals(model: Model) -> dict[str, Signal]:
    return parse_channels(model.derived, [*model.inputs, *model.parameters, *model.outputs], model.dt, model.units)


def _folder(member: int, equation: int) -> str:
    return f"others/{member - 1}/equations/{equation}" if member else f"equations/{equation}"


def _arrays(model: Model) -> dict[str, np.ndarray]:
    names = {signal: name for name, signal in reversed(_signals(model).items())}
    first, *others = (_member_entry(member, names) for member in model.members)
    description = _Description(
        dt=model.dt,
        inputs=list(model.inputs),
        parameters=list(model.parameters),
        derived=dict(model.derived),
        equations=first.equations,
        units=dict(model.units),
        ranges=dict(model.ranges),
        first_values=dict(model.first_values),
        starts_at_rest=model.starts_at_rest,
        calibrated=list(model.calibration),
        learned=first.learned,
        others=others,
        calibrated_from_rest=list(model.calibration_from_rest),
        lead=model.lead,
        collapse=model.collapse,
        quantities=dict(model.quantities),
    )
    arrays = {"description": _text(json.dumps(description.model_dump(exclude_defaults=True)))}
    places = [(_folder(m, k), e) for m, member in enumerate(model.members) for k, e in enumerate(member.equations)]
    for folder, equation in places:
        arrays |= {f"{folder}/terms": equation.terms, f"{folder}/coefficients": equation.coefficients}
        if equation.guard:
            arrays[f"{folder}/guard"] = np.vstack([equation.guard.features, equation.guard.output])
        for number, window in enumerate(equation.windows):
            arrays |= {f"{folder}/windows/{number}/{name}": array for name, array in vars(window.bank).items()}
    arrays |= {f"from_rest/{index}": array for index, array in enumerate(model.calibration_from_rest.values())}
    return arrays | {f"calibration/{index}": array for index, array in enumerate(model.calibration.values())}


def _member_entry(member: Member, names: Mapping[Signal, str]) -> _MemberEntry:
    learned = [
        vars(channel)
        | {"links": [(names.get(s, s), lag) for s, lag in channel.links], "weights": list(channel.weights)}
        for channel in member.learned
    ]
    return _MemberEntry.model_validate({"equations": list(map(_entry, member.equations)), "learned": learned})


def _entry(equation: Equation) -> _EquationEntry:
    windows = [_WindowEntry.model_validate(window, from_attributes=True) for window in equation.windows]
    guarded = equation.guard is not None
    return _EquationEntry(
        output=equation.output, windows=windows, constant=equation.constant, limit=equation.limit, guarded=guarded
    )


def _text(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), dtype=np.uint8)


def _digest(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.shape}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _learned(entry: _LearnedEntry, signals: Mapping[str, Signal]) -> LearnedChannel:
    counts = (WITHOUT_WEIGHTS[entry.function], 0) if entry.function in WITHOUT_WEIGHTS else (len(entry.links),) * 2
    if entry.function == "spring" and entry.weights:
        counts = 3, 3
    _require((len(entry.links), len(entry.weights)) == counts, f"{entry.name} has the wrong number of links or weights")
    _require(all(name in signals for name, _ in entry.links), f"{entry.name} uses an unknown channel")
    if entry.function == "spring":
        yields, softness, pinching = entry.weights or (1.0, 0.0, 0.0)
        sound = yields > 0 and 0 <= softness <= 1 and pinching >= -1 and entry.links[0][1] == 0
        _require(sound, f"{entry.name} is no sound spring")
    _require(entry.function != "steel" or entry.links[0][1] == 0, f"{entry.name} is no sound spring")
    links = tuple((signals[name], lag) for name, lag in entry.links)
    return LearnedChannel(entry.name, entry.role, entry.function, links, tuple(entry.weights), entry.constant)


class _Reader:
    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.groups = {"": file}
        self.arrays: dict[str, np.ndarray] = {}
        self.budget = limits.MODEL_BYTES

    def model(self) -> Model:
        entries = _Description.model_validate(self.json("description"))
        outputs = [entry.output for entry in entries.equations]
        channels = [*entries.inputs, *entries.parameters, *outputs]
        _require(len(set(channels)) == len(channels), "two channels have the same name")
        _require(
            set(channels) <= set(entries.ranges) and set(outputs) <= set(entries.first_values), "a range is missing"
        )
        _require(all(entries.ranges[name][0] < entries.ranges[name][1] for name in outputs), "an output has no range")
        signals = parse_channels(entries.derived, channels, entries.dt, entries.units)
        first = self.member(0, entries, signals, entries.parameters)
        others = [
            self.member(number, entry, signals, entries.parameters) for number, entry in enumerate(entries.others, 1)
        ]
        _require(all(other.outputs == first.outputs for other in others), "its members' outputs differ")
        calibration = {name: self.array(f"calibration/{k}", np.float64) for k, name in enumerate(entries.calibrated)}
        from_rest = {
            name: self.array(f"from_rest/{k}", np.float64) for k, name in enumerate(entries.calibrated_from_rest)
        }
        _require(self.file.attrs["digest"] == _digest(self.arrays).encode(), "its contents do not match their digest")
        record = self.json("record")
        _require(isinstance(record, dict), "its record is no JSON object")
        return Model(
            dt=entries.dt,
            inputs=tuple(entries.inputs),
            parameters=tuple(entries.parameters),
            derived=entries.derived,
            equations=first.equations,
            units=entries.units,
            ranges=entries.ranges,
            first_values=entries.first_values,
            starts_at_rest=entries.starts_at_rest,
            lead=entries.lead,
            calibration=calibration,
            record=record,
            learned=first.learned,
            others=tuple(others),
            calibration_from_rest=from_rest,
            collapse=entries.collapse,
            quantities=entries.quantities,
        )

    def member(
        self, number: int, entry: _Description | _MemberEntry, signals: Mapping[str, Signal], parameters: list[str]
    ) -> Member:
        known = {**signals, **{channel.name: channel.name for channel in entry.learned}}
        _require(len(known) == len(signals) + len(entry.learned), "a learned channel has the name of another channel")
        member = Member(
            tuple(self.equation(_folder(number, k), equation, known) for k, equation in enumerate(entry.equations)),
            tuple(_learned(channel, known) for channel in entry.learned),
        )
        in_order(member.equations, member.learned)
        numbers = {channel.name: channel for channel in member.learned if channel.role == "number"}
        for name, channel in numbers.items():
            static = all(not lag and (signal in numbers or signal in parameters) for signal, lag in channel.links)
            _require(static and channel.function in NUMBER_FUNCTIONS, f"{name} is no function of the parameters")
        return member

    def equation(self, folder: str, entry: _EquationEntry, signals: Mapping[str, Any]) -> Equation:
        windows = []
        for number, window in enumerate(entry.windows):
            _require(window.channel in signals, f"{folder} uses an unknown channel, {window.channel}")
            names = ("weights", "offsets", "explained")
            bank = FilterBank(*(self.array(f"{folder}/windows/{number}/{name}", np.float64) for name in names))
            _require(bank.samples <= limits.WINDOW_SAMPLES and bank.explained.ndim == 1, f"{folder} has a bad window")
            windows.append(Window(window.channel, signals[window.channel], window.delay, window.transform, bank))
        features = sum(len(window.bank) for window in windows)
        terms, coefficients = self.array(f"{folder}/terms", np.int64), self.array(f"{folder}/coefficients", np.float64)
        _require(
            terms.ndim == 2 and coefficients.shape == terms.shape[:1], f"{folder} has no coefficient for each term"
        )
        small = len(terms) <= limits.MODEL_TERMS and 0 < terms.shape[1] <= limits.DEGREE and features <= limits.FEATURES
        _require(small, f"{folder} has too many terms or features, or too high a degree")
        known = ((terms >= -1) & (terms < features)).all() and (terms[:, -1] >= 0).all()
        _require(known, f"{folder}/terms names a feature that is not there")
        _require(np.isfinite(coefficients).all(), f"{folder}/coefficients is not finite")
        guard = None
        if entry.guarded:
            bounds = self.array(f"{folder}/guard", np.float64)
            _require(
                bounds.shape == (features + 1, 2) and (bounds[:, 0] <= bounds[:, 1]).all(), f"{folder}/guard is bad"
            )
            guard = Guard(bounds[:-1], (float(bounds[-1, 0]), float(bounds[-1, 1])))
        return Equation(entry.output, tuple(windows), terms, coefficients, entry.constant, entry.limit, guard)

    def group(self, name: str) -> h5py.Group:
        """Opened and checked once, since a model has hundreds of small arrays."""
        if name not in self.groups:
            folder, _, last = name.rpartition("/")
            self.groups[name] = checked_member(self.group(folder), last)
        return self.groups[name]

    def json(self, name: str) -> Any:
        return json.loads(self.array(name, np.uint8, limits.RECORD_BYTES).tobytes())

    def array(self, name: str, kind: type[np.generic], most: int = limits.MODEL_BYTES) -> np.ndarray:
        folder, _, last = name.rpartition("/")
        dataset = checked_dataset(self.group(folder), last)
        _require(dataset.dtype.newbyteorder("=") == kind and dataset.shape, f"{name} is of the wrong type")
        _require(dataset.nbytes <= min(most, self.budget), f"{name} is larger than any model's")
        self.budget -= dataset.nbytes
        self.arrays[name] = np.asarray(dataset[()], dtype=kind)
        return self.arrays[name]
