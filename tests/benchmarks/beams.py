"""A map to every curve, beside a spherical transform; and two shortcuts, for their time and error."""

import ducc0
import healpy as hp
import numpy as np
from pixell import enmap

import beamstudio as bs
from tests.benchmarks.timing import race, report
from tests.support import ARCMIN, ellipse, grid, lopsided, round_power, window


def against_the_sphere(size, fwhm, lmax, target):
    pixel = 12 * fwhm / size
    x, y = grid(size, pixel)
    image = lopsided(x * 10 / fwhm, y * 10 / fwhm) + 1e-3 / (1 + (x**2 + y**2) / fwhm**2) ** 1.5
    loc = np.stack([np.hypot(x, y).ravel() * ARCMIN, np.arctan2(y, x).ravel() % (2 * np.pi)], axis=1)

    def ours():
        return window(
            bs.beam_from_array(image, f"{pixel}arcmin"),
            angles=[0, 40],
            pixel=f"{fwhm / 2}arcmin",
            epsilon=0.05,
            lmax=lmax,
        )

    def peer():
        return ducc0.sht.adjoint_synthesis_general(
            map=image.reshape(1, -1), spin=0, lmax=lmax, mmax=32, loc=loc, epsilon=1e-8, nthreads=2
        )

    times, (curves, alm) = race(ours, peer, rounds=9)
    power = hp.alm2cl(alm[0], lmax=lmax, mmax=32)
    error = np.abs(curves.b2_ms / (power / power[0]) - 1)[curves.b2_ms > 1e-3].max()
    assert error < 3e-5
    report(
        f"{size}² map of a {fwhm}′ beam to every curve, ℓ ≤ {lmax}",
        *times,
        faster=target,
        note=f"B² agrees to {error:.0e}",
    )


def shortcuts():
    image, radius = ellipse(*grid(512, 1.0), 10, 10), np.arange(256.0)
    flat = enmap.ndmap(image, enmap.geometry((0, 0), shape=image.shape, res=ARCMIN)[1])
    jobs = {
        "beamstudio": lambda: (window(bs.beam_from_array(image, "1arcmin"), lmax=4000).b2_ms, np.arange(4001)),
        "pixell's binned FFT": lambda: enmap.lbin(np.abs(enmap.fft(flat, normalize=False) / image.sum()) ** 2),
        "healpy.beam2bl": lambda: (hp.beam2bl(ellipse(radius, 0, 10, 10), radius * ARCMIN, 4000) ** 2, np.arange(4001)),
    }
    for name, seconds, (power, ell) in zip(jobs, *race(*jobs.values()), strict=True):
        true = round_power(ell, 10)
        error = np.abs(power / power[0] / np.maximum(true, 1e-9) - 1)[true > 1e-3].max()
        print(f"{'10′ Gaussian in 1′ pixels, by ' + name:<58}{1e3 * seconds:9.1f} ms, off by up to {error:.1e}")


def run(folder):
    against_the_sphere(512, 10, 4000, 2)
    against_the_sphere(1024, 1.4, 20_000, 10)
    shortcuts()
