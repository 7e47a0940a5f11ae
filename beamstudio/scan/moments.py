"""Moments of a scan over the whole map: of its orientations, and of the samples' offsets within their pixels.

All are unnormalised sums over samples, so the moments of two stretches of a scan simply add.
"""

from functools import cache

import ducc0
import numpy as np

from ..core.arrays import Array

TOTAL_M_COUNT = 1025
"""Whole-map moments are kept for m = 0 … 1024. They take 16 kB for each group, and stored summaries have this many."""
ORIENTATION_BINS = 72
"""Bins of 5° in the histogram of β. Stored summaries have this many."""
OFFSET_TERMS = 20
"""Chebyshev terms along each axis of a pixel. They give e^(−ik·δ) to 1e-4 up to the phase limit in `formalism.hits`."""
OFFSET_BINS = 24
"""Bins along each axis in the picture of the offsets. Stored summaries have this many."""

# Accuracies asked of the non-uniform FFT. All are far below the 1e-5 to which the windows are tested. They loosen as
# dimensions are added, because the cost for each sample grows as (digits)^(dimensions).
_EPSILON_1D = 1e-9
_EPSILON_2D = 1e-8
_EPSILON_3D = 1e-7

_FINE_BINS_PER_BIN = 256
"""A power of two, so that rounding cannot put a sample in a fine bin outside its 5° bin."""
_FINE_BINS = ORIENTATION_BINS * _FINE_BINS_PER_BIN
_POLYNOMIAL_TERMS = 6
"""Within a fine bin, mβ changes by up to x = ±0.175. The polynomial errs by 2 (x/2)⁶/6! = 1.2e-9 at m = 1024, which is
about `_EPSILON_1D`, and the error falls as m⁶."""
_SAMPLES_PER_BLOCK = 2**16
"""Samples that are binned together, so that their arrays stay in the processor's cache."""
_MIN_SAMPLES_TO_BIN = 50_000
"""For fewer samples, the FFTs of the fine bins take longer than the non-uniform FFT that they replace."""


def _fourier_sums(weight: Array, angles: list[Array], counts: tuple[int, ...], epsilon: float) -> Array:
    """Σ_t w_t exp(−i Σ_j n_j angles[j][t]) for −counts[j] ≤ n_j < counts[j], in FFT order: n_j is its own index."""
    sums = np.empty([2 * count for count in counts], complex)
    ducc0.nufft.nu2u(
        points=weight.astype(complex),
        coord=np.stack(angles, axis=1) if len(angles) > 1 else angles[0][:, None],
        forward=True,
        epsilon=epsilon,
        nthreads=1,
        out=sums,
        fft_order=True,
    )
    return sums


def angle_moments(beta: Array, weight: Array) -> Array:
    """Σ_t w_t e^(−imβ_t) for m = 0 … 1024, with β in radians and no binning.

    Divided by the total weight, these are the Fourier coefficients of the orientation distribution f(β) in Wu et al.
    (2001), eq. 4-17.
    """
    moments = _fourier_sums(weight, [beta], (TOTAL_M_COUNT,), _EPSILON_1D)[:TOTAL_M_COUNT].copy()
    moments[0] = weight.sum()
    return moments


def orientation_histogram(beta: Array, weight: Array) -> Array:
    """The total weight in 72 bins of β centred on 0°, 5°, … 355°, for `beta` in radians.

    It is not normalised: it sums to Σ w. Divided by that and the bin's width, it is the orientation distribution
    f(β).
    """
    bins = _position_in_bins(beta).astype(np.intp)
    return np.bincount(np.minimum(bins, ORIENTATION_BINS - 1), weight, ORIENTATION_BINS)


def _position_in_bins(beta: Array) -> Array:
    """β in units of the histogram's bins, from 0 at the lower edge of the first to 72."""
    position = beta * (1 / (2 * np.pi))
    position += 0.5 / ORIENTATION_BINS
    position -= np.floor(position)
    position *= ORIENTATION_BINS
    return position


@cache
def _polynomial_coefficients() -> Array:
    """c_km, with shape (k, m), such that e^(−imβ) = Σ_k c_km r^k at a fraction r of the first fine bin.

    The polynomial passes through the Chebyshev nodes, which spreads its error evenly over the bin.
    """
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_POLYNOMIAL_TERMS)) / 2
    beta = 2 * np.pi * nodes / _FINE_BINS - np.pi / ORIENTATION_BINS
    return np.linalg.solve(np.vander(nodes, increasing=True), np.exp(-1j * np.outer(beta, np.arange(TOTAL_M_COUNT))))


def moments_and_histogram(beta: Array, weight: Array) -> tuple[Array, Array]:
    """`angle_moments` and `orientation_histogram`, in about 60% of their time if there are many samples.

    A sample lies a fraction r of the way through fine bin j of N, so e^(−imβ) = e^(−2πi mj/N) Σ_k c_km r^k. Each k then
    takes one histogram of w r^k, and its FFT.
    """
    if len(beta) < _MIN_SAMPLES_TO_BIN:
        return angle_moments(beta, weight), orientation_histogram(beta, weight)
    sums = np.zeros((_POLYNOMIAL_TERMS, _FINE_BINS))
    for start in range(0, len(beta), _SAMPLES_PER_BLOCK):
        block = slice(start, start + _SAMPLES_PER_BLOCK)
        position = _position_in_bins(beta[block]) * _FINE_BINS_PER_BIN
        bins = np.minimum(position.astype(np.intp), _FINE_BINS - 1)
        fraction, term = position - bins, weight[block].astype(float)
        for row in sums:
            row += np.bincount(bins, term, _FINE_BINS)
            term *= fraction
    moments = (np.fft.rfft(sums)[:, :TOTAL_M_COUNT] * _polynomial_coefficients()).sum(axis=0)
    moments[0] = weight.sum()
    return moments, sums[0].reshape(ORIENTATION_BINS, -1).sum(axis=1)


def offset_moments(beta: Array, weight: Array, u: Array, v: Array, m_count: int) -> Array:
    """Joint moments of orientation and offset, Σ_t w_t e^(−imβ_t) T_a(u_t) T_b(v_t), with Chebyshev polynomials T.

    The phase e^(−ik·δ) of a sample's offset δ has a short Chebyshev series. So these moments give the average beam with
    the pixel smoothing included (Wu et al. 2001, eq. 8-4) at any k, without returning to the samples.

    Parameters
    ----------
    beta, weight
        Each sample's orientation in radians, and its weight.
    u, v
        Its offset from the pixel's centre, to the right and up, in units of the grid's `max_offset`.
    m_count
        The moments are for m = 0 … m_count − 1.

    Returns
    -------
    Complex sums, with shape (m, a, b).
    """
    # T_a(cos θ) = cos aθ = (e^(iaθ) + e^(−iaθ))/2, so each moment is the mean of four Fourier sums.
    angles = [np.arccos(np.clip(u, -1, 1)), np.arccos(np.clip(v, -1, 1))]
    counts = (OFFSET_TERMS, OFFSET_TERMS)
    if m_count > 1:
        sums = _fourier_sums(weight, [beta, *angles], (m_count, *counts), _EPSILON_3D)
    else:
        sums = _fourier_sums(weight, angles, counts, _EPSILON_2D)[None]
    degree = np.arange(OFFSET_TERMS)
    quadrants = [sums[:m_count, u_sign * degree[:, None], v_sign * degree] for u_sign in (1, -1) for v_sign in (1, -1)]
    return np.mean(quadrants, axis=0)


def offset_histogram(weight: Array, u: Array, v: Array) -> Array:
    """The total weight in bins of the offsets u and v, from −1 to 1, with shape (v, u). It is for display only."""
    column, row = (np.clip((offset + 1) * (OFFSET_BINS / 2), 0, OFFSET_BINS - 1).astype(np.intp) for offset in (u, v))
    return np.bincount(row * OFFSET_BINS + column, weight, OFFSET_BINS**2).reshape(OFFSET_BINS, OFFSET_BINS)
