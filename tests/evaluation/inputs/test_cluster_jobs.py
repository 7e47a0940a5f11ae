"""`export --scheduler` on a real scheduler and worker, against the same command without them."""

import pickle
import time

import numpy as np
import pytest
from astropy.table import Table

from beamstudio.beam.model import model_beam
from beamstudio.core import progress
from beamstudio.core.errors import InputError, Question, ReaderFailure
from beamstudio.evaluation.inputs import cluster, detectors
from beamstudio.evaluation.inputs.cluster_jobs import for_each_on_cluster, using_cluster
from beamstudio.evaluation.polarised import planet_leakage
from tests.local_cluster import LoopbackCluster
from tests.planets.polarised_telescope import write, write_focal_plane_season


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with LoopbackCluster(tmp_path_factory.mktemp("dask")) as processes:
        processes.start("scheduler")
        processes.start("worker")
        yield processes.address


def test_a_season_is_measured_on_the_workers_as_it_is_locally(address, cli, tmp_path, monkeypatch):
    study = write_focal_plane_season(tmp_path, 2, 3, {"white": 1e-3})
    (tmp_path / "d0/mars1_solved.fits").write_bytes(b"not a map")
    words = ["export", study, "--corrections", "auto", "--polarised", "--angles", "uniform", "--lmax", "900"]
    local = cli(*words, "-o", "out.ecsv")
    expected = Table.read("out.ecsv")
    for module, name in ((detectors, "prepare_member"), (detectors, "measure_stack")):
        monkeypatch.delattr(module, name)
    monkeypatch.delattr(planet_leakage, "measure_leakage")
    assert cli(*words, "-o", "out.ecsv", "--scheduler", address) == local
    table = Table.read("out.ecsv")
    assert "could not be stacked" in local.err and "gamma_te" in table.colnames
    assert table.meta == expected.meta and table.colnames == expected.colnames
    for name in table.colnames:
        np.testing.assert_allclose(table[name], expected[name], rtol=1e-9, atol=1e-14, err_msg=name)


def test_errors_are_those_of_a_local_run(address, cli, tmp_path):
    noise = write(tmp_path / "noise.fits", np.random.default_rng(0).normal(size=(61, 61)))
    for words in ([noise], ["gauss:10arcmin", "--polarised", "--lmax", "0"], ["missing.fits"]):
        local = cli("export", *words, "-o", "out.txt", status=2)
        assert cli("export", *words, "-o", "out.txt", "--scheduler", address, status=2).err == local.err


def test_a_result_holds_the_clients_own_beams_and_progress_is_shown(address):
    beams, shown = [model_beam("gauss:10arcmin"), model_beam("gauss:5arcmin")], []
    with using_cluster(address), progress.listening(lambda *step: shown.append(step)):
        results = for_each_on_cluster("Copying", list, [((beam,),) for beam in beams], ["a", "b"])
    assert [result[0] for result in results] == beams
    assert shown[-2:] == [("Copying", 0), ("Copying", 0.5)]


def test_a_result_that_is_slow_to_send_arrives(address, monkeypatch):
    class SlowToSend:
        def __reduce__(self):
            time.sleep(0.2)
            return str, ("arrived",)

    monkeypatch.setattr(cluster, "_RESULT_POLL_SECONDS", 0.02)
    with cluster.connect_to_cluster(address) as connected, connected.working_on("nothing"):
        deadline, check = time.monotonic() + 20, connected.check
        monkeypatch.setattr(connected, "check", lambda: check() if time.monotonic() < deadline else pytest.fail("hung"))
        assert connected.submit(SlowToSend).result() == "arrived"


def test_an_export_with_no_worker_stops(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.3)
    with LoopbackCluster(tmp_path) as processes:
        processes.start("scheduler")
        printed = cli("export", "example:a", "-o", "out.txt", "--scheduler", processes.address, status=2)
    assert f"{processes.address}: the cluster has had no usable worker" in printed.err
    assert not (tmp_path / "out.txt").exists()


@pytest.mark.parametrize(
    "error", [InputError("bad.", "lmax"), Question("Which?", "Say.", "hdu", "ab"), ReaderFailure("FITS", KeyError(1))]
)
def test_an_error_crosses_the_network_intact(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
