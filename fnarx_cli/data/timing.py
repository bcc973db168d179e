"""The time step of a file: from what it states, from its time column, or from the user."""

import math

from fnarx_cli.config.reading import ReadOptions, option
from fnarx_cli.errors import InputError

STEP_TOLERANCE = 1e-4  # relative: steps worked out from rounded time columns differ by this much


def settled_step(found: float | None, options: ReadOptions, source: str, hint: str = "") -> float:
    """The file's own step or the declared one. There must be one, and no conflict."""
    if found is None:
        if options.dt is None:
            raise InputError(
                f"{source} has no time step: no time column, and no value named dt, Ts or fs.\n"
                f"Declare it with {option('dt', 'SECONDS')}; fnarx convert takes --dt.{hint}"
            )
        return options.dt
    if options.dt is not None and not math.isclose(found, options.dt, rel_tol=STEP_TOLERANCE):
        raise InputError(
            f"{source} has a time step of {found:.8g} s, but {options.dt:.8g} s is declared.\n"
            "Drop the declaration, which is for files without a step. To resample for a fit, set data.dt."
        )
    return found
