"""Options and checks that the commands which forecast or simulate many traces share."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fnarx_cli.cli.console import say
from fnarx_cli.errors import InputError, listing

if TYPE_CHECKING:
    from fnarx_cli.executor import Executor

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".model", ".forecast")

Model = Annotated[Path, Argument(metavar="MODEL", help="The file that fnarx fit wrote.")]
Inputs = Annotated[
    list[str], Argument(metavar="INPUTS...", help="Files, a folder, a glob, or -; or their forecast, or its shards.")
]
Limits = Annotated[
    list[str] | None,
    Option(
        "--limit", metavar="LIMIT", help="As in drift1=60mm, 'peak(drift*) / 3.8 > 2%' or collapse. May be repeated."
    ),
]
Quantities = Annotated[
    list[str] | None,
    Option(
        "--quantity",
        metavar="NAME=QUANTITY",
        help="A number of each trace, as in 'worst=peak(drift*)'. May be repeated.",
    ),
]
Scale = Annotated[str | None, Option("--scale", metavar="F,F", help="Run each trace with its inputs times each F.")]
Hazard = Annotated[
    Path | None, Option("--hazard", metavar="TABLE", help="The measure of --by and its annual rate of exceedance.")
]
Cases = Annotated[
    Path | None,
    Option("--cases", metavar="TABLE", help="A row for each forecast: trace, id, scale, weight, parameters."),
]
Vary = Annotated[
    list[str] | None,
    Option(
        "--vary", metavar="NAME=DISTRIBUTION", help="Draw a parameter, as in 'mass=lognormal(1, 0.1)'. May be repeated."
    ),
]
Repeat = Annotated[int, Option("--repeat", metavar="N", min=1, help="With --vary, make N forecasts of each input.")]
VarySeed = Annotated[int, Option("--vary-seed", metavar="S", min=0, help="Seeds the parameters that --vary draws.")]
Demands = Annotated[
    Path | None, Option("--demands", metavar="CSV", help="Write the quantities named like PID-1-1 for pelicun.")
]
Fatigue = Annotated[
    str | None, Option("--fatigue", metavar="M,M", help="Give damage-equivalent loads for these S-N slopes.")
]
ClusterConfig = Annotated[
    Path | None, Option("--cluster-config", metavar="FILE", help="A YAML file with a cluster section.")
]


def executor(cluster: str | None, config: Path | None, jobs: int | None) -> AbstractContextManager["Executor"]:
    """The workers that ``--cluster``, ``--cluster-config`` and ``--jobs`` ask for."""
    from fnarx_cli.executor import Threads

    if cluster is None and config is None:
        return Threads(jobs)
    from fnarx_cli.batch.cluster import open_executor
    from fnarx_cli.config.cluster import load_cluster_config

    settings = load_cluster_config(config)
    if config and not cluster:
        say(f"Warning: without --cluster, {config} is not used, and this machine does the work. Add --cluster slurm.")
    return open_executor(cluster, settings, jobs)


def numbers(option: str, listed: str | None) -> list[float]:
    """The numbers in an option such as ``--scale 0.5,1,2``."""
    try:
        return [] if listed is None else [float(word) for word in listed.split(",")]
    except ValueError:
        raise InputError(
            f"{option} {listed} is no list of numbers. Give them with commas between, as in 3,4."
        ) from None


def warn_of_suffix(path: str | Path, others: Collection[str] = ()) -> None:
    """Warn if HDF5 is about to be written under the name of another format. ``others`` are written as they say."""
    suffix = Path(path).suffix.lower()
    if suffix[1:2].isalpha() and suffix not in (*_HDF5_SUFFIXES, *others) and not Path(path).is_dir():
        picture = " For a picture, use fnarx plot." * (suffix in (".png", ".pdf", ".svg", ".jpg", ".jpeg"))
        known = listing([".h5", *others])
        say(f"Warning: {path} will be an HDF5 file, in spite of its name. Suffixes written here: {known}.{picture}")


def check_one_pipe(*names: object) -> None:
    if [str(name) for name in names].count("-") > 1:
        raise InputError("Two arguments cannot both come from standard input. Name one as a file.")
