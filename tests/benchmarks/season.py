"""A synthetic season of planet maps, with a stack for each detector: on a Dask cluster, beside one process."""

import io
from contextlib import redirect_stderr, redirect_stdout
from time import perf_counter, process_time

import numpy as np
import psutil
from astropy.table import Table

from beamstudio.cli.main import main
from tests.benchmarks.timing import report
from tests.local_cluster import LoopbackCluster
from tests.planets.polarised_telescope import write_focal_plane_season

WORKERS, NIGHTS, SIZE = 2, 6, 101


def export(study, *options):
    """Wall and CPU seconds of this process, what was printed, and the table."""
    output, printed, start = study.with_name("window.ecsv"), io.StringIO(), (perf_counter(), process_time())
    words = ["export", str(study), "--corrections", "auto", "--errors", "--lmax", "4000", "-o", str(output)]
    with redirect_stdout(printed), redirect_stderr(printed):
        assert main([*words, *options]) == 0, printed.getvalue()
    return perf_counter() - start[0], process_time() - start[1], printed.getvalue(), Table.read(output)


def run(folder, detectors=24):
    levels = {"white": 3e-4, "striped": 3e-4}
    study = write_focal_plane_season(folder / "season", detectors, NIGHTS, levels, size=SIZE)
    warm_up = write_focal_plane_season(folder / "warm-up", WORKERS, 2, levels)
    with LoopbackCluster(folder) as cluster:
        cluster.start("scheduler")
        workers = [psutil.Process(cluster.start("worker").pid) for _ in range(WORKERS)]
        export(warm_up)
        export(warm_up, "--scheduler", cluster.address)
        before = sum(sum(worker.cpu_times()[:2]) for worker in workers)
        seconds, client_cpu, printed, table = export(study, "--scheduler", cluster.address)
        worker_cpu = sum(sum(worker.cpu_times()[:2]) for worker in workers) - before
    local_seconds, local_cpu, local_printed, local_table = export(study)
    assert printed == local_printed and table.colnames == local_table.colnames
    for name in table.colnames:
        np.testing.assert_allclose(table[name], local_table[name], rtol=1e-9, atol=1e-14, err_msg=name)
    note = f"CPU: workers {worker_cpu:.1f} s and client {client_cpu:.1f} s, beside {local_cpu:.1f} s"
    report(
        f"{detectors} stacks of {NIGHTS} maps of {SIZE}², {WORKERS} workers beside none", seconds, local_seconds, note
    )
