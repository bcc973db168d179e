"""``fnarx simulate``"""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from fnarx_cli.cli import options
from fnarx_cli.cli.console import progress, say
from fnarx_cli.errors import InputError


def simulate(
    system: Annotated[str, Argument(metavar="SYSTEM", help="wind-building or seismic-frame.")],
    output: Annotated[Path, Option("--output", "-o", metavar="OUT", help="An HDF5 file, or - for standard output.")],
    traces: Annotated[int, Option("--traces", metavar="N", help="The number of simulations.")] = 100,
    seed: Annotated[int, Option("--seed", metavar="N", help="Seeds the excitations.")] = 0,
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
    jobs: options.Jobs = None,
) -> None:
    """Simulate one of the paper's two structures.

    \b
    Example:
      fnarx simulate seismic-frame --traces 100 --seed 1 -o runs.h5
      fnarx simulate seismic-frame --traces 10000 --seed 2 --inputs-only -o motions.h5
    """
    from fnarx_cli.data.write import EXPORTS
    from fnarx_cli.systems.catalog import simulate_to_file

    options.check_binary_output(output)
    if output.suffix.lower() in EXPORTS:
        raise InputError(f"{output}: simulate writes HDF5. Name a .h5 file; fnarx convert turns it into this format.")
    with progress("Simulating") as report:
        simulate_to_file(
            system,
            output,
            traces,
            seed,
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
