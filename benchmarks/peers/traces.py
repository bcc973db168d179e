"""Designs as plain arrays, read without fnarx."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

PROJECT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Trace:
    inputs: np.ndarray  # (steps, inputs)
    outputs: np.ndarray  # (steps, outputs)

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, steps: slice) -> "Trace":
        return Trace(self.inputs[steps], self.outputs[steps])


Forecast = Callable[[Trace, int], np.ndarray]  # the outputs, (steps, outputs), after a warm-up of so many samples


@dataclass(frozen=True)
class Recording:
    """A design's channels, in the order of their sorted names. Parameters follow the inputs, as constant ones."""

    inputs: list[str]
    outputs: list[str]
    traces: list[Trace]

    def digest(self) -> str:
        """Of the names and values, so that it survives a file's being written again."""
        digest = hashlib.sha256(repr((self.inputs, self.outputs, [len(trace) for trace in self.traces])).encode())
        for trace in self.traces:
            digest.update(trace.inputs.tobytes() + trace.outputs.tobytes())
        return digest.hexdigest()


def data_folder() -> Path:
    """Of the data that is not generated. Cases whose folder is missing are left out."""
    return Path(os.environ.get("FNARX_DATA") or PROJECT / "build" / "data").resolve()


def read(path: str | Path, traces: int | None = None) -> Recording:
    """The design in this file, or its first ``traces``."""
    with h5py.File(path, locking=False) as file:
        names = sorted(file["inputs"]), sorted(file["outputs"])

        def channel(dataset: h5py.Dataset) -> list[np.ndarray]:
            if dataset.ndim == 2:
                return list(dataset[:traces])
            ends = np.cumsum(file["lengths"][:traces] if "lengths" in file else [len(dataset)])
            return np.split(dataset[: ends[-1]], ends[:-1])

        def group(name: str, channels: list[str]) -> list[np.ndarray]:
            columns = zip(*(channel(file[name][each]) for each in channels), strict=True)
            return [np.column_stack(trace).astype(float) for trace in columns]

        static = {name: values[()] for name, values in sorted(file.get("parameters", {}).items())}
        inputs = [
            np.column_stack([own, *(np.full(len(own), values[k]) for values in static.values())])
            for k, own in enumerate(group("inputs", names[0]))
        ]
        return Recording([*names[0], *static], names[1], list(map(Trace, inputs, group("outputs", names[1]))))
