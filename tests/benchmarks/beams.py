"""A map to every curve, beside a spherical transform; and two shortcuts, for their time and error."""

from functools import partial
from time import perf_counter

import ducc0
import healpy as hp
import numpy as np
from pixell import enmap

import beamstudio as bs
from beamstudio.core.arrays import THREADS
from tests.benchmarks.timing import race, report
from tests.support import ARCMIN, ellipse, grid, lopsided, round_power, window


def planet(size, fwhm):
    """The map, its pixel, and each pixel's place on the sphere."""
    pixel = 12 * fwhm / size
    x, y = grid(size, pixel)
    image = lopsided(x * 10 / fwhm, y * 10 / fwhm) + 1e-3 / (1 + (x**2 + y**2) / fwhm**2) ** 1.5
    return image, pixel, np.stack([np.hypot(x, y).ravel() * ARCMIN, np.arctan2(y, x).ravel() % (2 * np.pi)], axis=1)


def every_curve(images, pixel, **options):
    beams = [bs.beam_from_array(image, f"{pixel}arcmin", name=f"d{at}") for at, image in enumerate(images)]
    return window(beams, angles=[0, 40], pixel="5arcmin", epsilon=0.05, **options)


def once(job):
    """Its time and answer. Hundreds of maps need neither a round to warm up nor a median."""
    start = perf_counter()
    answer = job()
    return perf_counter() - start, answer


def against_the_sphere(size, fwhm, lmax, count=1, target=None):
    image, pixel, loc = planet(size, fwhm)
    images = [image] if count == 1 else image + np.random.default_rng(0).normal(0, 1e-3, (count, size, size))

    def peer():
        return [
            ducc0.sht.adjoint_synthesis_general(
                map=own.reshape(1, -1), spin=0, lmax=lmax, mmax=32, loc=loc, epsilon=1e-8, nthreads=THREADS
            )[0]
            for own in images
        ]

    jobs = partial(every_curve, images, pixel, lmax=lmax), peer
    times, (curves, alms) = race(*jobs, rounds=15) if count == 1 else zip(*map(once, jobs), strict=True)
    power = [hp.alm2cl(alm, lmax=lmax, mmax=32) for alm in alms]
    bound = np.mean([np.sqrt(own / own[0]) for own in power], axis=0) ** 2
    # Noise has power past the peer's last order, about 1e-6 in all.
    error = np.abs(curves.b2_ms / bound - 1)[bound > (1e-3 if count == 1 else 0.03)].max()
    assert error < 1e-4 and np.abs(curves.b2_ms - bound)[bound > 1e-3].max() < 1e-5
    maps = f"a {size}² map" if count == 1 else f"{count} noisy {size}² maps"
    note = (f"(target {target}×) " if target else "") + f"B² agrees to {error:.0e}"
    report(f"{maps} of a {fwhm}′ beam to every curve, ℓ ≤ {lmax}", *times, note)


def with_errors():
    image, pixel, _ = planet(512, 10)
    noisy = [image + np.random.default_rng(0).normal(0, 1e-3, image.shape)]
    times, (first, second) = race(*(partial(every_curve, noisy, pixel, lmax=4000, errors=on) for on in (True, False)))
    assert np.array_equal(first.window2, second.window2) and first.b2_error[1000] > 0
    report("a noisy 512² map with --errors, beside without", *times)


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
    against_the_sphere(512, 10, 4000, target=5)
    against_the_sphere(1024, 1.4, 20_000)
    against_the_sphere(97, 10, 4000, count=500, target=4)
    with_errors()
    shortcuts()
