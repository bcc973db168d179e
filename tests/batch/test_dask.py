"""A real cluster of two worker processes, on the loopback address."""

import io
import os
import shlex
import signal
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

import fnarx_cli
from fnarx_cli import FnarxError, InputError, forecast_to_file, load_model, open_executor, read_forecast
from fnarx_cli.batch import cluster as cluster_module
from fnarx_cli.config.cluster import ClusterConfig
from fnarx_cli.model.file import model_digest

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("oscillator_folder")


@pytest.fixture(scope="module")
def workers():
    with open_executor("local", jobs=2) as executor:
        yield executor


def test_a_local_cluster_listens_on_loopback_alone(workers):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [socket for process in processes for socket in process.net_connections() if socket.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_a_forecast_by_address_equals_the_serial_one(workers, fnarx):
    serial = fnarx("forecast", "model.h5", "test.h5", "--summary", "-o", "serial.h5", "--jobs", 1)
    address = workers.client.scheduler.address
    assert (
        fnarx("forecast", "model.h5", "test.h5", "--summary", "-o", "dask.h5", "--cluster", address).out == serial.out
    )
    with h5py.File("serial.h5") as expected, h5py.File("dask.h5") as found:
        np.testing.assert_array_equal(found["outputs/x"][()], expected["outputs/x"][()])


def test_a_fit_equals_the_serial_one(workers):
    model = fnarx_cli.fit("fit.yaml", executor=workers, checkpoint=Path("pieces").absolute())
    assert model_digest(model) == model_digest(load_model("model.h5"))


def test_bad_input_on_a_worker_is_still_the_users_error(workers):
    with h5py.File("test.h5", "r+") as file:
        file["inputs/force"][-1] = np.nan
    with pytest.raises(InputError, match="run69"):
        forecast_to_file(load_model("model.h5"), "test.h5", "out.h5", executor=workers)
    assert not Path("out.h5").exists()


def test_tasks_run_only_a_little_ahead_and_keep_their_order(workers):
    items = iter(range(30))
    results = workers.map(partial(pow, 2), items)
    assert [next(results) for _ in range(3)] == [1, 2, 4]
    assert next(items) <= 3 + 2 * workers.jobs


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_forecast_survives_the_death_of_a_worker(workers, oscillator):
    fnarx_cli.write_design(oscillator(9000, 5, steps=20), "many.h5")
    model, serial, summary = load_model("model.h5"), io.StringIO(), io.StringIO()
    forecast_to_file(model, "many.h5", "serial.h5", summary=serial)
    victims, killed_at = list(workers.client.run(os.getpid).values())[:1], []

    def kill_one(done, total):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
            killed_at.append(done / total)

    forecast_to_file(model, "many.h5", "dask.h5", summary=summary, executor=workers, progress=kill_one)
    assert killed_at[0] < 0.2
    assert summary.getvalue() == serial.getvalue()
    found, expected = (read_forecast(name).design for name in ("dask.h5", "serial.h5"))
    assert all(np.array_equal(found.read("x", trace), expected.read("x", trace)) for trace in range(0, 9000, 50))


def test_a_cluster_with_no_worker_is_given_up():
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options) as empty,
        open_executor(empty.scheduler_address, ClusterConfig(timeout=0.1)) as executor,
        pytest.raises(FnarxError, match="no worker"),
    ):
        list(executor.map(abs, [1]))


def test_a_worker_that_pauses_for_lack_of_memory_is_named():
    import dask

    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set({"distributed.worker.memory.monitor-interval": "10ms"}),
        distributed.LocalCluster(memory_limit="20MB", worker_dashboard_address="127.0.0.1:0", **options) as full,
        open_executor(full.scheduler_address, ClusterConfig(timeout=0.1)) as executor,
        pytest.raises(FnarxError, match=r"paused near its memory limit of 0\.02 GB"),
    ):
        list(executor.map(abs, range(1000)))


def test_paths_stay_whole_in_the_command_of_a_slurm_worker(tmp_path, monkeypatch):
    import trustme

    from fnarx_cli.batch import dask_executor

    authority, folder = trustme.CA(), tmp_path / "the lab's keys"
    folder.mkdir()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "own.pem")
    tls = {"ca_file": "ca.pem", "cert": "own.pem", "key": "own.pem"}
    settings = ClusterConfig(tls=tls, interface="lo").relative_to(folder)
    monkeypatch.setattr(dask_executor.shutil, "which", lambda name: name)
    with dask_executor._slurm_cluster(settings, dask_executor._security(settings)) as cluster:
        words = shlex.split(cluster.job_script().splitlines()[-1])
    found = [words[words.index(option) + 1] for option in ("--tls-ca-file", "--tls-cert", "--tls-key")]
    assert found == [str(folder / name) for name in tls.values()]


def test_certificates_encrypt_the_cluster(tmp_path):
    import trustme

    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path("own.pem")
    settings = ClusterConfig(tls={"ca_file": "ca.pem", "cert": "own.pem", "key": "own.pem"}).relative_to(tmp_path)
    with open_executor("local", settings, jobs=1) as executor:
        assert executor.client.scheduler.address.startswith("tls://127.0.0.1:")
        assert list(executor.map(abs, [-1])) == [1]


def test_the_settings_reach_the_script_of_a_slurm_job():
    from dask_jobqueue.slurm import SLURMJob

    from fnarx_cli.batch.dask_executor import slurm_job_options

    settings = ClusterConfig(cores=8, memory="16GiB", queue="short", directives=["--qos=a"], prologue=["module load b"])
    lines = SLURMJob("tcp://127.0.0.1:1", name="a", **slurm_job_options(settings)).job_script().splitlines()
    wanted = ["#SBATCH --cpus-per-task=8", "#SBATCH --mem=16G", "#SBATCH -p short", "#SBATCH --qos=a", "module load b"]
    assert set(wanted) <= set(lines)
    assert "--nthreads 8" in lines[-1]
    assert "--no-dashboard" in lines[-1]


def test_without_dask_the_message_says_how_to_install_it(fnarx, monkeypatch):
    monkeypatch.setattr(cluster_module, "find_spec", lambda name: None)
    assert "pip install 'fnarx-cli[dask]'" in fnarx("fit", "fit.yaml", "--cluster", "local", status=2).err
