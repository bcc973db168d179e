"""The ``data`` section: which files, traces and channels a fit uses."""

from pydantic import PositiveFloat

from fnarx_cli.config.section import Section


class DataConfig(Section):
    train: str | None = None
    """The training design. Required, unless the design is passed from Python."""
    validation: str | None = None
    """A design that is reported on. It never steers the fit."""
    inputs: list[str] | None = None
    """The channels that the model sees. Default: every input of the file, and the derived ones."""
    outputs: list[str] | None = None
    """The channels to forecast. Default: every output of the file."""
    parameters: list[str] | None = None
    """Static parameters to use as features. Default: all under `preset: auto`, none under `paper`."""
    derived: dict[str, str] = {}
    """Further channels, each an expression such as `integrate(acc)`."""
    dt: PositiveFloat | None = None
    """The model's time step in seconds; the data is resampled to it. Default: the data's."""
