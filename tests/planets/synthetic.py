"""Synthetic planet maps whose true window is known."""

from functools import cache

import numpy as np
from scipy.special import j0

import beamstudio as bs
from tests.support import ARCMIN, ellipse, grid, wavevectors

KD = 9500
"""π D / λ of the aperture, whose FWHM is about 1.2′."""


@cache
def aperture(edge_db):
    """The beam of a circular aperture with this edge taper in dB.

    Returns its map, ±12′ in pixels of 0.2′; and the function B(ℓ), from the autocorrelation of the illumination.
    """
    nodes, weights = np.polynomial.legendre.leggauss(200)
    radius, theta = (nodes + 1) / 2, np.linspace(0, 18, 9000)

    def illumination(r):
        return 10 ** (-edge_db / 20 * r**2)

    field = j0(np.outer(theta * ARCMIN * KD, radius)) @ (weights * radius * illumination(radius))
    image = np.interp(np.hypot(*grid(121, 0.2)), theta, (field / field[0]) ** 2)

    def overlap(shift):
        y = np.sqrt(1 - shift**2 / 4) * nodes[:, None]
        half = np.sqrt(1 - y**2) - shift / 2
        x = half * nodes
        products = illumination(np.hypot(x - shift / 2, y)) * illumination(np.hypot(x + shift / 2, y)) * half
        return np.sqrt(1 - shift**2 / 4) * weights @ products @ weights

    return image, lambda ell: np.array([overlap(k / KD) for k in wavevectors(ell)[0][:, 0]]) / overlap(0)


def noise(kind, generator, size=97):
    """A map of "white", "striped" or "red" noise of unit rms. The last two also have white noise of rms 0.1."""
    white = generator.standard_normal((size, size))
    if kind == "white":
        return white
    if kind == "striped":
        return generator.standard_normal((size, 1)) + 0.1 * white
    k = np.hypot(np.fft.fftfreq(2 * size)[:, None], np.fft.rfftfreq(2 * size))
    amplitude = (k + 0.05 / size) ** (-11 / 6) * (k > 0)
    red = np.fft.irfft2(np.fft.rfft2(generator.standard_normal((2 * size, 2 * size))) * amplitude)[:size, :size]
    return red / np.sqrt(np.mean(amplitude**2)) + 0.1 * white


def planet(kind, level, generator, size=97, widths=(10, 10), **corrections):
    """A Gaussian on pixels of 1′, off centre by up to a pixel."""
    image = ellipse(*grid(size, 1.0), *widths, 30, *generator.uniform(-1, 1, 2))
    return bs.beam_from_array(image + level * noise(kind, generator, size), "1arcmin", **corrections)
