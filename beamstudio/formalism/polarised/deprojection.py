"""Deprojection: the regression of each pair's difference against the smoothed temperature map and its derivatives.

Averaged over skies, it is a least-squares fit of template beams to the difference beam (A − B)/2, with

    ⟨p, q⟩ = Re Σ_ℓ (2ℓ+1) Σ_m Σ_XY conj(p^X_m) C^XY_ℓ q^Y_m

where p^X_m(k) is an azimuthal mode of the response to the field X. The templates respond only to T. See
docs/theory/deprojection.md. Modes run over m = −M … M, and φ is counter-clockwise from +y.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .differentials import DIRECTIONS, Distortion
from .polarimeters import width_weights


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
    # The pairs lie next to each other in memory, as they do in `folded_responses`.
    k_sigma = np.outer(np.frombuffer(k), np.frombuffer(sigma))
    by_power = np.exp(-(k_sigma**2) / 2)[:, None] * np.stack([np.ones_like(k_sigma), k_sigma, k_sigma**2], axis=1)
    return np.ascontiguousarray(by_power[:, [template.power for template in TEMPLATES]]).T


def summed_fits(factors: Sequence[Any], coefficients: Array, sigma: Array, k: Array) -> Array:
    """Σ_pair factor × Σ_template coefficient × template, without forming each pair's fitted beam.

    `factors` are dense or sparse matrices of shape (sum, pair), `coefficients` has shape (pair, template), and `sigma`
    is each pair's width in radians. The result has shape (matrix, sum, m, k).
    """
    radial = (_radial_profiles(sigma, k).T * coefficients.T).reshape(-1, len(sigma)).T  # (pair, k·template)
    # Two real products take half the time of a complex one.
    sums = np.array([matrix.real.copy() @ radial + 1j * (matrix.imag.copy() @ radial) for matrix in factors])
    by_mode = sums.reshape(-1, len(TEMPLATES)) @ _PATTERNS
    return np.asarray(by_mode.reshape(*sums.shape[:2], len(k), -1).swapaxes(2, 3))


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


def folded_responses(responses: Array) -> Array:
    """The part of the responses that the templates can see, as the real numbers that `distorted_products` needs.

    A real beam has b_−m = (−1)^m conj(b_m). So has every template, before and after a distortion, and its inner product
    with any modes b therefore depends only on b_m + (−1)^m conj(b_−m) for m > 0, and on b_0.

    Parameters
    ----------
    responses
        To T, E and B, with shape (field, pair, m, k) and |m| ≤ FITTED_M.

    Returns
    -------
    Those combinations, with shape (field, k, 2 (FITTED_M + 1), pair): the real and imaginary part of each m ≥ 0.
    """
    signs = np.r_[0, (-1) ** np.arange(1, FITTED_M + 1)][:, None]
    folded = (responses[:, :, FITTED_M:] + signs * responses[:, :, FITTED_M::-1].conj()).transpose(0, 3, 2, 1)
    return np.ascontiguousarray(np.stack([folded.real, folded.imag], axis=3)).reshape(
        *folded.shape[:2], -1, folded.shape[3]
    )


def _distorted_templates(factor: Array, weights: Array, m_count: int) -> Array:
    """H_in(k) = Σ_m conj(pattern_im) weights_m(k) factor_m−n(k), through which a beam's mode n meets template i.

    `factor` multiplies the beam, and has shape (m, k) in an FFT's order. The result has shape (k, template, 2
    `m_count`), and holds Re H and −Im H for each n ≥ 0, to match `folded_responses`.
    """
    shifts = np.subtract.outer(np.arange(-TEMPLATE_M, TEMPLATE_M + 1), np.arange(m_count))
    factor_modes = factor[shifts] * (np.abs(shifts) <= _MIXED_M)[..., None]
    kernel = _PATTERNS.conj() @ (weights[:, None] * factor_modes).transpose(2, 0, 1)
    return np.ascontiguousarray(kernel.conj()).view(float)


def distorted_products(
    folded: Array, weights: Array, sigma: Array, k: Array, distortion: Distortion, variance: float, own: Array
) -> Array:
    """⟨template, beam⟩ for one side of the pairs, whose beams are distorted as in `apply_differentials`.

    The product is linear in the beam, so the distortion is moved onto the templates' azimuthal patterns, which all the
    pairs share. Each k then takes one real matrix product over all of them.

    Parameters
    ----------
    folded
        That side's `folded_responses`.
    weights
        Those of the inner product, for the responses to T and E, with shape (field, m, k) and |m| ≤ TEMPLATE_M.
    sigma
        The width of each pair's templates, in radians.
    k
        Increasing wavenumbers in rad⁻¹, which are close enough to interpolate between.
    distortion
        That side's change of beam.
    variance, own
        The side's mean variance, and each detector's, in rad².

    Returns
    -------
    The products with the responses to T and to E, with shape (field, pair, template).
    """
    m_count = 1 + (TEMPLATE_M if distortion.keeps_symmetry else FITTED_M)
    to_t, to_e, to_b = folded[:, :, : 2 * m_count]
    if distortion.rotation:
        to_e = np.cos(2 * distortion.rotation) * to_e + np.sin(2 * distortion.rotation) * to_b
    terms: list[tuple[Array, Array | float]] = [(distortion.transfer(k, DIRECTIONS, variance), 1.0)]
    if distortion.elongation:
        terms.append((distortion.transfer_slope(k, DIRECTIONS, variance), own - variance))
    profiles, products = _radial_profiles(sigma, k), np.zeros((2, len(TEMPLATES), len(sigma)))
    terms = [(np.fft.fft(factor, axis=0, norm="forward"), per_pair) for factor, per_pair in terms]
    for total, modes, field_weights in zip(products, (to_t, to_e), weights, strict=True):
        if distortion.width != 1:
            modes = (width_weights(k, distortion.width) @ modes.reshape(len(k), -1)).reshape(modes.shape)
        for factor, per_pair in terms:
            by_k = _distorted_templates(factor, field_weights, m_count) @ modes
            total += per_pair * np.einsum("kip,kip->ip", by_k, profiles.T)
    return products.transpose(0, 2, 1)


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
