"""The paper's bounds, average and indices of asymmetry. Arrays run over [detector, m, ℓ] or their tail."""

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array

# Below this power a ratio of two curves is rounding error.
FAINTEST = 1e-250


def hold_last_value(values: Array, power: Array) -> Array:
    """`values` along the last axis, keeping the last one before `power` underflows."""
    defined = power > FAINTEST
    if defined.all():
        return values
    last = np.maximum.accumulate(np.where(defined, np.arange(power.shape[-1]), 0), axis=-1)
    return np.take_along_axis(values, last, axis=-1)


def safe_ratio(top: Array, bottom: Array) -> Array:
    return hold_last_value(np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > FAINTEST), bottom)


def square_of_mean(b0: Array, zeta: Array) -> Array:
    """B²_sm = (Σ_i ζ_i b_i,0)², the lower bound."""
    return (zeta @ b0) ** 2


def mean_of_square(rms: Array, zeta: Array) -> Array:
    """B²_ms = (Σ_i ζ_i √Σ_m |b_i,m|²)², the upper bound."""
    return (zeta @ rms) ** 2


def apart(b2: Array, zeta: Array) -> Array:
    """B²_apart = Σ_i ζ_i B²_i, the window if the detectors never share a pixel. The bounds assume that they all do."""
    return zeta @ b2


def optimal_symmetric_beam(b2_sm: Array, b2_ms: Array) -> Array:
    """B²_mid = 2 / (1/B²_ms + 1/B²_sm)."""
    total = b2_sm + b2_ms
    return 2 * b2_sm * np.divide(b2_ms, total, out=np.zeros_like(total), where=total > 0)


def combined_asymmetry(b2_sm: Array, b2_ms: Array) -> Array:
    """W_ℓ = √(1 − B²_sm/B²_ms)."""
    return np.sqrt(safe_ratio(np.maximum(b2_ms - b2_sm, 0), b2_ms))


def asymmetry(b: Array) -> Array:
    """ϖ_ℓ = √(Σ_{m≠0} |b_m|² / Σ_m |b_m|²)."""
    power = azimuthal.power_by_m(b)
    return np.sqrt(safe_ratio(power[..., 1:, :].sum(axis=-2), power.sum(axis=-2)))


def average_beam(b: Array, moments: Array) -> Array:
    """b̄_m = Σ_i b_i,m f_i,m."""
    return np.einsum("iml,im->ml", b, moments)


def hand_moments(angles: Array, weights: Array, m_count: int) -> Array:
    """f_m = Σ χ e^(−imβ), with Σ χ = 1."""
    return np.exp(-1j * np.outer(np.arange(m_count), angles)) @ (weights / weights.sum())


def optimal_beam_error(ioca: Array) -> Array:
    """The larger side of the error of using B²_mid, which runs from −W²/2 to W²/(2 − 2W²)."""
    return ioca**2 / np.maximum(2 - 2 * ioca**2, 1e-300)
