"""Reducing scan logs to summaries, and merging those: in any order, in bounded memory, and on a cluster."""

import os
import signal
import threading

import numpy as np
import pytest

from beamstudio.core import progress
from beamstudio.evaluation.inputs.reduction import reduce_logs
from beamstudio.formats.scans.summary_file import read_summary
from beamstudio.formats.tables import fits as fits_tables
from beamstudio.scan import cells
from tests.support import warned, window, write_log

PAPER = "gauss:20x5arcmin"


def logs(folder, count, rows=20_000):
    generator = np.random.default_rng(0)
    paths = []
    for number in range(count):
        ra, dec = generator.uniform([[10], [-3]], [[16], [3]], (2, rows))
        paths.append(write_log(folder / f"log{number}.fits", ra=ra, dec=dec, psi=30 * ra + 20 * number))
    return paths


def assert_same(first, second):
    assert (first.level, first.samples, first.recipe) == (second.level, second.samples, second.recipe)
    np.testing.assert_array_equal(first.cells[""].index, second.cells[""].index)
    np.testing.assert_allclose(first.cells[""].sums, second.cells[""].sums, atol=1e-10)
    np.testing.assert_allclose(first.totals[""].moments, second.totals[""].moments, atol=1e-8 * first.samples)


@pytest.mark.parametrize("settings", [{}, {"pixel_window": "hits"}, {"method": "joint"}])
def test_a_summary_gives_the_logs_window(cli, tmp_path, settings):
    paths = logs(tmp_path, 2)
    cli("reduce", *paths, "--pixel", "healpix:512", "--method", "joint", "-o", "summary.fits")
    direct, reduced = (
        window(PAPER, scan=scan, pixel="healpix:512", lmax=1500, **settings) for scan in (paths, "summary.fits")
    )
    np.testing.assert_allclose(reduced.window2, direct.window2, rtol=1e-5)


@pytest.mark.parametrize("budget", [cells.MAX_CELL_MOMENTS, 20_000])
def test_summaries_merge_in_any_order(cli, tmp_path, monkeypatch, budget):
    monkeypatch.setattr(cells, "MAX_CELL_MOMENTS", budget)
    a, b, c = logs(tmp_path, 3)
    cli("reduce", a, b, c, "--pixel", "5arcmin", "-o", "all.fits")
    cli("reduce", c, a, "--pixel", "5arcmin", "-o", "two.fits")
    cli("reduce", b, "two.fits", "-o", "merged.fits")
    assert_same(read_summary(tmp_path / "all.fits"), read_summary(tmp_path / "merged.fits"))
    assert (read_summary(tmp_path / "all.fits").level > 0) == (budget == 20_000)


def test_a_summary_says_when_it_was_made_for_another_pixel(cli, tmp_path):
    (log,) = logs(tmp_path, 1)
    cli("reduce", log, "--pixel", "healpix:512", "-o", "a.fits")
    cli("reduce", log, "--pixel", "healpix:256", "-o", "b.fits")
    assert warned(window(PAPER, scan="a.fits", pixel="healpix:1024"), "made for pixel healpix:512")
    with pytest.raises(ValueError, match="Reduce the logs again with --pixel healpix:1024"):
        window(PAPER, scan="a.fits", pixel="healpix:1024", pixel_window="hits")
    assert "cannot be merged" in cli("reduce", "a.fits", "b.fits", "-o", "c.fits", status=2).err


def test_a_summary_with_too_few_modes_for_the_beam_says_so(cli, tmp_path):
    (log,) = logs(tmp_path, 1)
    cli("reduce", log, "--pixel", "healpix:512", "--mmax", "2", "-o", "few.fits")
    assert warned(window(PAPER, scan="few.fits", pixel="healpix:512"), "larger --mmax")
    assert not warned(window("gauss:10arcmin", scan="few.fits", pixel="healpix:512"), "--mmax")


def test_a_bad_log_is_named_and_nothing_is_written(cli, tmp_path):
    (tmp_path / "bad.csv").write_text("ra_deg,dec_deg,psi_deg\n" + "1,2,3\n" * 400 + "1,2,oops\n")
    assert "bad.csv: line 402" in cli("reduce", *logs(tmp_path, 1), "bad.csv", "-o", "out.fits", status=2).err
    assert not (tmp_path / "out.fits").exists()


def test_a_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(fits_tables, "ROWS_AT_ONCE", 2000)
    paths, values = [str(path) for path in logs(tmp_path, 6, 20_000)], {"pixel": "healpix:512"}
    serial = reduce_logs(paths, tmp_path / "serial.fits", values)[0]
    killed = threading.Event()
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, local_directory=tmp_path
    ) as cluster:
        victim = next(iter(cluster.workers.values())).pid

        def kill_midway(label, fraction):
            if label == "Reading the scan" and fraction > 0.1 and not killed.is_set():
                os.kill(victim, signal.SIGKILL)
                killed.set()

        with progress.listening(kill_midway):
            distributed_summary = reduce_logs(
                paths, tmp_path / "distributed_summary.fits", values | {"scheduler": cluster.scheduler_address}
            )[0]
    assert killed.is_set()
    assert_same(serial, distributed_summary)


def test_a_scan_log_given_twice_brings_a_warning(cli, tmp_path):
    a, b, c = logs(tmp_path, 3, 2000)
    cli("reduce", a, b, "--pixel", "20arcmin", "-o", "two.fits")
    cli("reduce", "two.fits", c, "-o", "all.fits")
    assert not warned(window(PAPER, scan=["two.fits", c]), "twice")
    assert warned(window(PAPER, scan=["all.fits", a.rename("renamed.fits")]), "renamed.fits are in more than one input")
    assert "counted twice" in cli("reduce", "all.fits", "two.fits", "-o", "again.fits").err
