"""Joining the shards of a forecast, after checking that they are all there and belong together."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

import numpy as np

from fnarx_cli.batch.sink import Contents, Sink, open_sink
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.design import checked_parameter, checked_step
from fnarx_cli.data.hdf5.access import as_text, checked_dataset, is_hdf5, reading
from fnarx_cli.data.hdf5.layout import checked_lengths, read_layout
from fnarx_cli.errors import InputError, listing
from fnarx_cli.files import check_output, find_files, seekable, shown
from fnarx_cli.model.forecast_file import Header, Rows, Share, open_forecast

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Part:
    """A shard's file, described but not yet read."""

    path: Path
    share: Share
    contents: Contents

    def __str__(self) -> str:
        return shown(self.path)


def merge(
    shards: Sequence[str | Path],
    path: str | Path | None,
    *,
    summary: TextIO | None = None,
    demands: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Join all the shards of a forecast, given in any order, into the file ``path`` and the CSV stream ``summary``."""
    parts, whole = read_shards(shards)
    for output in filter(None, (path, demands)):
        check_output(output, [part.path for part in parts])
    join(parts, whole, path, summary, demands, progress)


def read_shards(shards: Sequence[str | Path]) -> tuple[list[Part], Contents]:
    """The shards in order, checked to be one whole forecast, and the contents of that whole."""
    parts = sorted(map(read_part, shard_files(shards)), key=lambda part: part.share.index)
    _check_alike(parts)
    _check_complete(parts)
    first = parts[0]
    starts = np.concatenate(
        [np.zeros(len(c.lengths)) if c.starts is None else c.starts for c in (p.contents for p in parts)]
    )
    whole = replace(
        first.contents,
        header=first.contents.header.model_copy(update={"shard": None}),
        lengths=np.concatenate([part.contents.lengths for part in parts]),
        ids=None if first.share.numbered else [name for part in parts for name in part.contents.ids or ()],
        ragged=first.share.ragged,
        starts=starts if starts.any() else None,
    )
    return parts, whole


def shard_files(names: Sequence[str | Path]) -> list[Path]:
    """The shards' files. A folder stands for the shards in it that bear their default names."""
    patterns = [Path(name, "*.shard-*.forecast.h5") if Path(name).is_dir() else name for name in names]
    return [file for pattern in patterns for file in find_files(pattern)]


def read_part(path: str | Path) -> Part:
    if not is_hdf5(path := seekable(path)):
        raise InputError(
            f"{shown(path)} is no shard: only an HDF5 forecast records its model, inputs and share.\n"
            "Write each shard as .h5, with --no-traces if the summary is enough; fnarx merge --summary prints the CSV."
        )
    with open_forecast(path) as file, reading(path):
        if (share := (header := Header.read(file)).shard) is None:
            raise InputError(f"{shown(path)} is a whole forecast, not a shard. Leave it out.")
        ids = [as_text(name) for name in checked_dataset(file, "ids")[()].tolist()]
        if "outputs" in file:
            design, stored = read_layout(path, ReadOptions()), next(iter(file["outputs"].values()))
            contents = Contents(header, design.dt, design.lengths, ids, design.units, stored.dtype.name, share.ragged)
        else:
            lengths = checked_lengths(checked_dataset(file, "lengths")[()], shown(path))
            contents = Contents(header, checked_step(file.attrs["dt"], shown(path)), lengths, ids, {}, None, True)
        if not len(ids) == len(contents.lengths) == len(file["diverged"]) == share.stop - share.start:
            raise ValueError("it does not hold the traces of its share")
        if "starts" in file:
            contents = replace(
                contents,
                starts=checked_parameter("/starts", checked_dataset(file, "starts")[()], len(ids), shown(path)),
            )
    return Part(path, share, contents)


def settings(contents: Contents) -> dict[str, object]:
    """The settings that all shards of one forecast must share, each under the name that a message gives it."""
    header = contents.header
    return {
        "model": header.model_digest,
        "input (its name, size, time of change or --read)": header.shard and header.shard.inputs,
        "number of shards": header.shard and header.shard.count,
        "--init or --warmup": (header.init, header.warmup),
        "--interval": header.interval,
        "--scale or --fatigue": str((header.source.scale, header.fatigue)),
        "--cases, --vary or --repeat": str(
            (header.columns.cases, header.source.vary, header.source.repeat, header.source.vary_seed)
        ),
        "--quantity": str(header.columns.quantities),
        "--float32 or --no-traces": contents.dtype,
    }


def join(
    parts: Sequence[Part],
    whole: Contents,
    path: str | Path | None,
    summary: TextIO | None,
    demands: str | Path | None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Copy the parts out in turn, a piece at a time."""
    with open_sink(whole, path, summary, demands) as sink:
        for part in parts:
            _copy(part, sink)
            if progress:
                progress(sink.done, len(whole.lengths))


def _copy(part: Part, sink: Sink) -> None:
    if sink.write:
        design = read_layout(part.path, ReadOptions())
        for trace, start, stop in design.spans():
            for name in part.contents.header.outputs:
                sink.write(name, sink.done + trace, start, design.channel(name).read(trace, start, stop).astype(float))
    with open_forecast(part.path) as file:
        for start in range(0, len(part.contents.lengths), _ROWS_AT_ONCE):
            sink.add(Rows.read(file, part.contents.header, slice(start, start + _ROWS_AT_ONCE)))


def _check_alike(parts: Sequence[Part]) -> None:
    found = [settings(part.contents) for part in parts]
    for what in found[0]:
        values = [setting[what] for setting in found]
        usual = Counter(values).most_common(1)[0][0]
        if odd := [str(part) for part, value in zip(parts, values, strict=True) if value != usual]:
            raise InputError(
                f"{listing(odd)}: made with another {what} than {parts[values.index(usual)]}.\n"
                "Leave out what belongs to another forecast, or run these shards again."
            )


def _check_complete(parts: Sequence[Part]) -> None:
    count, by_index = parts[0].share.count, defaultdict(list)
    for part in parts:
        by_index[part.share.index].append(str(part))
    for index, names in by_index.items():
        if len(names) > 1:
            raise InputError(f"Shard {index} of {count} is repeated: {listing(names)}. Give each shard once.")
    if missing := [str(index) for index in range(count) if index not in by_index]:
        raise InputError(
            f"Of {count} shards, counted from 0, these are missing: {listing(missing, 50)}.\n"
            "Run the job array again: finished shards are not redone."
        )
