"""The simulator's results for a draw: paired with it, screened, and measured."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fnarx_cli.arrays import Flags, Matrix, Vector
from fnarx_cli.config.data import PairedFiles, Source
from fnarx_cli.config.reading import ReadOptions, option, set_by
from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.data.faults import equal_to, sentinels
from fnarx_cli.data.find import recorder_files
from fnarx_cli.data.hdf5.access import file_kind
from fnarx_cli.data.names import find_name
from fnarx_cli.data.read import read_at_own_steps, read_design
from fnarx_cli.data.resample import same_step
from fnarx_cli.data.screening import faults_of
from fnarx_cli.data.timing import MixedStepsError
from fnarx_cli.errors import InputError, listing
from fnarx_cli.features.limit import Limit
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.model.meter import Measuring, Meter
from fnarx_cli.model.model import Model
from fnarx_cli.model.quantities import collapse_of
from fnarx_cli.reliability.draw import Draw, DrawnTrace, file_stem

log = logging.getLogger(__name__)

_FLAG = "--read-runs"
_LOST_STEPS = 2.5  # a recorder may leave out the first or the last step
_COARSE = 1.5  # times the step of the forecasts
_STILL_MOVING = 0.01  # of its peak


@dataclass(frozen=True, eq=False)
class Results:
    """What the simulator found for a draw. Vectors are in the order of the draw."""

    draw: Draw
    source: str
    files: Sequence[Path]
    quantities: Mapping[str, Quantity]
    peaks: dict[str, Vector]  # each quantity's true values, up to where the run is sound; NaN if it is nowhere
    whole: Flags  # the run is sound up to the end of its inputs
    collapsed: Flags
    failed: Sequence[str] = ()  # the ids that the user named so
    coarse_step: float | None = None  # that of the results, if it is too long to show the peaks

    def outcomes(self, limits: Sequence[Limit]) -> Vector:
        """1 if the run exceeded any of the limits, 0 if it exceeded none, and NaN if it ended before that was known."""
        exceeded = self.collapsed.copy()
        for limit in limits:
            quantity = self.quantities[limit.output]
            lasting = quantity.is_extreme and limit.side == quantity.worse_side  # no later sample could undo it
            exceeded |= limit.is_passed_by(self.peaks[limit.output]) & (self.whole | lasting)
        return np.where(exceeded, 1.0, np.where(self.whole, 0.0, np.nan))


@dataclass(frozen=True, eq=False)
class Runs:
    """The simulator's traces, in designs that each have their own time step."""

    parts: Sequence[Design]
    source: str


def read_runs(runs: Design | Source, options: ReadOptions | None, dt: float, draw: Draw) -> Runs:
    """Files with uneven steps are brought to the step ``dt``, if they do not all have one step."""
    if isinstance(runs, Design):
        return Runs([runs], runs.source)
    names = {name for trace in draw.drawn for name in (trace.id, file_stem(trace.id))}
    with set_by(_FLAG):
        source = (None if isinstance(runs, PairedFiles) else recorder_files(runs, names)) or runs
        try:
            parts = [read_design(source, options, may_end_early=True)]
        except MixedStepsError:
            parts = read_at_own_steps(source, options or ReadOptions(), dt)
    return Runs(parts, listing((part.source for part in parts), 1))


def pair_results(
    draw: Draw, model: Model, quantities: Mapping[str, Quantity], runs: Runs, failed: Sequence[str], warmup: float = 0.0
) -> Results:
    """Every drawn trace must have a whole result, pass a limit before its result ends, or be named as failed.

    The first ``warmup`` seconds count in no quantity.
    """
    if any(file_kind(file) == "forecast" for file in runs.parts[0].files[:1]):
        raise InputError(f"--runs {runs.source} is a forecast. Give the simulator's results.")
    if unknown := [name for name in failed if all(name != trace.id for trace in draw.drawn)]:
        raise InputError(f"--failed {listing(unknown, 5)}: not in the draw. Give ids as the draw has them.")
    outputs = list(dict.fromkeys(name for quantity in quantities.values() for name in quantity.outputs))
    measuring = Measuring(outputs, model.dt, list(quantities.values()), collapse_of(model), units=model.units)
    values, faults = np.full((len(quantities), len(draw.drawn)), np.nan), dict[int, str]()
    (whole, collapsed), steps = np.zeros((2, len(draw.drawn)), dtype=bool), [0.0]
    with set_by(_FLAG):
        parts = [_conformed(part, model, outputs) for part in runs.parts]
        places = _places(draw, runs, failed)
        for place, (part, run) in places.items():
            design, trace = parts[part], draw.drawn[place]
            if other := _other_input(design, run, trace, draw):
                if trace.id in failed:
                    continue
                raise InputError(
                    f"{runs.source}: trace {trace.id} has another {other} than the drawn trace of that id.\n"
                    "Give the results of the traces that fnarx suggest wrote."
                )
            samples, faults[place] = _sound_part(design, run, trace, draw)
            if not faults[place] and trace.id in failed:
                continue
            meter = Meter(
                replace(measuring, dt=design.dt, skip=round(warmup / design.dt)), np.array([samples.shape[1]])
            )
            meter.add(samples[:, None])
            found = meter.measured()
            values[:, place], collapsed[place] = found.quantities[0], found.collapsed[0]
            whole[place] = not faults[place] and not collapsed[place]
            steps.append(design.dt * (design.dt > _COARSE * max(model.dt, trace.dt or draw.dt)))
        results = Results(
            draw,
            runs.source,
            [file for part in parts for file in part.files],
            quantities,
            dict(zip(quantities, values, strict=True)),
            whole,
            collapsed,
            list(dict.fromkeys(failed)),
            max(steps) or None,
        )
        _check_outcomes(results, faults)
        _warn_of_faults(parts, [at for place, at in places.items() if whole[place]])
    return results


def _conformed(runs: Design, model: Model, outputs: Sequence[str]) -> Design:
    """With the first input and the parameters, as far as the results hold them in known units."""
    first = [name for name in model.inputs[:1] if find_name(name, runs.inputs, runs.source) and name in runs.units]
    parameters = [name for name in model.parameters if name in runs.parameters]
    stated = [name for name in parameters if (name in runs.units) == (name in model.units)]
    return conform(runs, first, outputs, stated, model.units)


def _places(draw: Draw, runs: Runs, failed: Sequence[str]) -> dict[int, tuple[int, int]]:
    """For each place in the draw that has one result, that result's design and its trace there."""
    named = [(part.trace_id(run), (k, run)) for k, part in enumerate(runs.parts) for run in range(len(part))]
    places, counts = dict(named), Counter(name for name, _ in named)
    names = [trace.id if trace.id in places else file_stem(trace.id) for trace in draw.drawn]
    needed = {trace.id: counts[name] for trace, name in zip(draw.drawn, names, strict=True) if trace.id not in failed}
    if missing := [name for name, count in needed.items() if not count]:
        raise InputError(
            f"{runs.source} has no result for {len(missing)} of the drawn traces: {listing(missing, 5)}. Its ids are "
            f"{listing(places, 3)}.\nRun them and keep their ids, or list in --failed those on which the simulator "
            "failed."
        )
    if repeated := [name for name, count in needed.items() if count > 1]:
        raise InputError(f"{runs.source} has more than one result for {listing(repeated, 5)}. Keep one of each.")
    return {place: places[name] for place, name in enumerate(names) if counts[name] == 1}


def _other_input(runs: Design, run: int, trace: DrawnTrace, draw: Draw) -> str | None:
    """The input or parameter that tells that this is the result of some other trace, if one does."""
    for name, values in runs.parameters.items():
        if not math.isclose(values[run], trace.parameters.get(name, values[run]), rel_tol=0.01):
            return name
    for name, channel in runs.inputs.items() if same_step(runs.dt, trace.dt or draw.dt) else ():
        samples = np.abs(channel.read(run, 0, int(runs.lengths[run])))
        peak, seconds = np.fmax.reduce(samples), np.flatnonzero(samples > 0).max(initial=0) * runs.dt
        partial = seconds < (trace.driven_seconds or trace.seconds) - _LOST_STEPS * runs.dt
        if peak > 1.01 * trace.input_peak or (peak < 0.99 * trace.input_peak and not partial):
            return name
    return None


def _sound_part(runs: Design, run: int, trace: DrawnTrace, draw: Draw) -> tuple[Matrix, str]:
    """The outputs, (outputs, steps), up to their first fault; and that fault in words, if any."""
    length, slack = int(runs.lengths[run]), _LOST_STEPS * max(draw.dt, runs.dt)
    samples = np.array([channel.read(run, 0, length) for channel in runs.outputs.values()], dtype=np.float64)
    faults: list[tuple[int, str]] = []
    if (seconds := (length - 1) * runs.dt) < trace.seconds - slack:
        faults.append((length, f"ends after {seconds:g} of its {trace.seconds:g} s"))
    for name, values in zip(runs.outputs, samples, strict=True):
        if not (finite := np.isfinite(values)).all():
            faults.append((int(finite.argmin()), f"has values of {name} that are not finite"))
        for mark in sentinels(values):
            step = int(equal_to(values, mark).argmax())
            remedy = f"{option('missing', f'{mark:.8g}')} and {option('gaps', 'bridge')}"
            fault = f"has {name} at {mark:.8g} at {step * runs.dt:g} s, far from its other values (if that marks a "
            faults.append((step, f"{fault}missing sample, set {remedy})"))
    driven = trace.seconds if trace.driven_seconds is None else trace.driven_seconds
    if (end := _padded_from(samples)) and end * runs.dt < driven - slack:
        faults.append((end, f"drops to zeros after {end * runs.dt:g} of its {trace.seconds:g} s, as if padded"))
    stop, fault = min(faults, default=(length, ""))
    return samples[:, :stop], fault


def _padded_from(samples: Matrix) -> int | None:
    """The step from which outputs that were still moving are all zero. A contact force, zero now and then, is not."""
    moving = np.flatnonzero((samples != 0).any(axis=0))
    if not len(moving) or moving[-1] == samples.shape[1] - 1 or (np.diff(moving) > 3).any():
        return None
    sizes = np.abs(samples[:, moving])
    return int(moving[-1]) + 1 if (sizes[:, -3:].max(axis=1) > _STILL_MOVING * sizes.max(axis=1)).any() else None


def _check_outcomes(results: Results, faults: Mapping[int, str]) -> None:
    drawn, outcomes = results.draw.drawn, results.outcomes(results.draw.limits)
    open_ = [place for place in faults if np.isnan(outcomes[place]) and drawn[place].id not in results.failed]
    if open_:
        others = f" The like holds for {listing((drawn[place].id for place in open_[1:]), 30)}." * (len(open_) > 1)
        raise InputError(
            f"{results.source}: trace {drawn[open_[0]].id} {faults[open_[0]]}. It had passed no limit by then, so its "
            f"outcome is not known.{others}\nRun it again or, if the simulator failed on it, add --failed "
            f"{drawn[open_[0]].id}."
        )
    if passed := [
        place for place, fault in faults.items() if fault and outcomes[place] == 1 and not results.collapsed[place]
    ]:
        log.warning(
            "%s: trace %s %s. It had passed a limit by then, so it counts as exceeding%s.",
            *(results.source, drawn[passed[0]].id, faults[passed[0]]),
            f"; and so do {len(passed) - 1} more such runs" * (len(passed) > 1),
        )


def _warn_of_faults(parts: Sequence[Design], places: Sequence[tuple[int, int]]) -> None:
    chosen = [part.select(run for k, run in places if k == number) for number, part in enumerate(parts)]
    faults = (
        fault
        for part in chosen
        if len(part)
        for name in part.outputs
        for fault in faults_of(part, name, list(part.outputs))
    )
    for _, fault in zip(range(4), faults, strict=False):
        log.warning(fault)
