"""A study's file, and the variations that it stands for."""

import copy
import hashlib
import itertools
import json
import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt

from fnarx_cli.config.loader import apply_overrides, load_yaml, validate
from fnarx_cli.config.reading import Text
from fnarx_cli.config.schema import Config
from fnarx_cli.config.section import Section
from fnarx_cli.errors import InputError, listing, suggestion
from fnarx_cli.model.forecaster import Init

log = logging.getLogger(__name__)

MOST_VARIATIONS = 1_000
_SHARED_KEYS = ("data.validation", "data.read", "output", "cluster")  # that no variation may change

Settings = dict[str, Any]  # by dotted key


class StudyConfig(Section):
    title: Text | None = None
    """The heading of the report. Default: the file's name."""
    base: str | dict[str, Any]
    """The configuration that is varied: its file, or its keys. Every variation is scored on its `data.validation`."""
    variations: dict[str, Settings | None] | list[Settings] = Field(default={})
    """For each name, the keys that it changes, dotted as for `--set`. In a list, each is named by its keys."""
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default={})
    """For each dotted key, its values. Every combination is fitted, with each of the `variations` if there are any."""
    reference: Text | None = None
    """A variation that is drawn in every figure, for comparison."""
    init: Init = "data"
    """How the scored forecasts start."""
    warmup: NonNegativeInt | None = None
    """The number of given samples. Default: each model's own memory."""
    output: str | None = None
    """The folder of the models and results. Default: the study's name, ending in `.study`."""


@dataclass(frozen=True)
class Variation:
    name: str
    settings: Settings  # what it changes, with nested keys dotted too
    config: Config

    @property
    def stem(self) -> str:
        """The start of its files' names: its own name, as far as any file system can hold that."""
        plain = re.sub(r"[^A-Za-z0-9_.=+-]+", "-", self.name).strip(".-")[:80]
        return plain if plain == self.name else f"{plain}-{hashlib.sha256(ascii(self.name).encode()).hexdigest()[:8]}"

    @property
    def changes(self) -> str:
        return _named(self.settings)

    def value(self, key: str) -> Any:
        """What a dotted key comes to, whether this variation sets it or not."""
        return self.settings[key] if key in self.settings else _found(self.config.model_dump(mode="json"), key)


@dataclass(frozen=True)
class Study:
    title: str
    base: Config
    variations: tuple[Variation, ...]
    reference: str | None
    init: Init
    warmup: int | None
    folder: Path
    files: tuple[Path, ...]  # that it was read from

    @property
    def keys(self) -> list[str]:
        """The keys that any variation sets."""
        return list(dict.fromkeys(key for variation in self.variations for key in variation.settings))


def load_study(path: str | Path, overrides: Iterable[str] = (), output: str | Path | None = None) -> Study:
    """Read a study, and check every variation before any is fitted. ``KEY=VALUE`` overrides apply to its base."""
    path, overrides = Path(path), list(overrides)
    study = validate(StudyConfig, load_yaml(path), str(path))
    base_file = path.parent / study.base if isinstance(study.base, str) else path
    raw = apply_overrides(load_yaml(base_file) if isinstance(study.base, str) else study.base, overrides)
    named = _expanded(study, str(path))
    home = base_file.parent.absolute()
    variations = tuple(
        Variation(name, _dotted(settings), _configured(raw, settings, home, f"{path}, variation {name}"))
        for name, settings in named.items()
    )
    base = variations[0].config  # the base alone may be incomplete, and all agree on what is shared
    if not base.data.validation:
        raise InputError(f"{base_file}: data.validation is missing. Name the data that every variation is scored on.")
    if study.reference is not None and study.reference not in named:
        reference, quoted = f'"{study.reference}"', [f'"{name}"' for name in named]
        crossed = " With a grid, a name includes the grid's values." * bool(study.grid)
        near = suggestion(reference, quoted) or " Name one of them."
        raise InputError(f"{path}: the reference {reference} is not among {listing(quoted)}.{crossed}{near}")
    if study.warmup is not None and (study.init == "rest") != (study.warmup == 0):
        raise InputError(f"{path}: init: {study.init} cannot have a warmup of {study.warmup}. Remove the warmup.")
    for key in _dotted(apply_overrides({}, overrides)):
        if all(any(f"{key}.".startswith(f"{own}.") for own in variation.settings) for variation in variations):
            log.warning("%s: every variation sets %s, so --set has no effect on it. Change it in the study.", path, key)
    folder = Path(output) if output else path.parent / (study.output or f"{path.stem}.study")
    title = study.title or path.stem
    return Study(title, base, variations, study.reference, study.init, study.warmup, folder, (path, base_file))


def in_words(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _named(settings: Settings) -> str:
    return ", ".join(f"{key}={in_words(value)}" for key, value in settings.items())


def _dotted(settings: Mapping[str, Any], prefix: str = "") -> Settings:
    """The same settings, with one dotted key for each nested value."""
    flat: Settings = {}
    for key, value in settings.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {prefix + key: value}
    return flat


def _expanded(study: StudyConfig, source: str) -> dict[str, Settings]:
    if not study.variations and not study.grid:
        raise InputError(f"{source} varies nothing. Add variations, or a grid such as {{features.memory: [1, 2]}}.")
    listed = [(_named(changes) or "base", changes) for changes in study.variations if isinstance(changes, dict)]
    if isinstance(study.variations, dict):
        listed = [(name, changes or {}) for name, changes in study.variations.items()]
    if (count := max(len(listed), 1) * math.prod(map(len, study.grid.values()))) > MOST_VARIATIONS:
        raise InputError(f"{source} makes {count:,} variations, and the limit is {MOST_VARIATIONS:,}. Thin the grid.")
    points = [dict(zip(study.grid, values, strict=True)) for values in itertools.product(*study.grid.values())]
    in_grid = {key for point in points for key in point | _dotted(point)}
    if both := [key for _, changes in listed for key in changes | _dotted(changes) if key in in_grid]:
        raise InputError(f"{source}: {both[0]} is set both by a variation and by the grid. Keep one of them.")
    crossed = [
        (", ".join(filter(None, (name, _named(point)))), changes | point)
        for name, changes in listed or [("", {})]
        for point in points
    ]
    if repeated := [name for name, count in Counter(name.casefold() for name, _ in crossed).items() if count > 1]:
        raise InputError(f"{source}: more than one variation is named {repeated[0]}. Remove or rename one.")
    return dict(crossed)


def _configured(base: Mapping[str, Any], settings: Settings, folder: Path, source: str) -> Config:
    raw = copy.deepcopy(dict(base))
    for key, value in settings.items():
        _assign(raw, key.split("."), value, source)
    for key in _SHARED_KEYS:
        if _found(raw, key) != _found(base, key):
            raise InputError(f"{source}: {key} must be the same for all variations. Set it in the base alone.")
    config = validate(Config, raw, source)
    anchored = {"data": config.data.relative_to(folder), "cluster": config.cluster.relative_to(folder)}
    return config.model_copy(update=anchored)


def _assign(section: dict[str, Any], key: list[str], value: Any, source: str) -> None:
    """A mapping is merged into what is there, so that nested keys mean what dotted ones do."""
    name, *rest = key
    if not rest and not (isinstance(value, dict) and value and isinstance(section.get(name), dict)):
        section[name] = copy.deepcopy(value)
        return
    if section.get(name) is None:
        section[name] = {}
    if not isinstance(section[name], dict):
        raise InputError(f"{source}: {name} is a value, with no keys in it. Set it whole.")
    for inner, item in [(rest, value)] if rest else [([inner], item) for inner, item in value.items()]:
        _assign(section[name], inner, item, source)


def _found(raw: Any, key: str) -> Any:
    for part in key.split("."):
        raw = raw.get(part) if isinstance(raw, Mapping) else None
    return raw
