"""The paper's average over all pairs of pixels in a footprint, and its scatter σ_ℓ."""

from dataclasses import dataclass

import ducc0
import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array

MOST_BINS = 160
# Separations with |J₀| under this share of its envelope are left out: dividing by them is ill-conditioned.
_SMALLEST_J0 = 0.2


@dataclass(frozen=True, eq=False)
class Separations:
    """g[Δy, Δx], the count of distinct pairs, with zero separation in the middle of the array."""

    counts: Array
    step: float


def separations(mask: Array, step: float) -> Separations:
    """Pair counts from the autocorrelation of the mask."""
    shape = 2 * mask.shape[0], 2 * mask.shape[1]
    counts = np.rint(np.fft.irfft2(np.abs(np.fft.rfft2(mask, shape)) ** 2, shape))
    return Separations(np.fft.fftshift(counts), step)


def rectangle(width: float, height: float, pixel: float) -> Separations:
    step = pixel * np.ceil(max(width, height) / pixel / MOST_BINS - 1e-9)
    return separations(np.ones((max(round(height / step), 1), max(round(width / step), 1))), float(step))


def pair_average(average: Array, k: Array, pairs: Separations) -> tuple[Array, Array]:
    """B²_pairs/B²_average and σ_ℓ, for the average beam's harmonics [m, k].

    B² = Σ g 𝒥/J₀(kΔx) and σ² = Σ g (𝒥/(B² J₀))² − 1, where 𝒥 is the ring mean of |B̄|² cos(k·Δx).
    """
    from scipy.special import j0, j1

    rows, columns = pairs.counts.shape
    # The other half of the plane repeats this one.
    j, i = np.nonzero(pairs.counts[rows // 2 :])
    counts = pairs.counts[rows // 2 :][j, i] * np.where(j == 0, 1, 2)
    distances, which = np.unique(np.hypot(i - columns // 2, j) * pairs.step, return_inverse=True)
    ratio, sigma = np.ones(len(k)), np.zeros(len(k))
    grid = np.empty((rows, columns), np.complex64)
    for at in np.flatnonzero((k > 0) & (azimuthal.power(average) > 1e-30)):
        half = min(azimuthal.bessel_orders(k[at] * distances[-1]) // 2, 2**18) + len(average)
        power = np.abs(azimuthal.on_ring(average[:, at, None], 2 * half)[:half, 0]) ** 2
        phi = np.linspace(0, np.pi, half, endpoint=False)
        coord = k[at] * pairs.step * np.stack([np.sin(phi), np.cos(phi)], axis=1) % (2 * np.pi)
        points = (power / power.sum()).astype(np.complex64)
        ducc0.nufft.nu2u(
            points=points, coord=coord.astype(np.float32), forward=True, epsilon=2e-6, nthreads=1, out=grid
        )
        bessel = j0(k[at] * distances)
        sound = np.abs(bessel) >= _SMALLEST_J0 * np.hypot(bessel, j1(k[at] * distances))
        g = counts * sound[which]
        terms = grid.real[rows // 2 + j, i] / np.where(sound, bessel, 1)[which]
        ratio[at] = np.average(terms, weights=g)
        sigma[at] = np.sqrt(np.average((terms / ratio[at] - 1) ** 2, weights=g))
    return ratio, sigma
