"""From a configuration and a design to a model."""

import logging
import platform
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fnarx_cli.config.loader import validate
from fnarx_cli.config.schema import Config, load_config
from fnarx_cli.data.design import Design
from fnarx_cli.data.training import digest, load_training
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import parse_channels, sources
from fnarx_cli.fitting.auto.search import fit_auto
from fnarx_cli.fitting.calibration import calibrate
from fnarx_cli.fitting.direct import fit_direct
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.fitting.training.memory import require_memory
from fnarx_cli.model.forecaster import Forecaster
from fnarx_cli.model.model import Equation, Model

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
        training = Training(design := load_training(config.data, design), banks)
        channels = len(config.data.inputs or [*design.inputs, *config.data.derived]) + len(design.outputs)
        require_memory(
            {"data.traces or the number of channels, or raise data.dt": 8 * (channels + 2) * int(design.lengths.sum())}
        )
        record = _provenance(design)
        custom = [(name, bank.weights.tobytes(), bank.offsets.tobytes()) for name, bank in training.banks.items()]
        settings = config.model_dump(exclude={"output", "cluster"}, exclude_unset=config.preset == "auto")
        pieces = Checkpoint(Path(checkpoint) if checkpoint else None).within((record, settings, custom))
        pieces.announce()
        intervals = config.preset == "auto" if config.intervals is None else config.intervals
        search: dict[str, Any] = {"preset": config.preset}
        record["requested"] = config.model_dump(mode="json", exclude_unset=True)
        if config.preset == "auto":
            outcome = fit_auto(training, config, executor or threads, pieces)
            config, groups, search = outcome.config, outcome.groups, search | outcome.record
        else:
            groups = fit_direct(training, config, executor or threads, pieces)
        config = config.model_copy(update={"intervals": intervals})
        search["groups"] = [group.record for group in groups]
        record |= {"configuration": config.model_dump(mode="json"), "search": search}
        model = _assembled(training, config, [equation for group in groups for equation in group.equations], record)
        model = replace(model, starts_at_rest=_starts_at_rest(model, training))
        if intervals:
            model = replace(model, calibration=calibrate(model, training, config, groups, threads))
    pieces.clear()
    return model


def _provenance(design: Design) -> dict[str, Any]:
    versions = {name: version(name) for name in ("fnarx-cli", "numpy", "scipy", "numba", "h5py")}
    size = {"traces": len(design), "samples": int(design.lengths.sum())}
    return {
        "versions": versions | {"python": platform.python_version()},
        "data": {"source": design.source, "digest": digest(design)} | size,
    }


def _assembled(training: Training, config: Config, equations: Sequence[Equation], record: dict[str, Any]) -> Model:
    design, outputs = training.design, [equation.output for equation in equations]
    signals = parse_channels(
        config.data.derived, [*design.inputs, *design.outputs, *design.parameters], design.dt, design.units
    )
    needed = {*outputs, *sources(*(window.signal for equation in equations for window in equation.windows))}
    channels = [name for name in (*design.inputs, *design.outputs, *design.parameters) if name in needed]
    peaks = {name: [float(np.abs(trace).max()) for trace in training.traces(name)] for name in outputs}
    return Model(
        dt=design.dt,
        inputs=tuple(name for name in channels if name not in outputs and name not in design.parameters),
        parameters=tuple(name for name in channels if name in design.parameters),
        derived={name: text for name, text in config.data.derived.items() if needed.issuperset(sources(signals[name]))},
        equations=tuple(equations),
        units={name: design.units[name] for name in channels if name in design.units},
        ranges={name: training.range(name) for name in channels},
        first_values={name: float(np.median(training.values(name)[training.edges[:-1]])) for name in outputs},
        record=record | {"peaks": peaks},
    )


def _starts_at_rest(model: Model, training: Training) -> bool:
    """Whether a typical training trace's start is forecast from rest about as well as from its true first window."""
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
