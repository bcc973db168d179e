"""``fnarx simulate``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from fnarx_cli.cli import forecast_options, options
from fnarx_cli.cli.console import progress, say
from fnarx_cli.errors import InputError

if TYPE_CHECKING:
    from fnarx_cli.data.design import Design


def simulate(
    system: Annotated[str, Argument(metavar="SYSTEM", help="wind-building or seismic-frame.")],
    output: Annotated[Path, Option("--output", "-o", metavar="OUT", help="An HDF5 file, or - for standard output.")],
    inputs: Annotated[
        list[str] | None, Option("--inputs", metavar="FILE", help="Run these excitations, instead of random ones.")
    ] = None,
    traces: Annotated[int | None, Option("--traces", metavar="N", help="The number of runs. Default: 100.")] = None,
    seed: Annotated[int | None, Option("--seed", metavar="N", help="Seeds the excitations. Default: 0.")] = None,
    duration: Annotated[
        float | None, Option("--duration", metavar="SECONDS", help="Default: 600 for the building, 30 for the frame.")
    ] = None,
    dt: Annotated[
        float | None, Option("--dt", metavar="SECONDS", help="Default: 0.025 for the building, 0.005 for the frame.")
    ] = None,
    drag: Annotated[
        Literal["linearised", "quadratic"] | None, Option("--drag", help="The building's drag. Default: linearised.")
    ] = None,
    speeds: Annotated[
        Literal["gusts", "absolute"] | None,
        Option("--speeds", help="The building's inputs. Default: gusts, or absolute with quadratic drag."),
    ] = None,
    inputs_only: Annotated[bool, Option("--inputs-only", help="Leave the response out.")] = False,
    read: options.Read = None,
    shard: options.Shard = None,
    jobs: options.Jobs = None,
) -> None:
    """Simulate one of the paper's two structures.

    \b
    Example:
      fnarx simulate seismic-frame --traces 100 --seed 1 -o runs.h5
      fnarx simulate seismic-frame --traces 10000 --seed 2 --inputs-only -o motions.h5
      fnarx simulate seismic-frame --inputs draw.h5 -o results.h5
    """
    from fnarx_cli.data.write import EXPORTS
    from fnarx_cli.systems.catalog import given_runs, simulate_to_file, write_runs

    options.check_binary_output(output)
    if output.suffix.lower() in EXPORTS:
        raise InputError(f"{output}: simulate writes HDF5. Name a .h5 file; fnarx convert turns it into this format.")
    forecast_options.warn_of_suffix(output)
    if inputs and (inputs_only or (traces, seed, duration, dt) != (None,) * 4):
        raise InputError("--inputs gives the excitations. Drop --traces, --seed, --duration, --dt and --inputs-only.")
    if not inputs and (read or shard):
        raise InputError("--read and --shard apply to the files of --inputs. Name those, or drop these options.")
    with progress("Simulating") as report:
        if inputs:
            design = _given(inputs, read, shard)
            options.check_outputs([output], design.files)
            write_runs(given_runs(system, design, drag, speeds), output, jobs, progress=report)
        else:
            simulate_to_file(
                system,
                output,
                100 if traces is None else traces,
                seed or 0,
                duration=duration,
                dt=dt,
                drag=drag,
                speeds=speeds,
                inputs_only=inputs_only,
                jobs=jobs,
                progress=report,
            )
    if str(output) != "-":
        say(f"Design: {output}")


def _given(inputs: list[str], read: list[str] | None, shard: str | None) -> "Design":
    from fnarx_cli.batch.shards import Shard
    from fnarx_cli.data.read import read_design

    design = read_design(inputs, options.read_options(read))
    if shard and Shard.parse(shard).count > len(design):
        raise InputError(f"--shard {shard}: {design.source} has {len(design)} traces. Use at most as many shards.")
    return design.select(Shard.parse(shard).share(len(design))) if shard else design
