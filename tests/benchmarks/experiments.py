"""Time and memory for whole focal planes, polarised. The wafer needs BEAMSTUDIO_TEST_DATA."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

MEASURED = """
import re, sys, time
from beamstudio.cli.main import main
start = time.perf_counter()
assert not main(sys.argv[1:])
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
WITHOUT_EXACT_SPECTRA = """
from beamstudio.evaluation.polarised import leakage
leakage.exact_model = lambda *_, **__: (None, [])
"""


def measure(job, folder, *arguments, program=MEASURED):
    command = [sys.executable, "-c", program, "export", *arguments, "--polarised", "--format", "wl"]
    printed = subprocess.run([*command, "-o", folder / "wl.fits"], check=True, capture_output=True, text=True)
    seconds, kilobytes = map(float, printed.stdout.split()[-2:])
    print(f"{job:<62}{seconds:9.1f} s, {kilobytes / 2**20:.2f} GB", flush=True)


def write_plane(path, count):
    """Synthetic pairs across 18°, each detector with a beam of its own."""
    generator = np.random.default_rng(0)
    places = np.repeat(generator.uniform(-9, 9, (count // 2, 2)), 2, axis=0)
    shapes = np.abs(generator.normal([30, 0, 90], [0.5, 0.03, 50], (count, 3))) + np.array([0, 1, 0])
    rows = np.column_stack([places, np.resize([0, 90, 45, 135], count), shapes])
    lines = (f"d{at}," + ",".join(f"{value:.4f}" for value in row) for at, row in enumerate(rows))
    path.write_text("\n".join(["name,x_deg,y_deg,pol_angle,fwhm_arcmin,axis_ratio,beam_angle", *lines]))
    return path


def run(folder):
    one_pair = ("gauss:30arcmin", "--scan", "satellite:litebird", "--diff-ellipticity", "1%", "--lmax", "200")
    measure("exact spectra to ℓ = 200, one pair, a year of LiteBIRD's scan", folder, *one_pair)
    if data := os.environ.get("BEAMSTUDIO_TEST_DATA"):
        wafer, schedule = Path(data, "detectors/s4_SAT_MF2_wafer.txt"), Path(data, "scans/toast_chile_schedule_sat.txt")
        inputs = ("gauss:33x30arcmin", "--focal-plane", wafer, "--unit", "deg", "--scan", schedule)
        measure("a wafer of 672 detectors on the Chile schedule", folder, *inputs)
        measure("the same, with the beam matrix alone", folder, *inputs, program=WITHOUT_EXACT_SPECTRA + MEASURED)
    for count in (100, 1000, 10_000):
        inputs = ("--focal-plane", write_plane(folder / "plane.csv", count), "--scan", "satellite:litebird")
        measure(f"{count:,} detectors on a year of LiteBIRD's law", folder, *inputs)
