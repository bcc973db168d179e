"""An LSTM from a structure's loads and parameters to all its outputs, in PyTorch.

Each candidate trains for a tenth of the time. The best on held-out runs trains afresh for the rest, and keeps the
weights that did best on them.
"""

import copy
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from .traces import Forecast, Trace


class Settings(NamedTuple):
    width: int
    layers: int
    block: int  # samples that go in and come out at each of its steps, which makes it faster and its memory longer
    mirrored: bool  # whether half the runs are turned over, loads and responses alike


CANDIDATES = (Settings(64, 2, 2, True), Settings(128, 1, 4, True), Settings(128, 2, 8, True), Settings(64, 2, 4, False))
_TRIAL, _BATCH, _RATE = 0.1, 8, 8e-3
_SAMPLES = 2000  # for longer runs the blocks grow in proportion, or there would be time for too few updates


class _Network(torch.nn.Module):
    def __init__(self, inputs: int, outputs: int, settings: Settings) -> None:
        super().__init__()
        self.block = settings.block
        self.lstm = torch.nn.LSTM(inputs * self.block, settings.width, settings.layers, batch_first=True)
        self.head = torch.nn.Linear(settings.width + inputs * self.block, outputs * self.block)

    def forward(self, loads: torch.Tensor) -> torch.Tensor:
        runs, steps, inputs = loads.shape
        blocks = torch.nn.functional.pad(loads, (0, 0, 0, -steps % self.block)).reshape(runs, -1, inputs * self.block)
        return self.head(torch.cat([self.lstm(blocks)[0], blocks], 2)).reshape(runs, steps + -steps % self.block, -1)[
            :, :steps
        ]


def train(traces: Sequence[Trace], seconds: float) -> tuple[Forecast, Settings]:
    """Within so much processor time."""
    torch.set_num_threads(1)
    every = np.vstack([trace.inputs for trace in traces])
    static = np.all([np.ptp(trace.inputs, axis=0) == 0 for trace in traces], axis=0)
    centre, spread = np.where(static, every.mean(axis=0), _offset(every)), every.std(axis=0)
    responses = np.vstack([trace.outputs for trace in traces])
    level, size = _offset(responses), responses.std(axis=0)
    runs = [(_tensor((t.inputs - centre) / spread), _tensor((t.outputs - level) / size)) for t in traces]
    runs.sort(key=lambda run: float(run[1].var()))
    held_out, fitted = runs[3::7], [run for k, run in enumerate(runs) if k % 7 != 3]
    turn = _tensor(np.where(static, 1.0, -1.0))

    def trained(settings: Settings, share: float) -> tuple[float, _Network]:
        torch.manual_seed(0)
        network, rng = _Network(len(static), len(size), settings), np.random.default_rng(0)
        optimiser, start, best = torch.optim.AdamW(network.parameters()), time.process_time(), (np.inf, network)
        while (done := (time.process_time() - start) / (share * seconds)) < 1:
            optimiser.param_groups[0]["lr"] = _RATE * min(0.1 + 20 * done, 1) * (1 + np.cos(np.pi * done)) / 2
            for batch in _batches(fitted, rng):
                turned = [(u * turn, -y) if settings.mirrored and rng.random() < 0.5 else (u, y) for u, y in batch]
                optimiser.zero_grad()
                _loss(network, turned).backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
            with torch.no_grad():
                if (loss := float(_loss(network, held_out))) < best[0]:
                    best = loss, copy.deepcopy(network)
        return best

    longer = max(1, round(np.median([len(trace) for trace in traces]) / _SAMPLES))
    candidates = [each._replace(block=each.block * longer) for each in CANDIDATES]
    settings = min(candidates, key=lambda each: trained(each, _TRIAL)[0])
    network = trained(settings, 1 - _TRIAL * len(CANDIDATES))[1]

    def forecast(trace: Trace, warmup: int) -> np.ndarray:
        with torch.no_grad():
            return level + size * network(_tensor((trace.inputs - centre) / spread)[None])[0].numpy()

    return forecast, settings


Run = tuple[torch.Tensor, torch.Tensor]


def _offset(values: np.ndarray) -> np.ndarray:
    """The mean of each column that swings about another level than zero, as a wind's speed does."""
    mean = values.mean(axis=0)
    return np.where(np.abs(mean) > values.std(axis=0) / 2, mean, 0.0)


def _tensor(values: np.ndarray) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float32)


def _batches(runs: list[Run], rng: np.random.Generator) -> list[list[Run]]:
    """Of runs of about one length, in a random order."""
    ordered = sorted(runs, key=lambda run: len(run[0]) * rng.uniform(1, 1.3))
    return [ordered[first : first + _BATCH] for first in rng.permutation(range(0, len(runs), _BATCH))]


def _loss(network: _Network, runs: list[Run]) -> torch.Tensor:
    """The mean root of the NMSEs, so that a few hard runs do not decide, as they do not in the median."""
    forecasts = network(torch.nn.utils.rnn.pad_sequence([loads for loads, _ in runs], batch_first=True))
    errors = [((f[: len(y)] - y) ** 2).mean(0) / y.var(0) for f, (_, y) in zip(forecasts, runs, strict=True)]
    return (torch.stack(errors) + 1e-6).sqrt().mean()
