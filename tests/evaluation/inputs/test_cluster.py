"""Dask's own scheduler and workers, on loopback, failing as they do on a real cluster."""

import pytest

from beamstudio.core import progress
from beamstudio.core.errors import InputError
from beamstudio.evaluation.inputs import cluster
from beamstudio.evaluation.inputs.reduction import reduce_logs
from beamstudio.formats.tables import fits as fits_tables
from tests.local_cluster import LoopbackCluster
from tests.scan.test_reduce import logs

HIDE = "import sys; sys.modules['beamstudio'] = None; "


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """Starts a scheduler or a worker, perhaps one that lacks beamstudio."""
    monkeypatch.setattr(cluster, "LOST_SECONDS", 3)
    monkeypatch.setattr(fits_tables, "ROWS_AT_ONCE", 100)
    processes = LoopbackCluster(tmp_path)
    address = processes.address

    def start(role, before=""):
        return processes.start(role, before)

    def reduce(victim=None):
        def listen(label, fraction):
            start.labels.append(label)
            if victim and label == "Reading the scan" and fraction > 0:
                victim.kill()

        with progress.listening(listen):
            paths = list(map(str, logs(tmp_path, 1, 60_000)))
            return reduce_logs(paths, tmp_path / "out.fits", {"scheduler": address})[0]

    start.reduce, start.labels = reduce, []
    with processes:
        yield start


@pytest.mark.slow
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


@pytest.mark.slow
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
