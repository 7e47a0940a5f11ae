"""The window averaged over all pairs of pixels in a footprint, and its scatter. Wu et al. (2001), section 5."""

from dataclasses import dataclass

import ducc0
import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array

MAX_FOOTPRINT_BINS = 160
"""The footprint is binned to at most this many cells on a side. Each multipole then costs one transform of 320², and a
footprint of 10° in 5′ pixels, the paper's example, needs no binning."""
_MIN_RELATIVE_J0 = 0.2
"""Separations at which |J₀| is under this fraction of its envelope √(J₀² + J₁²) are omitted, since eq. 5-6 divides by
J₀. On the paper's 10° map the result is then within 4% of the average window (tests/formalism/test_pixels.py)."""
_MIN_BEAM_POWER = 1e-30
"""Multipoles with a smaller B² are skipped: the beam's amplitude there is below the rounding error of its peak."""
_MAX_DIRECTIONS = 2**18
"""A cap on the quadrature nodes in φ, which keeps each multipole's arrays to some tens of megabytes."""
_NUFFT_ACCURACY = 2e-6
"""Near the best that single precision allows, and well within the 1e-4 to which the result is tested."""
_ROUNDING_MARGIN = 1e-9
"""Keeps a ratio that is a whole number, but for rounding, from being rounded up to the next."""


@dataclass(frozen=True, eq=False)
class PairCounts:
    """The number of ordered pairs of pixels at each separation: g(Δx, φ₀) of Wu et al. (2001), eq. 5-6, unnormalised.

    Attributes
    ----------
    counts
        Has shape (Δy, Δx), with zero separation (each pixel with itself) at the index `shape // 2`.
    step
        The spacing of the separations, in radians.
    """

    counts: Array
    step: float


def count_pairs(mask: Array, step: float) -> PairCounts:
    """Count the pairs in a footprint, as the autocorrelation of its `mask` (y, x), whose cells are `step` radians."""
    padded_shape = 2 * mask.shape[0], 2 * mask.shape[1]
    counts = np.rint(np.fft.irfft2(np.abs(np.fft.rfft2(mask, padded_shape)) ** 2, padded_shape))
    return PairCounts(np.fft.fftshift(counts), step)


def count_pairs_in_rectangle(width: float, height: float, pixel: float) -> PairCounts:
    """Count the pairs in a full rectangle. Sizes are in radians. A large one is binned by a whole number of pixels."""
    pixels_per_bin = np.ceil(max(width, height) / pixel / MAX_FOOTPRINT_BINS - _ROUNDING_MARGIN)
    step = float(pixel * pixels_per_bin)
    shape = max(round(height / step), 1), max(round(width / step), 1)
    return count_pairs(np.ones(shape), step)


def _beam_correlation(modes: Array, k: float, pairs: PairCounts, max_distance: float) -> Array:
    """𝒥/B²_average = ⟨|B̄|² cos(k·Δx)⟩_φ / ⟨|B̄|²⟩_φ on the grid of `pairs`. Wu et al. (2001), eq. 5-3.

    `modes` is b̄_m at the one wavenumber `k`, with shape (m,). The mean over φ is a sum of plane waves, which a
    non-uniform FFT evaluates at every separation at once. |B̄|² has period π, so half of the circle suffices.
    """
    direction_count = min(azimuthal.bessel_cutoff(k * max_distance) // 2, _MAX_DIRECTIONS) + len(modes)
    phi = np.linspace(0, np.pi, direction_count, endpoint=False)
    power = np.abs(azimuthal.transform_on_ring(modes[:, None], 2 * direction_count)[:direction_count, 0]) ** 2
    phase_per_step = k * pairs.step * np.stack([np.sin(phi), np.cos(phi)], axis=1) % (2 * np.pi)
    correlation = np.empty(pairs.counts.shape, np.complex64)
    ducc0.nufft.nu2u(
        points=(power / power.sum()).astype(np.complex64),
        coord=phase_per_step.astype(np.float32),
        forward=True,
        epsilon=_NUFFT_ACCURACY,
        nthreads=1,
        out=correlation,
    )
    return correlation.real


def pair_average(average: Array, k: Array, pairs: PairCounts) -> tuple[Array, Array]:
    """The mean and scatter of the window over all pairs of pixels. Wu et al. (2001), eqs. 5-6 and 5-13.

    A pair at separation Δx has the window 𝒥/J₀(k|Δx|), where 𝒥 = ⟨|B̄|² cos(k·Δx)⟩_φ. With pair fractions g,

        B²_pairs = Σ g 𝒥/J₀          σ²_ℓ = Σ g (𝒥 / (B²_pairs J₀))² − 1

    Unlike the paper, we omit separations near the zeros of J₀, where the division is ill-conditioned.

    Parameters
    ----------
    average
        Azimuthal modes of the average beam B̄, with shape (m, k).
    k
        Wavenumbers in rad⁻¹, with shape (k,).
    pairs
        The footprint's pair counts.

    Returns
    -------
    ratio
        B²_pairs/B²_average, with shape (k,). It is 1 at k = 0 and where the beam has no power.
    sigma
        The fractional scatter σ_ℓ between pairs, with shape (k,).
    """
    from scipy.special import j0, j1

    centre_row, centre_column = (length // 2 for length in pairs.counts.shape)
    # Δx and −Δx are equivalent, so only Δy ≥ 0 is used, and Δy > 0 counts twice.
    dy, columns = np.nonzero(pairs.counts[centre_row:])
    rows = centre_row + dy
    counts = pairs.counts[rows, columns] * np.where(dy == 0, 1, 2)
    distances, distance_index = np.unique(np.hypot(columns - centre_column, dy) * pairs.step, return_inverse=True)

    ratio, sigma = np.ones(len(k)), np.zeros(len(k))
    for index in np.flatnonzero((k > 0) & (azimuthal.power(average) > _MIN_BEAM_POWER)):
        correlation = _beam_correlation(average[:, index], k[index], pairs, distances[-1])[rows, columns]
        bessel = j0(k[index] * distances)
        is_usable = np.abs(bessel) >= _MIN_RELATIVE_J0 * np.hypot(bessel, j1(k[index] * distances))
        pair_weights = np.where(is_usable[distance_index], counts, 0)
        pair_windows = correlation / np.where(is_usable, bessel, 1)[distance_index]
        ratio[index] = np.average(pair_windows, weights=pair_weights)
        sigma[index] = np.sqrt(np.average((pair_windows / ratio[index] - 1) ** 2, weights=pair_weights))
    return ratio, sigma
