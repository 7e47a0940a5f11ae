"""What an error ε in the beam's size does to C_ℓ."""

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import lagrange, multipole, wavenumber
from .bounds import FAINTEST, safe_ratio


def size_error(b2: Array, step: int, ell: Array, epsilon: float) -> Array:
    """ΔC/C = B²(k(1 + ε))/B²(k) − 1 at `ell`, from `b2` at ℓ = 0, step, 2·step, …"""
    position = multipole(wavenumber(ell) * (1 + epsilon)) / step
    scaled = lagrange(b2, position, 8)
    if b2.min() < 0:
        coarse = b2[ell // step]
        return safe_ratio(scaled * np.sign(coarse), np.abs(coarse)).clip(-1e30, 1e30) - 1
    # Where B² falls by a large factor in one step, a polynomial overshoots; its logarithm is smooth there.
    below = np.minimum(position.astype(np.intp), len(b2) - 2)
    steep = (b2[below + 1] < 0.7 * b2[below]) & (b2[below] < 1e-8)
    if steep.any():
        scaled[steep] = np.exp(np.interp(position[steep], np.arange(len(b2)), np.log(b2 + FAINTEST**1.2)))
    return np.minimum(safe_ratio(np.maximum(scaled, 0), b2[ell // step]), 1e30) - 1


def gaussian_size_error(ell: Array, sigma: float, epsilon: float) -> Array:
    """ΔC/C ≈ −2 ε σ² ℓ², for a Gaussian beam."""
    return -2 * epsilon * (sigma * ell) ** 2


def gaussian_limit(sigma: float, epsilon: float) -> float:
    """The paper's fit to the ℓ up to which that is good to 10%: (0.44 + 0.8|ε|) / (√(2|ε|) σ)."""
    return (0.44 + 0.8 * abs(epsilon)) / (np.sqrt(2 * abs(epsilon)) * sigma)


def gaussian_holds_to(ell: Array, exact: Array, approximate: Array) -> int:
    """The last ℓ before the approximation is more than 10% from the exact curve."""
    off = (np.abs(approximate - exact) > 0.1 * np.abs(exact)) & (ell > ell[-1] / 50)
    if not off.any():
        return int(ell[-1])
    return 0 if ell[off.argmax() - 1] <= ell[-1] / 50 else int(ell[off.argmax() - 1])


def band_change(ell: Array, b2: Array, change: Array, low: int, high: int) -> float:
    """ΔC/C of the power summed over every ℓ from `low` to `high`. A null of B² counts for nothing."""
    every = np.arange(low, high + 1)
    total = np.interp(every, ell, b2).sum()
    return float(np.interp(every, ell, b2 * change).sum() / total) if total else float(np.interp(low, ell, change))
