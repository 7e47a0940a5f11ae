"""A simulated telescope's planet maps, with the true window from a direct sum. Lengths are in arcminutes."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import j0

import beamstudio as bs
from tests.support import ARCMIN, SIGMA, grid

FWHM = 1.5


@dataclass(frozen=True)
class Optics:
    """A Gaussian core, a power-law wing, and Gaussian sidelobes.

    Each ring is (radius, σ, flux, lopsidedness), and each spot is (x, y, σ, flux). Fluxes are relative to the core's.
    """

    wing: float = 1.5e-4
    index: float = 3
    rings: tuple = ()
    spots: tuple = ()
    fwhm: float = FWHM

    def _round_part(self, radius):
        wing = self.wing * (5 / np.maximum(radius, 1e-3)) ** self.index * -np.expm1(-((radius / 2) ** 8))
        return np.exp(-0.5 * (radius / (self.fwhm * SIGMA)) ** 2) + wing

    def _ring(self, radius, centre, sigma, flux):
        core = 2 * np.pi * (self.fwhm * SIGMA) ** 2
        return flux * core / ((2 * np.pi) ** 1.5 * centre * sigma) * np.exp(-0.5 * ((radius - centre) / sigma) ** 2)

    def __call__(self, x, y):
        radius = np.hypot(x, y)
        beam = self._round_part(radius)
        for *ring, lopsidedness in self.rings:
            beam += self._ring(radius, *ring) * (1 + lopsidedness * np.cos(np.arctan2(y, x) - 1))
        for x0, y0, sigma, flux in self.spots:
            beam += flux * (self.fwhm * SIGMA / sigma) ** 2 * np.exp(-0.5 * ((x - x0) ** 2 + (y - y0) ** 2) / sigma**2)
        return beam


@cache
def true_b2(optics, ell):
    """B² of the symmetrised beam at the multipoles in the tuple `ell`."""
    k, step, end = np.sqrt(np.multiply((0, *ell), np.add((0, *ell), 1.0))) * ARCMIN, 0.01, 1500
    radius = np.arange(step / 2, end, step)
    profile = optics._round_part(radius) + sum(optics._ring(radius, *ring[:3]) for ring in optics.rings)
    transform = 2 * np.pi * step * j0(np.outer(k, radius)) @ (profile * radius)
    transform[0] += 2 * np.pi * optics.wing * 5**optics.index * end ** (2 - optics.index) / (optics.index - 2)
    for x0, y0, sigma, flux in optics.spots:
        core = 2 * np.pi * (optics.fwhm * SIGMA) ** 2
        transform += flux * core * j0(k * np.hypot(x0, y0)) * np.exp(-0.5 * (k * sigma) ** 2)
    return (transform[1:] / transform[0]) ** 2


def scan_lines(x, y, pixel, angle):
    """Each pixel's scan line and position along it, for lines at `angle` degrees counter-clockwise from +y."""
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    across, along = x * cos + y * sin, y * cos - x * sin
    return np.rint((across - across.min()) / pixel).astype(int), along


def noise(kind, generator, size, pixel, angle=90):
    """Noise of unit rms: "white", "striped", "1/f" or "drifting" along scan lines, or isotropic "atmosphere"."""
    if kind == "white":
        return generator.standard_normal((size, size))
    if kind == "atmosphere":
        k = np.hypot(np.fft.fftfreq(3 * size)[:, None], np.fft.rfftfreq(3 * size))
        amplitude = np.where(k > 0, k, np.inf) ** (-11 / 6)
        screen = np.fft.irfft2(np.fft.rfft2(generator.standard_normal((3 * size,) * 2)) * amplitude)
        return screen[:size, :size] / np.sqrt(np.mean(amplitude**2))
    line, along = scan_lines(*grid(size, pixel), pixel, angle)
    if kind == "striped":
        return generator.standard_normal(line.max() + 1)[line]
    frequency = np.fft.rfftfreq(5 * size)
    amplitude = np.maximum(frequency, frequency[1]) ** {"1/f": -0.5, "drifting": -4 / 3}[kind]
    streams = np.fft.irfft(np.fft.rfft(generator.standard_normal((line.max() + 1, 5 * size))) * amplitude)
    return streams[line, np.rint((along - along.min()) / pixel).astype(int)] / np.sqrt(np.mean(amplitude**2))


def filtered(image, pixel, order, mask, angle=90):
    """The map less a polynomial on each scan line, fitted outside the mask about the map's centre."""
    x, y = grid(len(image), pixel)
    (line, along), outside, image = scan_lines(x, y, pixel, angle), np.hypot(x, y) > mask, image.copy()
    for pixels in (line == index for index in range(line.max() + 1)):
        if np.count_nonzero(pixels & outside) > order:
            fit = np.polynomial.Legendre.fit(along[pixels & outside], image[pixels & outside], order, domain=[-30, 30])
            image[pixels] -= fit(along[pixels])
    return image


def observe(
    optics, generator, levels, *, size=101, pixel=0.4, angle=90, scan_filter=None, depth=1, offset=0, **options
):
    """One map. `levels` gives the rms of each kind of noise, and `depth` the ratio of the weights at its two sides."""
    x, y = grid(size, pixel)
    pointing = generator.normal(0, 0.2, 2)
    weights = depth ** (x / (size * pixel))
    image = optics(x - pointing[0], y - pointing[1]) + offset * generator.standard_normal()
    for kind, level in levels.items():
        image += level * noise(kind, generator, size, pixel, angle) / (np.sqrt(weights) if kind == "white" else 1)
    if scan_filter:
        image = filtered(image, pixel, *scan_filter, angle)
    if depth != 1:
        options["weights"] = weights
    return bs.beam_from_array(generator.uniform(0.6, 1.4) * image, f"{pixel}arcmin", **options)
