"""The ``cluster`` section: how ``--cluster`` starts or reaches its workers."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, PositiveFloat, PositiveInt

from fnarx_cli.config.loader import load_yaml, validate
from fnarx_cli.config.section import Section

_Word = Annotated[str, Field(pattern=r"^[\w.,:@+-]+$")]  # it goes into a job script as it stands
_Line = Annotated[str, Field(pattern=r"^[^\r\n]*$")]


class TlsConfig(Section):
    ca_file: str
    """The certificate of the authority that signed those of the scheduler, the workers and this client."""
    cert: str
    """The certificate that this process and the workers that it starts present."""
    key: str
    """The private key of that certificate."""


class ClusterConfig(Section):
    workers: PositiveInt | None = None
    """The Slurm jobs to submit (1 by default), or the processes of a local cluster (`--jobs` by default)."""
    cores: PositiveInt = 1
    """The cores of each Slurm job."""
    memory: Annotated[str, Field(pattern=r"^[0-9]+(\.[0-9]+)? ?[MGT]i?B$")] = "4GB"
    """The memory of each Slurm job, such as `8GB`."""
    walltime: Annotated[str, Field(pattern=r"^([0-9]+-)?[0-9]+(:[0-9]+){0,2}$")] = "01:00:00"
    """The time limit of each Slurm job, as `HH:MM:SS`."""
    queue: _Word | None = None
    """The Slurm partition."""
    account: _Word | None = None
    """The Slurm account to charge."""
    directives: list[_Line] = Field(default=[])
    """Further `#SBATCH` options, such as `--qos=long`."""
    prologue: list[str] = Field(default=[])
    """Shell commands that each job runs before its worker, such as `module load python`."""
    interface: _Word | None = None
    """The network interface on which the scheduler and its Slurm workers listen, such as `ib0`."""
    timeout: PositiveFloat = 3600.0
    """Seconds to wait while there is no worker, before giving up."""
    dashboard: Annotated[int, Field(ge=1, le=65535)] | None = None
    """A port on the loopback address for Dask's dashboard, which needs bokeh. Default: none is served."""
    tls: TlsConfig | None = None
    """Certificates for encrypted connections, in which each side proves who it is."""

    def relative_to(self, folder: Path) -> "ClusterConfig":
        """The same section, with its relative paths taken from this folder."""
        if self.tls is None:
            return self
        files = {key: str(Path(folder, Path(name).expanduser()).absolute()) for key, name in self.tls}
        return self.model_copy(update={"tls": TlsConfig(**files)})


class _ClusterFile(Section):
    cluster: ClusterConfig


def load_cluster_config(path: str | Path | None) -> ClusterConfig:
    """The ``cluster`` section of a YAML file, such as a fit's configuration. Its other sections are not read."""
    if path is None:
        return ClusterConfig()
    raw = {key: value for key, value in load_yaml(path).items() if key == "cluster"}
    return validate(_ClusterFile, raw, str(path)).cluster.relative_to(Path(path).parent)
