"""From a configuration and a design to a model."""

import logging
import math
import platform
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fnarx_cli import limits
from fnarx_cli.config.loader import validate
from fnarx_cli.config.schema import Config, load_config
from fnarx_cli.data.design import Design
from fnarx_cli.data.screening import warn_of_suspects
from fnarx_cli.data.training import digest, load_training
from fnarx_cli.errors import InputError, listing
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import parse_channels, sources
from fnarx_cli.fitting.auto.families import fit_member
from fnarx_cli.fitting.auto.outputs import with_read_offs, without_read_offs
from fnarx_cli.fitting.auto.search import coarser_step, fit_auto
from fnarx_cli.fitting.calibration import calibrated
from fnarx_cli.fitting.lead import with_delays_changed, without_lead
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.clock import CALIBRATION, Clock
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.memory import require_memory
from fnarx_cli.model.collapse import until_collapse
from fnarx_cli.model.forecaster import Forecaster
from fnarx_cli.model.model import Member, Model
from fnarx_cli.model.quantities import stated_demands
from fnarx_cli.validation.overlap import fingerprints

log = logging.getLogger(__name__)


def fit(
    config: Config | Mapping[str, Any] | str | Path | None = None,
    design: Design | None = None,
    *,
    banks: Mapping[str, FilterBank] | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
) -> Model:
    """Fit a surrogate.

    ``config`` is a configuration, its keys as a mapping, or the path of its file. A ``design`` takes the place of
    ``data.train``. ``banks`` gives channels a filter bank of your own. Finished pieces of the work are kept in the
    folder ``checkpoint``, which a later call goes on from, and which is removed when the fit is done.
    ``jobs`` is the number of threads, by default all cores; an ``executor`` of ``open_executor`` takes their place.

    >>> import numpy as np, fnarx_cli
    >>> u = np.random.default_rng(0).normal(size=(4, 200))
    >>> design = fnarx_cli.Design.from_arrays(0.1, {"u": u}, {"y": 2 * u + u**3})
    >>> fnarx_cli.fit({"preset": "paper", "features": {"memory": 0}}, design).outputs
    ('y',)
    """
    if isinstance(config, str | Path):
        config = load_config(config)
    elif not isinstance(config, Config):
        config = validate(Config, dict(config or {}), "the configuration")
    with ExitStack() as stack:
        threads = stack.enter_context(Threads(jobs))
        clock = Clock(config.search.time_limit or math.inf)
        design = until_collapse(config.data, design)
        requested, training = config, Training(as_given := load_training(config.data, design), banks, clock)
        demands = stated_demands(config.data, config.quantities, training.design)
        warn_of_suspects(training.design, config.data)
        _check_size(training, config)
        if config.preset == "auto" and (dt := coarser_step(training, config)):
            config = config.model_copy(update={"data": config.data.model_copy(update={"dt": dt})})
            training = Training(load_training(config.data, design), banks, clock)
        record = _provenance(as_given) | {"requested": requested.model_dump(mode="json", exclude_unset=True)}
        pieces = _checkpoint(checkpoint, training, config, record)
        intervals = config.preset == "auto" if config.intervals is None else config.intervals
        search: dict[str, Any] = {"preset": config.preset}
        training, config, lead = without_lead(training, config)
        config, outputs = without_read_offs(training, config)
        if config.preset == "auto":
            outcome = fit_auto(training, config, executor or threads, pieces)
            config, members, search = outcome.config, outcome.members, search | outcome.record
        else:
            members = [fit_member(training, member, executor or threads, pieces) for member in config.members()]
        config, members = with_read_offs(training, config, requested, outputs, members, threads)
        config = config.model_copy(update={"intervals": intervals})
        settings = with_delays_changed(training, config, -lead).model_dump(mode="json")
        record |= {"configuration": settings, "search": search | {"groups": members[0].records}}
        model = _assembled(training, config, [fitted.member for fitted in members])
        peaks = {y: [float(np.abs(as_given.read(y, k)).max()) for k in range(len(as_given))] for y in model.outputs}
        record |= {"peaks": peaks, "fingerprints": fingerprints(model, as_given).as_json()}
        model = replace(model, record=record, starts_at_rest=_starts_at_rest(model, training))
        model = replace(model, collapse=demands.collapse, quantities=demands.quantities)
        clock.share = CALIBRATION
        if intervals:
            model = calibrated(model, training, config, members[0], threads)
        if clock.has_cut:
            log.warning("The time limit cut the fit short, so this model depends on the machine's speed.")
    pieces.clear()
    return replace(model, lead=lead)


def _check_size(training: Training, config: Config) -> None:
    design, data = training.design, config.data
    counts = {
        "inputs": len(data.inputs or [*design.inputs, *data.derived]),
        "outputs": len(data.outputs or design.outputs),
        "parameters": len(design.parameters if data.parameters is None else data.parameters),
    }
    read = (
        sum(counts.values())
        if config.coupled or config.preset == "auto"
        else counts["inputs"] + counts["parameters"] + 1
    )
    if max(read, counts["outputs"]) > limits.CHANNELS:
        sizes = listing(f"{count:,} {kind[: -1 if count == 1 else None]}" for kind, count in counts.items() if count)
        raise InputError(
            f"{design.source}: with {sizes}, there are more channels than the {limits.CHANNELS:,} that a model can "
            "hold. Name fewer under data.inputs, data.outputs or data.parameters."
        )
    samples = (counts["inputs"] + len(design.outputs) + 2) * int(training.edges[-1])
    require_memory({"data.traces or the number of channels, or raise data.dt": 8 * samples})


def _provenance(design: Design) -> dict[str, Any]:
    versions = {name: version(name) for name in ("fnarx-cli", "numpy", "scipy", "numba", "h5py")}
    size = {"traces": len(design), "samples": int(design.lengths.sum()), "parameters": list(design.parameters)}
    return {
        "versions": versions | {"python": platform.python_version()},
        "data": {"source": design.source, "digest": digest(design)} | size,
    }


def _checkpoint(folder: str | Path | None, training: Training, config: Config, record: dict[str, Any]) -> Checkpoint:
    custom = [(name, bank.weights.tobytes(), bank.offsets.tobytes()) for name, bank in training.banks.items()]
    settings = config.model_dump(exclude={"output", "cluster"}, exclude_unset=config.preset == "auto")
    pieces = Checkpoint(Path(folder) if folder else None, kept={})
    pieces.announce()
    return pieces.within((record["versions"], record["data"], settings, custom))


def _derived(config: Config) -> dict[str, str]:
    """The derived channels of all the members."""
    derived: dict[str, str] = {}
    for name, text in (entry for member in config.members() for entry in member.data.derived.items()):
        if derived.setdefault(name, text) != text:
            raise InputError(f"ensemble: two members define the derived channel {name} differently. Rename one.")
    return derived


def _assembled(training: Training, config: Config, members: Sequence[Member]) -> Model:
    design, outputs, derived = training.design, members[0].outputs, _derived(config)
    signals = parse_channels(derived, [*design.inputs, *design.outputs, *design.parameters], design.dt, design.units)
    needed = {*outputs, *sources(*(signal for member in members for signal in member.signals))}
    channels = [name for name in (*design.inputs, *design.outputs, *design.parameters) if name in needed]
    marked = dict.fromkeys([*channels, *design.parameters])  # a forecast is marked outside their ranges
    return Model(
        dt=design.dt,
        inputs=tuple(name for name in channels if name not in outputs and name not in design.parameters),
        parameters=tuple(name for name in channels if name in design.parameters),
        derived={name: text for name, text in derived.items() if needed.issuperset(sources(signals[name]))},
        equations=members[0].equations,
        learned=members[0].learned,
        others=tuple(members[1:]),
        units={name: design.units[name] for name in marked if name in design.units},
        ranges={name: training.range(name) for name in marked},
        first_values={name: float(np.median(training.values(name)[training.edges[:-1]])) for name in outputs},
    )


def _starts_at_rest(model: Model, training: Training) -> bool:
    """Whether a typical trace begins still, or is forecast from rest about as well as from its true first window."""
    if len(training.design) >= 3 and all(map(training.begins_still, model.outputs)):
        return True
    design = training.design.select(range(min(len(training.design), 16)))
    known = min(model.memory, int(design.lengths.min()) - 1)
    design = replace(design, lengths=np.minimum(design.lengths, max(4 * known, 50)))
    excess = np.zeros((len(model.outputs), len(design)))
    for sign, init, warmup in ((1.0, "rest", None), (-2.0, "data", max(known, 1))):

        def compare(name: str, trace: int, start: int, values: np.ndarray, sign: float = sign) -> None:
            errors = values - design.read(name, trace, start, start + len(values))
            excess[model.outputs.index(name), trace] += sign * errors @ errors

        Forecaster.prepare(model, design, init, warmup).run(range(len(design)), compare)  # type: ignore[arg-type]
    variances = np.array([training.variances(name, None)[: len(design)] for name in model.outputs])
    return bool((np.median(np.nan_to_num(excess / variances / design.lengths, nan=1.0), axis=1) < 0.02).all())
