"""Deprojection: the regression of each pair's difference against the smoothed temperature map and its derivatives.

Averaged over skies, it is a least-squares fit of template beams to the difference beam (A − B)/2, with

    ⟨p, q⟩ = Re Σ_ℓ (2ℓ+1) Σ_m Σ_XY conj(p^X_m) C^XY_ℓ q^Y_m

where p^X_m(k) is an azimuthal mode of the response to the field X. The templates respond only to T. See
docs/deprojection.md. Modes run over m = −M … M, and φ is counter-clockwise from +y.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from ...core.errors import InputError
from .differentials import DIRECTIONS, Distortion
from .polarimeters import interpolated_at_width


class Template(NamedTuple):
    """A template beam: a circular Gaussian G of width σ and unit integral, times a polynomial.

    Attributes
    ----------
    name, mode
        Its column in the table of coefficients, and the word of --deproject that removes it.
    m, amplitude, power
        Its transform is G̃ (kσ)^power × (amplitude e^(imφ) + (−1)^m conj(amplitude) e^(−imφ))/2.
    """

    name: str
    mode: str
    m: int
    amplitude: complex
    power: int


TEMPLATES = (
    Template("gain", "gain", 0, 1, 0),  # 1
    Template("x", "pointing", 1, 1, 1),  # x/σ
    Template("y", "pointing", 1, -1j, 1),  # y/σ
    Template("width", "width", 0, -1, 2),  # (x² + y²)/σ² − 2
    Template("plus", "ellipticity", 2, -1, 2),  # (y² − x²)/σ²
    Template("cross", "ellipticity", 2, -1j, 2),  # 2xy/σ²
)
MODES = tuple(dict.fromkeys(template.mode for template in TEMPLATES))
TEMPLATE_M = 2
"""The templates' highest azimuthal mode."""
_MIXED_M = 4
FITTED_M = TEMPLATE_M + _MIXED_M
"""A differential parameter brings a beam's modes up to this one into the fit. A higher one would need the third order
in an ellipticity, or the fifth in an offset."""


def parse_modes(text: str) -> tuple[str, ...]:
    """The modes that --deproject names, in the order of MODES. "none" names none."""
    words = {word.strip().lower() for word in text.split(",")}
    if words == {"none"}:
        return ()
    if unknown := sorted(words - {*MODES, "all"}):
        cause = f"{unknown[0]!r} is not a mode that can be deprojected."
        raise InputError(f"{cause} Give all, or any of {','.join(MODES)}.", "deproject")
    return tuple(mode for mode in MODES if words & {mode, "all"})


def _azimuthal_patterns() -> Array:
    """The factor on each mode of each template, with shape (template, m)."""
    patterns = np.zeros((len(TEMPLATES), 2 * TEMPLATE_M + 1), complex)
    for row, (_, _, m, amplitude, _) in zip(patterns, TEMPLATES, strict=True):
        row[TEMPLATE_M + m] += amplitude / 2
        row[TEMPLATE_M - m] += (-1) ** m * np.conj(amplitude) / 2
    return patterns


_PATTERNS = _azimuthal_patterns()


def _radial_profiles(sigma: Array, k: Array) -> Array:
    """G̃ (kσ)^power, with shape (pair, template, k). Every step of a slider asks for the same ones."""
    return _profiles_of(*(np.asarray(values, float).tobytes() for values in (sigma, k)))


@lru_cache(maxsize=2)
def _profiles_of(sigma: bytes, k: bytes) -> Array:
    k_sigma = np.outer(np.frombuffer(sigma), np.frombuffer(k))
    by_power = np.exp(-(k_sigma**2) / 2)[:, None] * np.stack([np.ones_like(k_sigma), k_sigma, k_sigma**2], axis=1)
    return np.asarray(by_power[:, [template.power for template in TEMPLATES]])


def fitted_beams(coefficients: Array, sigma: Array, k: Array) -> Array:
    """Σ coefficient × template for each pair, with shape (pair, m, k). `sigma` is each pair's, in radians."""
    return np.asarray(_PATTERNS.T @ (coefficients[:, :, None] * _radial_profiles(sigma, k)))


def template_products(modes: Array, weights: Array, sigma: Array, k: Array) -> Array:
    """Re Σ weights × conj(template) × modes, with shape (pair, template).

    `modes` has shape (pair, m, k) and `weights` has shape (m, k), for |m| ≤ TEMPLATE_M.
    """
    return np.asarray(((_PATTERNS.conj() @ (modes * weights)).real * _radial_profiles(sigma, k)).sum(axis=2))


def inverse_normal_matrices(modes: Sequence[str], weights: Array, sigma: Array, k: Array) -> Array:
    """The inverse of ⟨template, template⟩, with shape (pair, template, template). It is 0 for those not in `modes`."""
    profiles = _radial_profiles(sigma, k) * np.array([template.mode in modes for template in TEMPLATES])[:, None]
    pattern_products = np.einsum("im,jm,mk->ijk", _PATTERNS.conj(), _PATTERNS, weights).real
    return np.linalg.pinv(np.einsum("pik,pjk,ijk->pij", profiles, profiles, pattern_products), hermitian=True)


def distorted_low_modes(responses: Array, k: Array, distortion: Distortion, variance: float, own: Array) -> Array:
    """The responses to T and E that the templates see, for one side of the pairs, as `apply_differentials` has them.

    Parameters
    ----------
    responses
        To T, E and B, with shape (field, pair, m, k) and |m| ≤ FITTED_M.
    k
        Increasing wavenumbers in rad⁻¹, which are close enough to interpolate between.
    distortion
        That side's change of beam.
    variance, own
        The side's mean variance, and each detector's, in rad².

    Returns
    -------
    The distorted responses, with shape (field, pair, m, k) and |m| ≤ TEMPLATE_M.
    """
    if distortion.keeps_symmetry:
        responses = azimuthal.resize_modes(responses, TEMPLATE_M, 2)
    cos, sin = np.cos(2 * distortion.rotation), np.sin(2 * distortion.rotation)
    fields = np.array([responses[0], cos * responses[1] + sin * responses[2]])
    fields = interpolated_at_width(fields, k, distortion.width)
    if distortion.keeps_symmetry:
        return distortion.gain * fields
    transfer, slope = (
        np.fft.fft(factor(k, DIRECTIONS, variance), axis=0, norm="forward")
        for factor in (distortion.transfer, distortion.transfer_slope)
    )
    total = np.zeros_like(fields[:, :, : 2 * TEMPLATE_M + 1])
    for m in range(-_MIXED_M, _MIXED_M + 1):
        factor = transfer[m] + np.outer(own - variance, slope[m])
        total += fields[:, :, _MIXED_M - m : _MIXED_M - m + total.shape[2]] * factor[:, None]
    return total


def as_differential_parameters(coefficients: Array, sigma: Array) -> dict[str, Array]:
    """The differences between two Gaussians that give these coefficients, with shape (pair, template), to first order.

    They are fractions, except for "pointing" in radians. That and "ellipticity" are complex, as in `Distortion`.
    """
    gain, x, y, width, plus, cross = coefficients.T
    return {
        "gain": 2 * gain,
        "pointing": 2 * sigma * (y - 1j * x),
        "width": 2 * width,
        "ellipticity": 4 * (plus - 1j * cross),
    }
