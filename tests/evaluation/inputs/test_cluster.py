"""Dask's own scheduler and workers, on loopback, failing as they do on a real cluster."""

import os
import socket
import subprocess
import sys

import pytest

from beamstudio.core import progress
from beamstudio.core.errors import InputError
from beamstudio.evaluation.inputs import cluster
from beamstudio.evaluation.inputs.reduction import reduce_logs
from beamstudio.formats.tables import fits as fits_tables
from tests.scan.test_reduce import logs

HIDE = "import sys; sys.modules['beamstudio'] = None; "


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """Starts a scheduler or a worker, perhaps one that lacks beamstudio."""
    monkeypatch.setattr(cluster, "LOST_SECONDS", 3)
    monkeypatch.setattr(fits_tables, "ROWS_AT_ONCE", 100)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, running = f"tcp://127.0.0.1:{port}", []
    words = {
        "scheduler": ["--port", str(port), "--dashboard-address", "127.0.0.1:0"],
        "worker": [address, "--no-nanny", "--nthreads", "1", "--dashboard-address", "127.0.0.1:0"],
    }

    def start(role, before=""):
        code = f"{before}from distributed.cli.dask_{role} import main; main()"
        command = [sys.executable, "-c", code, "--host", "127.0.0.1", "--no-dashboard", *words[role]]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        running.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
        return running[-1]

    def reduce(victim=None):
        def listen(label, fraction):
            start.labels.append(label)
            if victim and label == "Reading the scan" and fraction > 0:
                victim.kill()

        with progress.listening(listen):
            paths = list(map(str, logs(tmp_path, 1, 60_000)))
            return reduce_logs(paths, tmp_path / "out.fits", {"scheduler": address})[0]

    start.reduce, start.labels = reduce, []
    yield start
    for process in running:
        process.kill()
        process.wait()


def test_a_worker_without_beamstudio_is_passed_over_and_then_the_last_good_one_dies(dask, tmp_path):
    dask("scheduler")
    dask("worker", HIDE)
    good = dask("worker")
    cluster.LOST_SECONDS = 30
    assert dask.reduce().samples == 60_000
    (tmp_path / "out.fits").unlink()
    cluster.LOST_SECONDS = 3
    with pytest.raises(InputError, match="no usable worker for 3 s: its workers cannot import beamstudio"):
        dask.reduce(good)
    assert any(isinstance(label, progress.Wait) for label in dask.labels) and not (tmp_path / "out.fits").exists()


def test_the_only_worker_dies_and_then_the_scheduler(dask, capfd):
    scheduler = dask("scheduler")
    with pytest.raises(InputError, match="its workers have gone"):
        dask.reduce(dask("worker"))
    cluster.LOST_SECONDS = 30
    dask("worker")
    with pytest.raises(InputError, match="scheduler was lost"):
        dask.reduce(scheduler)
    assert "Traceback" not in capfd.readouterr().err


def test_a_scheduler_without_beamstudio(dask):
    dask("scheduler", HIDE)
    with pytest.raises(InputError, match="the scheduler cannot import beamstudio"):
        dask.reduce()
