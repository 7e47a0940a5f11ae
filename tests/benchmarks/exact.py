"""The exact calculation, beside `ducc0.totalconvolve` with binning."""

import subprocess
import sys
from time import perf_counter

import ducc0
import healpy as hp
import numpy as np

import beamstudio as bs
from beamstudio.core.arrays import THREADS
from beamstudio.formats.spectrum import default_spectra
from tests.benchmarks.scans import write_fits
from tests.benchmarks.timing import race, report

NSIDE, LMAX, SAMPLES, PEER_SAMPLES = 256, 512, 10**8, 2 * 10**6
COMMAND = [sys.executable, "-m", "beamstudio"]
PEAK = "import resource, sys; from beamstudio.cli.main import main; main(sys.argv[1:]); print(resource.getrusage(0)[2])"


def _pointing(first, count, samples=SAMPLES):
    """Great circles through the poles, with a boresight rotation that lets every pixel separate Q from U."""
    t = np.arange(first, first + count, dtype=float)
    phase = t * 2 * np.pi / 10_000.37
    return (t * np.pi / samples + np.pi * (np.cos(phase) < 0)) % (2 * np.pi), np.arcsin(np.sin(phase)), np.sin(t)


def _peer_seconds(alm, mmax):
    """A pair of detectors. The set-up is timed whole, and the rest on a fraction of the samples."""
    start, per_sample = perf_counter(), 0.0
    ra, dec, beta = _pointing(0, PEER_SAMPLES)
    sums = np.zeros((9, 12 * NSIDE**2))
    for sign in (1, -1):
        blm = np.zeros((3, hp.Alm.getsize(LMAX, mmax)), complex)
        blm[:, : hp.Alm.getsize(LMAX, 2)] = hp.blm_gauss(np.radians(1), LMAX, pol=True) * [[1], [sign], [sign]]
        convolver = ducc0.totalconvolve.Interpolator(alm, blm, False, LMAX, mmax, epsilon=1e-7, nthreads=THREADS)
        before = perf_counter()
        angles = np.column_stack([np.pi / 2 - dec, ra, (np.pi - beta) % (2 * np.pi)])
        samples, pixel = convolver.interpol(angles)[0], hp.ang2pix(NSIDE, angles[:, 0], ra)
        cos, sin = sign * np.cos(2 * angles[:, 2]), sign * np.sin(2 * angles[:, 2])
        terms = None, cos, sin, cos * cos, cos * sin, sin * sin, samples, samples * cos, samples * sin
        for row, term in zip(sums, terms, strict=True):
            row += np.bincount(pixel, term, len(row))
        per_sample += perf_counter() - before
    return perf_counter() - start + per_sample * (SAMPLES / PEER_SAMPLES - 1)


def simulate(folder, samples=SAMPLES):
    """The time does not depend on the number of `samples`, once they cover the sky."""
    log = write_fits(folder / "log.fits", samples, _pointing, samples=samples)
    summary, sky = folder / "s.fits", folder / "sky.fits"
    pixel = f"--pixel=healpix:{NSIDE}"
    subprocess.run([*COMMAND, "reduce", log, pixel, "--all-pixels", "--mmax=12", "-o", summary], check=True)
    log.unlink()
    alm = hp.synalm([default_spectra().at(name, np.arange(LMAX + 1)) for name in ("tt", "ee", "bb", "te")], new=True)
    hp.write_alm(sky, list(alm), overwrite=True)
    beam, options = "gauss:62x58arcmin", {"scan": summary, "sky": sky, "pol_angles": [0, 90], "diff_gain": "1%"}
    (ours,), (maps,) = race(lambda: bs.simulate([beam, beam], **options), rounds=2)
    words = ["simulate", beam, "--diff-gain=1%", "--scan", summary, "--sky", sky, "-o", folder / "maps.fits"]
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK, *words]).split()[-1]) / 1e6
    note = f"m ≤ {maps.meta['mmax']}, {peak:.2f} GB"
    report("simulate at nside 256, from a summary of 1e8 samples", ours, _peer_seconds(alm, maps.meta["mmax"]), note)


def run(folder):
    simulate(folder)
