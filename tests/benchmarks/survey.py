"""1e9 synthetic samples reduced on a Dask cluster that loses a worker: time, memory, and an independent count.

Each worker writes a FITS scan log just before it reads it, over its last one, so the disk holds 64 MiB for each worker.
For another number of samples: python -m tests.benchmarks.survey 1e8
"""

import os
import sys
import tempfile
import threading
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from pathlib import Path
from time import perf_counter, thread_time

import healpy as hp
import numpy as np
import psutil
from astropy.io import fits

from beamstudio.core import progress
from beamstudio.evaluation.inputs.reduction import _choose_recipe, _reduce_on_cluster
from beamstudio.formats.scans.options import ScanOptions
from beamstudio.formats.scans.readers import open_scan
from beamstudio.formats.tables.table import ROWS_AT_ONCE
from beamstudio.study import options
from beamstudio.study.record import Study
from tests.local_cluster import LoopbackCluster

NSIDE, WORKERS, STRETCHES, KILL_AT = 1024, 2, 10, 0.45
LOG_ROWS = 2**21
LOGS_PER_PASS = 15
"""The scan covers 72% of the sky in this many logs, and then repeats with other orientations and weights."""
PSI_STEP = 1e-6
"""The orientation of sample t is t times this, in radians, so that its moments are geometric series."""


def positions(number, rows):
    """Right ascension and declination, in radians, of some rows of a log: sweeps from −70° to +30°, 1.2′ a sample."""
    t = number % LOGS_PER_PASS * LOG_ROWS + rows
    sweeps = (t + 0.3) / 10_000.37
    dec = 30 - 100 * np.abs(2 * (sweeps - np.floor(sweeps)) - 1)
    return 2 * np.pi * (t + 0.3) / (LOGS_PER_PASS * LOG_ROWS), np.radians(dec)


def weight(number):
    """Each log has its own, so that a lost log and a repeated one cannot cancel."""
    return number + 1.0


@lru_cache(maxsize=1)
def written_log(folder, number):
    """Write a log, record the CPU time that this took, and open it as `beamstudio reduce` does."""
    start, path = thread_time(), folder / f"log-{os.getpid()}.fits"
    columns = [fits.Column(name, "D") for name in ("ra_rad", "dec_rad", "psi_rad", "weight")]
    header = fits.BinTableHDU.from_columns(columns).header
    header["NAXIS2"] = LOG_ROWS
    with open(path, "wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for rows in np.split(np.arange(LOG_ROWS), 64):
            psi = (number * LOG_ROWS + rows) * PSI_STEP
            psi -= 2 * np.pi * np.floor(psi / (2 * np.pi))
            values = [*positions(number, rows), psi, np.full(len(rows), weight(number))]
            file.write(np.stack(values, axis=1).astype(">f8"))
        file.write(bytes(-file.tell() % 2880))
    with open(folder / "writing.txt", "a") as ledger:
        ledger.write(f"{thread_time() - start}\n")
    return open_scan(path, ScanOptions())


@dataclass(frozen=True)
class GeneratedLog:
    """A `Source` whose file exists only while a worker reads it."""

    folder: Path
    number: int
    frame, system, is_schedule, weighting, notes, assumed = "sky", "", False, "weight", (), ()

    @property
    def name(self):
        return f"log-{self.number}.fits"

    def row_ranges(self):
        return range(LOG_ROWS // ROWS_AT_ONCE)

    def read(self, row_range):
        log = written_log(self.folder, self.number)
        return log.read(log.row_ranges()[row_range])


class Meter:
    """Follows the CPU time and resident memory of the client, the scheduler and the workers, dead or alive."""

    def __init__(self, scheduler, workers):
        self.roles = {psutil.Process(): "client", psutil.Process(scheduler.pid): "scheduler"}
        self.roles |= {psutil.Process(worker.pid): "worker" for worker in workers}
        self._seconds, self._peaks, self._lock, self.stop = {}, {}, threading.Lock(), threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self):
        while not self.stop.wait(0.05):
            self._sample()

    def _sample(self):
        with self._lock:
            for process, role in list(self.roles.items()):
                if process.is_running():
                    self._seconds[process] = sum(process.cpu_times()[:2])
                    self._peaks[role] = max(self._peaks.get(role, 0), process.memory_info().rss / 1e9)

    def reading(self):
        """By role: the CPU seconds so far, and the peak GB of any one process since the last reading."""
        self._sample()
        with self._lock:
            seconds = dict.fromkeys(self.roles.values(), 0.0)
            for process, used in self._seconds.items():
                seconds[self.roles[process]] += used
            peaks, self._peaks = self._peaks, {}
        return seconds, peaks


def reduce_survey(folder, log_count):
    """The survey's summary. Prints a row for each stretch of it, and replaces a worker that it kills on the way."""
    with LoopbackCluster(folder) as cluster:
        scheduler, workers = cluster.start("scheduler"), [cluster.start("worker") for _ in range(WORKERS)]
        meter, start, rows = Meter(scheduler, workers), perf_counter(), [(0, 0.0)]

        def print_row(logs_done):
            seconds, peaks = meter.reading()
            writing = np.loadtxt(folder / "writing.txt").sum()
            rows.append((logs_done * LOG_ROWS, seconds["worker"] - writing))
            samples, reducing = np.subtract(rows[-1], rows[-2])
            print(
                f"{rows[-1][0]:9.2e}{perf_counter() - start:8.1f}{writing:9.1f}{rows[-1][1]:10.1f}"
                f"{1e9 * reducing / samples:11.0f}{seconds['client']:8.1f}{seconds['scheduler']:11.1f}"
                f"{peaks['worker']:9.2f}{peaks['client']:8.2f}{peaks['scheduler']:11.2f}",
                flush=True,
            )

        def listen(label, fraction):
            logs_done = round(fraction * log_count)
            if label != "Reading the scan" or not logs_done:
                return
            if logs_done % ceil(log_count / STRETCHES) == 0:
                print_row(logs_done)
            if fraction >= KILL_AT and len(workers) == WORKERS:
                workers[0].kill()
                workers.append(cluster.start("worker"))
                meter.roles[psutil.Process(workers[-1].pid)] = "worker"
                print(f"killed a worker after {logs_done * LOG_ROWS:.2e} samples, and started another", flush=True)

        logs = [GeneratedLog(folder, number) for number in range(log_count)]
        settings = Study(**options.convert_options("study", {"pixel": f"healpix:{NSIDE}"}))
        recipe = _choose_recipe(logs, [log.name for log in logs], settings, None)
        print(f"{'':17}{' CPU seconds so far ':-^49} {' peak GB in the stretch ':-^27}")
        print("  samples  wall s  writing  reducing  ns/sample  client  scheduler   worker  client  scheduler")
        try:
            with progress.listening(listen):
                summary = _reduce_on_cluster(cluster.address, logs, recipe)
            print_row(log_count)
        finally:
            meter.stop.set()
        assert workers[0].poll() is not None
    samples, seconds = np.transpose(rows[1:])
    slope, intercept = np.polyfit(samples, seconds, 1)
    worst = np.abs(seconds - slope * samples - intercept).max() / seconds[-1]
    print(f"reducing takes {intercept:.1f} s + {1e9 * slope:.0f} ns a sample of CPU, to {worst:.1%} of the total")
    print(f"{len(np.loadtxt(folder / 'writing.txt')) - log_count} of the {log_count} logs were started twice")
    return summary


def check(summary, log_count):
    """Compare the count and the whole-map moments with closed forms, and each kept pixel's weight with healpy's."""
    (totals,), (cells,), numbers = summary.totals.values(), summary.cells.values(), np.arange(log_count)
    assert summary.samples == log_count * LOG_ROWS and not summary.notes
    steps = PSI_STEP * np.arange(1, 33)
    one_log = np.expm1(-1j * steps * LOG_ROWS) / np.expm1(-1j * steps)
    moments = one_log * (weight(numbers) @ np.exp(-1j * np.outer(numbers * LOG_ROWS, steps)))
    total_weight = LOG_ROWS * weight(numbers).sum()
    error = np.abs(totals.moments[:33] - [total_weight, *moments]).max() / total_weight
    assert error < 1e-9, error

    hits = np.zeros(hp.nside2npix(NSIDE))
    for number in numbers[:LOGS_PER_PASS]:
        ra, dec = positions(number, np.arange(LOG_ROWS))
        pixels = hp.ang2pix(NSIDE, np.pi / 2 - dec, ra, nest=True)
        hits += np.bincount(pixels, minlength=len(hits)) * weight(numbers[number::LOGS_PER_PASS]).sum()
    assert np.array_equal(cells.sums[:, 0], hits[cells.index])
    print(
        f"all {summary.samples:,} samples are counted once: Σ w e^(−imβ) is right to {error:.0e} of Σ w, and the "
        f"weight in each of {len(cells.index):,} kept pixels (1 in {2**summary.level}) equals healpy's"
    )


def run(folder, samples=1e9):
    log_count = ceil(samples / LOG_ROWS)
    check(reduce_survey(folder, log_count), log_count)


if __name__ == "__main__":
    # Workers find `GeneratedLog` by the name of its module, which must not be __main__.
    from tests.benchmarks import survey

    with tempfile.TemporaryDirectory() as scratch:
        survey.run(Path(scratch), *map(float, sys.argv[1:]))
