"""What looks wrong in a design that reads well: faulty samples, twin traces, and responses used as inputs."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from fnarx_cli.arrays import Flags, Matrix, Samples
from fnarx_cli.config.data import DataConfig
from fnarx_cli.config.reading import option
from fnarx_cli.data.design import Design, Place, layers, locate
from fnarx_cli.data.drivers import MANY_INPUTS, classify_inputs
from fnarx_cli.data.faults import equal_to, is_rest, runs, sentinels, spikes, stuck
from fnarx_cli.data.training import used_channels
from fnarx_cli.errors import listing

logger = logging.getLogger(__name__)

_MOST_SAMPLES = 20_000_000  # of all channels; of a larger design, the first traces stand for the rest
_MOST_SERIES = 10_000  # traces times channels
_MOST_CHANNELS = 200
_MOST_WARNINGS = 8
_FINDINGS = {"spikes": "has a spike at", "stuck": "is stuck at one value from"}
_PROBES = 32  # samples of each channel, by which traces are first compared
_NEIGHBOURS = 8
_ROUNDING = 1e-3  # of a channel's peak: what four digits or 16 bits lose


def warn_of_suspects(design: Design, data: DataConfig | None = None) -> None:
    """Log what looks wrong in the channels that a fit with these settings uses, or in all."""
    inputs, outputs = used_channels(design, data or DataConfig())
    names = [*outputs, *inputs][:_MOST_CHANNELS]
    budget = _MOST_SAMPLES // len(names)
    traces = np.arange(1 + int(np.searchsorted(np.cumsum(design.lengths[: _MOST_SERIES // len(names)])[:-1], budget)))
    design = design.cut(traces, np.zeros_like(traces), np.minimum(design.lengths[traces], budget))
    found = [*_twins(design, names), *(message for name in names for message in faults_of(design, name, names))]
    for message in found[:_MOST_WARNINGS]:
        logger.warning(message)
    if len(found) > _MOST_WARNINGS:
        logger.warning("%s: %d more such findings are not shown.", design.source, len(found) - _MOST_WARNINGS)
    if data is not None and data.inputs is None and len(inputs) >= MANY_INPUTS:
        drivers, responses = classify_inputs(design, inputs, outputs)
        if drivers and 2 * len(responses) > len(inputs):
            logger.warning(f"{_responses_warning(design, responses)}\nSet data.inputs: [{', '.join(drivers)}].")


def propose_inputs(design: Design, data: DataConfig) -> list[str] | None:
    """Warn of inputs that look like responses. If there are many and none was chosen, the drivers to use instead."""
    inputs, outputs = used_channels(design, data)
    drivers, responses = classify_inputs(design, list(design.inputs), outputs) if len(design.inputs) > 1 else ([], [])
    if not (responses := [name for name in responses if name in inputs]):
        return None
    replaced = drivers and data.inputs is None and len(inputs) >= MANY_INPUTS
    proposal = f"These seem to drive it: {listing(drivers)}. " * bool(drivers)
    advice = (
        "The configuration takes them as data.inputs." if replaced else "Keep only inputs that are known before a run."
    )
    logger.warning(f"{_responses_warning(design, responses)}\n{proposal}{advice}")
    return drivers if replaced else None


def _responses_warning(design: Design, responses: Sequence[str]) -> str:
    return (
        f"{design.source}: of its inputs, these look like responses of the system: {listing(responses, 6)}. A model "
        "that reads them fits well, but cannot forecast a run that was not simulated."
    )


def faults_of(design: Design, name: str, names: Sequence[str]) -> Iterator[str]:
    """A warning for each kind of fault in one of the channels ``names`` as recorded: resampling would smear it."""
    places: dict[float | str, list[Place]] = {}
    for trace, length in enumerate(design.lengths.tolist()):
        *_, (channel, number, (first, last)) = layers(design.channel(name), trace, np.array([0, length - 1]))
        values = channel.read(number, int(first), int(last) + 1)
        with np.errstate(all="ignore"):
            found: dict[float | str, Flags] = {mark: equal_to(values, mark) for mark in sentinels(values)}
            values = np.where(np.any(list(found.values()), axis=0), np.nan, values)
            found |= {"spikes": spikes(values), "stuck": stuck(values)}
        for mark, flags in found.items():
            for start, stop in runs(flags).tolist():
                if mark == "stuck" and is_rest(
                    values, _beside(design, name, names, trace, len(values)), slice(start, stop - 1)
                ):
                    continue
                place = locate(channel, number, int(first) + start)
                time = design.start(trace) + start * design.dt if place.time is None else place.time
                source = place.source or design.source
                source += f", trace {design.trace_id(trace)}" * (place.line is None and len(design) > 1)
                places.setdefault(mark, []).append(Place(trace, start, source, name, time, place.line))
    for mark, where in places.items():
        if isinstance(mark, str):
            what, marks = _FINDINGS[mark], mark
        else:
            what, marks = f"is {mark:.8g}, far from all its other values, at", f"{mark:.8g}"
        yield (
            f"{where[0].source}: {name} {what} {_listed(where, design)}.\n"
            f"If these samples are faulty, set {option('missing', marks)} and {option('gaps', 'bridge')}."
        )


def _beside(design: Design, name: str, names: Sequence[str], trace: int, size: int) -> list[Samples]:
    """The other channels of the trace, at as many even times as this one has samples."""
    length = int(design.lengths[trace])
    steps = np.linspace(0, length - 1, size).round().astype(np.int64)
    return [design.channel(other).read(trace, 0, length)[steps] for other in names[:_NEIGHBOURS] if other != name]


def _listed(places: Sequence[Place], design: Design) -> str:
    shown = [place for place in places if place.source == places[0].source][:5]
    times = [design.moment(place.trace, float(f"{place.time:.10g}")) for place in shown]
    words = [f"line {place.line} ({time})" if place.line else time for place, time in zip(shown, times, strict=True)]
    return ", ".join(words) + f" and {len(places) - len(shown):,} more places" * (len(places) > len(shown))


def _twins(design: Design, names: Sequence[str]) -> Iterator[str]:
    """Twins are neighbours when traces are sorted by a random sum of a few of their samples."""
    if len(design) < 2:
        return

    def samples(trace: int) -> Matrix:
        return np.nan_to_num(
            [design.channel(name).read(trace, 0, int(design.lengths[trace])) for name in names], posinf=0, neginf=0
        )

    steps = [np.linspace(0, length - 1, _PROBES).astype(int) for length in design.lengths]
    probes = np.array([samples(trace)[:, at] for trace, at in enumerate(steps)], dtype=float)
    pairs: dict[int, int] = {}
    with np.errstate(all="ignore"):
        probes /= abs(probes).max(axis=(0, 2), keepdims=True) + 1e-300
        sums = (probes * np.random.default_rng(0).standard_normal(probes.shape[1:])).sum(axis=(1, 2))
        order = np.lexsort([sums, design.lengths])
        for gap in range(1, _NEIGHBOURS + 1):
            ones, others = order[:-gap], order[gap:]
            near = abs(probes[ones] - probes[others]).max(axis=(1, 2)) <= 10 * _ROUNDING * abs(probes[ones]).max(
                axis=(1, 2)
            )
            near &= design.lengths[ones] == design.lengths[others]
            for first, second in np.sort([ones[near], others[near]], axis=0).T.tolist():
                if second not in pairs and _are_twins(samples(first), samples(second)):
                    pairs[second] = first
    if pairs:
        named = (f"{design.trace_id(pairs[second])} and {design.trace_id(second)}" for second in sorted(pairs))
        yield (
            f"{design.source}: these traces are twins, with the same samples but for rounding: {listing(named, 4)}. "
            "A twin makes held-out errors and intervals look too good.\nGive each run once, or set data.exclude: "
            f"[{listing(map(design.trace_id, sorted(pairs)), 20)}]."
        )


def _are_twins(one: Matrix, other: Matrix) -> bool:
    """Whether (channels, steps) agree to rounding, and most of them by far better than they vary."""
    difference, spread = abs(one - other), one.std(axis=1)
    close = (difference.max(axis=1) <= _ROUNDING * abs(one).max(axis=1)).all()
    telling = (difference.mean(axis=1) <= 0.01 * spread)[spread > 0]
    return bool(close and 2 * telling.sum() > len(telling))
