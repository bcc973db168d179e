"""The shipped job scripts and ``--cluster slurm``, through a real Slurm of one node on the loopback address."""

import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from fnarx_cli import load_model
from fnarx_cli.model.file import model_digest

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("slurm", "oscillator_folder")]

EXAMPLES = Path(__file__).parents[2] / "examples"
CLUSTER = "cluster: {workers: 2, memory: 2GB, walltime: '00:10:00', queue: test, interface: lo, timeout: 120}\n"
SLURM_CONF = """\
ClusterName=fnarx
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=16000
PartitionName=test Nodes=ALL Default=YES State=UP
"""


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=300).stdout.strip()


def wait_until(condition, explain):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.3)


def free_ports(address):
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    """The processes of munged, slurmctld and slurmd, with their files in a folder of their own."""
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]))
        assert all(map(shutil.which, ("munged", "slurmctld", "slurmd"))), "apt-get install slurm-wlm munge"
        host, address = socket.gethostname().split(".")[0], socket.gethostbyname(socket.gethostname())
        assert ipaddress.ip_address(address).is_loopback, f"Slurm would listen on {address}, this host's address"

        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)  # munged refuses a socket that others cannot reach
        for name in ("state", "spool"):
            (folder / name).mkdir()
        settings = {"host": host, "address": address, "ports": free_ports(address), "user": getpass.getuser()}
        (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder, **settings))
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        (folder / "munge.key-file").touch(0o600)
        (folder / "munge.key-file").write_bytes(os.urandom(128))
        log = stack.enter_context((folder / "log").open("w"))

        def start(*command):
            daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(daemon.terminate)
            return psutil.Process(daemon.pid)

        files = [f"--{kind}={folder}/munge.{kind}" for kind in ("socket", "key-file", "pid-file", "seed-file")]
        daemons = [start("munged", "--foreground", *files)]
        wait_until((folder / "munge.socket").exists, (folder / "log").read_text)
        daemons += [start("slurmctld", "-D"), start("slurmd", "-D")]
        wait_until(lambda: output_of("sinfo", "--noheader", "--format=%T") == "idle", (folder / "log").read_text)
        yield daemons
        output_of("scancel", "--partition=test")
        wait_until(lambda: not output_of("squeue", "--noheader"), lambda: output_of("squeue"))


def test_the_daemons_listen_on_loopback_alone(slurm):
    sockets = [own for daemon in slurm for own in daemon.net_connections() if own.status == "LISTEN"]
    assert len(sockets) == 2
    assert all(ipaddress.ip_address(own.laddr.ip).is_loopback for own in sockets)


def test_a_job_array_and_its_merge_give_the_serial_summary(fnarx):
    forecast = (EXAMPLES / "forecast.sbatch", "model.h5", "test.h5", "my shards", "--no-traces")
    array = output_of("sbatch", "--parsable", "--array=0-2", *forecast)
    after = (f"--dependency=afterok:{array}", "--kill-on-invalid-dep=yes")
    output_of("sbatch", "--wait", *after, EXAMPLES / "merge.sbatch", "my shards", "peaks.csv")
    assert Path("peaks.csv").read_text() == fnarx("forecast", "model.h5", "test.h5", "--summary").out

    Path("my shards/test.shard-1-of-3.forecast.h5").unlink()
    again = output_of("sbatch", "--parsable", "--wait", "--array=1-2", *forecast)
    logs = [Path(f"slurm-{again}_{task}.out").read_text() for task in (1, 2)]
    assert ["already holds" in log for log in logs] == [False, True]
    assert Path("my shards/test.shard-1-of-3.forecast.h5").exists()


def test_the_fit_script_gives_the_serial_model():
    output_of("sbatch", "--wait", "--cpus-per-task=2", EXAMPLES / "fit.sbatch", "fit.yaml", "--no-report")
    assert model_digest(load_model("fit.model.h5")) == model_digest(load_model("model.h5"))


def test_workers_from_slurm_give_the_serial_results_and_leave_the_queue(fnarx):
    Path("fit.yaml").write_text(Path("fit.yaml").read_text() + CLUSTER)
    fnarx("fit", "fit.yaml", "--cluster", "slurm", "--no-report")
    assert model_digest(load_model("fit.model.h5")) == model_digest(load_model("model.h5"))
    forecast = ("forecast", "model.h5", "test.h5", "--summary")
    assert fnarx(*forecast, "--cluster", "slurm", "--cluster-config", "fit.yaml").out == fnarx(*forecast).out
    wait_until(lambda: not output_of("squeue", "--noheader"), lambda: output_of("squeue"))


def test_a_job_that_slurm_refuses_is_reported_at_once(fnarx):
    Path("fit.yaml").write_text(Path("fit.yaml").read_text() + CLUSTER)
    refusal = fnarx("fit", "fit.yaml", "--cluster", "slurm", "--set", "cluster.queue=absent", status=2).err
    assert "invalid partition" in refusal
