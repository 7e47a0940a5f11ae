"""The error in C_ℓ from a fractional error ε in the measured size of the beam. Wu et al. (2001), section 7."""

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import lagrange_interpolate, multipole, wavenumber
from .bounds import TINY, safe_ratio

_STENCIL = 8
"""Nodes in the polynomial that interpolates B², as in refinement.py."""
_STEEP_RATIO = 0.7
"""Where B² falls below this fraction of itself in one step, a polynomial may overshoot, while ln B² stays smooth."""
_TAIL_POWER = 1e-8
"""That applies only in the far tail, below this B². A higher limit would also catch the nulls of ordinary windows,
where it is the logarithm that is not smooth."""
_MAX_RATIO = 1e30
"""A cap on the ratio of two windows, which keeps it finite even in single precision."""
_GAUSSIAN_TOLERANCE = 0.1
"""The accuracy of the linear approximation for which Wu et al. (2001), eq. 7-10, gives the range."""
_IGNORED_LOW_ELL_FRACTION = 0.02
"""The lowest multipoles are not judged: ΔC/C is negligible there, and ℓ² differs from ℓ(ℓ+1) by 10% at ℓ = 10."""


def size_error(b2: Array, step: int, ell: Array, epsilon: float) -> Array:
    """ΔC_ℓ/C_ℓ = B²(k(1 + ε))/B²(k) − 1, with k = √(ℓ(ℓ+1)). Wu et al. (2001), eq. 7-5.

    Parameters
    ----------
    b2
        The window at ℓ = 0, step, 2·step, …, as far as (1 + ε) times the last of `ell`. That of a cross-spectrum may
        be negative.
    step
        The spacing in ℓ of `b2`.
    ell
        The multipoles of the result. They must be multiples of `step`.
    epsilon
        The fractional error ε in the beam's size, of either sign.
    """
    position = multipole(wavenumber(ell) * (1 + epsilon)) / step
    rescaled, nominal = lagrange_interpolate(b2, position, _STENCIL), b2[ell // step]
    if b2.min() < 0:
        return safe_ratio(rescaled * np.sign(nominal), np.abs(nominal)).clip(-_MAX_RATIO, _MAX_RATIO) - 1
    below = np.minimum(position.astype(np.intp), len(b2) - 2)
    in_steep_tail = (b2[below + 1] < _STEEP_RATIO * b2[below]) & (b2[below] < _TAIL_POWER)
    if in_steep_tail.any():
        rescaled[in_steep_tail] = np.exp(np.interp(position[in_steep_tail], np.arange(len(b2)), np.log(b2 + TINY)))
    return np.minimum(safe_ratio(np.maximum(rescaled, 0), nominal), _MAX_RATIO) - 1


def gaussian_size_error(ell: Array, sigma: float, epsilon: float) -> Array:
    """ΔC_ℓ/C_ℓ ≈ −2εσ²ℓ², to first order in ε, for a Gaussian beam of σ radians. Wu et al. (2001), eq. 7-8."""
    return -2 * epsilon * (sigma * ell) ** 2


def fitted_gaussian_limit(sigma: float, epsilon: float) -> float:
    """The multipole up to which `gaussian_size_error` is accurate to 10%, by the fit of Wu et al. (2001).

    It is (0.44 + 0.8|ε|) / (√(2|ε|) σ), with σ in radians: eqs. 7-9 and 7-10.
    """
    return (0.44 + 0.8 * abs(epsilon)) / (np.sqrt(2 * abs(epsilon)) * sigma)


def gaussian_accuracy_limit(ell: Array, exact: Array, approximate: Array) -> int:
    """The last multipole before the `approximate` ΔC_ℓ/C_ℓ first departs from the `exact` one by over 10%.

    This measures what `fitted_gaussian_limit` predicts. All three arrays have shape (ℓ,). The lowest 2% of the range
    is not judged, and the result is 0 if the approximation fails immediately above that.
    """
    is_judged = ell > _IGNORED_LOW_ELL_FRACTION * ell[-1]
    fails = is_judged & (np.abs(approximate - exact) > _GAUSSIAN_TOLERANCE * np.abs(exact))
    if not fails.any():
        return int(ell[-1])
    last_accurate = fails.argmax() - 1
    return int(ell[last_accurate]) if is_judged[last_accurate] else 0


def band_size_error(ell: Array, b2: Array, change: Array, low: int, high: int) -> float:
    """ΔC/C of the power in a band: Σ B²_ℓ Δ_ℓ / Σ B²_ℓ over every ℓ from `low` to `high` inclusive.

    `b2` and `change`, which is Δ_ℓ = ΔC_ℓ/C_ℓ, are given at `ell`. Weighting by B² keeps a null of the window, where
    Δ_ℓ diverges, from dominating. A band with no power at all gets Δ at `low`.
    """
    band = np.arange(low, high + 1)
    band_power = np.interp(band, ell, b2).sum()
    if not band_power:
        return float(np.interp(low, ell, change))
    return float(np.interp(band, ell, b2 * change).sum() / band_power)
