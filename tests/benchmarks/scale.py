"""Time and memory for 1e8 samples, and how long the app stalls while it reads them. Needs 2.4 GB of disk."""

import subprocess
import sys
import time
from itertools import pairwise

from PySide6.QtCore import QEventLoop, QTimer

from beamstudio.study.example import example_study
from beamstudio.study.record import Study
from tests.benchmarks import app, scans
from tests.benchmarks.timing import report

MEASURED = """
import re, sys, time
from tests.support import window
window("gauss:10arcmin", scan="example:scan")
start = time.perf_counter()
assert window(sys.argv[1], scan=sys.argv[2], pixel=sys.argv[3]).method == "local"
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def measured(path, pixel):
    """Seconds and peak resident GB, in a process of its own."""
    printed = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", MEASURED, scans.BEAM, path, pixel], check=True, stdout=subprocess.PIPE
    )
    seconds, kilobytes = map(float, printed.stdout.split())
    return seconds, kilobytes / 2**20


def longest_stall(folder, path, study):
    shown, loop, timer, ticks = app.open_window(folder), QEventLoop(), QTimer(interval=5), []
    shown.document.reset(study, None)
    app.settle(shown)

    def tick():
        ticks.append(time.perf_counter())
        if not shown.document.is_busy:
            loop.quit()

    timer.timeout.connect(tick)
    timer.start()
    shown.files.open([scans.BEAM], scan=[str(path)], pixel="healpix:2048")
    loop.exec()
    assert shown.document.frame.evaluation.result.method.name == "local"
    shown.close_now()
    return max(later - earlier for earlier, later in pairwise(ticks))


def run(folder):
    path = folder / "log.fits"
    small, _ = measured(scans.write_fits(path, 10**7), "healpix:1024")
    large, memory = measured(scans.write_fits(path, 10**8), "healpix:1024")
    report("1e8 samples, beside 1e7", large, small, note=f"{memory:.2f} GB")
    seconds, memory = measured(scans.write_fits(path, 10**8, full_sky=True), "healpix:2048")
    print(f"{'1e8 samples over the full sky, HEALPix 2048':<58}{1e3 * seconds:9.1f} ms, {memory:.2f} GB")
    for start, study in (("an empty window", Study()), ("the example", example_study())):
        stall = longest_stall(folder, path, study)
        print(f"{'the longest stall while the app reads those, from ' + start:<66}{1e3 * stall:9.1f} ms")
