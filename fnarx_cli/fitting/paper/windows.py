"""From a configuration to the outputs that are fitted together, and the windows that they see."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fnarx_cli import limits
from fnarx_cli.config.method import ChannelConfig, FeaturesConfig, choices
from fnarx_cli.config.schema import Config
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.features.banks import FilterBank
from fnarx_cli.features.derived import Signal, parse_channels, sources, steps_in
from fnarx_cli.fitting.paper.covariance import WindowMoments, window_moments
from fnarx_cli.fitting.paper.transforms import make_bank
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.model.model import Window, chain_order


@dataclass(frozen=True)
class Group:
    """Outputs that are forecast together, and the channels that they see. A chain's earlier outputs are inputs."""

    outputs: tuple[str, ...]
    channels: dict[str, Signal]


@dataclass(frozen=True)
class Features:
    windows: tuple[Window, ...]
    nonlinear: tuple[int, ...]  # the features that may enter powers and products

    def __len__(self) -> int:
        return sum(len(window.bank) for window in self.windows)

    @property
    def reach(self) -> int:
        return max([1, *(window.reach for window in self.windows)])


def output_groups(training: Training, config: Config) -> list[Group]:
    design, data = training.design, config.data
    outputs = list(design.outputs) if data.outputs is None else data.outputs
    signals = parse_channels(
        data.derived, [*design.inputs, *design.outputs, *design.parameters], design.dt, design.units
    )
    parameters = data.parameters or []
    inputs = [*design.inputs, *data.derived] if data.inputs is None else data.inputs
    _check_names("data.outputs", outputs, list(design.outputs))
    _check_names("data.inputs", inputs, list(signals))
    _check_names("data.parameters", parameters, list(design.parameters))
    _check_names("chain", list(config.chain), outputs)
    for output, earlier in config.chain.items():
        _check_names(f"chain.{output}", earlier, outputs)
    for key, named in (("features.channels", config.features.channels), ("banks", training.banks)):
        _check_names(key, list(named), [*inputs, *outputs, *parameters])
    undelayed = [name for name in inputs if name in signals and set(outputs).isdisjoint(sources(signals[name]))]
    _check_names("features.delays", list(config.features.delays), undelayed)
    if not outputs:
        raise InputError(f"{design.source} has no outputs to fit. Name them with data.outputs: [...].")
    if both := [name for name in inputs if name in outputs]:
        raise InputError(
            f"data.inputs: {both[0]} is an output, and always sees its own past.\n"
            "Leave it out. To feed it to other outputs, use chain or coupled."
        )
    chain_order(config.chain)
    groups = []
    for together in [tuple(outputs)] if config.coupled else [(output,) for output in outputs]:
        earlier = config.chain.get(together[0], [])
        unseen = set(outputs) - {*together, *earlier}
        names = [
            name for name in (*inputs, *parameters, *earlier, *together) if unseen.isdisjoint(sources(signals[name]))
        ]
        groups.append(Group(together, {name: signals[name] for name in names}))
    if lost := [name for name in inputs if not any(name in group.channels for group in groups)]:
        raise InputError(f"data.derived.{lost[0]} mixes outputs that are fitted apart. Set coupled: true, or a chain.")
    return groups


def feature_grid(features: FeaturesConfig) -> list[FeaturesConfig]:
    """Every combination of the listed values."""
    sections = [features, *features.channels.values()]
    count = math.prod(len(choices(getattr(section, key))) for section in sections for key in ChannelConfig.model_fields)
    if count > limits.GRID_POINTS:
        raise InputError(f"features: its lists make {count} combinations; at most {limits.GRID_POINTS} are searched.")
    return [
        common.model_copy(update={"channels": dict(zip(features.channels, by_channel, strict=True))})
        for common, *by_channel in itertools.product(*map(_points, sections))
    ]


def make_features(training: Training, group: Group, point: FeaturesConfig) -> Features:
    """The windows and their features, for one point of the grid (Eq. 6, 18, 20 and 23)."""
    windows: list[Window] = []
    nonlinear: list[int] = []
    count = 0
    for name, signal in group.channels.items():
        settings = _settings(point, name)
        looped = not set(group.outputs).isdisjoint(sources(signal))
        delay = int(looped) or delay_of(point, name, training.design.dt)
        window = _window(training, name, signal, delay, looped, settings, point.wavelet)
        if window is not None:
            windows.append(window)
            nonlinear += range(count, count := count + len(window.bank))[: settings["nonlinear"]]
    if not 0 < count <= limits.FEATURES:
        raise InputError(
            f"features: {listing(group.outputs)} would have {count} features, but needs 1 to {limits.FEATURES}. "
            "Change features.memory or the cut."
        )
    return Features(tuple(windows), tuple(nonlinear))


def delay_of(point: FeaturesConfig, name: str, dt: float) -> int:
    """In steps."""
    return round(min(point.delays.get(name, 0.0) / dt, 1e15))


def _window(
    training: Training, name: str, signal: Signal, delay: int, looped: bool, settings: dict[str, Any], wavelet: str
) -> Window | None:
    design, custom = training.design, training.banks.get(name)
    if not looped and training.is_constant(signal):  # its features would be rounding, which a fit would magnify
        return Window(name, signal, 0, "static", FilterBank(np.zeros((1, 1)), np.zeros(1)))
    if set(sources(signal)) <= set(design.parameters):  # static: a window would repeat one number
        values = training.values(signal)
        return Window(name, signal, 0, "static", FilterBank(np.ones((1, 1)), -values.mean(keepdims=True)))
    samples = custom.samples if custom else steps_in(settings["memory"], design.dt) + 1 - looped
    if samples == 0:
        return None
    check_reach(training, name, max(1, samples - 1 + delay))
    if custom:
        return Window(name, signal, delay, "custom", custom)
    cut = settings["explained_variance"] or 0.95, settings["components"]
    transform = settings["transform"] or "pca"

    def moments() -> WindowMoments:
        return window_moments([trace[: len(trace) - delay] for trace in training.traces(signal)], samples)

    bank = training.keep(
        (signal, samples, delay, transform, cut, wavelet),
        lambda: make_bank(transform, training.keep((signal, samples, delay), moments), *cut, wavelet),
    )
    return Window(name, signal, delay, transform, bank)


def check_reach(training: Training, name: str, reach: int) -> None:
    design = training.design
    if reach >= limits.WINDOW_SAMPLES:
        raise InputError(
            f"features.memory: the window of {name} would span {reach} steps of {design.dt:g} s, and the limit is "
            f"{limits.WINDOW_SAMPLES}.\nLower the memory, which is in seconds, or resample with a larger data.dt."
        )
    shortest = int(np.argmin(design.lengths))
    if design.lengths[shortest] <= reach:
        raise InputError(
            f"{design.source}: trace {design.trace_id(shortest)} is too short: it has {design.lengths[shortest]} "
            f"samples, and the window of {name} needs {reach + 1}.\n"
            f"Lower features.memory, or leave the trace out with data.exclude: [{design.trace_id(shortest)}]."
        )


def _settings(point: FeaturesConfig, name: str) -> dict[str, Any]:
    common = point.model_dump(include=set(ChannelConfig.model_fields))
    specific = point.channels.get(name, ChannelConfig()).model_dump(exclude_none=True)
    return common | ({"components": None} if "explained_variance" in specific else {}) | specific


def _points(section: Any) -> Iterator[Any]:
    keys = [key for key in ChannelConfig.model_fields if isinstance(getattr(section, key), list)]
    for values in itertools.product(*(choices(getattr(section, key)) for key in keys)):
        yield section.model_copy(update=dict(zip(keys, values, strict=True)))


def _check_names(key: str, names: list[str], known: list[str]) -> None:
    for index, name in enumerate(names):
        if name not in known:
            raise InputError(f"{key}: {name} is not among {listing(known)}.{suggestion(name, known) or ' Use those.'}")
        if name in names[:index]:
            raise InputError(f"{key}: {name} is listed twice. Remove one.")
