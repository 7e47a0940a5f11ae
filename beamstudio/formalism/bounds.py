"""Bounds on the window of asymmetric beams, the optimal symmetric beam between them, and the indices of asymmetry.

Equation numbers are those of Wu et al. (2001). b_i,m(ℓ) is azimuthal mode m of detector i's beam, and ζ_i is that
detector's fraction of the total weight (eq. 3-8). Beams have unit integral, so all results are dimensionless.
"""

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array

TINY = 1e-300
"""A floor for denominators and logarithms that may be exactly zero. It is just above float64's smallest number."""
MIN_POWER = 1e-250
"""A power below this counts as zero. It leaves some 50 decades before float64 underflows and ratios lose digits."""


def hold_last_value(values: Array, power: Array) -> Array:
    """Wherever `power` has underflowed, replace `values` by the last value before that. Both have shape (…, ℓ)."""
    is_defined = power > MIN_POWER
    if is_defined.all():
        return values
    last_defined = np.maximum.accumulate(np.where(is_defined, np.arange(power.shape[-1]), 0), axis=-1)
    return np.take_along_axis(values, last_defined, axis=-1)


def safe_ratio(numerator: Array, denominator: Array) -> Array:
    """The ratio of two curves of shape (…, ℓ). It keeps its last value where the denominator underflows."""
    ratio = np.divide(numerator, denominator, out=np.zeros(denominator.shape), where=denominator > MIN_POWER)
    return hold_last_value(ratio, denominator)


def square_of_mean(b0: Array, zeta: Array) -> Array:
    """The lower bound on the window, B²_sm = (Σ_i ζ_i b_i,0)². Wu et al. (2001), eqs. 3-6 and 4-22.

    It is reached when every pixel is observed evenly at all orientations, so that only m = 0 survives.
    `b0` has shape (detector, ℓ), `zeta` (detector,) and the result (ℓ,).
    """
    return (zeta @ b0) ** 2


def mean_of_square(rms: Array, zeta: Array) -> Array:
    """The upper bound on the window, B²_ms = (Σ_i ζ_i √(Σ_m |b_i,m|²))². Wu et al. (2001), eqs. 3-7 and 4-22.

    It is reached by beams of one shape that keep one common orientation. `rms` is each detector's
    √(Σ_m |b_i,m|²), with shape (detector, ℓ). `zeta` has shape (detector,) and the result (ℓ,).
    """
    return (zeta @ rms) ** 2


def disjoint_detectors_window(b2: Array, zeta: Array) -> Array:
    """B²_apart = Σ_i ζ_i B²_i: the window if no two detectors observe the same pixel (docs/theory/window.md).

    It can exceed the upper bound, which assumes the same mix of detectors in every pixel. `b2` is each detector's
    Σ_m |b_i,m|², with shape (detector, ℓ). `zeta` has shape (detector,) and the result (ℓ,).
    """
    return zeta @ b2


def optimal_symmetric_beam(b2_sm: Array, b2_ms: Array) -> Array:
    """B²_mid = 2 / (1/B²_ms + 1/B²_sm) at each ℓ. Wu et al. (2001), eqs. 6-4 and 6-6.

    The estimated C_ℓ goes as 1/B², so this harmonic mean of the bounds puts it midway between its two extremes.
    """
    total = b2_sm + b2_ms
    return 2 * b2_sm * np.divide(b2_ms, total, out=np.zeros_like(total), where=total > 0)


def combined_asymmetry(b2_sm: Array, b2_ms: Array) -> Array:
    """The index of combined asymmetry (IOCA), W_ℓ = √(1 − B²_sm/B²_ms), from 0 to 1. Wu et al. (2001), eq. 3-5."""
    return np.sqrt(safe_ratio(np.maximum(b2_ms - b2_sm, 0), b2_ms))


def asymmetry(modes: Array) -> Array:
    """The index of asymmetry (IOA), ϖ_ℓ = √(Σ_{m≠0} |b_m|² / Σ_m |b_m|²). Wu et al. (2001), eq. 3-4.

    It is 0 for a circularly symmetric beam and at most 1. `modes` is b_m(ℓ) with shape (…, m, ℓ), and the result has
    shape (…, ℓ).
    """
    power = azimuthal.power_by_m(modes)
    return np.sqrt(safe_ratio(power[..., 1:, :].sum(axis=-2), power.sum(axis=-2)))


def average_beam(group_modes: Array, moments: Array) -> Array:
    """The beam averaged over all time samples, b̄_m = Σ_g b_g,m f_g,m. Wu et al. (2001), eqs. 4-10 and 4-17.

    Parameters
    ----------
    group_modes
        Azimuthal modes b_g,m(ℓ) of the beam of each group of samples, with shape (group, m, ℓ). They include the
        factors that normalise the weights, as `WeightFractions.sum_by_group` gives them.
    moments
        Orientation moments f_g,m = Σ_t w_t e^(−imβ_t) over each group's samples, with shape (group, m).

    Returns
    -------
    b̄_m(ℓ), with shape (m, ℓ).
    """
    return np.einsum("gml,gm->ml", group_modes, moments)


def optimal_beam_error(ioca: Array) -> Array:
    """The largest |ΔC_ℓ/C_ℓ| from using B²_mid whatever the scan, W²/(2 − 2W²), given the IOCA W_ℓ at each ℓ.

    The error lies between −W²/2 and this value. Wu et al. (2001), eq. 6-7.

    At W = 1 there is no bound, and a floor on the divisor gives a huge but finite value.
    """
    return ioca**2 / np.maximum(2 - 2 * ioca**2, TINY)
