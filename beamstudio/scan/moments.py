"""Moments of a scan's orientations, alone and jointly with the samples' offsets in their pixels."""

import ducc0
import numpy as np

from ..core.arrays import Array

ORDERS = 1025
ORIENTATION_BINS = 72
OFFSET_TERMS = 20
OFFSET_BINS = 24


def _sums(weight: Array, angles: list[Array], shape: tuple[int, ...], epsilon: float) -> Array:
    """Σ w e^(−i n·angles) for every whole n ≥ 0 within `shape`."""
    out = np.empty([2 * n for n in shape], complex)
    ducc0.nufft.nu2u(
        points=weight.astype(complex),
        coord=np.stack(angles, axis=1) if len(angles) > 1 else angles[0][:, None],
        forward=True,
        epsilon=epsilon,
        nthreads=1,
        out=out,
        fft_order=True,
    )
    return out


def angle_moments(beta: Array, weight: Array) -> Array:
    """Σ w e^(−imβ), with no binning in β."""
    moments = _sums(weight, [beta], (ORDERS,), 1e-9)[:ORDERS].copy()
    moments[0] = weight.sum()
    return moments


def rose(beta: Array, weight: Array) -> Array:
    """The weight in bins centred on whole multiples of 5°, for display."""
    turns = beta * (1 / (2 * np.pi)) + 0.5 / ORIENTATION_BINS
    bins = ((turns - np.floor(turns)) * ORIENTATION_BINS).astype(np.intp)
    return np.bincount(np.minimum(bins, ORIENTATION_BINS - 1), weight, ORIENTATION_BINS)


def offset_moments(beta: Array, weight: Array, u: Array, v: Array, m_count: int) -> Array:
    """Σ w e^(−imβ) T_a(u) T_b(v) as [m, a, b], with Chebyshev's T and offsets scaled to ±1."""
    # T_a(cos θ) = cos aθ, so these are Fourier sums too.
    angles = [np.arccos(np.clip(u, -1, 1)), np.arccos(np.clip(v, -1, 1))]
    size = (OFFSET_TERMS, OFFSET_TERMS)
    sums = (
        _sums(weight, [beta, *angles], (m_count, *size), 1e-7)
        if m_count > 1
        else _sums(weight, angles, size, 1e-8)[None]
    )
    n = np.arange(OFFSET_TERMS)
    return np.mean([sums[:m_count, a * n[:, None], b * n] for a in (1, -1) for b in (1, -1)], axis=0)


def offset_histogram(weight: Array, u: Array, v: Array) -> Array:
    """The weight in bins of offset as [v, u], for display."""
    i, j = (np.clip((w + 1) * (OFFSET_BINS / 2), 0, OFFSET_BINS - 1).astype(np.intp) for w in (u, v))
    return np.bincount(j * OFFSET_BINS + i, weight, OFFSET_BINS**2).reshape(OFFSET_BINS, OFFSET_BINS)
