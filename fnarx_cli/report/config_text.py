"""Configurations as text: one to start from, and the one that a fit settled on."""

import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fnarx_cli.config.loader import dump_yaml, validate
from fnarx_cli.config.schema import Config
from fnarx_cli.data.dates import duration
from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.features.derived import quoted
from fnarx_cli.files import STANDARD_STREAM
from fnarx_cli.fitting.auto.proposals import time_scales
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record
from fnarx_cli.report.numbers import size_in_words


def starting_config(config: Config, design: Design, folder: Path | None) -> str:
    """The configuration with its likeliest further keys as comments, for a file in ``folder``."""
    given = _portable(config.model_dump(mode="json", exclude_unset=True), folder)
    data, first = given.pop("data"), next(iter(design.inputs or design.outputs))
    more_data = [
        ("validation", "test.h5", "Data to report errors on. It never steers the fit."),
        ("inputs", list(design.inputs), "The channels that the model sees. Default: all, and the derived ones."),
        ("outputs", list(design.outputs), "The channels to forecast."),
        ("derived", {"integral": f"integrate({quoted(first)})"}, "Further channels."),
        ("dt", 2 * design.dt, "Resample to this step in seconds, for a faster model."),
    ]
    scales = time_scales(design)
    longest = design.dt * (int(design.lengths.min()) - 1) / 2
    memories = sorted({float(f"{min(periods * scales.period, longest):.2g}") for periods in (0.5, 1, 2)})
    more = [
        ("preset", "paper", "Fit exactly the paper's method, which needs features.memory. Default: auto, a search."),
        (
            "features",
            {"memory": memories},
            f"Windows to try, in seconds: the outputs' period is {duration(float(f'{scales.period:.2g}'))}.",
        ),
        ("seed", 0, "Seeds every random choice."),
        ("output", "model.h5", "Default: this file's name, ending in .model.h5."),
    ]
    channels = (
        f"{role}: {', '.join(f'{name} [{unit}]' if (unit := design.units.get(name)) else name for name in names)}"
        for role, names in (("Inputs", design.inputs), ("Outputs", design.outputs), ("Parameters", design.parameters))
        if names
    )
    heading = ["Fit this with fnarx fit. Paths are relative to this file.", f"{size_in_words(design)}.", *channels]
    return "".join(
        [
            *map(_comment, heading),
            dump_yaml({"data": data}),
            *(_commented_key(*key, indent="  ") for key in more_data if key[0] not in data),
            f"\n{dump_yaml(given)}" if given else "",
            *(_commented_key(*key) for key in more if key[0] not in given),
        ]
    )


def winning_config(model: Model, folder: Path | None) -> str:
    """The configuration that fits this model again with no search, for a file in ``folder``."""
    record = Record.of(model)
    try:
        config = validate(Config, record.configuration, "the model's record")
    except InputError:  # it is of a version that has other keys
        return dump_yaml(record.configuration)
    keys = config.model_dump(mode="json", exclude_defaults=True, exclude={"output", "cluster"})
    verdict = record.search.verdict or "The settings of a fit."
    return "".join(map(_comment, textwrap.wrap(verdict, 100))) + dump_yaml(_portable(keys, folder))


def _comment(text: str, indent: str = "") -> str:
    return f"{indent}# {''.join(letter if letter.isprintable() else ' ' for letter in text)}\n"


def _commented_key(key: str, value: object, purpose: str, indent: str = "") -> str:
    lines = [purpose, *dump_yaml({key: value}).splitlines()]
    return "\n" + "".join(_comment(line, indent) for line in lines)


def _portable(keys: Mapping[str, Any], folder: Path | None) -> dict[str, Any]:
    """The keys with their data's paths as seen from ``folder``; absolute where that is not known."""

    def moved(source: Any) -> Any:
        if isinstance(source, dict):
            return {key: moved(value) for key, value in source.items()}
        if isinstance(source, list):
            return [moved(item) for item in source]
        if source is None or source == STANDARD_STREAM or source.startswith("~"):
            return source
        path = Path(source).parent.resolve() / Path(source).name
        if folder is None or path.drive != folder.resolve().drive:
            return path.as_posix()
        return Path(os.path.relpath(path, folder.resolve())).as_posix()

    given = keys.get("data", {})  # a model that was fitted on arrays may have none
    data = {key: moved(value) if key in ("train", "validation") else value for key, value in given.items()}
    if table := data.get("read", {}).get("parameters"):
        data["read"] = data["read"] | {"parameters": moved(table)}
    return {**keys, "data": data}
